"""What profile `tuned` codes in place of tuples.

Each eight values of the scan are a group, from which DC is set apart. A block has nine sizes: the bit length of
DC's magnitude, and that of each group's largest. A size is coded with a table that the sizes around it choose.
It then chooses the table for its group's values, which go in pairs of four-bit digits. The bits that a digit
cannot hold are as good as random, and are stored as they are.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .tables import CONTEXTS, DIGIT_SIZE, PAIR_KINDS, PAIR_SIZES, SIZE_KINDS

GROUP = 8
PAIRS = GROUP // 2
#: DC's, then the groups'.
SIZES = 1 + 64 // GROUP


def split(values: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Of (N, 64) values, the DCs and the (N, 8, 8) groups, which have a zero in their place."""
    groups = values.astype(np.int64).reshape(len(values), -1, GROUP)
    groups[:, 0, 0] = 0
    return values[:, 0].astype(np.int64), groups


def sizes(dc: NDArray[np.int64], groups: NDArray[np.int64]) -> NDArray[np.int64]:
    """The (9, N) sizes."""
    peaks = np.vstack([np.abs(dc), np.abs(groups).max(axis=2).T])
    return np.searchsorted(2 ** np.arange(63), peaks, side="right")


def size_context(known: Sequence[Sequence[int]], row: int, block: int) -> tuple[int, int]:
    """The table of a size, and what is taken off it to give its symbol. Only earlier sizes are read."""
    edge = known[row - 1][0] if row else 0
    left = sum(known[row][before] if before >= 0 else edge for before in (block - 1, block - 2))
    context = left + (known[row - 1][block] + known[max(row - 2, 0)][block] if row else left)
    offset = max((context - CONTEXTS) // 4 + 1, 0)
    return CONTEXTS * min(row, SIZE_KINDS - 1) + context - 4 * offset, offset


def shed(size: Any) -> Any:
    """The low bits of each value of a group that are not in its digit."""
    return np.maximum(size - DIGIT_SIZE, 0)


def pair_table(size: Any, group: Any, pair: Any) -> Any:
    kind = np.where(group == 0, pair, PAIRS - 1 + np.minimum(group, 2))
    return PAIR_KINDS * (np.minimum(size, PAIR_SIZES) - 1) + kind


def pair_symbols(groups: NDArray[np.int64], size: NDArray[np.int64]) -> NDArray[np.int64]:
    """The (M, 4) symbols of (M, 8) groups with these sizes."""
    digits = (groups >> shed(size)[:, None]) & 15
    return digits[:, 0::2] + 16 * digits[:, 1::2]


def pair_digits(symbols: NDArray[np.int64]) -> NDArray[np.int64]:
    """The (M, 8) signed digits of (M, 4) symbols."""
    digits = np.stack([symbols % 16, symbols // 16], axis=2).reshape(-1, GROUP)
    return (digits + 8) % 16 - 8
