"""Flips single bits in a core's memories and flip-flops while it codes a frame, and sorts what comes of it."""

import ctypes
import functools
import random
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from skycodec_hw.config import CoreConfig
from skycodec_hw.core import Top
from skycodec_hw.registers import ERRORS, Status
from skycodec_hw.verilog import design, text
from skycodec_hw.verilog.netlist import Scope
from skycodec_model.errors import Error
from skycodec_model.header import EndFlag, Kind
from skycodec_model.stream import read_packet

from . import harness
from .drivers.wire import Sent
from .flight import SET_UP, Link
from .frames import Frame, video
from .harness import CoreError, Harness
from .script import Script

#: `reported`: STATUS has an error. `bad CRC`: it has none, but the ground can see that a packet is damaged.
OUTCOMES = ("harmless", "reported", "bad CRC", "silent", "hung")
#: The upset comes in the first frame. A word may lie unread until the second, so a third may be needed.
FRAMES = 3
#: A frame that takes this many times its usual cycles has hung.
PATIENCE = 4


class Target(NamedTuple):
    """A register or a memory, by its hierarchical name."""

    name: str
    width: int
    #: 0 for a register.
    depth: int = 0
    contents: list[int] | None = None

    @property
    def bits(self) -> int:
        return self.width * max(self.depth, 1)


def _targets(scope: Scope) -> dict[str, Target]:
    """A module's own, by their identifiers."""
    prefix = "".join(f"u_{each.name}." for each in scope.path[1:])
    registers = {scope.identifiers[net]: (net.width,) for net in scope.driven if net.clock}
    memories = {each.name: (each.width, each.depth, each.contents) for each in scope.memories}
    return {name: Target(prefix + name, *shape) for name, shape in (registers | memories).items()}


def _with_flips(module: str, own: dict[str, Target], top: str, targets: list[Target]) -> str:
    """In a clock with `flip`, each `always` block only flips a bit of what it drives. Adds to `targets`."""
    roms = {name: target for name, target in own.items() if target.contents}

    def freeze(block: re.Match[str]) -> str:
        driven = re.findall(r"(\w+)(?:\[[^;=]*\])? <=", block[2]) + [
            name for name in roms if f"{name}[" in block[2]
        ]
        flips = []
        for name in driven:
            if target := own.pop(name, None):
                place = name + f"[{top}.flip_word]" * bool(target.depth)
                flips.append(f"{len(targets)}: {place} <= {place} ^ ({target.width}'d1 << {top}.flip_bit);\n")
                targets.append(target)
        choice = f"case ({top}.flip_target)\n{''.join(flips)}default: ;\nendcase"
        return f"{block[1]} if ({top}.flip) {choice} else {block[2]}"

    fills = [
        f"{name}[{at}] = {word};" for name, rom in roms.items() for at, word in enumerate(rom.contents or ())
    ]
    module = re.sub(r"^    (always @\(posedge \w+\)) (begin$.*?^    end)$", freeze, module, flags=re.M | re.S)
    assert not own, f"no block drives {', '.join(own)}"
    return "\n".join([module, "initial begin", *fills, "end", "endmodule"])


@functools.lru_cache(maxsize=2)
def _flippable(config: CoreConfig) -> tuple[ctypes.CDLL, list[Target]]:
    """The core with a port that flips bits. Its ROMs are arrays here, as they are in the FPGA."""
    top = design.read(Top(config), config.top)
    state = [_targets(scope) for scope in top.walk()]
    for scope in top.walk():
        for memory in scope.memories:
            memory.contents = None
    *modules, ending = re.sub(r"//.*", "", text.file(top)).split("endmodule")
    targets: list[Target] = []
    verilog = "".join(_with_flips(*pair, config.top, targets) for pair in zip(modules, state, strict=True))
    opening = f"module {config.top} (\n"
    ports = "input wire flip, input wire [31:0] flip_target, flip_word, flip_bit,\n"
    library = harness.load(
        verilog.replace(opening, opening + ports) + ending, config.top, Path(__file__).with_suffix(".cpp")
    )
    library.harness_no_flip.argtypes = (ctypes.c_void_p,)
    library.harness_flip.argtypes = ctypes.c_void_p, *[ctypes.c_uint32] * 3
    return library, targets


class _Core(Harness):
    def _load(self, optimise: str, trace: bool) -> ctypes.CDLL:
        return _flippable(self.config)[0]

    def reset(self) -> None:
        self._call("no_flip")
        super().reset()

    def flip(self, target: int, word: int, bit: int) -> None:
        self._call("flip", target, word, bit)


class _Answer(NamedTuple):
    """What came of one frame."""

    packets: list[Sent]
    counts: list[int]
    errors: Status


@dataclass
class Tally:
    """The outcomes of the flips in one kind of state."""

    bits: int
    outcomes: Counter[str] = field(default_factory=Counter)
    #: The targets whose flip also spoilt the frame after the first that it spoilt.
    lasting: list[Target] = field(default_factory=list)
    #: The targets whose flip was reported, but changed a frame's packets without marking it faulty.
    unmarked: list[Target] = field(default_factory=list)


def _is_whole(sent: Sent) -> bool:
    try:
        return read_packet(sent.data, 0)[1] == len(sent.data)
    except Error:
        return False


def _is_marked(packets: list[Sent]) -> bool:
    if not packets or not _is_whole(packets[-1]):
        return False
    end = read_packet(packets[-1].data, 0)[0]
    return end.kind == Kind.END and bool(end.band & EndFlag.FAULT)


class Campaign:
    """Sends `frame` again and again, from a camera to a radio that is slow enough to keep the buffer busy."""

    def __init__(self, config: CoreConfig, frame: Frame, seed: int = 0) -> None:
        self._config, self._frame, self._rng = config, frame, random.Random(seed)
        self._beats = video(config, frame.image)
        script = Script(config)
        script.set_up(frame)
        script.commit(frame, 0)
        self._set_up = list(script.steps)
        for _ in range(FRAMES):
            script.code([frame])
        self._expected = [arguments[0] for step, *arguments in script.steps if step == "receive"]
        self._size = sum(len(sent.data) for sent in self._expected[0])
        self._cycles = 10 * len(self._beats)
        with self._start() as core:
            core.send(self._beats)
            core.receive(self._expected[0])
            self._cycles = core.cycles + SET_UP
            self._counts = self._collect(core).counts

    def _start(self) -> _Core:
        core = _Core(self._config, seed=self._rng.getrandbits(30))
        core.play(self._set_up)
        Link().start(core, [self._frame.header], self._size)
        return core

    def _collect(self, core: _Core) -> _Answer:
        """Raises CoreError if the frame does not end."""
        status = core.registers["status"].address
        counts: list[int] = []
        for _ in range(PATIENCE * 8):
            if core.read(status) & Status.IDLE and core.all_sent:
                break
            core.idle(self._cycles // 8)
        else:
            raise CoreError("the frame did not end")
        while core.read(status) & Status.ZONE_READY and len(counts) <= self._frame.header.zones:
            counts.append(core.read(core.registers["zone_bytes"].address))
        errors = Status(core.read(status) & ERRORS)
        core.write(status, errors)
        return _Answer(core.packets(), counts, errors)

    def _trial(self, tally: Tally, index: int, target: Target) -> str:
        outcome, when = "harmless", self._rng.randrange(self._cycles)
        with self._start() as core:
            for number, expected in enumerate(self._expected):
                try:
                    core.send(self._beats)
                    if number == 0:
                        core.idle(when)
                        core.flip(
                            index,
                            self._rng.randrange(max(target.depth, 1)),
                            self._rng.randrange(target.width),
                        )
                    core.idle(self._cycles - when * (number == 0))
                    answer = self._collect(core)
                except CoreError:
                    return "bad CRC" if core.broke_the_rules else "hung"
                good = answer == _Answer(expected, self._counts, Status(0))
                if outcome != "harmless":
                    tally.lasting += [target] * (not good)
                    break
                if answer.errors:
                    outcome = "reported"
                    tally.unmarked += [target] * (
                        answer.packets != expected and not _is_marked(answer.packets)
                    )
                elif not good:
                    outcome = "silent" if all(map(_is_whole, answer.packets)) else "bad CRC"
                elif number:
                    break
        return outcome

    def run(self, flips: int, *, memories: bool) -> Tally:
        """Flip so many bits, one at a time, each as likely as any other of its kind."""
        targets = [pair for pair in enumerate(_flippable(self._config)[1]) if bool(pair[1].depth) == memories]
        weights = [target.bits for _, target in targets]
        tally = Tally(sum(weights))
        for index, target in self._rng.choices(targets, weights, k=flips):
            tally.outcomes[self._trial(tally, index, target)] += 1
        return tally
