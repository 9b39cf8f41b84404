"""Image quality measures. Each takes integer arrays of one shape, (H, W) or (H, W, C), the original first."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec import extras
from skycodec_model.errors import Error

__all__ = [
    "bd_psnr",
    "bd_rate",
    "cielab_error",
    "mse",
    "peak",
    "peak_error",
    "psnr",
    "pu21_psnr",
    "uiq",
    "unique_colours",
]

Image = NDArray[Any]
#: Points of (bits per pixel, PSNR).
Curve = Sequence[tuple[float, float]]

UIQ_WINDOW = 8
#: Measures work on strips of about this many samples, which keeps their temporaries in the cache.
_STRIP_SAMPLES = 1 << 16
#: Linear Rec. 709 RGB to XYZ, each row divided by the white point's component.
_RGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
_RGB_TO_XYZ /= _RGB_TO_XYZ.sum(axis=1, keepdims=True)
#: The lightnesses of X, Y and Z to L*, a* and b*.
_OPPONENTS = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]]) / 116
#: The "banding and glare" fit of PU21 (Mantiuk and Azimi, 2021), valid from 0.005 to 10,000 cd/m².
_PU21 = (0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627, 0.09150303166, 0.9099517204, 596.3148142)
_PU21_PEAK = 256


def _bands(image: Image) -> Image:
    image = np.asarray(image)
    if image.dtype.kind not in "iu" or image.ndim not in (2, 3) or not image.size:
        raise Error(f"an image must be integers, (H, W) or (H, W, C), not {image.dtype} {image.shape}")
    return np.atleast_3d(image)


def _pair(reference: Image, test: Image) -> tuple[Image, Image]:
    if np.shape(reference) != np.shape(test):
        raise Error(f"the images differ in shape: {np.shape(reference)} and {np.shape(test)}")
    return _bands(reference), _bands(test)


def _strips(reference: Image, test: Image, dtype: Any = np.float64) -> Iterator[tuple[Image, Image]]:
    reference, test = _pair(reference, test)
    rows = max(1, _STRIP_SAMPLES // reference[0].size)
    for top in range(0, len(reference), rows):
        yield reference[top : top + rows].astype(dtype), test[top : top + rows].astype(dtype)


def _black(reference: Image) -> int:
    """The level that counts as no signal: zero, or the minimum of an image with negative samples."""
    return min(int(reference.min()), 0) if reference.dtype.kind == "i" else 0


def _decibels(peak: float, error: float) -> float:
    return 10 * math.log10(peak**2 / error) if error else math.inf


def peak(reference: Image) -> int:
    """The peak of PSNR: the image's own maximum, counted from its minimum if that is negative; at least 1."""
    reference = _bands(reference)
    return max(int(reference.max()) - _black(reference), 1)


def mse(reference: Image, test: Image) -> float:
    """Mean squared error over all samples."""
    return sum(float(np.square(a - b).sum()) for a, b in _strips(reference, test)) / np.size(reference)


def psnr(reference: Image, test: Image) -> float:
    """Peak signal-to-noise ratio in dB against `peak(reference)`; infinite for equal images."""
    return _decibels(peak(reference), mse(reference, test))


def peak_error(reference: Image, test: Image) -> int:
    """The largest difference in any sample."""
    return int(max(np.abs(a - b).max() for a, b in _strips(reference, test)))


def uiq(reference: Image, test: Image) -> float:
    """Wang and Bovik's universal image quality index, from -1 to 1, over all 8x8 windows of all bands."""
    from skycodec._uiq import mean_index  # Loads Numba, which the other measures do without.

    reference, test = _pair(reference, test)
    height, width, bands = reference.shape
    black, total = _black(reference), 0.0
    for band in range(bands):
        # Counting from the band's minimum keeps the variances of wide samples precise.
        origin = int(reference[..., band].min())
        x, y = (np.subtract(i[..., band], origin, dtype=np.float64, order="C") for i in (reference, test))
        total += mean_index(x, y, min(UIQ_WINDOW, height), min(UIQ_WINDOW, width), float(origin - black))
    return total / bands


def unique_colours(image: Image) -> int:
    """How many different pixel values, taken over all bands, the image holds."""
    image = _bands(image)
    keys, count = np.zeros(image.shape[0] * image.shape[1], np.uint64), 1
    for band in np.moveaxis(image, 2, 0):
        low = int(band.min())
        values, levels = band.astype(np.uint64).ravel() - np.uint64(low % 2**64), int(band.max()) - low + 1
        if count * levels >= 2**64:
            keys, count = _ranks(keys)
        if count * levels >= 2**64:
            values, levels = _ranks(values)
        keys *= np.uint64(levels)
        keys += values
        count *= levels
    if count <= 1 << 20:
        seen = np.zeros(count, bool)
        seen[keys.view(np.int64)] = True
        return int(np.count_nonzero(seen))
    keys.sort()
    return 1 + int(np.count_nonzero(keys[1:] != keys[:-1]))


def _ranks(values: Image) -> tuple[Image, int]:
    """The smallest keys that tell the same values apart, and how many there are."""
    distinct, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.uint64), len(distinct)


def _perceived(reference: Image, test: Image, encode: Callable[[Image], Image], *, by_sample: bool) -> float:
    """The sum of squared errors after `encode`, which takes linear light: 0 to 1 at the original's peak."""
    reference, test = _pair(reference, test)
    black, white = _black(reference), peak(reference)

    def perceive(samples: Image) -> Image:
        return encode(np.maximum(samples - black, 0) / white)

    low, high = min(int(reference.min()), int(test.min())), max(int(reference.max()), int(test.max()))
    if by_sample and high - low < reference.size:  # A table is then the quicker way.
        table = perceive(np.arange(low, high + 1.0))
        errors = (table[a - low] - table[b - low] for a, b in _strips(reference, test, np.int64))
    else:
        errors = (perceive(a) - perceive(b) for a, b in _strips(reference, test))
    return sum(float(np.square(error).sum()) for error in errors)


def _lightness(light: Image) -> Image:
    return np.where(light > (6 / 29) ** 3, 116 * np.cbrt(light) - 16, light * (29 / 3) ** 3)


def _lab(light: Image) -> Image:
    return _lightness(light.reshape(-1, 3) @ _RGB_TO_XYZ.T) @ _OPPONENTS.T


def cielab_error(reference: Image, test: Image) -> float:
    """Root mean square CIE 1976 colour difference, with samples as linear light and the peak as white.

    Three bands are Rec. 709 RGB. Any other number are gray images, whose errors in L* are pooled.
    """
    if np.shape(reference)[2:] == (3,):
        return math.sqrt(3 * _perceived(reference, test, _lab, by_sample=False) / np.size(reference))
    return math.sqrt(_perceived(reference, test, _lightness, by_sample=True) / np.size(reference))


def _pu21(luminance: Image) -> Image:
    p = _PU21
    power = np.clip(luminance, 0.005, 10_000) ** p[3]
    return p[6] * (((p[0] + p[1] * power) / (1 + p[2] * power)) ** p[4] - p[5])


def pu21_psnr(reference: Image, test: Image, *, peak_luminance: float = 1000.0) -> float:
    """PSNR in dB of PU21-encoded samples, taken as linear light with the peak at `peak_luminance` cd/m²."""
    if not 0 < peak_luminance <= 10_000:
        raise Error(f"peak_luminance must be above 0 and at most 10000, not {peak_luminance}")
    total = _perceived(reference, test, lambda light: _pu21(light * peak_luminance), by_sample=True)
    return _decibels(_PU21_PEAK, total / np.size(reference))


def _frontier(curve: Curve) -> Image:
    """Rows of log rate and PSNR for the finite points that no cheaper point matches in quality."""
    points: list[tuple[float, float]] = []
    for rate, quality in sorted(curve, key=lambda point: (point[0], -point[1])):
        if rate > 0 and math.isfinite(quality) and (not points or quality > points[-1][1]):
            points.append((math.log(rate), quality))
    return np.array(points).reshape(-1, 2).T


def _mean_gap(anchor: Image, test: Image) -> float | None:
    """The mean height of one curve over another, where both are defined."""
    if min(anchor.shape[1], test.shape[1]) < 2:
        return None
    low, high = max(anchor[0, 0], test[0, 0]), min(anchor[0, -1], test[0, -1])
    if high <= low:
        return None
    spline = extras.require("scipy.interpolate", "compare").PchipInterpolator
    return float((spline(*test).integrate(low, high) - spline(*anchor).integrate(low, high)) / (high - low))


def bd_psnr(anchor: Curve, test: Curve) -> float | None:
    """Bjontegaard delta: the mean gain in dB at equal rate, or None if the curves share no rates."""
    return _mean_gap(_frontier(anchor), _frontier(test))


def bd_rate(anchor: Curve, test: Curve) -> float | None:
    """Bjontegaard delta: the mean extra rate in percent at equal PSNR, or None if the curves share none."""
    gap = _mean_gap(_frontier(anchor)[::-1], _frontier(test)[::-1])
    return None if gap is None else 100 * math.expm1(gap)
