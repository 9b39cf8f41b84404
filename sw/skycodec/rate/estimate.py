"""Each zone's size at every step, to within about a tenth, from the DCT of some of its blocks."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import colour, parameters, transform
from skycodec_model.header import Header

from ..jit import kernel
from .table import Pair

Array = NDArray[np.float64]


class Price(NamedTuple):
    """A coefficient takes `first` bits from `edge` octaves above the step, and `more` for each octave."""

    edge: float
    softness: float
    first: float
    more: float


#: Least-squares fits to the sizes of real frames from 0.5 to 4 bpp. A bad fit only slows a search down.
PRICES = {
    ("dct", "tuned"): Price(-1.2, 0.61, 2.83, 1.47),
    ("dct", "paper"): Price(-0.44, 0.98, 6.27, 2.45),
    ("slcc", "tuned"): Price(-0.78, 0.25, 3.8, 0.64),
    ("slcc", "paper"): Price(-1.1, 0.55, 2.85, 1.52),
}
#: What a packet of `dct` spends before its packing is up to speed.
_PACKING_BYTES = 200
#: The logarithms of magnitudes and steps, four to an octave. A magnitude's bin is the top bits of its float.
_LOWEST, _BINS = -8, 4 * 56
LEVELS = _LOWEST + np.arange(_BINS) / 4
_MAGNITUDES = _LOWEST + np.arange(_BINS) // 4 + np.log2(1.125 + np.arange(_BINS) % 4 / 4)
_FIRST_BIN = 4 * (127 + _LOWEST)
#: About this many blocks are looked at, but no more than one in the first and no fewer than in the second.
_BLOCKS, _STRIDES = 1000, (3, 16)
_ROOTS = np.add.outer(np.sqrt(np.arange(8)), np.sqrt(np.arange(8))).ravel()


@cache
def _basis(codec: str) -> NDArray[np.float32]:
    """By sample and frequency. That of `dct` is not quite the DCT, which shows on smooth pictures."""
    if codec == "dct":
        basis = np.array([transform.forward_1d(row) for row in np.eye(8, dtype=np.int64) << 16], np.float64)
    else:
        basis = np.cos(np.outer(np.arange(8) + 0.5, np.arange(8)) * math.pi / 8)
    return (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)


@cache
def _prices(price: Price) -> Array:
    """Bytes by magnitude and step. The first bin holds the zeros, which cost nothing."""
    excess = _MAGNITUDES[:, None] - LEVELS
    bits = price.first * (1 + np.tanh((excess - price.edge) / price.softness)) / 2
    bits += price.more * np.maximum(excess, 0)
    bits[0] = 0
    return np.asarray(bits / 8)


@kernel
def _count(
    image: Any,
    band: int,
    weights: Any,
    gap: int,
    stride: int,
    basis: Any,
    gains: Any,
    lines: int,
    counts: Any,
) -> None:
    """Count by zone and bin the coefficients of one block in `stride`.

    The plane is the bands from `band` on, mixed by `weights`, at one pixel in `gap` each way.
    """
    height, width, _ = image.shape
    columns = -(-width // (8 * gap))
    blocks = columns * -(-height // (8 * gap))
    samples, half, whole = np.empty(64, np.float32), np.empty(64, np.float32), np.empty(64, np.float32)
    bits, values = whole.view(np.int32), np.empty(80)
    for first in range(0, blocks, stride):
        number = first + (first * 2654435761 >> 12) % stride
        if number >= blocks:
            continue
        top, left = number // columns * 8 * gap, number % columns * 8 * gap
        values[:] = 0
        for part in range(len(weights)):
            for y in range(8):
                row = image[min(top + gap * y, height - 1)]
                for x in range(8):
                    values[8 * y + x] += weights[part] * row[min(left + gap * x, width - 1), band + part]
                # Two samples of each line stand for the block on the left, which predicts the DC.
                for x in range(2):
                    values[64 + 2 * y + x] += (
                        weights[part] * row[max(left - gap * (3 + 3 * x), 0), band + part]
                    )
        beside = values[64:].sum() / 16
        for index in range(64):
            samples[index] = values[index] - beside
        half[:], whole[:] = 0, 0
        for y in range(8):
            for x in range(8):
                for u in range(8):
                    half[8 * y + u] += samples[8 * y + x] * basis[x, u]
        for v in range(8):
            for y in range(8):
                for u in range(8):
                    whole[8 * v + u] += half[8 * y + u] * basis[y, v]
        for index in range(64):
            whole[index] = abs(whole[index]) * gains[index]
        for index in range(64):
            counts[top // lines, min(max((bits[index] >> 21) - _FIRST_BIN, 0), _BINS - 1)] += stride


@kernel
def _add_up(counts: Any, prices: Any, sizes: Any) -> None:
    """A matrix product that skips the empty bins, and starts no threads."""
    for zone in range(len(counts)):
        for magnitude in range(_BINS):
            count = counts[zone, magnitude]
            if count:
                for level in range(_BINS):
                    sizes[zone, level] += count * prices[magnitude, level]


def histograms(image: NDArray[Any], header: Header, pair: Pair | None) -> NDArray[np.int64]:
    """How many coefficients of each zone have each magnitude, relative to their entry of the matrices."""
    luma, chroma = (pair.luma.mean / (a * _ROOTS + b) for a, b in pair) if pair else np.ones((2, 64))
    planes = [(band, np.ones(1), 1, luma) for band in range(header.bands)]
    if header.colour:
        gap = 2 if header.codec == "dct" and parameters.layout(header).subsampled else 1
        y, co, cg = np.multiply(colour.TUNED_WEIGHTS, math.sqrt(3) / 4)
        chroma = chroma if pair else gap * chroma
        planes = [(0, y, 1, luma), (0, co, gap, chroma), (0, cg, gap, chroma)]
    stride = min(max(image.size // (64 * _BLOCKS), _STRIDES[0]), _STRIDES[1])
    counts, source = np.zeros((header.zones, _BINS), np.int64), image.view()
    source.flags.writeable = False  # Or there would be two kernels to compile.
    for band, weights, gap, gains in planes:
        _count(source, band, weights, gap, stride, _basis(header.codec), gains, header.zone_lines, counts)
    return counts


class Curve:
    """Bytes against level, the logarithm of the step, and back."""

    def __init__(self, sizes: Array) -> None:
        # The slight slope keeps the curve falling where nothing is left to code.
        self._falls = LEVELS / 1000 - np.log(sizes)

    def size(self, level: float) -> float:
        return math.exp(-np.interp(level, LEVELS, self._falls))

    def level(self, size: float) -> float:
        return float(np.interp(-math.log(max(size, 1e-9)), self._falls, LEVELS))


def estimate(image: NDArray[Any], header: Header, pair: Pair | None) -> Array:
    """The bytes of each zone at each of LEVELS."""
    sizes = np.ones((header.zones, _BINS))
    _add_up(histograms(image, header, pair), _prices(PRICES[header.codec, header.profile]), sizes)
    if header.codec == "dct":
        packing = _PACKING_BYTES * parameters.layout(header).groups
        sizes += sizes * packing / (sizes + packing)
    return sizes
