"""The whole-core bench: every scenario, on cocotb with cocotbext-axi or on the compiled harness."""

import random
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from skycodec_hw.config import CoreConfig
from skycodec_hw.core import Top

from .frames import Frame
from .harness import CoreError, Harness
from .runner import BenchError, bench_seed, check_corners, instrument, replay_hint, run_cocotb, wave_file
from .scenarios import SCENARIOS
from .script import Script


def _scripts(
    config: CoreConfig, seed: int, only: Collection[str] | None, frames: Mapping[str, Sequence[Frame]]
) -> dict[str, list[tuple[Any, ...]]]:
    scripts = {name: Script(config) for name in (*(SCENARIOS if only is None else only), *frames)}
    for name, script in scripts.items():
        if name in frames:
            script.code(frames[name])
        else:
            SCENARIOS[name](script, random.Random(f"{seed} {name}"))
    return {name: script.steps for name, script in scripts.items()}


def run_core(
    config: CoreConfig,
    *,
    frames: Mapping[str, Sequence[Frame]] | None = None,
    only: Collection[str] | None = None,
    uncovered: Collection[str] = (),
    seed: int = 0,
) -> None:
    """Run the scenarios (all, or `only` these) and any named lists of `frames` under cocotb.

    Fails if a corner is never reached and its name does not start with one of `uncovered`.
    """
    seed = bench_seed(seed)
    job = {"scripts": _scripts(config, seed, only, frames or {}), "seed": seed}
    verilog, corners = instrument(Top(config), own_clock=True)
    report = run_cocotb(verilog, f"{__package__}.drivers.scripts", job, seed=seed)
    check_corners(corners, report["covered"], uncovered)


def run_compiled(config: CoreConfig, *, seed: int = 0, optimise: str = "-O1") -> None:
    """Run the scenarios on the shipped Verilog in the compiled harness, which records no corners."""
    seed = bench_seed(seed)
    with Harness(config, seed=seed, optimise=optimise, waves=wave_file()) as harness:
        for name, steps in _scripts(config, seed, None, {}).items():
            try:
                harness.stall(0, 0)
                harness.play(steps)
            except CoreError as error:
                raise BenchError(f"scenario {name}: {error}\n{replay_hint(seed)}") from error
