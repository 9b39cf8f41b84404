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


def _around(values: Array, distances: Sequence[int]) -> Array:
    """For each slot, the sum of the values so many slots away. Outside the block they are zero."""
    margin = max(map(abs, distances))
    padded = np.pad(values, ((margin, margin), (0, 0), (0, 0)))
    return sum((padded[margin + distance :][: len(values)] for distance in distances), np.zeros_like(values))


def forward_shaped(block: Array, codes: Sequence[int], bits: int, block_height: int) -> Array:
    """As `forward_tuned`, for chains, in two passes.

    The wavelet is not orthogonal, so the error of one coefficient can be partly undone by its neighbours. Half of
    the samples, as on a chessboard, are rounded first. The others are moved against those errors and then rounded.
    """
    scaled, signs, pairs = sixteenths(block, codes, bits), np.where(block < 0, -1, 1), block_height // 2
    weight = (scaled >= steps.SIGNIFICANT).astype(np.int64) + (scaled >= steps.LARGE)
    around = _around(weight.max(axis=2, keepdims=True), (-pairs - 1, -pairs, -1, 1, pairs, pairs + 1))
    count = np.minimum(weight[..., ::-1] + around, len(steps.SHAPED_THRESHOLDS) - 1)

    def rounded(sizes: Array) -> Array:
        threshold, rounding = (
            np.array(steps.SHAPED_THRESHOLDS)[count],
            np.array(steps.SHAPED_ROUNDINGS)[count],
        )
        return np.where(sizes >= threshold, (sizes + rounding) >> 4, 0)

    if block.shape[1] == 1:  # LL has too few samples to be worth it.
        return signs * rounded(scaled)
    column, pair = np.divmod(np.arange(len(block))[:, None, None], pairs)
    first_pass = (column + np.arange(2)) % 2 == 0
    errors = first_pass * signs * (scaled - 16 * rounded(scaled))
    above, below = (
        _around(errors[..., 1:], (-1,)) * (pair > 0),
        _around(errors[..., :1], (1,)) * (pair < pairs - 1),
    )
    vertical = errors[..., ::-1] + np.concatenate([above, below], axis=2)
    horizontal = _around(errors, (-pairs, pairs))
    vertical_sign, horizontal_sign = np.array(steps.CORRELATION_SIGNS).T[..., None]
    move = (steps.CORRELATION * (vertical_sign * vertical + horizontal_sign * horizontal) + 8) >> 4
    return signs * rounded(scaled + signs * move)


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
