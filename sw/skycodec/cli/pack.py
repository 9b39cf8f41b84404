"""`skycodec pack`."""

import argparse

from ..stream.sources import open_output, read_stream
from . import Result, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.sky", help="what the dct core emitted, or - for standard input")
    parser.add_argument("output", metavar="OUT.sky", help="the packed stream, or - for standard output")
    parser.add_argument("--threads", type=int, metavar="N", help="(default: one per core)")
    options.add_limit_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    from ..encoding.packing import pack_frames

    quiet, data, size = options.to_pipe(args), read_stream(args.input), 0
    with open_output(args.output, [args.input]) as out:
        for frame in pack_frames(data, threads=args.threads, limits=options.limits(args)):
            out.write(frame)
            size += len(frame)
    text = f"{args.output}: {size} of {len(data)} bytes"
    return Result({"bytes": size, "input_bytes": len(data)}, "" if quiet else text)
