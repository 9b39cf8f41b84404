"""Each piece's size at every step, to within a few percent for a whole frame, from its census."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header

from ...runtime.jit import inline, kernel
from .histograms import BINS, KINDS, LOWEST, MAGNITUDES, Counts

Array = NDArray[np.float64]

#: Octaves by which a magnitude exceeds the step.
KNOTS = (-2, -1, -0.5, -0.25, 0, 0.25, 1, 2, 3, 4)
#: Levels, the logarithms of steps, are four to an octave, up to this many octaves above the samples' range.
_HEADROOM = 8


class Prices(NamedTuple):
    """In bits. For each kind of count, `rises` has the rise from each knot to the next, then for each octave."""

    piece: float
    sample: float
    rises: tuple[tuple[float, ...], ...]


class Census(NamedTuple):
    """By piece: its histograms, its samples, and the level below which its steps get no finer."""

    counts: Counts
    samples: NDArray[np.int64]
    floors: Array


@cache
def _table(rises: tuple[tuple[float, ...], ...], whole_octaves: bool) -> NDArray[np.float32]:
    """Bytes by kind, magnitude and level. Where steps are whole octaves, a level between two mixes them."""
    magnitudes = np.floor(MAGNITUDES) if whole_octaves else MAGNITUDES
    excess = magnitudes[:, None] - (LOWEST + np.arange(BINS) / 4)
    knots = np.array([*KNOTS, KNOTS[-1] + BINS])
    used = knots % 1 == 0 if whole_octaves else slice(None)
    table = np.zeros((KINDS, BINS, BINS), np.float32)
    for kind, (*steps, slope) in enumerate(rises):
        table[kind, 1:] = np.interp(excess[1:], knots[used], np.cumsum([0, *steps, slope * BINS])[used] / 8)
    return table


@kernel
def _add_up(
    counts: Any, samples: Any, floors: Any, table: Any, piece: float, sample: float, sizes: Any
) -> None:
    """A matrix product that skips the empty bins, and starts no threads."""
    levels = sizes.shape[1]
    for index in range(len(counts)):
        row = sizes[index]
        row[:] = (piece + sample * samples[index]) / 8
        for kind in range(KINDS):
            for magnitude in range(1, BINS):
                count = np.float32(counts[index, kind, magnitude])
                if count:
                    prices = table[kind, magnitude]
                    for level in range(levels):
                        row[level] += count * prices[level]
        floor = min(max(round(4 * (floors[index] - LOWEST)), 0), levels - 1)
        row[:floor] = row[floor]


@inline
def _total(sizes: Any, weights: Any, place: int) -> float:
    """The logarithm of the weighted sum. Its slight slope keeps it falling where nothing is left to code."""
    total = 1e-9
    for index in range(len(sizes)):
        total += weights[index] * sizes[index, place]
    return math.log(total) - place * 1e-6


@kernel
def _level(sizes: Any, weights: Any, size: float) -> float:
    wanted, low, high = math.log(max(size, 1e-9)), 0, sizes.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _total(sizes, weights, middle) > wanted else (low, middle)
    above, below = _total(sizes, weights, low), _total(sizes, weights, high)
    return LOWEST + (low + min(max((above - wanted) / (above - below), 0), 1)) / 4


@inline
def _size(sizes: Any, index: int, level: float) -> Any:
    place = min(max(4 * (level - LOWEST), 0), sizes.shape[1] - 1)
    low = min(int(place), sizes.shape[1] - 2)
    return sizes[index, low] * (sizes[index, low + 1] / sizes[index, low]) ** (place - low)


@kernel
def _each_at(sizes: Any, levels: Any, found: Any) -> None:
    for index in range(len(sizes)):
        found[index] = _size(sizes, index, levels[index])


@kernel
def _curves(sizes: Any, levels: Any, found: Any) -> None:
    for index in range(len(sizes)):
        for place in range(len(levels)):
            found[index, place] = _size(sizes, index, levels[place])


class Estimate:
    """Bytes against level, the logarithm of the step, and back."""

    def __init__(self, header: Header, census: Census, prices: Prices) -> None:
        table = _table(prices.rises, (header.codec, header.profile) == ("slcc", "paper"))
        levels = min(4 * (header.bits + _HEADROOM - LOWEST), BINS)
        self._sizes = np.empty((len(census.counts), levels), np.float32)
        _add_up(*census, table, float(prices.piece), float(prices.sample), self._sizes)

    def each_at(self, levels: Array) -> Array:
        """The bytes of each piece at its own level."""
        found = np.empty(len(levels))
        _each_at(self._sizes, levels, found)
        return found

    def curves(self, levels: Array) -> Array:
        """Bytes by piece and level."""
        found = np.empty((len(self._sizes), len(levels)))
        _curves(self._sizes, levels, found)
        return found

    def sizes(self, level: float) -> Array:
        """The bytes of each piece."""
        return self.each_at(np.full(len(self._sizes), level, np.float64))

    def level(self, size: float, weights: Array) -> float:
        """Where the pieces, each times its weight, have this size."""
        found: float = _level(self._sizes, weights, float(size))
        return found
