"""The options that commands share for reading and writing image files."""

import argparse
import re
from typing import Any

from ..cli import UsageError
from .formats import BAYER_PATTERNS, WRITE_FORMATS


def _size(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9][0-9]*([xX][1-9][0-9]*){1,2}", text):
        raise argparse.ArgumentTypeError(f"expected a size such as 640x512 or 640x512x3, not {text!r}")
    return tuple(map(int, text.lower().split("x")))


def _add_byte_order(group: Any) -> None:
    group.add_argument(
        "--byte-order", choices=("little", "big"), help="of headerless samples (default little)"
    )


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading images")
    group.add_argument(
        "--scale", type=float, metavar="S", help="multiply floating-point samples by S; decoding undoes it"
    )
    group.add_argument(
        "--band-axis",
        type=lambda text: int(text) if text.lstrip("-").isdecimal() else text,
        choices=(0, 1, 2, -1, "first", "last", "none"),
        metavar="0|1|2|none",
        help="the axis of an NPY array that holds the bands (default 2); none for a sequence of gray frames",
    )
    group.add_argument(
        "--tags", action=argparse.BooleanOptionalAction, help="keep EXIF, GPS, XMP and the like (the default)"
    )
    group.add_argument(
        "--nodata",
        metavar="V|none",
        help="the sample that means no data and stays exact (default: the file's)",
    )
    group.add_argument("--raw", type=_size, metavar="WxH[xC]", help="the input is headerless, of this size")
    group.add_argument(
        "--raw-bits", type=int, metavar="N", help="its bits per sample, in 1, 2, 4 or 8 bytes (default 16)"
    )
    group.add_argument("--raw-signed", action="store_true", default=None, help="its samples are signed")
    group.add_argument("--raw-offset", type=int, metavar="BYTES", help="bytes to skip at its start")
    group.add_argument("--raw-packing", choices=("mipi",), help="its samples are MIPI RAW10, RAW12 or RAW14")
    group.add_argument("--raw-stride", type=int, metavar="BYTES", help="its rows are padded to this length")
    group.add_argument(
        "--raw-bayer", choices=BAYER_PATTERNS, help="it is a mosaic that begins with these colours"
    )
    _add_byte_order(group)


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `imread`, `read_frames` and `pages`."""
    from .raw import RawLayout

    names = {f"raw_{name}": name for name in ("bits", "signed", "offset", "packing", "stride", "bayer")}
    names["byte_order"] = "byte_order"
    given = {option: getattr(args, option) for option in names if getattr(args, option) is not None}
    options = {"scale": args.scale}
    if getattr(args, "band_axis", None) is not None:
        options["band_axis"] = args.band_axis
    if getattr(args, "nodata", None) is not None:
        options["nodata"] = args.nodata
    if getattr(args, "tags", None) is False:
        options["tags"] = False
    if args.raw is None:
        if given:
            raise UsageError(f"--{next(iter(given)).replace('_', '-')} needs --raw")
        return {"raw": None, **options}
    layout = RawLayout(*args.raw, **{names[option]: value for option, value in given.items()})
    return {"raw": layout, **options}


def add_write_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("writing images")
    group.add_argument("--format", choices=WRITE_FORMATS, help="by default, what the output's suffix says")
    _add_byte_order(group)


def write_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `imwrite` and `writer`."""
    return {"format": args.format, "byte_order": args.byte_order or "little"}
