"""`skycodec planes`: a split codec's MSB and LSB planes as PNG, JPEG or H.264 files."""

import argparse
from pathlib import Path

from skycodec.output import write_bytes
from skycodec_model.errors import Error

from . import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.sky", type=Path, help="a stream of split-jpeg or split-x264")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write into")
    parser.add_argument("--frame", metavar="N", type=int, help="one frame of a sequence (default: all)")


def run(args: argparse.Namespace) -> Result:
    from skycodec import split

    streams = split.standard_streams(args.input.read_bytes(), args.frame)
    if args.out.exists() and not args.out.is_dir():
        raise Error(f"cannot write into {args.out}: it is not a folder")
    args.out.mkdir(parents=True, exist_ok=True)
    for name, data in streams.items():
        write_bytes(args.out / name, data, [args.input])
    paths = [str(args.out / name) for name in streams]
    return Result({"files": paths}, "\n".join(paths))
