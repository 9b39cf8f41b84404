"""The kernel of `metrics.uiq`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel

#: A variance below this share of the sum of squares is rounding error. Up to 17 bits, only 0 is.
_FLAT = 2.0**-48


@kernel
def mean_index(x: NDArray[Any], y: NDArray[Any], rows: int, columns: int, level: float) -> float:
    """The mean index over all windows of `rows` by `columns`, for the planes `x + level` and `y + level`."""
    height, width = x.shape
    across, n = width - columns + 1, rows * columns
    # Sums of x, y, x² + y² and xy. They start afresh for each line, so that rounding cannot build up.
    down, window, totals = np.empty((4, width)), np.empty((4, across)), np.zeros(across)
    sum_x, sum_y, squares, products = down[0], down[1], down[2], down[3]
    for top in range(height - rows + 1):
        down.fill(0.0)
        window.fill(0.0)
        for row in range(top, top + rows):
            a, b = x[row], y[row]
            for i in range(width):
                sum_x[i] += a[i]
                sum_y[i] += b[i]
                squares[i] += a[i] * a[i] + b[i] * b[i]
                products[i] += a[i] * b[i]
        for moment in range(4):
            for column in range(columns):
                source, target = down[moment, column:], window[moment]
                for i in range(across):
                    target[i] += source[i]
        for i in range(across):
            sx, sy, energy = window[0, i], window[1, i], n * window[2, i]
            variances, covariance = energy - (sx * sx + sy * sy), n * window[3, i] - sx * sy
            sx, sy = sx + n * level, sy + n * level
            means = sx * sx + sy * sy
            structure = 2 * covariance / variances if variances > energy * _FLAT else 1.0
            totals[i] += structure * (2 * sx * sy / means if means > 0 else 1.0)
    return totals.sum() / (across * (height - rows + 1))
