"""Blocks of levels to one sequence, and back.

Profile `paper` reads each block row by row. Profile `tuned` reads it in zigzag order, and replaces DC by its
difference from the previous block of the same plane in the zone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .parameters import Layout


def _zigzag_key(index: int) -> tuple[int, int]:
    v, u = divmod(index, 8)
    return v + u, v if (v + u) % 2 else u


#: The entry, 8v + u, at each place of the scan.
ORDERS = {"paper": tuple(range(64)), "tuned": tuple(sorted(range(64), key=_zigzag_key))}


def _planes(count: int, frame: Layout) -> list[NDArray[np.bool_]]:
    """For each plane, which of `count` blocks are its own."""
    planes = np.resize(frame.planes, count)
    return [planes == plane for plane in set(frame.planes)]


def forward(levels: NDArray[Any], frame: Layout) -> NDArray[Any]:
    """A zone's (N, 8, 8) levels as (N, 64) values."""
    values = levels.reshape(-1, 64)[:, ORDERS[frame.header.profile]]
    if frame.tuned:
        for own in _planes(len(values), frame):
            values[own, 0] = np.diff(values[own, 0], prepend=0)
    return values


def inverse(values: NDArray[Any], frame: Layout) -> NDArray[Any]:
    """A zone's values as (N, 8, 8) levels."""
    levels = values.reshape(-1, 64)[:, np.argsort(ORDERS[frame.header.profile])]
    if frame.tuned:
        for own in _planes(len(levels), frame):
            levels[own, 0] = np.cumsum(levels[own, 0])
    return levels.reshape(-1, 8, 8)
