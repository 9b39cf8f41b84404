"""DNG and cameras' own raw formats, through LibRaw: the undeveloped sensor, masked borders included."""

import io
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from skycodec_model.errors import Error

from ..extras import require
from . import bayer, exif, ifd
from .page import Frame, Metadata, Page, check_size
from .schema import checked
from .source import Source
from .tiff_tags import DNG_VERSION, PHOTOMETRIC, SENSOR_PHOTOMETRICS

_SUBFILE_TYPE, _SUB_DIRECTORIES = 254, 330


def _tags(data: bytes, source: Source) -> tuple[Metadata, Metadata]:
    """The section `tiff`, and as much of the section `bayer` as a DNG file states itself."""
    try:
        reader = ifd.Reader(io.BytesIO(data))
        first = reader.directory(next(reader.chain(), len(data)))
        offsets = first[_SUB_DIRECTORIES].terms if DNG_VERSION in first and _SUB_DIRECTORIES in first else []
        family = [first, *map(reader.directory, offsets[:8])]
    except Error:
        source.drop("its EXIF and GPS tags, which are read only from the raw formats that are built on TIFF")
        return {}, {}
    exif.name_broken(reader, source.drop)
    for directory in family if DNG_VERSION in first else ():
        if directory.number(PHOTOMETRIC) in SENSOR_PHOTOMETRICS and not directory.number(_SUBFILE_TYPE):
            sensor = directory if directory is first else exif.inherited(directory, first)
            return exif.section(sensor, source.drop), bayer.from_tags(sensor)
    tags = exif.section(first, source.drop)
    if tags.pop("tags", {}).keys() - {str(exif.SOFTWARE)}:  # They may point anywhere in the old file.
        source.drop("the maker's private tags")
    return tags, {}


def pages(source: Source) -> Iterator[Page]:
    rawpy = require("rawpy", "raw")
    source.spool()
    data = source.rest()
    tags, stated = _tags(data, source)
    for shot in itertools.count():  # Pixel-shift and dual-pixel files hold several exposures.
        try:
            with rawpy.imread(io.BytesIO(data), shot_select=shot) as raw:
                frame = _frame(raw, source.max_samples)
        except rawpy.LibRawRequestForNonexistentImageError:
            return
        except rawpy.LibRawError as error:
            cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
            raise Error(f"LibRaw cannot unpack it: {cause}") from error
        if "pattern" in frame.metadata["bayer"]:  # LibRaw mixes up the black levels of an odd active area.
            frame.metadata["bayer"] |= stated
        frame.metadata = checked(frame.metadata | ({"tiff": tags} if tags else {}))
        yield Page.of(frame)


def _frame(raw: Any, max_samples: int) -> Frame:
    sizes = raw.sizes
    check_size((sizes.raw_height, sizes.raw_width), max_samples)
    image = raw.raw_image.copy()  # LibRaw frees its buffer on closing.
    section: Metadata = {
        "white": int(raw.white_level),
        "white_balance": _decimals(raw.camera_whitebalance),
        "colour_matrix": _decimals(raw.color_matrix),
        "visible": [sizes.left_margin, sizes.top_margin, sizes.width, sizes.height],
    }
    black = raw.black_level_per_channel
    if image.ndim == 3:  # A linear DNG, which has every colour at every pixel.
        image = image[..., : raw.num_colors] if raw.num_colors > 1 else image[..., 0]
        section["black"] = black[: raw.num_colors]
    elif raw.num_colors == 1:
        section["black"] = black[:1]
    else:
        cell, letters = raw.raw_pattern, raw.color_desc.decode()
        section["pattern"] = ["".join(letters[colour] for colour in row) for row in cell]
        section["black"] = [black[colour] for colour in cell.ravel()]
    # Sensors do overshoot their white level.
    bits = min(16, max(section["white"], int(image.max())).bit_length())
    return Frame(image, checked({"bayer": section}), bits)


def _decimals(values: Any) -> list[float]:
    return [round(value, 6) for value in np.nan_to_num(np.ravel(values)).tolist()]
