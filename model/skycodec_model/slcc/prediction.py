"""In a chain, each LL index is coded as its difference from the indices above it and to its left in the block."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.int64]


def predict(indices: Array, row: int, column: int) -> int:
    """The mean of the two neighbours, or the one that there is."""
    above, left = int(indices[row - 1, column]), int(indices[row, column - 1])
    if row and column:
        return (above + left) >> 1
    return above if row else left if column else 0


def forward(indices: Array) -> Array:
    """A (rows, columns) block of indices as differences."""
    differences = indices.copy()
    for row, column in np.ndindex(indices.shape):
        differences[row, column] -= predict(indices, row, column)
    return differences


def inverse(differences: Array) -> Array:
    indices = differences.copy()
    for row, column in np.ndindex(indices.shape):
        indices[row, column] += predict(indices, row, column)
    return indices
