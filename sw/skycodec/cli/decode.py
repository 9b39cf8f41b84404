"""`skycodec decode`."""

import argparse
from functools import partial
from pathlib import Path

from skycodec_model.header import SYNC, SYNC_V2, Kind

from ..files import options as file_options
from ..stream.reader import JPEG_START
from . import Result, folders, options

_STARTS = (SYNC, SYNC_V2 + bytes([Kind.FRAME]), JPEG_START)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.sky", help="a stream, a folder, or - for standard input")
    parser.add_argument(
        "output",
        metavar="OUT.tif",
        help="an image file, a folder, or - for standard output (TIFF by default)",
    )
    parser.add_argument("--salvage", action="store_true", help="conceal damage and warn, instead of failing")
    parser.add_argument(
        "--enhance", action="store_true", help="filter some of the error out of a lossy picture"
    )
    parser.add_argument("--frame", type=int, metavar="N", help="only this frame of a sequence, from 0")
    options.add_selection_arguments(parser)
    options.add_engine_arguments(parser)
    file_options.add_write_arguments(parser)
    folders.add_arguments(parser)
    options.add_limit_arguments(parser)


def _is_stream(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".sky" or file.read(len(JPEG_START)).startswith(_STARTS)


def run(args: argparse.Namespace) -> Result:
    from ..decoding.file import decode_file
    from ..decoding.frames import Decoder
    from ..files import SUFFIXES

    piped, folder = options.to_pipe(args), folders.given(args)
    writing = file_options.write_options(args)
    if piped or folder:
        writing["format"] = writing["format"] or "tiff"
    decoder = Decoder(
        **options.selection_options(args),
        salvage=args.salvage,
        enhance=args.enhance,
        engine=args.engine,
        threads=args.threads,
        limits=options.limits(args),
    )
    convert = partial(decode_file, decoder=decoder, index=args.frame, writing=writing)
    if folder:
        suffix = next(suffix for suffix, name in SUFFIXES.items() if name == writing["format"])
        return folders.run(args, convert, suffix, _is_stream)
    return Result(convert(args.input, args.output))
