"""The quantiser of profile `tuned`, on a codeblock in the two runs that scan.to_pairs makes."""

from typing import Any

import numpy as np

from skycodec_model.slcc import steps

from ..runtime.jit import inline
from ..runtime.simd import below, convert, load, minimum, store
from ..runtime.words import get, magnitude, put, with_sign

_MANTISSAS, _RECIPROCALS = np.array(steps.MANTISSAS), np.array(steps.RECIPROCALS)
#: The thresholds as nibbles, so that a shift looks one up.
_THRESHOLDS = sum(threshold << (4 * count) for count, threshold in enumerate(steps.THRESHOLDS))
_MOST = len(steps.THRESHOLDS) - 1
#: Zeros around a run of significance flags: more than a column of the tallest block.
MARGIN = 40


@inline
def subband_code(code: int, offset: int) -> int:
    return min(max(code + offset, 0), steps.OCTAVE * steps.MAX_OCTAVE)


@inline
def _times(vector: Any, factor: int) -> Any:
    """A product in 64 bits. The mask tells LLVM that unsigned lanes of 32 bits need only one multiplication."""
    return convert(vector, np.uint64) * (factor & 0x1FFFF)


@inline
def sixteenths(run: Any, at: int, span: int, slots: int, code: int, out: Any) -> None:
    """Write the magnitudes, in 16ths of a step, to the same places in `out`."""
    octave, part = code >> 6, code & 63
    if run.itemsize == 8:
        for half in (at, at + span):
            for n in range(half, half + slots):
                put(out, n, ((abs(get(run, n)) << 20) >> octave) // get(_MANTISSAS, part))
    else:
        for half in (at, at + span):
            for n in range(half, half + slots, 8):
                size = convert(magnitude(load(run, n, 8)), np.uint32)
                store(out, n, _times(size, get(_RECIPROCALS, part)) >> (12 + octave))


@inline
def forward(run: Any, at: int, span: int, slots: int, code: int, pairs: int, flags: Any, out: Any) -> None:
    """Write the indices to the same places in `out`. `pairs` is that of a whole stripe."""
    sixteenths(run, at, span, slots, code, out)
    for n in range(0, slots, 8):
        either = below(steps.SIGNIFICANT - 1, load(out, at + n, 8)) | below(
            steps.SIGNIFICANT - 1, load(out, at + span + n, 8)
        )
        store(flags, MARGIN + n, either)
    for n in range(slots, slots + pairs + 1):
        put(flags, MARGIN + n, 0)
    for n in range(0, slots, 8):
        here = MARGIN + n
        around = load(flags, here - pairs - 1, 8) + load(flags, here - pairs, 8) + load(flags, here - 1, 8)
        around = (
            around
            + load(flags, here + 1, 8)
            + load(flags, here + pairs, 8)
            + load(flags, here + pairs + 1, 8)
        )
        upper, lower = load(out, at + n, 8), load(out, at + span + n, 8)
        store(out, at + n, with_sign(_index(upper, lower, around), load(run, at + n, 8)))
        store(out, at + span + n, with_sign(_index(lower, upper, around), load(run, at + span + n, 8)))


@inline
def _index(scaled: Any, partner: Any, around: Any) -> Any:
    """`around` counts significant pairs, each as -1."""
    count = minimum(0 - around - below(steps.SIGNIFICANT - 1, partner), _MOST)
    threshold = (_THRESHOLDS >> (count << 2)) & 15
    return ((scaled + steps.ROUNDING) >> 4) & (below(scaled, threshold) ^ -1)


@inline
def restored(sizes: Any, code: int, run: Any) -> Any:
    """Magnitudes of indices times the step, in the type of `run`."""
    octave, mantissa = code >> 6, get(_MANTISSAS, code & 63)
    product = _times(sizes, mantissa) if run.itemsize == 8 else _times(convert(sizes, np.uint32), mantissa)
    return convert(((product << octave) + (1 << 15)) >> 16, run)


@inline
def subtract(run: Any, at: int, span: int, slots: int, code: int, indices: Any) -> None:
    """Turn coefficients into the residuals of layer 2."""
    for half in (at, at + span):
        for n in range(half, half + slots, 8):
            index = load(indices, n, 8)
            store(run, n, load(run, n, 8) - with_sign(restored(magnitude(index), code, run), index))


@inline
def inverse(run: Any, at: int, span: int, slots: int, code: int) -> None:
    """Turn decoded indices, which are twice the magnitude plus the sign bit, into coefficients."""
    for half in (at, at + span):
        for n in range(half, half + slots, 8):
            index = load(run, n, 8)
            sign = 0 - (index & 1)
            store(run, n, (restored(index >> 1, code, run) ^ sign) - sign)
