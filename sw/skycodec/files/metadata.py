"""Metadata on the way out of a stream: corrected for a view, and applied to the decoded samples."""

import warnings
from typing import Any

from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import View

from . import bayer, exif, geotiff, masks, scale, stacks, wcs
from .page import Frame, Metadata
from .schema import checked


def for_view(
    metadata: Metadata | None, view: View, shape: tuple[int, int, int], *, sampling: str
) -> Metadata:
    """The metadata of a frame of `shape` (rows, columns, bands), made true of a view of it.

    Under `reduce=n`, pixel i is centred on full-size pixel 2^n * i if `sampling` is "point", as with a
    wavelet's low band. If it is "box", pixel i is the mean of the 2^n pixels that begin there.
    """
    if sampling not in ("point", "box"):
        raise Error(f"sampling must be point or box, not {sampling!r}")
    metadata = checked(metadata)
    height, width, bands = shape
    every_band = view.components == tuple(range(bands))
    if every_band and (view.reduce, view.window) == (0, (0, 0, width, height)):
        return metadata
    step = 1 << view.reduce
    centre = (step - 1) / 2 if sampling == "box" else 0
    # Where the view's first pixel is centred, counting full-size pixels from the centre of the first.
    x, y = (edge * step + centre for edge in view.window[:2])
    mosaic = metadata.pop("bayer", {})
    if after := mosaic and bayer.for_view(mosaic, view):
        metadata["bayer"] = after
    cells = "planes" in mosaic and every_band
    if cells:  # The grid is that of the planes, and each of its pixels stands for two of the mosaic's.
        x, y = 2 * x + (1 - step) / 2, 2 * y + (1 - step) / 2
    elif "planes" in mosaic:
        places = [divmod(plane, 2) for plane in view.components]
        x += x + sum(column for _, column in places) / len(places)
        y += y + sum(row for row, _ in places) / len(places)
        step *= 2
    if "geotiff" in metadata:
        metadata["geotiff"] = geotiff.for_view(metadata["geotiff"], x, y, step, view.components)
    if "fits" in metadata:
        components = None if every_band or "planes" in mosaic else view.components
        metadata["fits"] = wcs.for_view(metadata["fits"], x, y, step, components, cells=cells)
    if "scale" in metadata:
        metadata["scale"] = scale.for_view(metadata["scale"], view, shape)
    if "tiff" in metadata:
        metadata["tiff"] = exif.for_view(metadata["tiff"], view, shape, step, mosaic=bool(mosaic))
    tags = metadata.get("tiff", {})
    if "mask" in tags:
        left, top, right, bottom = view.window
        reduced = masks.unpack(tags["mask"], shape[:2])[:: 1 << view.reduce, :: 1 << view.reduce]
        tags["mask"] = masks.pack(reduced[top:bottom, left:right])
    if "stack" in tags:
        tags["stack"] = stacks.for_view(tags["stack"], x, y, step)
    if "chunks" in tags and (lost := tags["chunks"].keys() & {"sCAL", "oFFs"}):
        tags["chunks"] = {name: text for name, text in tags["chunks"].items() if name not in lost}
        warnings.warn(
            f"left out PNG's {' and '.join(sorted(lost))}, which may be wrong for this view", stacklevel=2
        )
    if not every_band:
        tags.pop("extra_samples", None)
        if tags.get("photometric") not in ("miniswhite", "minisblack"):
            tags.pop("photometric", None)
    return checked(metadata)


def check_metadata(metadata: Metadata | None) -> None:
    """Refuse metadata that decoding would refuse, because it misuses a key of docs/files.md."""
    checked(metadata)


def needs_restore(metadata: Metadata | None) -> bool:
    """Whether `restore` would change the samples."""
    metadata = checked(metadata)
    return "scale" in metadata or "planes" in metadata.get("bayer", {})


def restore(image: NDArray[Any], metadata: Metadata | None) -> Frame:
    """The picture as its file had it: a mosaic for Bayer planes, floating-point samples for scaled ones."""
    metadata = checked(metadata)
    if "planes" in metadata.get("bayer", {}):
        image = bayer.to_mosaic(image, *metadata["bayer"].pop("planes"))
    if "scale" in metadata:
        image = scale.to_float(image, metadata.pop("scale"), metadata.get("nodata", ""))
    return Frame(image, metadata)
