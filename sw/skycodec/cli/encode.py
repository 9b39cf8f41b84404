"""`skycodec encode`."""

import argparse
import os
from functools import partial
from pathlib import Path

from ..files import formats
from ..files import options as file_options
from ..output import refuse_input
from . import Result, folders, options, replacing

#: Files with these names are meant to be pictures, so one that cannot be read is a failure.
_CAMERA_SUFFIXES = (".jpg", ".jpeg", ".dng")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IMAGE", help="an image file, a folder, or - for standard input")
    parser.add_argument("output", metavar="OUT.sky", help="a file, a folder, or - for standard output")
    options.add_codec_arguments(parser)
    options.add_engine_arguments(parser)
    file_options.add_read_arguments(parser)
    folders.add_arguments(parser)


def _is_picture(path: Path, raw: bool) -> bool:
    from .. import files

    suffix = path.suffix.lower()
    if path.name.lower().endswith(formats.SIDECARS):
        return False
    if raw or suffix in _CAMERA_SUFFIXES or files.SUFFIXES.get(suffix, "raw") not in formats.HEADERLESS:
        return True
    return path.stat().st_size > 0 and files.detect(path) is not None


def run(args: argparse.Namespace) -> Result:
    from .. import files
    from ..encoding.file import encode_file
    from ..encoding.options import Options

    quiet, folder = options.to_pipe(args), folders.given(args)
    keywords, reading = options.coding_options(args), file_options.read_options(args)
    inputs: dict[str, str] = {
        name: os.path.abspath(keywords[name]) for name in ("ldr", "table", "tables") if name in keywords
    }
    if args.scheduler:  # Its workers have working folders of their own.
        keywords |= inputs
    if args.ldr is not None:
        keywords["ldr"] = files.imread(args.ldr)
    settings = Options.of(codec=args.codec, engine=args.engine, threads=args.threads, **keywords)
    convert = partial(encode_file, options=settings, reading=reading, inputs=list(inputs.values()))
    if folder:
        wanted = partial(_is_picture, raw=bool(reading["raw"]))
        return folders.run(args, convert, settings.traits.suffix, wanted)
    if not args.force and args.output != "-":  # Now, and not only after minutes of work.
        refuse_input(args.output, [args.input, *inputs.values()])
        replacing.check(Path(args.output), replacing.KIND_BY_SUFFIX[settings.traits.suffix])
    report = convert(args.input, args.output)
    frames = f"{report['frames']} frames, " if report["frames"] > 1 else ""
    text = f"{args.output}: {frames}{report['bytes']} bytes, {report['bpp']:.3f} bits per pixel"
    return Result(report, "" if quiet else text)
