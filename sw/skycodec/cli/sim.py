"""`skycodec sim`."""

import argparse
import dataclasses
import os
from contextlib import ExitStack

from skycodec_model.errors import Error

from ..output import atomic_path
from . import Result, cores, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cores.add_core_argument(parser)
    parser.add_argument("input", metavar="IMAGE", help="an image file, or - for standard input")
    parser.add_argument("output", metavar="OUT.sky", help="a file, or - for standard output")
    cores.add_picture_arguments(parser)
    parser.add_argument("--seed", type=int, default=0, help="of the stalls and of RAM's first contents")
    parser.add_argument("--waves", metavar="FILE.vcd", help="write a waveform")
    link = parser.add_argument_group(
        "a camera that cannot wait and a radio of constant speed",
        "Any of the first three reports the camera's waits and the output buffer's peak.",
    )
    link.add_argument("--line-blanking", type=int, metavar="CLOCKS", help="between lines (default 8)")
    link.add_argument("--frame-blanking", type=int, metavar="LINES", help="between frames (default 13)")
    link.add_argument(
        "--radio", type=float, metavar="TIMES", help="its speed over the mean rate (default 1.2)"
    )
    link.add_argument("--repeat", type=int, default=1, metavar="N", help="send the file's frames N times")
    options.add_engine_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    from skycodec_sim.flight import Link

    from ..stream import sources
    from . import simulate

    quiet, inputs = options.to_pipe(args), cores.inputs(args)
    keywords = options.coding_options(args)
    settings = simulate.core_options(args.core, engine=args.engine, threads=args.threads, **keywords)
    timing = {each.name: getattr(args, each.name) for each in dataclasses.fields(Link)}
    given = {name: value for name, value in timing.items() if value is not None}
    link = Link(**given) if given else None
    if args.repeat < 1:
        raise Error(f"repeat must be 1 or more, not {args.repeat}")
    with ExitStack() as stack:
        out = stack.enter_context(sources.open_output(args.output, list(inputs)))
        waves = args.waves and stack.enter_context(atomic_path(args.waves, inputs))
        if waves:
            waves.touch()  # The simulator would fail silently.
        result = simulate.simulate(
            cores.read_frames(args) if args.repeat == 1 else list(cores.read_frames(args)) * args.repeat,
            settings,
            link=link,
            **cores.picture_core(args),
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
    if flow := result.flow:
        report |= dataclasses.asdict(flow)
        camera = f"waited in {flow.waits} cycles, up to {flow.lag} late" if flow.waits else "never waited"
        text += (
            f"\nWith a radio of {flow.radio_bytes_per_clock:.4g} bytes per clock, the camera {camera}, "
            f"and the output buffer held up to {flow.buffer_peak} bytes"
        )
    failure = None if result.bit_exact else f"the core's bytes in {args.output} differ from those of encode"
    return Result(report, "" if quiet else text, failure)
