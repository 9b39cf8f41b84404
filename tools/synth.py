"""Place and route the cores, simulate them on noise, and print their throughput and cost."""

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import Any

from skycodec.cli import simulate
from skycodec.output import write_bytes
from skycodec_hw import CORES, synth
from skycodec_hw.config import config_class
from skycodec_hw.core import core_verilog
from skycodec_model.dct.parameters import MIN_STEP
from skycodec_model.errors import Error
from skycodec_model.scenes import scene

SIDE = 2048
#: The settings that make the most bytes.
HARDEST: dict[str, dict[str, Any]] = {"dct": {"step": MIN_STEP}, "slcc": {"lossless": True}}
ECP5_COLUMNS = {
    "lut4": "LUT4",
    "ff": "FF",
    "block_ram": "block RAM",
    "multipliers": "multipliers",
    "mhz": "MHz",
    "samples_per_clock": "samples/clock",
    "msamples_per_second": "Msample/s",
    "per_klut": "per kLUT",
}
XILINX_COLUMNS = {
    "lut": "LUT",
    "lut_ram": "LUT as RAM",
    "ff": "FF",
    "block_ram": "RAMB18",
    "multipliers": "DSP48",
}


def measure_ecp5(core: str, lanes: int, seed: int) -> dict[str, Any]:
    noise = scene(SIDE, SIDE, content="noise")
    run = simulate.simulate([noise], simulate.core_options(core, **HARDEST[core]), lanes=lanes)
    if not run.bit_exact or not run.config:
        raise Error(f"the {core} core with {lanes} lanes does not give the bytes of encode")
    report = synth.ecp5(core_verilog(run.config), run.config.top, seed=seed)
    throughput = (report.mhz or 0) * run.samples_per_clock
    return dataclasses.asdict(report) | {
        "samples_per_clock": run.samples_per_clock,
        "msamples_per_second": throughput,
        "per_klut": 1000 * throughput / report.lut4,
    }


def measure_xilinx(core: str, lanes: int) -> dict[str, Any]:
    config = config_class(core)(max_width=SIDE, lanes=lanes)
    return dataclasses.asdict(synth.xilinx(core_verilog(config), config.top))


def table(rows: list[dict[str, Any]], columns: dict[str, str]) -> str:
    def cell(name: str, value: Any) -> str:
        return (
            f"{value:.{3 if name == 'samples_per_clock' else 1}f}"
            if isinstance(value, float)
            else f"{value:,}"
        )

    lines = [["core", "lanes", *columns.values()], ["---"] * (len(columns) + 2)]
    lines += [[row["core"], *(cell(name, row[name]) for name in ("lanes", *columns))] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.synth", description=__doc__)
    parser.add_argument("--core", choices=CORES, help="only this core")
    parser.add_argument("--lanes", type=int, help="only this many lanes")
    parser.add_argument("--family", choices=("ecp5", "xc7"), help="only this family")
    parser.add_argument("--seed", type=int, default=1, help="the placer's seed (default 1)")
    parser.add_argument("--out", type=Path, default=Path("build/synth.json"), help="with the critical paths")
    args = parser.parse_args()
    variants = [
        (core, lanes)
        for core in ([args.core] if args.core else CORES)
        for lanes in config_class(core).LANES
        if args.lanes in (None, lanes)
    ]
    if not variants:
        parser.error(f"no such core has {args.lanes} lanes")

    results: dict[str, list[dict[str, Any]]] = {}
    for family, title, columns in (
        ("ecp5", "ECP5-85k, speed 8, placed and routed", ECP5_COLUMNS),
        ("xc7", "Xilinx 7-series, Yosys's counts", XILINX_COLUMNS),
    ):
        if args.family not in (None, family):
            continue
        rows = results[family] = []
        for core, lanes in variants:
            print(f"{core}, lanes {lanes}, {family}...", file=sys.stderr, flush=True)
            figures = (
                measure_ecp5(core, lanes, args.seed) if family == "ecp5" else measure_xilinx(core, lanes)
            )
            rows.append({"core": core, "lanes": lanes} | figures)
        print(f"{title}; 16-bit gray, {SIDE} wide, profile tuned\n\n{table(rows, columns)}\n", flush=True)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(args.out, json.dumps(results, indent=1).encode())


if __name__ == "__main__":
    try:
        main()
    except Error as error:
        sys.exit(f"synth: {error}")
