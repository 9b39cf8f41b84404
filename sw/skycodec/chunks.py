"""Chunks of an N-dimensional array as pictures, for numcodecs and Zarr.

A last axis of up to four is taken as bands and the one before it as columns; otherwise the last axis is the
columns. All earlier axes are stacked as rows.
"""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .decoding.frames import decode_frames
from .encoding.frames import encode
from .encoding.options import Options

_MOST_BANDS = 4


def check_options(options: dict[str, Any]) -> None:
    """Refuse bad options of `encode` when an array is created, instead of at its first write."""
    Options.of(**options)
    try:
        json.dumps(options)
    except TypeError as error:
        raise Error(f"options are stored with the array, so they must be JSON: {error}") from error


def encode_chunk(chunk: NDArray[Any], options: dict[str, Any]) -> bytes:
    """An ordinary stream of one frame. Its metadata holds what the frame does not say about the chunk."""
    if not chunk.size:
        raise Error(f"a chunk of shape {chunk.shape} is empty")
    by_columns = chunk.flags.f_contiguous and not chunk.flags.c_contiguous
    array = np.atleast_1d(chunk.T if by_columns else chunk)
    kept_axes = 2 if array.ndim > 2 and array.shape[-1] <= _MOST_BANDS else 1
    image = array.reshape(-1, *array.shape[-kept_axes:])
    if image.dtype == np.bool_:
        image = image.view(np.uint8)
    if by_columns or image.shape != chunk.shape or chunk.dtype.str[0] == ">" or chunk.dtype == np.bool_:
        form = {"shape": list(chunk.shape), "dtype": chunk.dtype.str, "order": "F" if by_columns else "C"}
        options = {**options, "metadata": {**(options.get("metadata") or {}), "chunk": form}}
    return encode(image, **options)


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
