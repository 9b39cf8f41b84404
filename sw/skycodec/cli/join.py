"""`skycodec join`."""

import argparse

from ..stream.editing import join
from ..stream.sources import open_output, read_stream
from . import Result, UsageError, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("layer1", metavar="LAYER1.sky", help="what was sent, or - for standard input")
    parser.add_argument("layer2", metavar="LAYER2", help="what was stored, or - for standard input")
    parser.add_argument("output", metavar="OUT.sky", help="the lossless stream, or - for standard output")
    options.add_limit_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    quiet = options.to_pipe(args)
    if args.layer1 == args.layer2 == "-":
        raise UsageError("only one layer can come from standard input")
    data = join(read_stream(args.layer1), read_stream(args.layer2), limits=options.limits(args))
    with open_output(args.output, [args.layer1, args.layer2]) as out:
        out.write(data)
    return Result({"bytes": len(data)}, "" if quiet else f"{args.output}: {len(data)} bytes")
