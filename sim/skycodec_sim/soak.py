"""Random cores, frames, faults, resets and stalls, against the golden model: `python -m skycodec_sim.soak`.

A seed gives a core, and with an episode's number all that happens to it. The model is much slower than the
simulator, so each episode is played several times, under other stalls and other contents of RAM.
"""

import argparse
import importlib
import itertools
import math
import random
import secrets
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

from skycodec_hw import CORES
from skycodec_hw.config import CoreConfig
from skycodec_hw.registers import Status
from skycodec_model.errors import Error
from skycodec_model.scenes import CONTENTS

from .frames import Frame
from .harness import CoreError, Harness
from .scenarios import interrupt
from .script import Script
from .stimulus import another, mangle, possible_faults, random_frame, steady

PLAYS = 24
STALLS = (0.0, 0.0, 0.05, 0.3, 0.6, 0.9)
#: Cycles for each core, enough that compiling it is a small part of the time.
CYCLES_PER_CORE = 50_000_000


def random_core(codec: str, seed: int) -> CoreConfig:
    return importlib.import_module(f"{__package__}.{codec}").random_config(random.Random(f"core {seed}"))


def _frames(rng: random.Random, config: CoreConfig) -> list[Frame]:
    """One to three frames with the same settings, some of them faulty."""
    width = rng.choice((config.max_width, rng.randint(1, config.max_width), rng.randint(1, 20)))
    first = random_frame(rng, config, width, round(2 ** rng.uniform(0, 7.5)))
    first = steady(first) if rng.random() < 0.4 else first
    frames: list[Frame] = []
    fault = None
    for more in reversed(range(rng.randint(1, 3))):
        frame = another(rng, first, rng.choice(CONTENTS))
        faults = possible_faults(config, frame.header)
        # Only a start of frame ends a frame that was cut short.
        ruled_out = {Status.EARLY_START: not more, Status.STRAY_PIXELS: fault == Status.EARLY_START}
        fault = (
            rng.choice([each for each in faults if not ruled_out.get(each)]) if rng.random() < 0.2 else None
        )
        frames.append(mangle(rng, config, frame, fault) if fault else frame)
    return frames


def episode(config: CoreConfig, rng: random.Random) -> tuple[Script, int]:
    """A script, and how many frames it checks."""
    script, total = Script(config), 0
    for _ in range(rng.randint(1, 3)):
        if rng.random() < 0.2:
            frame = steady(random_frame(rng, config, config.max_width, 100))
            interrupt(script, frame, round(2 ** rng.uniform(0, 13)), rng.choice(STALLS))
        frames = [frame for _ in range(rng.randint(1, 2)) for frame in _frames(rng, config)]
        script.code(frames)
        total += len(frames)
    return script, total


@dataclass
class Flights:
    """What the cameras that cannot wait have met. Their radios are of any speed, so waits are no failure."""

    frames: int = 0
    waits: int = 0
    buffer_peak: int = 0


def play(script: Script, rng: random.Random, waves: str | None = None, flights: Flights | None = None) -> int:
    """Play a script on a new core, changing camera and sink at each frame, and return the cycles it took."""
    flights, flying = flights or Flights(), False
    with Harness(script.config, seed=rng.getrandbits(30), waves=waves) as harness:
        for step in script.steps:
            if step[0] == "send":
                harness.stall(rng.choice(STALLS), rng.choice(STALLS))
                if flying := rng.random() < 0.3:
                    flights.frames += 1
                    harness.camera(rng.choice((0, 1, 8, 40)), rng.choice((0, 1, 13)))
                    harness.radio(2 ** rng.uniform(-2, 3))
            waits = harness.waits
            harness.play([step])
            flights.waits += (harness.waits - waits) * flying
        flights.buffer_peak = max(flights.buffer_peak, harness.read(script.registers["buffer_peak"].address))
        return harness.cycle


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m skycodec_sim.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, help="stop after this long (default 60, unless --cycles)")
    parser.add_argument("--cycles", type=float, help="stop after so many clock cycles, such as 1e9")
    parser.add_argument(
        "--core", choices=(*CORES, "loopback"), help="only this one; loopback is the bare shell"
    )
    parser.add_argument("--seed", type=int, help="of the first core (default: random)")
    parser.add_argument("--cycles-per-core", type=float, default=CYCLES_PER_CORE, metavar="N")
    parser.add_argument("--replay", type=int, nargs=2, metavar=("EPISODE", "PLAY"), help="repeat one failure")
    parser.add_argument("--waves", metavar="FILE.vcd", help="with --replay, write a waveform")
    args = parser.parse_args(argv)
    if args.replay and (args.seed is None or not args.core):
        parser.error("--replay needs --core and --seed")
    if args.waves and not args.replay:
        parser.error("--waves needs --replay")
    for name in ("seconds", "cycles", "cycles_per_core"):
        if (value := getattr(args, name)) is not None and not value > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0, not {value}")
    return args


def _soak(args: argparse.Namespace) -> None:
    deadline = time.monotonic() + (args.seconds or (math.inf if args.cycles else 60))
    cycles, frames, flights = 0, 0, Flights()
    first = secrets.randbelow(10**9) if args.seed is None else args.seed
    for cores, seed in enumerate(itertools.count(first), 1):
        codec = args.core or CORES[seed % len(CORES)]
        config, until = random_core(codec, seed), cycles + args.cycles_per_core
        print(f"seed {seed}: {codec} {' '.join(config.flags())}", file=sys.stderr, flush=True)
        for number in args.replay[:1] if args.replay else itertools.count():
            script, count = episode(config, random.Random(f"episode {seed} {number}"))
            frames += count
            for turn in args.replay[1:] if args.replay else range(PLAYS):
                try:
                    cycles += play(script, random.Random(f"play {seed} {number} {turn}"), args.waves, flights)
                except CoreError as error:
                    command = (
                        f"python -m skycodec_sim.soak --core {codec} --seed {seed} --replay {number} {turn}"
                    )
                    raise CoreError(f"{error}\nTo repeat it: {command} --waves soak.vcd") from error
            done = args.replay or cycles >= (args.cycles or math.inf) or time.monotonic() >= deadline
            if done or cycles >= until:
                break
        print(f"no failure in {cycles:,} cycles: {cores} cores, {frames} different frames", flush=True)
        print(
            f"  {flights.frames} frames from a camera that cannot wait, which waited in {flights.waits:,} cycles; "
            f"the output buffer held up to {flights.buffer_peak:,} bytes",
            flush=True,
        )
        if done:
            return


def main(argv: Sequence[str] | None = None) -> int:
    try:
        _soak(_parse(argv))
    except Error as error:
        print(f"soak: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
