"""`skycodec extract`."""

import argparse
import json
import os
from contextlib import ExitStack
from typing import Any

from skycodec_model.errors import Error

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
    parser.add_argument(
        "--wanted", metavar="FILE", help="cut just the packets that `skycodec missing` listed here, for merge"
    )
    options.add_limit_arguments(parser)


def _wanted(path: str) -> Any:
    """The list in a file that `missing` wrote, or in what it printed with --json."""
    try:
        listed = json.loads(bytes(read_stream(path)))
    except (ValueError, RecursionError) as error:
        raise Error(f"{path} is not the JSON that `skycodec missing` writes: {error}") from None
    listed = listed.get("wanted") if isinstance(listed, dict) else listed
    if not isinstance(listed, list):
        raise Error(f"{path} does not hold the list that `skycodec missing` writes")
    return listed


def run(args: argparse.Namespace) -> Result:
    quiet, selection, limits = options.to_pipe(args), options.selection_options(args), options.limits(args)
    if args.rest is not None:
        if args.layers != 1:
            raise UsageError("--rest needs --layers 1")
        if args.rest == "-" or os.path.realpath(args.rest) == os.path.realpath(args.output):
            raise UsageError("--rest needs a file of its own")
    if args.wanted is not None:
        if any(selection.values()):
            raise UsageError("--wanted does not go with --reduce, --region, --layers or --components")
        if args.wanted == args.input == "-":
            raise UsageError("only one of IN.sky and --wanted can come from standard input")
        selection = {"wanted": _wanted(args.wanted)}
    data = read_stream(args.input)
    if args.rest is None:
        outputs = {args.output: extract(data, **selection, limits=limits)}
    else:
        del selection["layers"]
        both = extract(data, **selection, limits=limits)
        outputs = dict(zip((args.output, args.rest), split_layers(both, limits=limits), strict=True))
    with ExitStack() as stack:
        for path, content in outputs.items():
            stack.enter_context(open_output(path, [args.input, *filter(None, [args.wanted])])).write(content)
    text = "\n".join(f"{path}: {len(content)} of {len(data)} bytes" for path, content in outputs.items())
    return Result({"bytes": len(outputs[args.output]), "input_bytes": len(data)}, "" if quiet else text)
