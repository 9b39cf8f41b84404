"""`skycodec vectors`."""

import argparse

from . import Result, cores, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cores.add_core_argument(parser)
    parser.add_argument("input", metavar="IMAGE", help="an image file, or - for standard input")
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write into")
    parser.add_argument("--name", default="", help="the top module's name (default: skycodec_CORE)")
    cores.add_picture_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    from skycodec_sim import vectors

    from . import simulate

    settings = simulate.core_options(args.core, **options.coding_options(args))
    simulate.check_stall(args.stall)
    core = cores.picture_core(args) | {"name": args.name}
    config, frames = simulate.core_frames(cores.read_frames(args), settings, **core)
    script = vectors.script_for(config, frames, args.stall)
    paths = cores.write_files(args.out, vectors.files(script), cores.inputs(args))
    hint = f"In that folder, run for instance: {vectors.icarus_command(config)}"
    return Result({"top": config.top, "files": paths}, "\n".join([*paths, hint]))
