"""`skycodec missing`."""

import argparse
import json
from typing import Any

from ..stream.passes import missing
from ..stream.sources import open_output, read_stream
from . import Result, options

_PARTS = {"frame": "FRAME", "end_of_layer2": "the END of layer 2", "end": "END"}
_RANGES_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.sky", help="a reception, or - for standard input")
    parser.add_argument(
        "output",
        nargs="?",
        metavar="WANTED.json",
        help="the list for `skycodec extract --wanted`, or - for standard output",
    )
    parser.add_argument("--layers", type=int, choices=(1, 2), help="1 does not ask for the second layer")
    options.add_limit_arguments(parser)


def _listed(ranges: list[list[Any]]) -> str:
    words = [
        f"from {first} on" if stop is None else str(first) if stop == first + 1 else f"{first} to {stop - 1}"
        for first, stop in ranges[:_RANGES_SHOWN]
    ]
    return ", ".join(words) + (f" and {len(ranges) - len(words)} more runs" if ranges[_RANGES_SHOWN:] else "")


def _line(entry: dict[str, Any]) -> str:
    if "pictures" in entry:
        return f"pictures {_listed(entry['pictures'])}: everything"
    name = f"number {entry['number']}" if entry["picture_id"] is None else entry["picture_id"]
    if "held" in entry:
        return f"picture {name}: all but the {len(entry['held'])} packets that came"
    parts = [f"packets {_listed(entry['packets'])}"] if "packets" in entry else []
    return f"picture {name}: {'; '.join(parts + [text for part, text in _PARTS.items() if part in entry])}"


def run(args: argparse.Namespace) -> Result:
    quiet = options.to_pipe(args)
    wanted = missing(read_stream(args.input), layers=args.layers, limits=options.limits(args))
    if args.output is not None:
        with open_output(args.output, [args.input]) as out:
            out.write(json.dumps(wanted, separators=(",", ":")).encode() + b"\n")
    text = "\n".join(map(_line, wanted)) or "nothing is missing"
    return Result({"complete": not wanted, "wanted": wanted}, "" if quiet else text)
