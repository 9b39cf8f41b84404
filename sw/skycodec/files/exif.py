"""What a camera says about a picture: TIFF's descriptive tags, and the directories of EXIF and GPS.

They make up most of the section `tiff`, whether they came from TIFF, JPEG, PNG or camera raw. A tag without a key
of its own is kept by number as [type, value], so that a maker's private calibration survives unread.
"""

import io
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import View

from . import blobs, ifd
from .ifd import ASCII, BYTE, LONG, SHORT, UNDEFINED, Directory, Entry
from .page import Metadata, Shape

#: Takes the name of something that is not kept.
Drop = Callable[[str], None]

DESCRIPTION, ORIENTATION, SOFTWARE, XMP, ICC_PROFILE = 270, 274, 305, 700, 34675
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
CFA_SIZE, CFA_PATTERN, BLACK_SIZE, BLACK_LEVEL, WHITE_LEVEL, ACTIVE_AREA = (
    33421,
    33422,
    50713,
    50714,
    50717,
    50829,
)
TIME_TAKEN, TIME_ZONE, SUBSECONDS, FOCAL_LENGTH = 36867, 36881, 37521, 37386
IMAGEJ_TAGS, YCBCR_CONVERSION = (50838, 50839), (529, 532)
_PIXEL_SIZES, _FOCAL_PLANE_RESOLUTIONS = (40962, 40963), (41486, 41487)
_TEXTS = {
    "description": DESCRIPTION,
    "make": 271,
    "model": 272,
    "datetime": 306,
    "artist": 315,
    "xmp": XMP,
    "copyright": 33432,
}
#: Tags that have keys of their own, or that say how the old file stored its samples.
_NOT_BY_NUMBER = {
    *_TEXTS.values(),
    *(X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, ORIENTATION, ifd.EXIF, ifd.GPS, ifd.INTEROPERABILITY),
    *range(254, 267),  # Size, depth, compression, photometric interpretation and fill order.
    *(273, 277, 278, 279, 284, 288, 289, 292, 293, 297, 317, 320, 330, 338, 339, 346, 347, 400),
    *range(322, 329),  # Tiles and fax.
    *range(512, 522),  # The old kind of JPEG.
    *(530, 531, 32995, 32996, 32997, 32998, 50674),  # Chroma siting, volumes and LERC.
    *(33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844),  # GeoTIFF and GDAL.
    *(
        37398,
        50706,
        50707,
        50712,
        50972,
        50974,
        50975,
        51111,
    ),  # Marks of a raw file, its decoding and its digests.
    59932,  # Padding.
}
#: Tags that point into the old file, or that hold whole pictures.
_LEFT_OUT = {
    **dict.fromkeys(range(33628, 33632), "the MetaMorph tags"),
    **dict.fromkeys((34361, 34362), "the FluoView tags"),
    **dict.fromkeys(range(65420, 65459), "the NDPI tags"),
    33560: "the Olympus SIS tags",
    34412: "the Zeiss LSM tags",
    37724: "the Photoshop layers",
    50740: "the private data of the DNG converter",
    50828: "the embedded original raw file",
    50933: "the extra camera profiles",
}
#: Tags that name rows, columns or areas of the whole picture.
_POSITIONAL = {
    **dict.fromkeys((50715, 50716), "the black levels of rows and columns"),
    **dict.fromkeys((51008, 51009, 51022, 52525), "the DNG opcodes"),
    **dict.fromkeys(IMAGEJ_TAGS, "ImageJ's labels and overlays"),
    **dict.fromkeys((286, 287, 50719, 50720, ACTIVE_AREA, 50830), ""),  # Areas, which a view replaces.
}
#: Tags that describe all the bands together, or each in turn.
_OF_BANDS = (280, 281, 301, 332, 333, 334, 336, 340, 341, *YCBCR_CONVERSION, ICC_PROFILE)
#: Lens calibration in XMP that counts pixels.
_IN_PIXELS = re.compile("VignettingCenter|DewarpData|CalibratedFocalLength|CalibratedOpticalCenter")
_LARGEST_VALUE = 1 << 20


def value_of(entry: Entry) -> list[Any]:
    """An entry as the metadata holds it."""
    if entry.kind == ASCII:
        return [ASCII, entry.text]
    binary = entry.kind in (BYTE, UNDEFINED) and entry.length > 8
    if binary or entry.length > 256 or not all(map(math.isfinite, entry.terms)):
        return [entry.kind, blobs.pack(entry.data)]
    return [entry.kind, entry.terms]


def entry_of(kind: int, value: Any, offset: int = 0) -> Entry:
    """The inverse of `value_of`."""
    if isinstance(value, str) and kind != ASCII:
        return Entry(kind, blobs.unpack(value), offset)
    return Entry.of(kind, value)


def _by_number(directory: Directory, drop: Drop) -> Metadata:
    kept = {}
    for code, entry in directory.items():
        if code in _NOT_BY_NUMBER or not entry.data:
            continue
        if code in _LEFT_OUT:
            drop(_LEFT_OUT[code])
        elif entry.kind >= ifd.IFD or len(entry.data) > _LARGEST_VALUE:
            drop(f"tag {code}, which is a directory, has 64 bits or is larger than a megabyte")
        else:
            kept[str(code)] = value_of(entry) + ([entry.offset] if code == ifd.MAKER_NOTE else [])
    return kept


def resolution(directory: Directory) -> list[Any] | None:
    """Dots across and down, and their unit."""
    dots = [float(directory.number(code, 0)) for code in (X_RESOLUTION, Y_RESOLUTION)]
    unit = directory.number(RESOLUTION_UNIT, 2)
    return [*dots, int(unit)] if all(0 < dot < 2**32 for dot in dots) and unit in (1, 2, 3) else None


def section(directory: Directory, drop: Drop) -> Metadata:
    """The descriptive part of the section `tiff`."""
    tags: Metadata = {
        key: directory[code].text
        for key, code in _TEXTS.items()
        if code in directory and directory[code].text.strip()
    }
    if directory.number(ORIENTATION) in range(2, 9):
        tags["orientation"] = int(directory.number(ORIENTATION))
    # 72 dots an inch is what programs write when they have nothing to say.
    if (dots := resolution(directory)) and set(dots[:2]) - {1, 72}:
        tags["resolution"] = dots
    tags["tags"] = _by_number(directory, drop)
    # A camera's firmware decides how it is calibrated; any other program did not write the new file.
    if "make" not in tags and len(tags["tags"].pop(str(SOFTWARE), (ASCII, ""))[1]) > 200:
        drop("the settings in its Software tag")
    camera = directory.nested.get(ifd.EXIF, Directory())
    tags["exif"] = _by_number(camera, drop)
    tags["gps"] = _by_number(directory.nested.get(ifd.GPS, Directory()), drop)
    tags["interoperability"] = _by_number(camera.nested.get(ifd.INTEROPERABILITY, Directory()), drop)
    return {key: value for key, value in tags.items() if value}


def name_broken(reader: ifd.Reader, drop: Drop) -> None:
    """Say which nested directories could not be read."""
    for code in sorted(reader.broken):
        drop(f"its {'GPS' if code == ifd.GPS else 'EXIF'} tags, which are cut short or corrupt")


def parse(block: bytes, drop: Drop) -> Metadata:
    """The section `tiff` for the EXIF block of a JPEG or PNG file."""
    try:
        reader = ifd.Reader(io.BytesIO(block))
        first = reader.directory(next(reader.chain(), len(block)))
    except Error:
        drop("its EXIF tags, which are cut short or corrupt")
        return {}
    name_broken(reader, drop)
    for code in YCBCR_CONVERSION:  # The samples are decoded to RGB.
        first.pop(code, None)
    return section(first, drop)


def _entries(kept: Metadata) -> Directory:
    allowed = (code for code in map(int, kept) if code not in _NOT_BY_NUMBER and code not in _LEFT_OUT)
    return Directory({code: entry_of(*kept[str(code)]) for code in allowed})


def directory(tags: Metadata, shape: Shape) -> Directory:
    """The inverse of `section`, for a picture of this shape."""
    main = _entries(tags.get("tags", {}))
    for key, code in _TEXTS.items():
        if tags.get(key):
            main[code] = Entry.of(BYTE if code == XMP else ASCII, tags[key])
    if "orientation" in tags:
        main[ORIENTATION] = Entry.of(SHORT, [tags["orientation"]])
    across, down, unit = tags.get("resolution", (1, 1, 1))
    main[X_RESOLUTION], main[Y_RESOLUTION] = Entry.rationals([across]), Entry.rationals([down])
    main[RESOLUTION_UNIT] = Entry.of(SHORT, [unit])
    if gps := _entries(tags.get("gps", {})):
        main.nested[ifd.GPS] = gps
    if camera := _entries(tags.get("exif", {})):
        main.nested[ifd.EXIF] = camera
        for code, size in zip(_PIXEL_SIZES, shape[1::-1], strict=True):
            if camera.number(code, size) != size:
                camera[code] = Entry.of(LONG, [size])
        if interoperability := _entries(tags.get("interoperability", {})):
            camera.nested[ifd.INTEROPERABILITY] = interoperability
    return main


def has_content(tags: Metadata) -> bool:
    """Whether an EXIF block would say more than the resolution."""
    return any(tags.get(key) for key in (*_TEXTS, "orientation", "tags", "exif", "gps"))


def block(tags: Metadata, shape: Shape) -> bytes:
    """The inverse of `parse`."""
    return ifd.header(8, ifd.CLASSIC) + ifd.encode(directory(tags, shape), 8, ifd.CLASSIC)


def rescaled(tags: Metadata, step: float) -> Metadata:
    """The section `tiff` for pixels that are `step` times as wide and high."""
    tags = dict(tags)
    if "resolution" in tags:
        across, down, unit = tags["resolution"]
        tags["resolution"] = [across / step, down / step, unit]
    for key in map(str, _FOCAL_PLANE_RESOLUTIONS):
        if step != 1 and key in tags.get("exif", {}):
            dots = [
                abs(value) / step for value in entry_of(*tags["exif"][key]).numbers if math.isfinite(value)
            ]
            tags["exif"] = {**tags["exif"], key: value_of(Entry.rationals(dots))}
    return tags


def black_cell(tags: Directory, bands: int) -> NDArray[Any] | None:
    """DNG's repeating black levels as (rows, columns, bands), from the first pixel and not from the active area."""
    sizes = [*tags[BLACK_SIZE].numbers, 0, 0] if BLACK_SIZE in tags else [1, 1]
    area = [*tags[ACTIVE_AREA].numbers, 0, 0] if ACTIVE_AREA in tags else [0, 0]
    levels = np.array(tags[BLACK_LEVEL].numbers if BLACK_LEVEL in tags else [])
    if not np.isfinite([*sizes, *area, *levels]).all():
        return None
    rows, columns, top, left = map(int, (*sizes[:2], *area[:2]))
    if min(rows, columns) < 1 or rows * columns * bands != len(levels):
        return None
    return np.roll(levels.reshape(rows, columns, bands), (top % rows, left % columns), (0, 1))


def levels_entry(levels: list[float]) -> Entry:
    """Black or white levels, as whole numbers if they are."""
    if all(level == int(level) for level in levels):
        return Entry.of(SHORT if max(levels, default=0) < 2**16 else LONG, [int(level) for level in levels])
    return Entry.rationals(levels)


def for_view(tags: Metadata, view: View, shape: tuple[int, int, int], step: int, *, mosaic: bool) -> Metadata:
    """The section `tiff` for a view with pixels `step` times as large of a frame of this shape.

    The pattern and levels of a `mosaic` are left to the section `bayer`.
    """
    tags, (height, width, bands) = rescaled(tags, step), shape
    cropped = view.region != (0, 0, width, height)
    kept, lost = _entries(tags.get("tags", {})), set()
    if mosaic:
        for code in (CFA_SIZE, CFA_PATTERN, BLACK_SIZE, BLACK_LEVEL):
            kept.pop(code, None)
    elif (cell := black_cell(kept, bands)) is not None and cell.min() >= 0:
        cell = np.roll(cell[..., list(view.components)], (-view.window[1], -view.window[0]), (0, 1))
        if step > 1:
            cell = np.broadcast_to(cell.mean(axis=(0, 1)), cell.shape)
        kept[BLACK_LEVEL] = levels_entry(cell.ravel().tolist())
    if view.components != tuple(range(bands)):
        if WHITE_LEVEL in kept and kept[WHITE_LEVEL].length == bands:
            kept[WHITE_LEVEL] = Entry.of(LONG, [kept[WHITE_LEVEL].terms[band] for band in view.components])
        for code in _OF_BANDS:
            kept.pop(code, None)
    if cropped or step > 1:
        lost = {name for code, name in _POSITIONAL.items() if kept.pop(code, None) and name}
        if _IN_PIXELS.search(tags.get("xmp", "")) or (cropped and str(FOCAL_LENGTH) in tags.get("exif", {})):
            warnings.warn(
                "the lens calibration in EXIF and XMP still describes the whole picture", stacklevel=2
            )
    if lost:
        warnings.warn(
            f"left out {' and '.join(sorted(lost))}, which would be wrong for this view", stacklevel=2
        )
    tags.pop("tags", None)
    return tags | ({"tags": {str(code): value_of(entry) for code, entry in kept.items()}} if kept else {})


def inherited(own: Directory, preview: Directory) -> Directory:
    """The directory of a sensor's picture, with what the preview before it says about the camera."""
    merged = Directory({code: entry for code, entry in preview.items() if code != ICC_PROFILE} | own)
    merged.nested = preview.nested | own.nested
    return merged
