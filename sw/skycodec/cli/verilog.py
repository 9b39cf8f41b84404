"""`skycodec verilog`."""

import argparse

from skycodec_model.errors import Error

from . import Result, cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cores.add_generation_arguments(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write into")
    parser.add_argument("--mhz", type=float, default=100.0, help="for the clock constraints (default 100)")


def run(args: argparse.Namespace) -> Result:
    from skycodec_hw import handoff

    config = cores.core_config(args)
    if not 0.001 <= args.mhz <= 10_000:
        raise Error(f"mhz must be from 0.001 to 10000, not {args.mhz}")
    paths = cores.write_files(args.out, handoff.files(config, args.mhz))
    return Result({"top": config.top, "verilog": paths[0], "files": paths}, "\n".join(paths))
