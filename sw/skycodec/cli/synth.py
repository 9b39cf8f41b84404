"""`skycodec synth`."""

import argparse
import dataclasses
import sys

from . import Result, UsageError, cores


def _device(text: str) -> str:
    """`25k` and `ECP5-25k` both mean `ecp5-25k`."""
    return "ecp5-" + text.lower().removeprefix("ecp5-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from skycodec_hw.synth import DEFAULT_DEVICE, DEVICES

    cores.add_generation_arguments(parser)
    part = f"the part to place and route on (default {DEFAULT_DEVICE})"
    parser.add_argument("--device", type=_device, choices=DEVICES, help=part)
    families = "place and route for the ECP5 (default), or count Xilinx 7-series cells"
    parser.add_argument("--family", choices=("ecp5", "xc7"), default="ecp5", help=families)
    parser.add_argument("--seed", type=int, default=1, help="the placer's seed (default 1)")
    parser.add_argument("--no-route", dest="route", action="store_false", help="counts only, much sooner")


def run(args: argparse.Namespace) -> Result:
    from skycodec_hw import synth
    from skycodec_hw.core import core_verilog

    if args.device and args.family != "ecp5":
        raise UsageError(f"--device names an ECP5 part, so it does not go with --family {args.family}")
    device = args.device or synth.DEFAULT_DEVICE
    config = cores.core_config(args)
    verilog = core_verilog(config)
    print(f"skycodec: synthesising {config.top}; this can take minutes", file=sys.stderr, flush=True)
    report: synth.Ecp5Report | synth.XilinxReport
    if args.family == "xc7":
        report = synth.xilinx(verilog, config.top)
    else:
        report = synth.ecp5(verilog, config.top, route=args.route, seed=args.seed, device=device)
    about = {"core": config.CODEC, "family": args.family, "options": dataclasses.asdict(config)}
    about |= {"device": device} if args.family == "ecp5" else {}
    return Result(about | dataclasses.asdict(report), str(report))
