"""One level of the codec's 13/7 wavelet, without its rounding and scaled to be almost orthonormal.

On a decoded plane it gives back the coefficients that were decoded, so the network can tell which of them the
quantiser set to zero, and correct each kind by its own rule. Sides are even.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

MARKS = 7
#: The norms of the synthesis filters.
_LOW_GAIN, _HIGH_GAIN = 1.283, 0.81


def _midpoints(rows: Array, *, ahead: bool) -> Array:
    """The cubic through four rows, midway between each row and the next or the one before. End rows repeat."""
    first = -1 if ahead else -2
    rows = rows.take(np.arange(first, first + len(rows) + 3), axis=0, mode="clip")
    return (9 * (rows[1:-2] + rows[2:-1]) - rows[:-3] - rows[3:]) / 16


def split(rows: Array) -> tuple[Array, Array]:
    """The low and high halves along the first axis."""
    high = rows[1::2] - _midpoints(rows[0::2], ahead=True)
    return (rows[0::2] + _midpoints(high, ahead=False) / 2) * _LOW_GAIN, high * _HIGH_GAIN


def _merge(low: Array, high: Array) -> Array:
    rows, high = np.empty((2 * len(low), low.shape[1]), low.dtype), high / _HIGH_GAIN
    rows[0::2] = even = low / _LOW_GAIN - _midpoints(high, ahead=False) / 2
    rows[1::2] = high + _midpoints(even, ahead=True)
    return rows


def analyse(plane: Array) -> Array:
    """LL, HL, LH and HH, stacked."""
    (ll, lh), (hl, hh) = (split(half.T) for half in split(plane.T))
    return np.stack([ll, hl, lh, hh])


def synthesise(subbands: Array) -> Array:
    """The inverse of `analyse`."""
    ll, hl, lh, hh = subbands
    return _merge(_merge(ll, lh).T, _merge(hl, hh).T).T


def quantiser_marks(details: Array, coarser: Array, *, two_passes: bool) -> Array:
    """MARKS channels: 1 where a detail, in steps, outlived the quantiser, and where its parent did; and for the
    quantiser that works in `two_passes`, the chessboard that says which pass took it."""
    parents = coarser.repeat(2, axis=1).repeat(2, axis=2)
    marks = np.zeros((MARKS, *details.shape[1:]), np.float32)
    marks[:-1] = np.minimum(np.abs(np.concatenate([details, parents])), 1)
    marks[-1, 0::2, 0::2] = marks[-1, 1::2, 1::2] = two_passes
    return marks
