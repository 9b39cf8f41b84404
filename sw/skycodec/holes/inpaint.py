"""Smooth values for the unknown samples of a plane, by pulling means up a pyramid and pushing them down again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel

#: Passes of averaging at each scale. They take the kinks out of the interpolation.
_SWEEPS = 2


@kernel(_nrt=False)
def _pull(values: Any, known: Any, coarse: Any, coarse_known: Any) -> None:
    """Each coarse sample becomes the mean of the known ones among its 2x2."""
    height, width = values.shape
    for y in range(coarse.shape[0]):
        for x in range(coarse.shape[1]):
            total, count = 0.0, 0
            for row in range(2 * y, min(2 * y + 2, height)):
                for column in range(2 * x, min(2 * x + 2, width)):
                    if known[row, column]:
                        total, count = total + values[row, column], count + 1
            coarse[y, x], coarse_known[y, x] = total / max(count, 1), count > 0


@kernel(_nrt=False)
def _push(values: Any, known: Any, coarse: Any) -> None:
    """Interpolate the unknown samples from the coarse ones, then move each to the mean of its neighbours."""
    height, width = values.shape
    for y in range(height):
        near = y >> 1
        far = min(max(near + 2 * (y & 1) - 1, 0), coarse.shape[0] - 1)
        for x in range(width):
            if not known[y, x]:
                own = x >> 1
                beside = min(max(own + 2 * (x & 1) - 1, 0), coarse.shape[1] - 1)
                total = 9 * coarse[near, own] + 3 * (coarse[near, beside] + coarse[far, own])
                values[y, x] = (total + coarse[far, beside]) / 16
    for _ in range(_SWEEPS):
        for y in range(height):
            up, down = max(y - 1, 0), min(y + 1, height - 1)
            for x in range(width):
                if not known[y, x]:
                    others = values[up, x] + values[down, x] + values[y, min(x + 1, width - 1)]
                    values[y, x] = (others + values[y, max(x - 1, 0)]) / 4


def inpaint(values: NDArray[np.float64], known: NDArray[np.bool_], levels: int, background: float) -> None:
    """Fill in `values` where they are not `known`. About 2^`levels` pixels from the nearest known sample, they
    reach `background`. They stay within the range of that and the known ones."""
    if not levels or values.size == 1:
        values[~known] = background
        return
    shape = (-(-values.shape[0] // 2), -(-values.shape[1] // 2))
    coarse, coarse_known = np.empty(shape), np.empty(shape, np.bool_)
    _pull(values, known, coarse, coarse_known)
    if not coarse_known.all():
        inpaint(coarse, coarse_known, levels - 1, background)
    _push(values, known, coarse)
