"""`skycodec extract`."""

import argparse
import os
from contextlib import ExitStack

from ..stream.editing import extract, split_layers
from ..stream.sources import open_output, read_stream
from . import Result, UsageError, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.sky", help="a stream, or - for standard input")
    parser.add_argument("output", metavar="OUT.sky", help="the smaller stream, or - for standard output")
    options.add_selection_arguments(parser)
    parser.add_argument(
        "--rest", metavar="FILE", help="with --layers 1: keep layer 2 here, for `skycodec join`"
    )
    options.add_limit_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    quiet, selection, limits = options.to_pipe(args), options.selection_options(args), options.limits(args)
    if args.rest is not None:
        if args.layers != 1:
            raise UsageError("--rest needs --layers 1")
        if args.rest == "-" or os.path.realpath(args.rest) == os.path.realpath(args.output):
            raise UsageError("--rest needs a file of its own")
    data = read_stream(args.input)
    if args.rest is None:
        outputs = {args.output: extract(data, **selection, limits=limits)}
    else:
        del selection["layers"]
        both = extract(data, **selection, limits=limits)
        outputs = dict(zip((args.output, args.rest), split_layers(both, limits=limits), strict=True))
    with ExitStack() as stack:
        for path, content in outputs.items():
            stack.enter_context(open_output(path, [args.input])).write(content)
    text = "\n".join(f"{path}: {len(content)} of {len(data)} bytes" for path, content in outputs.items())
    return Result({"bytes": len(outputs[args.output]), "input_bytes": len(data)}, "" if quiet else text)
