"""A Bayer mosaic as four planes, one for each place in the 2x2 cell, and back.

Neighbours in a mosaic have different colours, so coding it as one picture wastes bits on the pattern.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import View

from . import exif
from .exif import ACTIVE_AREA, BLACK_LEVEL, BLACK_SIZE, CFA_PATTERN, CFA_SIZE, WHITE_LEVEL
from .fits_header import Header
from .ifd import BYTE, SHORT, Directory, Entry
from .page import Frame, Metadata, Shape

#: Colours in the order of their numbers in TIFF/EP and DNG.
_COLOURS = "RGBCMYW"


def is_mosaic(shape: Shape, metadata: Metadata) -> bool:
    """Whether a picture has one band behind a 2x2 colour filter."""
    pattern = metadata.get("bayer", {}).get("pattern", ())
    # Georeferencing and masks count single pixels, and would not follow a view of the planes.
    by_pixel = (
        "geotiff" in metadata or "mask" in metadata.get("tiff", {}) or "holes" in metadata.get("scale", {})
    )
    return len(shape) == 2 and [len(row) for row in pattern] == [2, 2] and not by_pixel


def to_planes(frame: Frame) -> Frame:
    """An (H, W) mosaic as (H/2, W/2, 4), rounded up. `restore` undoes this."""
    if frame.image.ndim != 2:
        raise Error(f"a mosaic has the shape (H, W), not {frame.image.shape}")
    height, width = frame.image.shape
    # Reflection repeats the nearest line of the same colours.
    even = np.pad(frame.image, ((0, height % 2), (0, width % 2)), mode="reflect")
    planes = np.stack([even[y::2, x::2] for y in (0, 1) for x in (0, 1)], axis=-1)
    section = {**frame.metadata.get("bayer", {}), "planes": [height, width]}
    return Frame(planes, {**frame.metadata, "bayer": section}, frame.bits)


def to_mosaic(planes: NDArray[Any], height: int, width: int) -> NDArray[Any]:
    """The mosaic of this size that four planes hold."""
    rows, columns = -(-height // 2), -(-width // 2)
    if planes.shape != (rows, columns, 4):
        raise Error(f"metadata.bayer describes a {width}x{height} mosaic, but the planes are {planes.shape}")
    even = planes.reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns)
    return np.ascontiguousarray(even[:height, :width])


def shifted(pattern: list[str], x: int, y: int) -> list[str]:
    """The pattern of a mosaic that begins at pixel (x, y) of one with this pattern."""
    rows = pattern[y % len(pattern) :] + pattern[: y % len(pattern)]
    return [row[x % len(row) :] + row[: x % len(row)] for row in rows]


def for_view(section: Metadata, view: View) -> Metadata:
    """The section `bayer` for a view. If the view is no longer a mosaic, only its levels are left."""
    left, top, right, bottom = view.window
    section = {key: value for key, value in section.items() if key != "visible"}
    pattern, black = section.get("pattern"), section.pop("black", [])
    if "planes" in section and view.components == (0, 1, 2, 3):
        height, width = (2 * bottom, 2 * right) if view.reduce else section["planes"]
        section["planes"] = [min(2 * bottom, height) - 2 * top, min(2 * right, width) - 2 * left]
    elif "planes" in section or not pattern:
        black = [black[band] for band in view.components] if max(view.components) < len(black) else []
        section = {key: section[key] for key in section.keys() & {"white"}}
    elif view.reduce:
        black = [sum(black) / len(black)] if black else []
        section = {key: section[key] for key in section.keys() & {"white"}}
    else:
        cell = (len(pattern), len(pattern[0]))
        whole = len(black) == math.prod(cell)
        black = np.roll(np.reshape(black, cell), (-top, -left), (0, 1)).ravel().tolist() if whole else []
        section["pattern"] = shifted(pattern, left, top)
    return section | ({"black": black} if black else {})


def pattern_of(name: object) -> list[str] | None:
    """The rows of a pattern that is named like "RGGB"."""
    if not isinstance(name, str) or not re.fullmatch(f"[{_COLOURS}]{{4}}", letters := name.strip().upper()):
        return None
    return [letters[:2], letters[2:]]


def from_cards(header: Header) -> list[str] | None:
    """The pattern that a FITS header states, from its first stored pixel."""
    pattern, offsets = pattern_of(header.get("BAYERPAT")), [header.get(f"{axis}BAYROFF", 0) for axis in "XY"]
    return pattern and shifted(pattern, *(int(offset in (1, -1, 3)) for offset in offsets))


def from_tags(directory: Directory) -> Metadata:
    """What the tags of TIFF/EP and DNG state of the section `bayer`. They count from the active area."""
    if CFA_SIZE not in directory or CFA_PATTERN not in directory or directory[CFA_SIZE].length != 2:
        return {}
    rows, columns = map(int, directory[CFA_SIZE].numbers)
    colours = directory[CFA_PATTERN].terms
    if not 0 < min(rows, columns) <= max(rows, columns) <= 16 or len(colours) != rows * columns:
        return {}
    if not set(colours) <= set(range(len(_COLOURS))):
        return {}
    letters = "".join(_COLOURS[int(colour)] for colour in colours)
    section: Metadata = {}
    top = left = 0
    if ACTIVE_AREA in directory and directory[ACTIVE_AREA].length == 4:
        top, left, bottom, right = map(int, directory[ACTIVE_AREA].numbers)
        section["visible"] = [left, top, max(0, right - left), max(0, bottom - top)]
    section["pattern"] = shifted(
        [letters[at : at + columns] for at in range(0, len(letters), columns)], -left, -top
    )
    if (cell := exif.black_cell(directory, 1)) is not None:
        # Each place of the pattern takes the mean of the levels that fall on it.
        both = np.tile(cell[..., 0], (rows, columns)).reshape(-1, rows, cell.shape[1], columns)
        section["black"] = [
            int(level) if level == int(level) else level for level in both.mean((0, 2)).ravel().tolist()
        ]
    if WHITE_LEVEL in directory:
        section["white"] = directory.number(WHITE_LEVEL, 0)
    return section


def to_tags(section: Metadata, bands: int, present: Directory) -> dict[int, Entry]:
    """The tags of TIFF/EP and DNG for a pattern and its levels, unless the file's own are `present`."""
    pattern, black, tags = section.get("pattern", []), section.get("black", []), {}
    cell, letters = (len(pattern), len(pattern[0])) if pattern else (1, 1), "".join(pattern)
    if (
        pattern
        and CFA_PATTERN not in present
        and set(letters) <= set(_COLOURS)
        and len(letters) == math.prod(cell)
    ):
        tags[CFA_SIZE], tags[CFA_PATTERN] = (
            Entry.of(SHORT, cell),
            Entry.of(BYTE, list(map(_COLOURS.index, letters))),
        )
    if BLACK_LEVEL not in present and len(black) == math.prod(cell) * bands and min(black) >= 0:
        tags[BLACK_SIZE], tags[BLACK_LEVEL] = Entry.of(SHORT, cell), exif.levels_entry(black)
    if WHITE_LEVEL not in present and "white" in section:
        tags[WHITE_LEVEL] = exif.levels_entry([section["white"]] * bands)
    return tags
