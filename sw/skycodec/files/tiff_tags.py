"""The TIFF tags that are kept as metadata, in both directions."""

import json
import warnings
from typing import Any

import numpy as np

from skycodec_model.errors import Error

from .page import Metadata, Page
from .schema import checked

_BYTE, _ASCII, _SHORT, _DOUBLE = 1, 2, 3, 12
#: Section and key in the metadata, tag number and type.
_TAGS = (
    ("tiff", "make", 271, _ASCII),
    ("tiff", "model", 272, _ASCII),
    ("tiff", "datetime", 306, _ASCII),
    ("tiff", "artist", 315, _ASCII),
    ("tiff", "xmp", 700, _BYTE),
    ("tiff", "copyright", 33432, _ASCII),
    ("geotiff", "pixel_scale", 33550, _DOUBLE),
    ("geotiff", "tiepoints", 33922, _DOUBLE),
    ("geotiff", "transformation", 34264, _DOUBLE),
    ("geotiff", "keys", 34735, _SHORT),
    ("geotiff", "doubles", 34736, _DOUBLE),
    ("geotiff", "ascii", 34737, _ASCII),
    ("geotiff", "gdal", 42112, _ASCII),
    ("geotiff", "rpc", 50844, _DOUBLE),
)
_ORIENTATION, _MAX_SAMPLE, _NODATA = 274, 281, 42113
_PHOTOMETRICS = {0: "miniswhite", 1: "minisblack", 2: "rgb", 3: "palette", 5: "separated"}
#: Bands that a photometric interpretation accounts for; the rest are extra samples.
_COLOURS = {"rgb": 3, "separated": 4}
#: Sections that TIFF has no tags for travel as JSON in the description, after this opening.
_OURS, _OUR_SECTIONS = '{"skycodec": ', ("bayer", "thermal")


def _usual_photometric(bands: int) -> str:
    return "rgb" if bands == 3 else "minisblack"


def _text(page: Any, code: int) -> str:
    """A tag's text as stored. tifffile would trim it, and GeoTIFF's keys point into it by position."""
    tag, handle = page.tags[code], page.parent.filehandle
    handle.seek(tag.valueoffset)
    return str(handle.read(tag.valuebytecount).rstrip(b"\0").decode(errors="surrogateescape"))


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def read(page: Any) -> Metadata:
    """The metadata of a tifffile page; empty for a plain picture."""
    metadata: Metadata = {"tiff": _appearance(page), "geotiff": {}}
    for section, key, code, kind in _TAGS:
        if code in page.tags:
            numeric = kind in (_SHORT, _DOUBLE)
            if value := np.ravel(page.tags[code].value).tolist() if numeric else _text(page, code):
                try:
                    metadata[section] |= checked({section: {key: value}})[section]
                except Error as error:
                    warnings.warn(f"TIFF tag {code} was left out: {error}", stacklevel=2)
    if _NODATA in page.tags:
        metadata["nodata"] = _text(page, _NODATA).strip()
    if page.description.startswith(_OURS):
        ours = json.loads(page.description)["skycodec"]
        metadata |= {section: ours[section] for section in _OUR_SECTIONS if section in ours}
    elif page.description and not (page.is_shaped or page.is_imagej or page.is_ome):
        # Those three describe the arrangement of the old file, and would misdescribe the new one.
        metadata["tiff"]["description"] = page.description
    return checked({section: value for section, value in metadata.items() if value})


def _appearance(page: Any) -> Metadata:
    tags: Metadata = {}
    usual = _usual_photometric(page.samplesperpixel)
    photometric = _PHOTOMETRICS.get(page.photometric, usual) if 262 in page.tags else usual
    if photometric != usual:
        tags["photometric"] = photometric
    if photometric == "palette" and page.colormap is not None:
        tags["colormap"] = page.colormap.ravel().tolist()
    if photometric == "miniswhite" and page.dtype.kind in "bu" and page.bitspersample in range(1, 16):
        black = np.max(page.tags.valueof(_MAX_SAMPLE, 2**page.bitspersample - 1))
        tags["max_sample"] = int(black)
    elif photometric == "miniswhite" and _MAX_SAMPLE in page.tags:
        tags["max_sample"] = int(np.max(page.tags.valueof(_MAX_SAMPLE)))
    if any(page.extrasamples) and set(page.extrasamples) <= {0, 1, 2}:
        tags["extra_samples"] = [int(kind) for kind in page.extrasamples]
    if page.tags.valueof(_ORIENTATION) in range(2, 9):
        tags["orientation"] = int(page.tags.valueof(_ORIENTATION))
    # 72 dots an inch is what programs write when they have nothing to say.
    if min(page.resolution) > 0 and set(page.resolution) - {1, 72} and page.resolutionunit in (1, 2, 3):
        tags["resolution"] = [*map(float, page.resolution), int(page.resolutionunit)]
    return tags


def write_options(page: Page) -> dict[str, Any]:
    """The arguments of tifffile's `write` that restore a page's metadata."""
    metadata, tags = page.metadata, page.metadata.get("tiff", {})
    extra: list[tuple[int, int, int, Any]] = []
    for section, key, code, kind in _TAGS:
        if value := metadata.get(section, {}).get(key):
            value = _bytes(value) + b"\0" * (kind == _ASCII) if isinstance(value, str) else value
            extra.append((code, kind, len(value), value))
    if "nodata" in metadata:
        extra.append((_NODATA, _ASCII, 0, _bytes(str(metadata["nodata"]))))
    if "orientation" in tags:
        extra.append((_ORIENTATION, _SHORT, 1, tags["orientation"]))
    if "max_sample" in tags:
        extra.append((_MAX_SAMPLE, _SHORT, page.bands, [tags["max_sample"]] * page.bands))
    options = {"extratags": extra, **_colour_options(page, tags)}
    if ours := {section: metadata[section] for section in _OUR_SECTIONS if section in metadata}:
        options["description"] = json.dumps({"skycodec": ours})
    elif "description" in tags:
        options["description"] = _bytes(tags["description"])
    if "resolution" in tags:
        *dots, unit = tags["resolution"]
        options |= {"resolution": tuple(dots), "resolutionunit": int(unit)}
    return options


def _colour_options(page: Page, tags: Metadata) -> dict[str, Any]:
    photometric = tags.get("photometric", _usual_photometric(page.bands))
    if photometric == "palette":
        if "colormap" not in tags or page.bands != 1 or page.dtype not in (np.uint8, np.uint16):
            photometric = "minisblack"
        else:
            colours = np.reshape(tags["colormap"], (3, -1))[:, : 256**page.dtype.itemsize]
            table = np.zeros((3, 256**page.dtype.itemsize), np.uint16)
            table[:, : colours.shape[1]] = colours
            return {"photometric": photometric, "colormap": table}
    spare = page.bands - _COLOURS.get(photometric, 1)
    kinds = tags.get("extra_samples", [0] * spare)
    if len(kinds) != spare:
        raise Error(f"the metadata says {photometric} with {len(kinds)} extra bands, of {page.bands} in all")
    return {"photometric": photometric, "extrasamples": kinds or None}
