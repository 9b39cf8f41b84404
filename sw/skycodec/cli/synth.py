"""`skycodec synth`."""

import argparse
import dataclasses
import sys

from . import Result, cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cores.add_generation_arguments(parser)
    families = "place and route for the ECP5-85k (default), or count Xilinx 7-series cells"
    parser.add_argument("--family", choices=("ecp5", "xc7"), default="ecp5", help=families)
    parser.add_argument("--seed", type=int, default=1, help="the placer's seed (default 1)")
    parser.add_argument("--no-route", dest="route", action="store_false", help="counts only, much sooner")


def run(args: argparse.Namespace) -> Result:
    from skycodec_hw import synth
    from skycodec_hw.core import core_verilog

    config = cores.core_config(args)
    verilog = core_verilog(config)
    print(f"skycodec: synthesising {config.top}; this can take minutes", file=sys.stderr, flush=True)
    report: synth.Ecp5Report | synth.XilinxReport
    if args.family == "xc7":
        report = synth.xilinx(verilog, config.top)
    else:
        report = synth.ecp5(verilog, config.top, route=args.route, seed=args.seed)
    about = {"core": config.CODEC, "family": args.family, "options": dataclasses.asdict(config)}
    return Result(about | dataclasses.asdict(report), str(report))
