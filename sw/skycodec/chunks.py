"""Chunks of an N-dimensional array as pictures, for numcodecs and Zarr.

A last axis of up to four is taken as bands and the one before it as columns; otherwise the last axis is the
columns. All earlier axes are stacked as rows.
"""

import json
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .decoding.frames import decode, decode_frames
from .encoding.frames import encode
from .encoding.holes import HolesTooLargeError
from .encoding.options import Options

_MOST_BANDS = 4


def check_options(options: dict[str, Any]) -> None:
    """Refuse bad options of `encode` when an array is created, instead of at its first write."""
    Options.of(**options)
    try:
        json.dumps(options)
    except TypeError as error:
        raise Error(f"options are stored with the array, so they must be JSON: {error}") from error


def _likely_fill(chunk: NDArray[Any], bits: int | None) -> Any:
    """For a container that does not tell its fill value: an extreme that pads the chunk, or that stands apart."""
    values = chunk[np.isfinite(chunk)] if chunk.dtype.kind == "f" else chunk
    if not values.size:
        return None
    for extreme in (values.min(), values.max()):
        others = values[values != extreme]
        low, high = (float(others.min()), float(others.max())) if others.size else (0.0, 0.0)
        apart = (
            others.size < values.size - 1 and max(low - float(extreme), float(extreme) - high) > high - low
        )
        too_wide = bits and abs(float(extreme)) >= 2 ** (bits - (chunk.dtype.kind == "i")) > max(-low, high)
        pads = any(
            np.all(chunk.take(-1, axis) == extreme) for axis in range(chunk.ndim) if chunk.shape[axis] > 1
        )
        if apart or too_wide or pads:
            return extreme
    return None


def _fill_to_keep(chunk: NDArray[Any], settings: Options, fill_value: Any) -> Any:
    """The fill value, if it needs treating as nodata; else None."""
    stated = settings.nodata is not None or "nodata" in (settings.metadata or {})
    if stated or settings.version == 1 or chunk.dtype.kind not in "iuf":
        return None
    # An exact codec takes the fill like any sample, unless that is outside the bits or too large for the scale.
    if settings.lossless and not (
        settings.bits or settings.scale or 8 * chunk.itemsize > settings.traits.max_bits
    ):
        return None
    fill = _likely_fill(chunk, settings.bits) if fill_value is None else chunk.dtype.type(fill_value)
    if fill is None or not np.isfinite(fill) or (settings.lossless and (fill == 0 or fill not in chunk)):
        return None
    return fill.item()


def _encode(image: NDArray[Any], options: dict[str, Any], fill: Any) -> bytes:
    if (
        fill is not None and fill not in image
    ):  # A plain stream will do, unless a sample comes back as the fill.
        data = encode(image, **options)
        if fill not in decode(data, threads=options.get("threads")):
            return data
    options = options if fill is None else {**options, "nodata": fill}
    try:
        return encode(image, **options)
    except HolesTooLargeError as error:
        # The rate was chosen for the array, and one odd chunk must not stop its being written.
        warnings.warn(
            "a chunk exceeds bpp, because its many scattered fill values are kept exact", stacklevel=3
        )
        return encode(image, **{**options, "bpp": options["bpp"] + error.bpp})


def encode_chunk(chunk: NDArray[Any], options: dict[str, Any], fill_value: Any = None) -> bytes:
    """An ordinary stream of one frame. Its metadata holds what the frame does not say about the chunk.

    `fill_value` is the array's, if the container tells it. It comes back exactly, and no other sample becomes it.
    """
    if not chunk.size:
        raise Error(f"a chunk of shape {chunk.shape} is empty")
    by_columns = chunk.flags.f_contiguous and not chunk.flags.c_contiguous
    array = np.atleast_1d(chunk.T if by_columns else chunk)
    kept_axes = 2 if array.ndim > 2 and array.shape[-1] <= _MOST_BANDS else 1
    image = array.reshape(-1, *array.shape[-kept_axes:])
    settings = Options.of(**options)
    fill = _fill_to_keep(array, settings, fill_value)
    if image.dtype == np.bool_:
        image = image.view(np.uint8)
        options = options if settings.lossless or settings.version == 1 else {"labels": "all", **options}
    if by_columns or image.shape != chunk.shape or chunk.dtype.str[0] == ">" or chunk.dtype == np.bool_:
        form = {"shape": list(chunk.shape), "dtype": chunk.dtype.str, "order": "F" if by_columns else "C"}
        options = {**options, "metadata": {**(options.get("metadata") or {}), "chunk": form}}
    return _encode(image, {**options, "band_axis": 2}, fill)


def decode_chunk(data: bytes, threads: int | None = None) -> NDArray[Any]:
    """The chunk, with the shape, byte order and memory order that it had."""
    frame, *more = decode_frames(data, threads=threads)
    if more:
        raise Error(f"a chunk is one frame, not {1 + len(more)}")
    form = frame.metadata.get("chunk")
    if form is None:
        return frame.image
    try:
        shape, dtype, by_columns = tuple(form["shape"]), np.dtype(form["dtype"]), form["order"] == "F"
        if dtype.kind in "buif" and math.prod(map(int, shape)) == frame.image.size:
            flat = frame.image.astype(dtype, copy=False).ravel()
            return flat.reshape(shape, order="F" if by_columns else "C")
    except (TypeError, ValueError, KeyError, OverflowError):
        pass
    raise Error(f"metadata.chunk does not describe a frame of {frame.image.shape}: {str(form)[:80]}")
