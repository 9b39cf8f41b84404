"""The alphabets of profile `tuned`, and the frequencies that follow from `weights`."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .weights import DIGIT_WEIGHTS, SIZE_WEIGHTS

#: A table's frequencies sum to two to the power of these.
SIZE_STATE_BITS, PAIR_STATE_BITS = 8, 10
#: The last symbol of a size table is followed by the size as a field of SIZE_BITS.
SIZE_SYMBOLS, ESCAPE, SIZE_BITS = 16, 15, 6
#: The field that counts the rows of sizes up to the last that is not all zero.
ROW_BITS = 4
#: Size tables: for DC, for group 0, for group 1 and for the rest, one for each context.
SIZE_KINDS, CONTEXTS = 4, 32
#: A value's digit has four bits with its sign. Sizes above the first of these shed the bits that do not fit.
DIGIT_SIZE, PAIR_SIZES = 3, 4
#: Pair tables of each size: for the four pairs of group 0, for group 1, and for the rest.
PAIR_KINDS = 6
#: The rows of DIGIT_WEIGHTS of each kind's two digits. The place of DC has none, as its digit is always 0.
PAIR_ROWS = ((None, 0), (1, 2), (3, 4), (5, 6), (7, 7), (8, 8))
DIGITS = np.array([*range(8), *range(-8, 0)])
#: The values that a weight can have: 0, then 5, 6, 7, 8, 10, 12, 14, 16, 20 and so on, four to the octave.
WEIGHT_SCALE = (0, *((4 + (place % 4)) << (place // 4) for place in range(1, 36)))


def weight(letter: str) -> int:
    """The entry of WEIGHT_SCALE whose place is this digit in base 36."""
    return WEIGHT_SCALE[int(letter, 36)]


def ranks(size: int) -> NDArray[np.int64]:
    """Which of a size's weights each of the 16 digits has. Some are beyond the last, and cannot occur."""
    return np.abs(DIGITS) if size <= DIGIT_SIZE else np.maximum(DIGITS, ~DIGITS)


def apportion(weights: Any, total: int) -> NDArray[np.int64]:
    """Frequencies: 1 for each weight w above 0, then one more at a time where w / (2f + 1) is greatest."""
    weights = np.asarray(weights, np.int64)
    given = np.minimum(weights, 1)
    most = weights * total // weights.sum() + given
    symbols = np.repeat(np.arange(len(weights)), most)
    before = np.arange(len(symbols)) - (np.cumsum(most) - most)[symbols] + 1
    order = np.argsort(-weights[symbols] / (2 * before + 1), kind="stable")
    return given + np.bincount(symbols[order[: total - given.sum()]], minlength=len(weights))


@cache
def size_frequencies() -> NDArray[np.int64]:
    """A row for each table: CONTEXTS * kind + context."""
    return np.array([apportion(row, 1 << SIZE_STATE_BITS) for row in SIZE_WEIGHTS])


def _digit_weights(row: int | None, size: int) -> NDArray[np.int64]:
    if row is None:
        return (DIGITS == 0).astype(np.int64)
    weights = DIGIT_WEIGHTS[row][size - 1]
    return np.array([weights[rank] if rank < len(weights) else 0 for rank in ranks(size)])


@cache
def pair_frequencies() -> NDArray[np.int64]:
    """A row for each table: PAIR_KINDS * (size - 1) + kind. A symbol has its first digit in the low four bits."""
    products = [
        np.outer(_digit_weights(second, size), _digit_weights(first, size)).ravel()
        for size in range(1, PAIR_SIZES + 1)
        for first, second in PAIR_ROWS
    ]
    return np.array([apportion(weights, 1 << PAIR_STATE_BITS) for weights in products])
