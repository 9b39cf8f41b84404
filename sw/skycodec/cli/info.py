"""`skycodec info`."""

import argparse
import json
from typing import Any

from ..stream.sources import read_stream
from ..stream.summary import info
from . import Result, options

#: Left to --json, or said by another line.
_NOT_SHOWN = ("sequence", "second_layer", "packets_by_kind", "damage")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.sky", help="a stream, or - for standard input")
    options.add_limit_arguments(parser)


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(_shown, value)) + ")"
    # Text can come from the stream, and must not reach the terminal as control codes.
    return json.dumps(value).strip('"')


def run(args: argparse.Namespace) -> Result:
    summary = info(read_stream(args.input), limits=options.limits(args))
    shown = {**summary, "metadata": sorted(summary.get("metadata", ())) or None}
    lines = [
        f"{name.replace('_', ' '):14}{_shown(value)}"
        for name, value in shown.items()
        if name not in _NOT_SHOWN and value is not None
    ]
    for index, f in enumerate(summary.get("sequence", ())):
        if summary["frames"] > 1:
            size = f"{f['width']}x{f['height']}x{f['bands']}"
            lines.append(
                f"frame {index:<8}picture {f['picture_id']}, {f['codec']}, {size}, {f['bytes']} bytes"
            )
        lines += [f"{'damage':14}{_shown(note)}" for note in f["damage"]]
    return Result(summary, "\n".join(lines))
