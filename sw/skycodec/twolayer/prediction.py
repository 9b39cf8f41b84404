"""The raw image as predicted from the base layer, and the residual between the two (sections 3.2 to 3.4).

Everything that the decoder does here is addition, multiplication or division of doubles in a fixed order,
which IEEE 754 defines to the bit. So the pixels are the same on every machine.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import curves
from .layout import Parameters

Array = NDArray[Any]

#: A ratio is coded as its logarithm, in this many steps per factor of two.
OCTAVE = 4096
_MAX_OCTAVES = 64
_MANTISSA_BITS = 20


def luminance(bands: Array) -> Array:
    """Rec. 709 luminance of (H, W, 3), or the only band of (H, W, 1). It is exact in doubles."""
    if bands.shape[2] == 1:
        return bands[..., 0].astype(np.float64)
    return (54.0 * bands[..., 0] + 183.0 * bands[..., 1] + 19.0 * bands[..., 2]) / 256


def levels(base: Array, bands: int) -> list[Array]:
    """What each curve is a function of: the base layer's luminance, then for RGB its three bands."""
    base = np.atleast_3d(base)
    gray = np.floor(luminance(base) + 0.5).astype(np.uint8)
    return [gray] if bands == 1 else [gray, *(base[..., band % base.shape[2]] for band in range(3))]


def light(image: Array, parameters: Parameters) -> list[Array]:
    """What each curve predicts, counted from black: the raw image's luminance, then for RGB its bands."""
    bands = image.astype(np.float64) - parameters.black
    return [luminance(bands)] if parameters.bands == 1 else [luminance(bands), *np.moveaxis(bands, 2, 0)]


def smooth(plane: Array) -> Array:
    """The low-pass operator s: the filter (1 2 1) / 4 down and then across, with edges repeated."""
    padded = np.pad(plane, 1, mode="edge")
    down = (padded[:-2] + padded[2:] + 2 * padded[1:-1]) / 4
    return (down[:, :-2] + down[:, 2:] + 2 * down[:, 1:-1]) / 4


def predict(base: Array, parameters: Parameters) -> list[Array]:
    """The estimate of each plane of `light` from the decoded base layer."""
    p, planes = parameters, []
    for curve, level in zip(p.curves, levels(base, p.bands), strict=True):
        plane = (curves.table(curve, p.mapping) * (p.high - p.low) + (p.low - p.black))[level]
        planes.append(smooth(plane) if p.smoothing else plane)
    return planes


@cache
def powers_of_two() -> Array:
    """2^(k / OCTAVE), rounded so coarsely that every maths library gives the same table."""
    return np.ldexp(np.rint(np.exp2(np.arange(OCTAVE) / OCTAVE + _MANTISSA_BITS)), -_MANTISSA_BITS)


def _remove(actual: Array, predicted: Array, p: Parameters) -> Array:
    if p.residual == "ratio":
        return OCTAVE * np.log2((actual + p.offset) / (predicted + p.offset))
    return (actual - predicted) / p.unit


def _restore(codes: Array, predicted: Array, p: Parameters) -> Array:
    if p.residual == "ratio":
        octaves, steps = np.divmod(np.clip(codes, -_MAX_OCTAVES * OCTAVE, _MAX_OCTAVES * OCTAVE), OCTAVE)
        return (predicted + p.offset) * np.ldexp(powers_of_two()[steps], octaves.astype(np.int32)) - p.offset
    return predicted + codes * float(p.unit)


def _whole(predicted: list[Array], p: Parameters) -> Array:
    """The predicted bands as multiples of `unit`."""
    return np.rint((np.dstack(predicted[-p.bands :]) + p.black) / p.unit).astype(np.int64) * p.unit


def residual(image: Array, predicted: list[Array], parameters: Parameters) -> Array:
    """The signed (H, W, n) codes of the second layer."""
    p = parameters
    if p.residual == "exact":
        half = 1 << (p.bits - 1)
        return (image.astype(np.int64) - _whole(predicted, p) + half) % (2 * half) - half
    actual = light(image, p)
    planes = [_remove(actual[0], predicted[0], p)]
    if p.colour_residuals:
        red, green, blue = (_remove(a, b, p) for a, b in zip(actual[1:], predicted[1:], strict=True))
        planes += [red - green, blue - green]
    return np.rint(np.dstack(planes)).astype(np.int64)


def _colours(codes: Array, gray: Array, predicted: list[Array], p: Parameters) -> Array:
    """Equation 7: the mapped bands, brought to the decoded luminance."""
    red, green, blue = predicted[1:]
    if p.colour_residuals:
        red, blue = _restore(codes[..., 1], red, p), _restore(codes[..., 2], blue, p)
    bands = np.dstack([red, green, blue])
    if p.colour_residuals and p.residual == "difference":
        return bands + (gray - luminance(bands))[..., None]
    bands += p.offset
    return bands * ((gray + p.offset) / luminance(bands))[..., None] - p.offset


def reconstruct(codes: Array, predicted: list[Array], parameters: Parameters) -> Array:
    """The (H, W, C) image: the inverse of `residual`."""
    p = parameters
    if p.residual == "exact":
        least = p.header.sample_range[0]
        return ((_whole(predicted, p) + codes - least) % (1 << p.bits) + least).astype(p.header.dtype)
    gray = _restore(codes[..., 0], predicted[0], p)
    bands = gray[..., None] if p.bands == 1 else _colours(codes, gray, predicted, p)
    return np.clip(np.rint(bands) + p.black, p.low, p.high).astype(p.header.dtype)
