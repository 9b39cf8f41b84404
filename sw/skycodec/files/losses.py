"""The parts of the metadata whose loss in writing deserves a warning."""

import math
from collections.abc import Container, Iterator

from .page import Page

#: A sink's `keeps` lists these names, or their parts before the dot.
_PRECIOUS = {
    "geotiff": "the georeferencing, which TIFF keeps",
    "geotiff.items": "GDAL's metadata, such as the bands' names, scales and units, which TIFF keeps",
    "nodata.integer": "the nodata value, which TIFF keeps",
    "nodata.float": "the nodata value, which TIFF keeps",
    "bayer.pattern": "the Bayer pattern and levels, which TIFF keeps",
    "bayer.levels": "the Bayer pattern and levels, which TIFF keeps",
    "thermal": "the thermal calibration, which TIFF keeps",
    "fits": "the FITS header, which FITS keeps",
    "tiff.camera": "the EXIF, GPS, XMP and other tags, which TIFF keeps",
    "tiff.mask": "the mask of pixels without data, which TIFF keeps",
    "tiff.colours": "the meaning of the samples ({}), which TIFF keeps",
    "tiff.stack": "the axes and calibration of the stack, which TIFF keeps",
    "png.calibration": "the calibration of pCAL, sCAL or oFFs, which PNG keeps",
}
_CAMERA_KEYS = {
    "exif",
    "gps",
    "xmp",
    "text",
    "orientation",
    "make",
    "model",
    "datetime",
    "description",
}
#: Tags that editors write unasked: names of the document and page, the range of samples, and chromaticities.
_ROUTINE_TAGS = {"269", "285", "280", "281", "340", "341", "318", "319"}


def _is_nan(nodata: object) -> bool:
    try:
        return math.isnan(float(str(nodata)))
    except ValueError:
        return False


def _held(page: Page) -> Iterator[str]:
    metadata = page.metadata
    tags, place, mosaic = (metadata.get(section, {}) for section in ("tiff", "geotiff", "bayer"))
    yield from metadata.keys() & {"thermal"}
    if place:
        yield "geotiff" if place.keys() - {"gdal", "pam"} else "geotiff.items"
    if any(value for key, value in metadata.get("fits", {}).items() if key != "line"):
        yield "fits"
    if "nodata" in metadata and not _is_nan(metadata["nodata"]):  # NaN speaks for itself.
        yield "nodata.float" if page.dtype.kind == "f" else "nodata.integer"
    if mosaic:
        simple = mosaic.keys() == {"pattern"} and len(mosaic["pattern"]) == 2
        yield "bayer.pattern" if simple else "bayer.levels"
    if tags.keys() & _CAMERA_KEYS or tags.get("tags", {}).keys() - _ROUTINE_TAGS:
        yield "tiff.camera"
    yield from (f"tiff.{key}" for key in tags.keys() & {"mask", "stack"})
    if tags.get("photometric", "rgb") not in ("rgb", "minisblack"):
        yield "tiff.colours"
    if tags.get("chunks", {}).keys() & {"pCAL", "sCAL", "oFFs"}:
        yield "png.calibration"


def lost(page: Page, keeps: Container[str]) -> set[str]:
    """What a page's metadata holds that a sink has no place for, in the words of a warning."""
    names = (name for name in _held(page) if name not in keeps and name.partition(".")[0] not in keeps)
    return {_PRECIOUS[name].format(page.metadata.get("tiff", {}).get("photometric")) for name in names}
