"""`skycodec sim`."""

import argparse
import dataclasses
import os
from contextlib import ExitStack

from ..output import atomic_path
from . import Result, cores, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cores.add_core_argument(parser)
    parser.add_argument("input", metavar="IMAGE", help="an image file, or - for standard input")
    parser.add_argument("output", metavar="OUT.sky", help="a file, or - for standard output")
    cores.add_picture_arguments(parser)
    parser.add_argument("--seed", type=int, default=0, help="of the stalls and of RAM's first contents")
    parser.add_argument("--waves", metavar="FILE.vcd", help="write a waveform")
    options.add_engine_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    from ..stream import sources
    from . import simulate

    quiet, inputs = options.to_pipe(args), cores.inputs(args)
    keywords = options.coding_options(args)
    settings = simulate.core_options(args.core, engine=args.engine, threads=args.threads, **keywords)
    with ExitStack() as stack:
        out = stack.enter_context(sources.open_output(args.output, list(inputs)))
        waves = args.waves and stack.enter_context(atomic_path(args.waves, inputs))
        if waves:
            waves.touch()  # The simulator would fail silently.
        result = simulate.simulate(
            cores.read_frames(args),
            settings,
            lanes=args.lanes,
            max_width=args.max_width,
            stall=args.stall,
            seed=args.seed,
            waves=os.fspath(waves) if waves else None,
        )
        out.write(result.data)

    assert result.config
    report = {
        "core": args.core,
        "options": dataclasses.asdict(result.config),
        "bytes": len(result.data),
        "samples": result.samples,
        "cycles": result.cycles,
        "input_cycles": result.input_cycles,
        "samples_per_clock": result.samples_per_clock,
        "zone_bytes": result.zone_bytes,
        "bit_exact": result.bit_exact,
    }
    text = (
        f"{args.output}: {len(result.data)} bytes; {result.samples} samples in {result.cycles} cycles, "
        f"{result.samples_per_clock:.3f} per clock" + "; bit-exact with encode" * result.bit_exact
    )
    failure = None if result.bit_exact else f"the core's bytes in {args.output} differ from those of encode"
    return Result(report, "" if quiet else text, failure)
