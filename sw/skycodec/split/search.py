"""The three ways to choose the qualities {q, Q} of the MSB and LSB planes for a size."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .planes import Quality, Trials

Pair = tuple[Quality, Quality]

SEARCHES = ("full", "fast", "ladder")
#: The predefined pairs of the paper's section 2.3, in order of falling rate.
LADDERS: dict[str, list[Pair]] = {
    "split-jpeg": [*((100, lsb) for lsb in range(100, 19, -1)), *((msb, 1) for msb in range(95, 0, -1))],
    "split-x264": [*((0, lsb) for lsb in range(46)), *((msb, 51) for msb in range(52))],
}
#: The most errors that the full search keeps of each plane at a time.
_HELD_SAMPLES = 1 << 28
#: Size grows with quality only nearly always, so a search ends when this many in a row are too large.
_BATCH = 5


def _energies(errors: NDArray[Any]) -> NDArray[Any]:
    return np.array([np.square(error, dtype=np.int32).sum(dtype=np.int64) for error in errors], np.float64)


def squared_errors(
    msb: Trials, lsb: Trials, qs: Sequence[Quality], big_qs: Sequence[Quality]
) -> NDArray[Any]:
    """The true squared error of every pair.

    The planes are coded apart, so the sum of (256 a + b)² over their errors a and b needs no more encodes
    than the fast optimisation does: only the cross terms, which are one matrix product.
    """
    from .products import products  # Loads Numba, which decoding does without.

    held = max(1, _HELD_SAMPLES // msb.planes.size)
    table = np.empty((len(qs), len(big_qs)))
    for row in range(0, len(qs), held):
        a = np.stack([msb.errors(q) for q in qs[row : row + held]])
        for column in range(0, len(big_qs), held):
            b = np.stack([lsb.errors(q) for q in big_qs[column : column + held]])
            block = 256**2 * _energies(a)[:, None] + 2 * 256 * products(a, b) + _energies(b)
            table[row : row + held, column : column + held] = block
    return table


def absolute_errors(
    msb: Trials, lsb: Trials, qs: Sequence[Quality], big_qs: Sequence[Quality]
) -> NDArray[Any]:
    """Equation 5: each plane's own sum of absolute errors, weighted, for every pair."""
    a = np.array([np.abs(msb.errors(q)).sum(dtype=np.int64) for q in qs])
    b = np.array([np.abs(lsb.errors(q)).sum(dtype=np.int64) for q in big_qs])
    return 256.0 * a[:, None] + b


def candidates(trials: Trials, budget: float = math.inf) -> list[Quality]:
    """PNG, and every quality at which the lossy stream is shorter, until sizes are well past `budget`."""
    # The best quality is always tried: in H.264 it is a lossless mode, often far smaller than the next.
    best, coarsest_first = trials.qualities[0], trials.qualities[:0:-1]
    found: list[Quality] = [None] if trials.is_png(best) else [None, best]
    for at in range(0, len(coarsest_first), _BATCH):
        batch = coarsest_first[at : at + _BATCH]
        trials.prepare(batch)
        found += [quality for quality in batch if not trials.is_png(quality)]
        if min(map(trials.size, batch)) > budget:
            break
    return found


def best_within(sizes: NDArray[Any], errors: NDArray[Any], budget: float) -> tuple[int, int]:
    """Equation 6: the row and column with the least error within `budget`, the smaller of equals."""
    order = np.lexsort((sizes.ravel(), np.where(sizes <= budget, errors, np.inf).ravel()))
    return divmod(int(order[0]), sizes.shape[1])


def _optimise(search: str, msb: Trials, lsb: Trials, budget: int) -> Pair:
    for limit in (budget, math.inf):  # Before giving up, look at every quality.
        qs, big_qs = candidates(msb, limit), candidates(lsb, limit)
        least = min(qs, key=msb.size), min(big_qs, key=lsb.size)
        if msb.size(least[0]) + lsb.size(least[1]) <= budget:
            break
    else:
        return least
    qs = [q for q in qs if msb.size(q) + lsb.size(least[1]) <= budget]
    big_qs = [q for q in big_qs if msb.size(least[0]) + lsb.size(q) <= budget]
    sizes = np.add.outer([msb.size(q) for q in qs], [lsb.size(q) for q in big_qs])
    errors = (squared_errors if search == "full" else absolute_errors)(msb, lsb, qs, big_qs)
    row, column = best_within(sizes, errors, budget)
    return qs[row], big_qs[column]


def _climb(codec: str, msb: Trials, lsb: Trials, budget: int) -> Pair:
    def size(pair: Pair) -> int:
        return msb.size(pair[0]) + lsb.size(pair[1])

    ladder = LADDERS[codec]
    rung = bisect_left(ladder, True, key=lambda pair: size(pair) <= budget)
    if rung < len(ladder):
        return ladder[rung]
    # Sizes fall along the ladder only nearly always, so look at every rung before giving up.
    return min(ladder, key=lambda pair: max(size(pair), budget))


def choose(search: str, codec: str, msb: Trials, lsb: Trials, budget: int) -> Pair:
    """The pair whose packets fit `budget` bytes, or if there is none, the smallest pair."""
    if msb.size(None) + lsb.size(None) <= budget:
        return None, None
    return _climb(codec, msb, lsb, budget) if search == "ladder" else _optimise(search, msb, lsb, budget)
