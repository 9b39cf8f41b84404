"""The integer wavelet transform: 5/3 or 13/7 lifting, along the rows first and then down the columns.

Past an edge each lifting step repeats the last value of the half it reads. An odd length gets a last detail
of zero, so that the four subbands of a level have the same size.
"""

import numpy as np
from numpy.typing import NDArray

from .geometry import is_long

Array = NDArray[np.int64]


def _neighbour(values: Array, distance: int) -> Array:
    return values[np.clip(np.arange(len(values)) + distance, 0, len(values) - 1)]


def predict(even: Array, long: bool) -> Array:
    """What each odd sample is expected to be, from the even ones around it."""
    near = even + _neighbour(even, 1)
    if not long:
        return near >> 1
    return (9 * near - _neighbour(even, -1) - _neighbour(even, 2) + 8) >> 4


def update(detail: Array, long: bool) -> Array:
    """What each even sample takes from the details around it, to keep the local mean."""
    near = _neighbour(detail, -1) + detail
    if not long:
        return (near + 2) >> 2
    return (9 * near - _neighbour(detail, -2) - _neighbour(detail, 1) + 16) >> 5


def forward_1d(samples: Array, long: bool) -> tuple[Array, Array]:
    """The low and high halves along the first axis."""
    even, odd = samples[0::2], samples[1::2]
    detail = np.zeros_like(even)
    detail[: len(odd)] = odd - predict(even, long)[: len(odd)]
    return even + update(detail, long), detail


def inverse_1d(low: Array, detail: Array, length: int, long: bool) -> Array:
    """The exact inverse of `forward_1d`."""
    samples = np.repeat(low - update(detail, long), 2, axis=0)
    samples[1::2] = detail + predict(samples[0::2], long)
    return samples[:length]


def forward_level(plane: Array, long: bool) -> tuple[Array, Array]:
    """One level: LL, and HL, LH and HH stacked. The first letter is the horizontal filter."""
    low, high = forward_1d(plane.T, long)
    (ll, lh), (hl, hh) = forward_1d(low.T, long), forward_1d(high.T, long)
    return ll, np.stack([hl, lh, hh])


def inverse_level(ll: Array, details: Array, size: tuple[int, int], long: bool) -> Array:
    """The exact inverse of `forward_level`, for a plane of this width and height."""
    (hl, lh, hh), (width, height) = details, size
    low, high = inverse_1d(ll, lh, height, long), inverse_1d(hl, hh, height, long)
    return inverse_1d(low.T, high.T, width, long).T


def forward(plane: Array, profile: str, levels: int) -> list[Array]:
    """The (subbands, rows, columns) coefficients of each resolution, from 0."""
    resolutions = []
    for level in range(1, levels + 1):
        plane, details = forward_level(plane, is_long(profile, level))
        resolutions.append(details)
    return [plane[None], *resolutions[::-1]]


def inverse(resolutions: list[Array], profile: str, levels: int, size: tuple[int, int]) -> Array:
    """The plane of a picture of this width and height, halved once for each resolution left out."""
    plane: Array = resolutions[0][0]
    for level, details in zip(range(levels, 0, -1), resolutions[1:], strict=False):
        width, height = (-(-side >> (level - 1)) for side in size)
        plane = inverse_level(plane, details, (width, height), is_long(profile, level))
    return plane
