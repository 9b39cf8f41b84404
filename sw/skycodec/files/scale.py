"""Floating-point samples as integers, and back.

Samples that are no measurement (NaN, infinities, the nodata value) are holes. `to_integer` gives their places
as masks and fills them with the mean, which is how version 1 of the stream holds them. See also `hole_codes`.
"""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skycodec_model.errors import Error
from skycodec_model.header import MAX_BITS, View

from .advice import suggested_scale, warn_if_flattened
from .masks import pack, unpack
from .page import Frame, Metadata, Page, Shape

_WIDEST = max(MAX_BITS.values())


def check_scale(scale: float | None) -> None:
    if scale is not None and not (isinstance(scale, numbers.Real) and 0 < scale < math.inf):
        raise Error(f"scale must be a positive number, not {scale!r}")


def narrowest(low: int, high: int) -> tuple[np.dtype[Any], int]:
    """The smallest integer type that holds a range, and the bits that the range needs."""
    signed = low < 0
    bits = max(8, max(high, -low - 1, 0).bit_length() + signed)
    if bits > 64:
        raise Error(f"samples from {low} to {high} need more than 64 bits")
    size = next(size for size in (8, 16, 32, 64) if size >= bits)
    return np.dtype(f"{'int' if signed else 'uint'}{size}"), bits


def _marker(dtype: np.dtype[Any], nodata: str) -> Any:
    try:
        with np.errstate(over="ignore"):
            return dtype.type(nodata)
    except ValueError:
        return math.nan


def holes_by_value(image: NDArray[Any], nodata: str) -> dict[str, NDArray[np.bool_]]:
    """The mask of each kind of hole that the samples have, by its value as text."""
    holes = {"nan": np.isnan(image), "inf": np.isposinf(image), "-inf": np.isneginf(image)}
    if math.isfinite(marker := _marker(image.dtype, nodata)):
        holes[repr(float(marker))] = image == marker
    return {value: mask for value, mask in holes.items() if mask.any()}


def _measured(image: NDArray[Any], nodata: str) -> NDArray[Any]:
    """The samples that are no holes, along one axis."""
    return image[
        ~np.logical_or.reduce([np.zeros(image.shape, np.bool_), *holes_by_value(image, nodata).values()])
    ]


def rounded(image: NDArray[Any], scale: float, offset: float = 0.0) -> NDArray[np.float64]:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.rint((image.astype(np.float64) - offset) * scale)


def check_rounded(low: float, high: float, scale: float, measured: NDArray[Any]) -> None:
    """Refuse a scale that takes the measured samples to extremes that no codec holds."""
    if max(-low, high) >= 2 ** (_WIDEST - 1):
        raise Error(
            f"scale {scale:g} gives the sample {max(low, high, key=abs):g}: use a smaller scale, such as "
            f"{suggested_scale(measured):g}"
        )


def to_integer(
    image: ArrayLike, scale: float, metadata: Metadata | None = None, *, offset: float = 0.0
) -> Frame:
    """Round (image - offset) * scale into the smallest type that holds it. `restore` undoes this."""
    image, metadata = np.asarray(image), metadata or {}
    check_scale(scale)
    if image.dtype.kind != "f" or image.dtype.itemsize > 8 or not image.size:
        raise Error(f"a scale is for float16, float32 or float64 samples, not {image.shape} {image.dtype}")
    holes = holes_by_value(image, metadata.get("nodata", ""))
    valid = np.ones(image.shape, np.bool_)
    for mask in holes.values():
        valid &= ~mask
    values, measured = rounded(image, scale, offset), image[valid] if holes else image.ravel()
    low, high = (values.min(where=valid, initial=0), values.max(where=valid, initial=0))
    check_rounded(low, high, scale, measured)
    warn_if_flattened(measured, scale, offset)
    if holes:
        values[~valid] = np.rint(values.mean(where=valid)) if valid.any() else 0
    dtype, bits = narrowest(int(low), int(high))
    undo: Metadata = {"factor": float(scale), "dtype": image.dtype.name}
    if offset:
        undo["offset"] = float(offset)
    if holes:
        undo["holes"] = [[value, pack(mask)] for value, mask in holes.items()]
    return Frame(values.astype(dtype), {**metadata, "scale": undo}, bits)


def to_float(image: NDArray[Any], undo: Metadata, nodata: str = "") -> NDArray[Any]:
    """The floating-point samples that `undo`, the metadata's section `scale`, describes."""
    factor = float(undo.get("factor", 1))
    with np.errstate(over="ignore"):
        values = (image / factor + float(undo.get("offset", 0))).astype(undo.get("dtype", "float64"))
        if "codes" in undo and math.isfinite(marker := _marker(values.dtype, nodata)):
            # A measurement must not pass for nodata, even with GDAL, which allows for rounding.
            values[values == marker] += max(0.001 / abs(factor), 8 * abs(np.spacing(marker)))
        for value, code in undo.get("codes", ()):
            values[image == code] = float(value)
        for value, mask in undo.get("holes", ()):
            values[unpack(mask, image.shape)] = float(value)
    return values


def integer_page(page: Page, scale: float | None, *, stated: bool = True) -> Page:
    """A page of integers. Without `scale`, the one that a FITS file states will do, if `stated`."""
    if page.dtype.kind != "f":
        return page
    offset, scaling = 0.0, page.metadata.get("fits", {}).get("scaling")
    if scale is None and scaling and stated:
        scale, offset = 1 / abs(scaling[1]), scaling[2]
    if scale is None:
        origin = f" after BSCALE {scaling[1]:g} and BZERO {scaling[2]:g}" if scaling else ""
        values = _measured(page.read(), page.metadata.get("nodata", ""))
        extent = f", from {values.min():g} to {values.max():g}" if len(values) else ""
        fit = suggested_scale(values)
        raise Error(
            f"its samples are {page.dtype}{origin}{extent}, and the codecs take integers. Give a scale to "
            f"multiply by, such as --scale {fit:g} or scale={fit:g} to keep steps of {1 / fit:g}; decoding undoes it"
        )
    frame = to_integer(page.read(), scale, page.metadata, offset=offset)
    return replace(Page.of(frame), max_samples=page.max_samples)


def for_view(undo: Metadata, view: View, shape: Shape) -> Metadata:
    """The section `scale` with its masks cut to a view."""
    left, top, right, bottom = view.window
    step = 1 << view.reduce
    holes = [
        [value, pack(unpack(mask, shape)[::step, ::step][top:bottom, left:right, list(view.components)])]
        for value, mask in undo.get("holes", ())
    ]
    return {**undo, "holes": holes} if holes else undo
