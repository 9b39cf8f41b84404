"""Coefficients to the indices of layer 1 and the residuals of layer 2.

The functions take blocks in scan order, and `codes`: each subband's step as steps.subband_code gives it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from . import steps

Array = NDArray[np.int64]


def _split(codes: Sequence[int]) -> tuple[Array, Array]:
    """Octaves and 64ths, shaped to apply to (slots, subbands, 2)."""
    return np.divmod(np.array(codes, np.int64)[:, None], steps.OCTAVE)


def sixteenths(block: Array, codes: Sequence[int], bits: int) -> Array:
    """Magnitudes in 16ths of a step."""
    octave, part = _split(codes)
    if bits <= steps.RECIPROCAL_MAX_BITS:
        return (np.abs(block) * np.array(steps.RECIPROCALS)[part]) >> (12 + octave)
    return ((np.abs(block) << 20) >> octave) // np.array(steps.MANTISSAS)[part]


def neighbours(significant: NDArray[np.bool_], pairs: int) -> Array:
    """For each sample: its partner, and the six pairs around it in its subband, that are significant."""
    either = np.pad(significant.any(axis=2, keepdims=True), ((pairs + 1, pairs + 1), (0, 0), (0, 0)))
    count = significant[..., ::-1].astype(np.int64)
    for distance in (-pairs - 1, -pairs, -1, 1, pairs, pairs + 1):
        count += either[pairs + 1 + distance :][: len(count)]
    return count


def forward_tuned(block: Array, codes: Sequence[int], bits: int, block_height: int) -> Array:
    """Round to the step, with a dead zone that is wider where the neighbours are small."""
    scaled = sixteenths(block, codes, bits)
    count = neighbours(scaled >= steps.SIGNIFICANT, block_height // 2)
    threshold = np.array(steps.THRESHOLDS)[np.minimum(count, len(steps.THRESHOLDS) - 1)]
    return np.sign(block) * np.where(scaled >= threshold, (scaled + steps.ROUNDING) >> 4, 0)


def inverse_tuned(indices: Array, codes: Sequence[int]) -> Array:
    """Index times step, rounded. Layer 2 is what the coefficient differs from this."""
    octave, part = _split(codes)
    return np.sign(indices) * (
        ((np.abs(indices) << octave) * np.array(steps.MANTISSAS)[part] + (1 << 15)) >> 16
    )


def _planes(codes: Sequence[int]) -> Array:
    return np.array(codes, np.int64)[:, None, None] // steps.OCTAVE


def forward_paper(block: Array, codes: Sequence[int]) -> Array:
    """The bit planes above each subband's layer boundary."""
    return np.sign(block) * (np.abs(block) >> _planes(codes))


def inverse_paper(indices: Array, codes: Sequence[int], *, refined: bool) -> Array:
    """The planes back in place. Unless layer 2 will refine them, 3/8 of a step stands for the missing ones."""
    guess = 0 if refined else (3 << _planes(codes)) >> 3
    return np.sign(indices) * ((np.abs(indices) << _planes(codes)) + guess)
