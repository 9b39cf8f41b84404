"""What bands would cost the coder after a linear transform, judged by the wavelet details of a sample.

Each run of a few details is taken for Gaussian with a variance of its own, as the coder's contexts take it.
`distortion` is the squared error that the quantiser leaves in a coefficient that it keeps.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

#: The distortion of a step of 1, which is also what prices lossless coding.
UNIT_DISTORTION = 1 / 8
_LEVELS, _RUN, _FILTER_SPAN = 3, 8, 8
#: What an error of one distortion is worth in bits, at the slope at which the quantiser works.
_ERROR_BITS = 0.5 / math.log(2)


class Level(NamedTuple):
    #: (bands, n), in whole runs.
    details: Array
    #: How many of a band's coefficients they stand for.
    coefficients: float


def _high(values: Array) -> Array:
    """Along the last axis but one: the codec's high-pass filter, where it lies inside the tile."""
    even, count = values[..., 0::2, :], values.shape[-2] // 2 - 3
    near, far = (even[..., a : a + count, :] + even[..., b : b + count, :] for a, b in ((1, 2), (0, 3)))
    return 0.81 * (values[..., 3 : 3 + 2 * count : 2, :] - (9 * near - far) / 16)


def _low(values: Array) -> Array:
    return (values[..., 0:-1:2, :] + values[..., 1::2, :]) * math.sqrt(0.5)


def analyse(tiles: Array, pixels: int) -> list[Level]:
    """The finest levels of (bands, tiles, rows, columns) samples from a picture of so many pixels."""
    short = [(0, max(2 * _FILTER_SPAN - side, 0)) for side in tiles.shape[2:]]
    if any(more for _, more in short):
        tiles = np.pad(tiles, [(0, 0), (0, 0), *short], mode="symmetric")
    found: list[Array] = []
    while len(found) < _LEVELS and min(tiles.shape[2:]) >= _FILTER_SPAN:
        low, high = (np.ascontiguousarray(half.swapaxes(2, 3)) for half in (_low(tiles), _high(tiles)))
        tiles = _low(low)
        parts = [part.reshape(len(tiles), -1) for part in (_high(low), _low(high), _high(high))]
        details = np.concatenate(parts, axis=1)
        found.append(details[:, : details.shape[1] // _RUN * _RUN])
    # The last level stands for the coarser ones too.
    shares = [0.75 / 4**level for level in range(len(found) - 1)]
    return [
        Level(details, pixels * share)
        for details, share in zip(found, [*shares, 1 - sum(shares)], strict=True)
    ]


def of_bands(levels: Sequence[Level], bands: range) -> list[Level]:
    return [Level(details[bands.start : bands.stop], count) for details, count in levels]


def covariance(details: Array, distortion: float) -> Array:
    """With each place weighted by one over its own variance, since a coder pays for the logarithm of that."""
    details, bands = details.astype(np.float64), len(details)
    found = details @ details.T / details.shape[1]
    for _ in range(2):
        floor = (distortion + 1e-12 * np.trace(found)) * np.eye(bands)
        sizes = ((np.linalg.inv(found + floor) @ details) * details).sum(axis=0) / bands
        weights = 1 / (sizes + 0.1)
        found = (details * weights) @ details.T / weights.sum()
    return found


def _variances(details: Array) -> Array:
    """Of each run, from its mean magnitude."""
    means = np.abs(details).reshape(len(details), -1, _RUN) @ np.full(_RUN, 1 / _RUN, details.dtype)
    return math.pi / 2 * means * means


def costs(
    levels: Sequence[Level], distortion: float, matrix: Array | None = None, rounding: Array | None = None
) -> Array:
    """Each band's bits, with its error counted as bits, after `matrix`, which adds variances of `rounding`."""
    total = np.zeros(len(levels[0].details))
    for details, count in levels:
        mixed = details if matrix is None else matrix.astype(details.dtype) @ details
        variances = _variances(mixed)
        if rounding is not None:  # Where the transform changes nothing, it rounds nothing.
            variances += np.minimum(_variances(mixed - details), rounding[:, None])
        ratios = variances / distortion
        total += count * (np.log2(np.maximum(ratios, 1)) / 2 + _ERROR_BITS * np.minimum(ratios, 1)).mean(
            axis=1
        )
    return total


def distortion_at(groups: Sequence[Sequence[Level]], bits: float) -> float:
    """The distortion at which these groups of bands, each after its KLT, take about so many bits."""
    octaves = np.arange(math.log2(UNIT_DISTORTION), 80, 0.5)
    counts = np.zeros(len(octaves))
    for details, count in (level for levels in groups for level in levels):
        axes = np.linalg.eigh(details.astype(np.float64) @ details.T)[1].astype(details.dtype)
        variances = _variances(axes.T @ details)
        counts += np.histogram(variances, [*2**octaves, np.inf])[0] * count / variances.shape[1]
    sizes = np.log2(1 + 2 ** (octaves - octaves[:, None])) @ counts / 2
    return float(2 ** octaves[min(int(np.count_nonzero(sizes > bits)), len(octaves) - 1)])
