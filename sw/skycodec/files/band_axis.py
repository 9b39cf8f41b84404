"""Arrays whose bands are not on the last axis, as rasterio's and PyTorch's are not."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import Metadata, Shape

#: The axis of a frame that holds the bands, or "none" for a sequence of gray frames.
BandAxis = int | str | None
_SPELLINGS: dict[BandAxis, BandAxis] = {
    None: None,
    0: 0,
    1: 1,
    2: 2,
    -1: 2,
    "first": 0,
    "last": 2,
    "none": "none",
}


def checked_axis(band_axis: object) -> BandAxis:
    """0, 1, 2, "none" or None."""
    if not isinstance(band_axis, BandAxis) or band_axis not in _SPELLINGS:
        raise Error(f'band_axis must be 0, 1, 2 or "none", not {band_axis!r}')
    return _SPELLINGS[band_axis]


def doubt(shape: Shape) -> str | None:
    """What to say of a shape that is more likely (bands, rows, columns) than (rows, columns, bands)."""
    if len(shape) != 3 or shape[2] <= 16 or 2 * shape[0] > min(shape[1:]):
        return None
    return (
        f"an array of shape {tuple(shape)} is taken as {shape[2]} bands of {shape[1]}x{shape[0]}: give "
        f"band_axis=0 if it has {shape[0]} bands, or band_axis=2 if this is right"
    )


def in_given_order(image: NDArray[Any], metadata: Metadata) -> NDArray[Any]:
    """An (H, W, C) picture with its bands back on the axis that the metadata names."""
    match metadata:
        case {"npy": {"band_axis": 0 | 1 as axis}} if image.ndim == 3:
            return np.ascontiguousarray(np.moveaxis(image, -1, int(axis)))
    return image
