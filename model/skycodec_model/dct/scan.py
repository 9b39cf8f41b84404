"""Blocks of levels to one sequence, and back.

Profile `paper` reads each block row by row. Profile `tuned` reads it in zigzag order, and replaces DC by its
difference from the previous block of the same plane in the zone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def _zigzag_key(index: int) -> tuple[int, int]:
    v, u = divmod(index, 8)
    return v + u, v if (v + u) % 2 else u


#: The entry, 8v + u, at each place of the scan.
ORDERS = {"paper": tuple(range(64)), "tuned": tuple(sorted(range(64), key=_zigzag_key))}


def forward(levels: NDArray[Any], owners: NDArray[np.intp], profile: str) -> NDArray[Any]:
    """A packet's (N, 8, 8) levels as (N, 64) values. `owners` has the plane of each block."""
    values = levels.reshape(-1, 64)[:, ORDERS[profile]]
    if profile == "tuned":
        for plane in np.unique(owners):
            values[owners == plane, 0] = np.diff(values[owners == plane, 0], prepend=0)
    return values


def inverse(values: NDArray[Any], owners: NDArray[np.intp], profile: str) -> NDArray[Any]:
    """A packet's values as (N, 8, 8) levels."""
    levels = values.reshape(-1, 64)[:, np.argsort(ORDERS[profile])]
    if profile == "tuned":
        for plane in np.unique(owners):
            levels[owners == plane, 0] = np.cumsum(levels[owners == plane, 0])
    return levels.reshape(-1, 8, 8)
