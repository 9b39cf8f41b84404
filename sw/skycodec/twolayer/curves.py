"""The inverse tone map, from 8-bit levels to raw values that are normalised to 0..1 (section 3.1)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MAPPINGS = ("polynomial", "lut", "none")
LEVELS = 256
#: The x of each level, and also the grid of the smoothness term.
_GRID = np.arange(LEVELS) / (LEVELS - 1)
_LUT_ONE = 65535


def stored_as(mapping: str, order: int) -> tuple[str, int]:
    """The type and number of a curve's parameters in the file."""
    return {"polynomial": ("<f4", order + 1), "lut": ("<u2", LEVELS), "none": ("<u2", 0)}[mapping]


def _polynomial(counts: NDArray[Any], sums: NDArray[Any], order: int, alpha: float) -> NDArray[Any]:
    """Equation 2. The pixels of one level enter as their mean, weighted by their number: the same minimum."""
    powers = np.vander(_GRID, order + 1, increasing=True)
    slopes = np.zeros_like(powers)
    slopes[:, 1:] = powers[:, :-1] * np.arange(1, order + 1)
    weights = np.sqrt(counts)
    system = np.vstack([powers * weights[:, None], slopes * np.sqrt(alpha)])
    target = np.concatenate([sums / np.maximum(weights, 1), np.zeros(LEVELS)])
    return np.linalg.lstsq(system, target)[0]


def fit(levels: NDArray[Any], raw: NDArray[Any], mapping: str, order: int, alpha: float) -> NDArray[Any]:
    """The parameters of the curve that takes `levels` to `raw`."""
    counts = np.bincount(levels.ravel(), minlength=LEVELS)
    sums = np.bincount(levels.ravel(), raw.ravel(), LEVELS)
    if mapping == "polynomial":
        parameters = _polynomial(counts, sums, order, alpha)
    elif mapping == "lut":
        used = counts > 0
        parameters = np.rint(_LUT_ONE * np.interp(_GRID, _GRID[used], sums[used] / counts[used]))
    else:
        parameters = np.empty(0)
    return parameters.astype(stored_as(mapping, order)[0])


def table(parameters: NDArray[Any], mapping: str) -> NDArray[np.float64]:
    """The curve at each level, held to 0..1."""
    if mapping == "lut":
        return parameters.astype(np.float64) / _LUT_ONE
    if mapping == "none":
        return _GRID
    values = np.zeros(LEVELS)
    for coefficient in parameters[::-1].astype(np.float64):
        values = values * _GRID + coefficient
    return np.clip(values, 0, 1)
