"""The transform across bands. Each step takes a rounded sum of other bands from one band, so it can be undone."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .band_groups import GAIN_BITS, BandTransform, Group, sine

Array = NDArray[np.int64]


def _rounded(products: Array) -> Array:
    return (products + (1 << (GAIN_BITS - 1))) >> GAIN_BITS


def prediction(group: Group, target: int, planes: Mapping[int, Array]) -> Array:
    """What a band is expected to be, from the earlier bands of its group."""
    products = (gain * planes[source] for band, source, gain in group.terms if band == target)
    return _rounded(sum(products, np.zeros_like(planes[target])))


def rotate(target: Array, source: Array, tangent: int) -> tuple[Array, Array]:
    """A rotation, as three shears."""
    target = target - _rounded(tangent * source)
    source = source + _rounded(sine(tangent) * target)
    return target - _rounded(tangent * source), source


def rotate_back(target: Array, source: Array, tangent: int) -> tuple[Array, Array]:
    """The exact inverse of `rotate`."""
    target = target + _rounded(tangent * source)
    source = source - _rounded(sine(tangent) * target)
    return target + _rounded(tangent * source), source


def forward(planes: Array, transform: BandTransform) -> Array:
    """(C, H, W) planes of the picture to the planes that are coded."""
    coded = planes.copy()
    for first, group in transform.placed():
        own = dict(enumerate(planes[first : first + group.size]))
        if group.rotated:
            for target, source, gain in group.terms:
                own[target], own[source] = rotate(own[target], own[source], gain)
        for band, plane in own.items():
            coded[first + band] = plane if group.rotated else plane - prediction(group, band, own)
    return coded


def inverse(coded: Array, transform: BandTransform, bands: Sequence[int]) -> Array:
    """The exact inverse of `forward`, for the planes of some `bands` that `transform.needed` has listed."""
    planes = dict(zip(bands, coded, strict=True))
    for first, group in transform.placed():
        own = {band: planes[first + band] for band in range(group.size) if first + band in planes}
        if group.rotated:
            for target, source, gain in reversed(group.terms):
                if target in own:
                    own[target], own[source] = rotate_back(own[target], own[source], gain)
        else:
            for band in own:
                own[band] = own[band] + prediction(group, band, own)
        planes |= {first + band: plane for band, plane in own.items()}
    return np.stack([planes[band] for band in bands])
