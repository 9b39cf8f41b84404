"""Samples to centred planes and back, with the reversible colour transform or a transform across bands.

`paper` has the transform of JPEG 2000. `tuned` has YCoCg-R, whose axes are closer to orthogonal.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..header import Header
from . import bands
from .parameters import layout

Array = NDArray[np.int64]


def decorrelate(planes: Array, profile: str) -> Array:
    """Red, green and blue to luma and two differences, each one bit wider."""
    red, green, blue = planes
    if profile == "paper":
        return np.stack([(red + 2 * green + blue) >> 2, blue - green, red - green])
    orange = red - blue
    purple = blue + (orange >> 1)
    return np.stack([purple + ((green - purple) >> 1), orange, green - purple])


def correlate(planes: Array, profile: str) -> Array:
    """The exact inverse of `decorrelate`."""
    luma, first, second = planes
    if profile == "paper":
        green = luma - ((first + second) >> 2)
        return np.stack([second + green, green, first + green])
    purple = luma - (second >> 1)
    blue = purple - (first >> 1)
    return np.stack([blue + first, purple + second, blue])


def _centre(header: Header) -> int:
    return 0 if header.signed else 1 << (header.bits - header.shift - 1)


def forward(image: NDArray[Any], header: Header) -> Array:
    """An (H, W, C) picture as (C, H, W) planes around zero, with the transform's fraction bits."""
    planes = (np.moveaxis(image, -1, 0).astype(np.int64) >> header.shift) - _centre(header)
    planes <<= layout(header).fraction
    if header.colour:
        return decorrelate(planes, header.profile)
    return bands.forward(planes, layout(header).band_transform)


def inverse(planes: Array, header: Header, coded: Sequence[int] | None = None) -> NDArray[Any]:
    """Planes as an (H, W, C) picture, rounded and clipped to the range of the samples.

    `coded` names the planes' bands, if they are not the first ones.
    """
    fraction, half = layout(header).fraction, 1 << (header.bits - header.shift - 1)
    if header.colour:
        planes = correlate(planes, header.profile)
    else:
        planes = bands.inverse(planes, layout(header).band_transform, coded or range(len(planes)))
    planes = np.clip((planes + (1 << fraction >> 1)) >> fraction, -half, half - 1)
    return np.moveaxis((planes + _centre(header)) << header.shift, 0, -1).astype(header.dtype, order="C")
