"""`skycodec merge`."""

import argparse

from ..stream.merging import merge
from ..stream.passes import missing
from ..stream.sources import open_output, read_stream
from . import Result, UsageError, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="IN.sky", help="receptions in any order, or - for standard input"
    )
    parser.add_argument("output", metavar="OUT.sky", help="all their packets, or - for standard output")
    options.add_limit_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    quiet, limits = options.to_pipe(args), options.limits(args)
    if args.inputs.count("-") > 1:
        raise UsageError("only one reception can come from standard input")
    data = merge(map(read_stream, args.inputs), limits=limits)
    wanted = missing(data, limits=limits)
    with open_output(args.output, args.inputs) as out:
        out.write(data)
    state = "still incomplete: `skycodec missing` lists what it lacks" if wanted else "complete"
    text = f"{args.output}: {len(data)} bytes, {state}"
    return Result({"bytes": len(data), "complete": not wanted}, "" if quiet else text)
