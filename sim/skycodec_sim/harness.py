"""A core compiled by Verilator into a library, for runs of millions of cycles."""

import ctypes
import functools
import os
from collections.abc import Sequence
from ctypes import c_char_p, c_double, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from skycodec_hw.axi import SLVERR
from skycodec_hw.config import CoreConfig
from skycodec_hw.core import core_verilog
from skycodec_hw.registers import RegisterMap
from skycodec_model.errors import Error

from . import verilator
from .drivers.wire import PATIENCE, Beats, Sent, first_difference
from .frames import Frame
from .script import Script

_CYCLES, _IRQ, _PACKET, _SENT = range(4)
_REACHED, _RUNNING, _STUCK = range(3)
_SLICE = 1_000_000


class CoreError(Error):
    """The simulated core did not do what it should."""


class _Counters(ctypes.Structure):
    _fields_ = tuple(
        (name, c_uint64)
        for name in (
            "cycle",
            "first_input",
            "last_input",
            "last_output",
            "last_move",
            "violation",
            "waits",
            "lag",
        )
    )


_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "open": (c_void_p, c_uint32, c_size_t, c_char_p),
    "close": (None, c_void_p),
    "counters": (ctypes.POINTER(_Counters), c_void_p),
    "reset": (None, c_void_p),
    "stall": (None, c_void_p, c_double, c_double),
    "camera": (None, c_void_p, c_uint64, c_uint64),
    "radio": (None, c_void_p, c_double),
    "write": (c_int64, c_void_p, c_uint32, c_uint32, c_uint32, c_uint64),
    "read": (c_int64, c_void_p, c_uint32, c_uint64),
    "send": (None, c_void_p, c_char_p, c_size_t, c_char_p, c_size_t),
    "run": (c_int, c_void_p, c_int, c_uint64, c_uint64),
    "packet_size": (c_size_t, c_void_p),
    "take_packet": (c_int, c_void_p, c_char_p),
}


def load(verilog: str, top: str, main: Path, optimise: str = "-O1", trace: bool = False) -> ctypes.CDLL:
    """Compile a core with `main`, which is or includes harness.cpp."""
    flags = ("-shared", "-fno-semantic-interposition", "-Wl,-Bsymbolic")
    path = verilator.build(verilog, top, main, optimise=optimise, trace=trace, flags=flags)
    library = ctypes.CDLL(str(path))
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, f"harness_{name}")
        function.restype, function.argtypes = result, arguments
    return library


@functools.lru_cache(maxsize=8)
def _library(config: CoreConfig, optimise: str, trace: bool) -> ctypes.CDLL:
    return load(core_verilog(config), config.top, Path(__file__).with_suffix(".cpp"), optimise, trace)


class Harness:
    """The Verilog that `skycodec verilog` writes, just out of reset and with random bits in its RAM.

    Time passes only inside the methods. Packets are collected until asked for, and every beat is checked
    against the AXI rules. `optimise` is the C++ compiler's option; `waves` names a VCD file to write.
    """

    def __init__(
        self, config: CoreConfig, *, seed: int = 0, optimise: str = "-O1", waves: str | Path | None = None
    ) -> None:
        self.config = config
        self.registers = RegisterMap(config)
        self._library = self._load(optimise, waves is not None)
        self._handle = self._library.harness_open(
            seed % 2**32, config.bus_bits // 8, os.fsencode(waves or "")
        )
        self._counters = self._call("counters").contents
        self.reset()

    def _load(self, optimise: str, trace: bool) -> ctypes.CDLL:
        return _library(self.config, optimise, trace)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._call("close")
        del self._handle, self._counters

    def _call(self, name: str, *arguments: Any) -> Any:
        return getattr(self._library, f"harness_{name}")(self._handle, *arguments)

    def _access(self, name: str, address: int, *arguments: int) -> int:
        if (answer := self._call(name, address, *arguments, PATIENCE)) < 0:
            raise CoreError(f"the core did not answer a {name} of register {address:#05x}")
        return answer

    @property
    def _patience(self) -> int:
        return PATIENCE + self.config.quiet_cycles

    def _run(self, until: int, cycles: int = _SLICE) -> bool:
        while (outcome := self._call("run", until, cycles, self._patience)) == _RUNNING:
            pass
        if self._counters.violation:
            raise CoreError(f"m_axis broke the AXI4-Stream rules in cycle {self._counters.violation}")
        return outcome == _REACHED

    def _wait(self, until: int, what: str) -> None:
        if not self._run(until):
            raise CoreError(
                f"the core is stuck: nothing moved for {self._patience} cycles while waiting for {what}"
            )

    @property
    def cycle(self) -> int:
        """Clock cycles so far."""
        return self._counters.cycle

    @property
    def cycles(self) -> int:
        """From the first input beat after `reset` or `restart_timing` to the latest output beat."""
        return self._counters.last_output - self._counters.first_input + 1

    @property
    def input_cycles(self) -> int:
        """From that same beat to the latest input beat."""
        return self._counters.last_input - self._counters.first_input + 1

    @property
    def all_sent(self) -> bool:
        """Whether the core has taken every queued beat."""
        return self._call("run", _SENT, 1, 1) == _REACHED

    @property
    def broke_the_rules(self) -> bool:
        """Whether `m_axis` has ever broken the rules of AXI4-Stream."""
        return bool(self._counters.violation)

    def restart_timing(self) -> None:
        """Count `cycles` from the next input beat."""
        self._counters.first_input = 0

    def reset(self) -> None:
        """Reset the core for one clock, and forget what was queued for it or came from it."""
        self._call("reset")

    def stall(self, gap: float, stall: float) -> None:
        """Set the chances, per cycle, of a gap in the input and of a stall of the output.

        This ends what `camera` and `radio` began.
        """
        self._call("stall", gap, stall)

    def camera(self, line_blanking: int, frame_blanking: int) -> None:
        """From now on the camera keeps its own time, with so many clocks between lines and lines between frames.

        A beat that the core does not take at once waits in a FIFO. `waits` and `lag` start again from 0.
        """
        self._call("camera", line_blanking, frame_blanking)

    def radio(self, bytes_per_clock: float) -> None:
        """From now on the sink has this speed, and saves up none of it while it has nothing to send."""
        self._call("radio", bytes_per_clock)

    @property
    def waits(self) -> int:
        """Cycles in which `s_axis_tready` was low under a valid beat."""
        return self._counters.waits

    @property
    def lag(self) -> int:
        """The most clocks by which a beat of `camera` was taken late: a FIFO of as many beats loses none."""
        return self._counters.lag

    def idle(self, cycles: int) -> None:
        self._run(_CYCLES, cycles)

    def write(self, address: int, value: int, accepted: bool = True, size: int = 4) -> None:
        """Write the low `size` bytes of a register, and check the response."""
        if self._access("write", address, value, 2**size - 1) != (0 if accepted else SLVERR):
            verb = "refused" if accepted else "accepted"
            raise CoreError(f"the core {verb} a write of {value:#x} to {address:#05x}")

    def read(self, address: int) -> int:
        return self._access("read", address)

    def expect(self, address: int, value: int, mask: int = 0xFFFFFFFF) -> None:
        if (found := self.read(address) & mask) != value:
            raise CoreError(f"register {address:#05x} reads {found:#x} but should read {value:#x}")

    def wait_irq(self) -> None:
        self._wait(_IRQ, "irq")

    def send(self, beats: Beats) -> None:
        """Queue beats for the camera."""
        if len(beats.data) * 8 != len(beats) * self.config.pixel_bus_bits:
            raise ValueError(f"{len(beats.data)} bytes are not {len(beats)} beats of this core")
        self._call("send", beats.data, len(beats.data), beats.marks, len(beats))

    def wait_sent(self) -> None:
        """Wait until the core has taken every queued beat."""
        self._wait(_SENT, "the input to be taken")

    def packets(self) -> list[Sent]:
        """The complete packets that have come since the last call."""
        packets = []
        while size := self._call("packet_size"):
            buffer = ctypes.create_string_buffer(size)
            dest = self._call("take_packet", buffer)
            packets.append(Sent(buffer.raw, dest))
        return packets

    def wait_packets(self) -> list[Sent]:
        """At least one packet."""
        self._wait(_PACKET, "a packet")
        return self.packets()

    def receive(self, expected: Sequence[Sent]) -> None:
        """Check that exactly these packets have come, or come now."""
        got = self.packets()
        while len(got) < len(expected) and self._run(_PACKET):
            got += self.packets()
        if difference := first_difference(got, expected, self.config.bus_bits // 8):
            raise CoreError(difference)

    def play(self, steps: Sequence[tuple[Any, ...]]) -> None:
        """Carry out the steps of a `Script`."""
        for method, *arguments in steps:
            getattr(self, method)(*arguments)


@dataclass(frozen=True)
class Timing:
    """Cycles from the first input beat to the last output beat, and to the last input beat."""

    cycles: int
    input_cycles: int


def run_frames(
    config: CoreConfig, frames: Sequence[Frame], *, stall: float = 0.0, seed: int = 0, optimise: str = "-O1"
) -> Timing:
    """Run frames back to back, and raise CoreError unless every byte and count is the golden model's."""
    script = Script(config)
    script.stall(stall, stall)
    script.code(frames)
    with Harness(config, seed=seed, optimise=optimise) as harness:
        harness.play(script.steps)
        return Timing(harness.cycles, harness.input_cycles)
