"""A block in scan order, as the kernels hold it: for each subband, a run of upper samples and a run of lower ones.

This module has what works on whole runs: the quantiser, and the prediction of LL.
"""

from typing import Any

import numpy as np

from skycodec_model.slcc import steps
from skycodec_model.slcc.parameters import MAX_BLOCK_AREA

from ...runtime.jit import inline, kernel
from ...runtime.simd import below, load, maximum, minimum, store
from ...runtime.words import get, magnitude, put, with_sign
from .. import quantiser

#: From one run to the next. It is a constant, so that the loops need one address for all six.
SPAN = MAX_BLOCK_AREA // 2 + 2 * quantiser.MARGIN
#: The runs of `work`, each of which starts after a margin of zeros.
_WEIGHTS, _COUNTS, _ERRORS = (quantiser.MARGIN + n * SPAN for n in (0, 1, 3))
WORK = 5 * SPAN

#: Tables as nibbles, so that a shift looks one up. The thresholds are less 8, to leave the sign bit alone.
_THRESHOLDS = sum((threshold - 8) << (4 * count) for count, threshold in enumerate(steps.SHAPED_THRESHOLDS))
_ROUNDINGS = sum(rounding << (4 * count) for count, rounding in enumerate(steps.SHAPED_ROUNDINGS))
_MOST = len(steps.SHAPED_THRESHOLDS) - 1
_CORRELATIONS = steps.CORRELATION * np.array(steps.CORRELATION_SIGNS)


@inline
def _weight(scaled: Any) -> Any:
    return 0 - below(steps.SIGNIFICANT - 1, scaled) - below(steps.LARGE - 1, scaled)


@inline
def _rounded(scaled: Any, nibble: Any) -> Any:
    kept = below(((_THRESHOLDS >> nibble) & 15) + 7, scaled)
    return ((scaled + ((_ROUNDINGS >> nibble) & 15)) >> 4) & kept


@inline
def _clear_around(work: Any, start: int, slots: int, pairs: int) -> None:
    for distance in range(pairs + 1):
        put(work, start - 1 - distance, 0)
        put(work, start + slots + distance, 0)


@kernel(no_cpython_wrapper=True, _nrt=False)
def quantise(
    run: Any, subband: int, shaped: bool, slots: int, code: int, pairs: int, numbers: Any, work: Any, out: Any
) -> None:
    """Write a subband's indices to the same places in `out`. `numbers` counts up from 0."""
    at = 2 * subband * SPAN
    quantiser.sixteenths(run, at, SPAN, slots, code, out)
    for n in range(0, slots, 8):
        store(work, _WEIGHTS + n, _weight(maximum(load(out, at + n, 8), load(out, at + SPAN + n, 8))))
    _clear_around(work, _WEIGHTS, slots, pairs)

    for n in range(0, slots, 8):
        left, right = _WEIGHTS + n - pairs, _WEIGHTS + n + pairs
        around = load(work, left - 1, 8) + load(work, left, 8) + load(work, _WEIGHTS + n - 1, 8)
        around = around + load(work, _WEIGHTS + n + 1, 8) + load(work, right, 8) + load(work, right + 1, 8)
        odd_column = below(0, load(numbers, n, 8) & pairs)
        for half in range(2):
            own, partner = half * SPAN + n, (1 - half) * SPAN + n
            scaled, nibble = (
                load(out, at + own, 8),
                minimum(around + _weight(load(out, at + partner, 8)), _MOST) << 2,
            )
            error = with_sign(scaled - (_rounded(scaled, nibble) << 4), load(run, at + own, 8))
            store(work, _COUNTS + own, nibble)
            store(work, _ERRORS + own, error & (odd_column ^ (half - 1)))
    _clear_around(work, _ERRORS, slots, pairs)
    _clear_around(work, _ERRORS + SPAN, slots, pairs)

    vertical, horizontal = shaped * _CORRELATIONS[subband, 0], shaped * _CORRELATIONS[subband, 1]
    for n in range(0, slots, 8):
        pair = load(numbers, n, 8) & (pairs - 1)
        for half in range(2):
            own, partner = half * SPAN + n, _ERRORS + (1 - half) * SPAN + n
            # The sample on the other side belongs to the next pair of the column, if there is one.
            beyond = load(work, partner + 2 * half - 1, 8) & below(0, pair ^ (half * (pairs - 1)))
            beside = load(work, _ERRORS + own - pairs, 8) + load(work, _ERRORS + own + pairs, 8)
            move = ((load(work, partner, 8) + beyond) * vertical + beside * horizontal + 8) >> 4
            value = load(run, at + own, 8)
            moved = load(out, at + own, 8) + with_sign(move, value)
            store(out, at + own, with_sign(_rounded(moved, load(work, _COUNTS + own, 8)), value))


@inline
def sum_at(run: Any, at: int) -> Any:
    """The sums of the magnitudes of eight pairs."""
    return magnitude(load(run, at, 8)) + magnitude(load(run, at + SPAN, 8))


@inline
def _expected_low(run: Any, slot: int, half: int, pairs: int) -> int:
    has_above, has_left = half == 1 or slot % pairs != 0, slot >= pairs
    above = get(run, slot if half else SPAN + slot - 1) if has_above else 0
    left = get(run, half * SPAN + slot - pairs) if has_left else 0
    return (above + left) >> 1 if has_above and has_left else above + left


@kernel(no_cpython_wrapper=True, _nrt=False)
def predict_low(run: Any, width: int, rows: int, undo: bool) -> None:
    """Turn a block of LL indices into differences, or back. A row that only fills the last pairs becomes zero."""
    pairs = (rows + 1) >> 1
    count = 2 * width * pairs
    for step in range(count):
        # Neighbours come earlier, so going backward meets them as indices.
        place = step if undo else count - 1 - step
        slot, half = place >> 1, place & 1
        expected = _expected_low(run, slot, half, pairs)
        value = get(run, half * SPAN + slot) + (expected if undo else -expected)
        put(run, half * SPAN + slot, value if 2 * (slot % pairs) + half < rows else 0)
