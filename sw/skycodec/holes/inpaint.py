"""Smooth values for the unknown samples of a plane, by pulling means up a pyramid and pushing them down again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel


@kernel(_nrt=False)
def _pull(values: Any, known: Any, coarse: Any, coarse_known: Any, sums: Any, counts: Any) -> None:
    """Each coarse sample becomes the mean of the known ones among its 2x2. `sums` and `counts` hold two rows'."""
    for y in range(len(coarse)):
        sums[:], counts[:] = 0, 0
        for row in range(2 * y, min(2 * y + 2, len(values))):
            for x in range(values.shape[1]):
                sums[x] += values[row, x] * known[row, x]
                counts[x] += known[row, x]
        for x in range(coarse.shape[1]):
            count = counts[2 * x] + counts[2 * x + 1]
            coarse[y, x], coarse_known[y, x] = (sums[2 * x] + sums[2 * x + 1]) / max(count, 1), count > 0


@kernel(_nrt=False)
def _push(values: Any, known: Any, coarse: Any, line: Any) -> None:
    """Interpolate the unknown samples from the coarse ones. `line` holds a coarse row, and one more at each end."""
    (height, width), half = values.shape, coarse.shape[1]
    for y in range(height):
        near = coarse[y >> 1]
        far = coarse[min(max((y >> 1) + 2 * (y & 1) - 1, 0), len(coarse) - 1)]
        row, fixed = values[y], known[y]
        for x in range(half):
            line[x + 1] = (3 * near[x] + far[x]) / 4
        line[0], line[half + 1] = line[1], line[half]
        for x in range(width):
            if not fixed[x]:
                row[x] = (3 * line[(x >> 1) + 1] + line[(x >> 1) + 2 * (x & 1)]) / 4


def inpaint(values: NDArray[np.float64], known: NDArray[np.bool_], levels: int, background: float) -> None:
    """Fill in `values` where they are not `known`. About 2^`levels` pixels from the nearest known sample, they
    reach `background`. They stay within the range of that and the known ones."""
    if not levels or values.size == 1:
        values[~known] = background
        return
    shape = (-(-values.shape[0] // 2), -(-values.shape[1] // 2))
    coarse, coarse_known = np.empty(shape), np.empty(shape, np.bool_)
    _pull(values, known, coarse, coarse_known, *np.empty((2, 2 * shape[1])))
    if not coarse_known.all():
        inpaint(coarse, coarse_known, levels - 1, background)
    _push(values, known, coarse, np.empty(shape[1] + 2))
