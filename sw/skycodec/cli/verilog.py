"""`skycodec verilog`."""

import argparse

from skycodec_model.errors import Error

from . import Result, cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cores.add_generation_arguments(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write into")
    parser.add_argument("--mhz", type=float, default=100.0, help="for the clock constraints (default 100)")


def run(args: argparse.Namespace) -> Result:
    from skycodec_hw import estimate, handoff

    config = cores.core_config(args)
    if not 0.001 <= args.mhz <= 10_000:
        raise Error(f"mhz must be from 0.001 to 10000, not {args.mhz}")
    paths = cores.write_files(args.out, handoff.files(config, args.mhz))
    block_rams = estimate.block_rams(config)
    parts = estimate.smallest_parts(block_rams)
    fit = (
        f"which parts from the {' and the '.join(parts)} up have"
        if parts
        else "more than any ECP5 or Artix-7 has"
    )
    report = {"top": config.top, "verilog": paths[0], "files": paths, "block_ram": block_rams, "parts": parts}
    return Result(report, "\n".join([*paths, f"About {block_rams} block RAMs of 18 kbit, {fit}"]))
