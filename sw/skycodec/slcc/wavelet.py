"""The wavelet transform, line by line, so that its working rows stay in the cache.

Loops run on to a whole vector, so every array here has spare columns.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.jit import inline, kernel
from ..runtime.simd import join, load, shuffler, store
from ..runtime.words import get, put

#: Spare elements on each side of a working row.
_EDGE = 8
#: Rows of a level's history: four even ones, four details, and one odd row on its way to becoming a detail.
_EVEN, _DETAIL, _ODD, HISTORY_ROWS = 0, 4, 8, 10

evens, odds = shuffler(range(0, 16, 2)), shuffler(range(1, 16, 2))
interleave = shuffler(n // 2 + 8 * (n % 2) for n in range(16))


def stride(width: int) -> int:
    """Room for a row of a plane that a level reads or writes."""
    return (width + 31) // 16 * 16


@inline
def _taps(values: Any, at: tuple[int, int, int, int], x: int) -> Any:
    """9 times the two inner neighbours less the two outer. With the inner ones twice, it is the 5/3's sum."""
    inner = load(values, at[1] + x, 8) + load(values, at[2] + x, 8)
    return (inner << 3) + inner - load(values, at[0] + x, 8) - load(values, at[3] + x, 8)


@inline
def _predict(values: Any, at: tuple[int, int, int, int], x: int, long: int) -> Any:
    return (_taps(values, at, x) + 8 * long) >> 4


@inline
def _update(values: Any, at: tuple[int, int, int, int], x: int) -> Any:
    return (_taps(values, at, x) + 16) >> 5


@inline
def _along(start: int, long: int) -> tuple[int, int, int, int]:
    """The taps around elements `start` and `start + 1`."""
    return start - long, start, start + 1, start + 1 + long


@inline
def _down(first: int, long: int, count: int, mask: int, base: int, pitch: int) -> tuple[int, int, int, int]:
    """The taps around rows `first` and `first + 1` of `count`, which are stored modulo `mask + 1`."""
    return (
        base + pitch * (max(first - long, 0) & mask),
        base + pitch * (max(first, 0) & mask),
        base + pitch * (min(first + 1, count - 1) & mask),
        base + pitch * (min(first + 1 + long, count - 1) & mask),
    )


@inline
def _extend(values: Any, start: int, count: int) -> None:
    for distance in (1, 2):
        put(values, start - distance, get(values, start))
        put(values, start + count - 1 + distance, get(values, start + count - 1))


@inline
def _split(source: Any, at: int, width: int, long: int, work: Any, low: int, high: int) -> None:
    """One row's horizontal transform."""
    half = (width + 1) // 2
    for x in range(0, half, 8):
        both = load(source, at + 2 * x, 16)
        store(work, low + x, evens(both))
        store(work, high + x, odds(both))
    _extend(work, low, half)
    for x in range(0, half, 8):
        store(work, high + x, load(work, high + x, 8) - _predict(work, _along(low, long), x, long))
    if width & 1:
        put(work, high + half - 1, 0)
    _extend(work, high, half)
    for x in range(0, half, 8):
        store(work, low + x, load(work, low + x, 8) + _update(work, _along(high - 1, long), x))


def history_pitch(width: int) -> int:
    return 2 * stride((width + 1) // 2 + _EDGE)


def history(width: int, dtype: Any) -> NDArray[Any]:
    """The rows that `forward` keeps between calls, for an input of this width."""
    return np.empty((HISTORY_ROWS, history_pitch(width)), dtype)


@kernel
def forward(
    source: Any, top: int, width: int, height: int, long: int, rows: Any, first: int, stop: int,
    ll: Any, ll_top: int, details: Any, details_top: int,
) -> None:  # fmt: skip
    """Steps `first` to `stop` of one level. Step i reads input rows 2 * (i + reach) and the one before it.

    It writes subband row i if that is `ll_top` or later. The other tops say which row each array starts with.
    The first 2 * reach steps only fill the history `rows`.
    """
    work, pitch = rows.reshape(-1), rows.shape[1]
    half, count, low, high = (width + 1) // 2, (height + 1) // 2, _EDGE, pitch // 2 + _EDGE
    for i in range(first, stop):
        newest = i + 1 + 2 * long
        for y in range(max(2 * newest - 1, top), min(2 * newest + 1, height)):
            at = pitch * (_ODD + ((y >> 1) & 1) if y & 1 else _EVEN + ((y >> 1) & 3))
            _split(source, (y - top) * source.shape[1], width, long, work, at + low, at + high)
        j = i + long
        if 0 <= j < count:
            taps, odd, detail = (
                _down(j, long, count, 3, 0, pitch),
                pitch * (_ODD + (j & 1)),
                pitch * (_DETAIL + (j & 3)),
            )
            present = -np.int64(2 * j + 1 < height)
            for x in range(0, pitch, 8):
                store(work, detail + x, (load(work, odd + x, 8) - _predict(work, taps, x, long)) & present)
        if i >= ll_top:
            taps = _down(i - 1, long, count, 3, pitch * _DETAIL, pitch)
            even, detail = pitch * (_EVEN + (i & 3)), pitch * (_DETAIL + (i & 3))
            to_ll, plane = (i - ll_top) * ll.shape[1], details.shape[1] * details.shape[2]
            to = (i - details_top) * details.shape[2]
            for x in range(0, half, 8):
                store(ll, to_ll + x, load(work, even + low + x, 8) + _update(work, taps, low + x))
                store(details, to + x, load(work, even + high + x, 8) + _update(work, taps, high + x))
                store(details, to + plane + x, load(work, detail + low + x, 8))
                store(details, to + 2 * plane + x, load(work, detail + high + x, 8))


@inline
def take_odd_row(source: Any, top: int, width: int, long: int, rows: Any, y: int) -> None:
    """Put the odd row after a step's last into the history, so that the next call's source can start below it."""
    pitch = rows.shape[1]
    at = pitch * (_ODD + ((y >> 1) & 1)) + _EDGE
    _split(source, (y - top) * source.shape[1], width, long, rows.reshape(-1), at, at + pitch // 2)


@inline
def _merge(work: Any, low: int, high: int, half: int, long: int, out: Any, to: int) -> None:
    """One row's horizontal inverse, which uses the row up."""
    _extend(work, high, half)
    for x in range(0, half, 8):
        store(work, low + x, load(work, low + x, 8) - _update(work, _along(high - 1, long), x))
    _extend(work, low, half)
    for x in range(0, half, 8):
        odd = load(work, high + x, 8) + _predict(work, _along(low, long), x, long)
        store(out, to + 2 * x, interleave(join((load(work, low + x, 8), odd))))


@kernel
def inverse(
    ll: Any, ll_at: int, details: Any, details_at: int, half: int, count: int, long: int,
    rows: Any, first: int, stop: int, out: Any,
) -> None:  # fmt: skip
    """Rows `first` to `stop` of the picture whose subbands, `half` by `count`, start at those flat indices.

    `out` gets twice `half` columns. `rows` is a `history` for that width.
    """
    work, pitch = rows.reshape(-1), rows.shape[1]
    low, high, line = _EDGE, pitch // 2 + _EDGE, pitch * _ODD
    step, plane = details.shape[2], details.shape[1] * details.shape[2]
    done = max(first // 2 - long, 0)
    for y in range(first, stop):
        i = y >> 1
        while done < min(i + 2 + long, count):
            taps, even = _down(done - 1, long, count, -1, details_at + plane, step), pitch * (done & 3)
            at_ll, at_hl = ll_at + done * ll.shape[1], details_at + done * step
            for x in range(0, half, 8):
                store(work, even + low + x, load(ll, at_ll + x, 8) - _update(details, taps, x))
                store(work, even + high + x, load(details, at_hl + x, 8) - _update(details, taps, plane + x))
            done += 1
        taps, at_lh = _down(i, long, count, 3, 0, pitch), details_at + plane + i * step
        for side, at in ((low, at_lh), (high, at_lh + plane)):
            if y & 1:
                for x in range(0, half, 8):
                    store(
                        work, line + side + x, load(details, at + x, 8) + _predict(work, taps, side + x, long)
                    )
            else:
                for x in range(0, half, 8):
                    store(work, line + side + x, load(work, taps[1] + side + x, 8))
        _merge(work, line + low, line + high, half, long, out, (y - first) * out.shape[1])
