"""Codeblocks between a subband's rows and coding order. Four rows, the default, go by vector shuffles.

For `tuned` a codeblock becomes two runs, `span` apart: the upper samples of its pairs, and the lower.
For `paper` it becomes one run of quads. `at` and `to` are flat indices, and `pitch` is that of the rows.
"""

from typing import Any

import numpy as np

from skycodec_model.slcc import scan

from ..runtime.jit import inline
from ..runtime.simd import join, load, shuffler, store
from ..runtime.words import get, put
from .wavelet import evens, interleave, odds

_QUADS = scan.forward(np.arange(32).reshape(1, 4, 8), tuned=False).ravel()
_to_quads, _from_quads = shuffler(_QUADS), shuffler(np.argsort(_QUADS))
_row0, _row1, _row2, _row3 = (shuffler(range(8 * row, 8 * row + 8)) for row in range(4))


@inline
def to_pairs(rows: Any, at: int, pitch: int, width: int, pairs: int, run: Any, to: int, span: int) -> None:
    for half in range(2):
        source, target = at + half * pitch, to + half * span
        if pairs == 2:
            for x in range(0, width, 8):
                both = join((load(rows, source + x, 8), load(rows, source + 2 * pitch + x, 8)))
                store(run, target + 2 * x, interleave(both))
        else:
            for slot in range(width * pairs):
                put(run, target + slot, get(rows, source + slot % pairs * 2 * pitch + slot // pairs))


@inline
def from_pairs(
    run: Any, at: int, span: int, width: int, pairs: int, rows: Any, to: int, pitch: int, keep: int
) -> None:
    """`keep` is -1 to add to what the rows hold, or 0 to replace it."""
    for half in range(2):
        source, target = at + half * span, to + half * pitch
        if pairs == 2:
            for x in range(0, width, 8):
                both, lower = load(run, source + 2 * x, 16), target + 2 * pitch + x
                if keep:
                    both = both + interleave(join((load(rows, target + x, 8), load(rows, lower, 8))))
                store(rows, target + x, evens(both))
                store(rows, lower, odds(both))
        else:
            for slot in range(width * pairs):
                place = target + slot % pairs * 2 * pitch + slot // pairs
                put(rows, place, (get(rows, place) & keep) + get(run, source + slot))


@inline
def _quad_place(index: int, pairs: int, pitch: int) -> int:
    quad = index >> 2
    return (quad % pairs * 2 + (index & 1)) * pitch + quad // pairs * 2 + ((index >> 1) & 1)


@inline
def _four_rows(rows: Any, at: int, pitch: int) -> Any:
    top, bottom = at, at + 2 * pitch
    return _to_quads(
        join(
            (
                load(rows, top, 8),
                load(rows, top + pitch, 8),
                load(rows, bottom, 8),
                load(rows, bottom + pitch, 8),
            )
        )
    )


@inline
def to_quads(rows: Any, at: int, pitch: int, width: int, pairs: int, run: Any) -> None:
    """`width` is even."""
    if pairs == 2:
        for x in range(0, width, 8):
            store(run, 4 * x, _four_rows(rows, at + x, pitch))
    else:
        for index in range(2 * width * pairs):
            put(run, index, get(rows, at + _quad_place(index, pairs, pitch)))


@inline
def from_quads(run: Any, width: int, pairs: int, rows: Any, to: int, pitch: int, keep: int) -> None:
    if pairs == 2:
        for x in range(0, width, 8):
            quads = load(run, 4 * x, 32)
            if keep:
                quads = quads + _four_rows(rows, to + x, pitch)
            lines = _from_quads(quads)
            store(rows, to + x, _row0(lines))
            store(rows, to + pitch + x, _row1(lines))
            store(rows, to + 2 * pitch + x, _row2(lines))
            store(rows, to + 3 * pitch + x, _row3(lines))
    else:
        for index in range(2 * width * pairs):
            place = to + _quad_place(index, pairs, pitch)
            put(rows, place, (get(rows, place) & keep) + get(run, index))
