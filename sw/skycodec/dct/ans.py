"""The bits of a packed zone of profile `tuned`. They are written from the last back, and read from the first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import inline, kernel
from skycodec.runtime.simd import store, view
from skycodec.runtime.words import get, low, peek, put
from skycodec_model.dct.groups import PAIRS, SIZES
from skycodec_model.dct.tables import (
    CONTEXTS,
    DIGIT_SIZE,
    ESCAPE,
    PAIR_KINDS,
    PAIR_SIZES,
    PAIR_STATE_BITS,
    ROW_BITS,
    SIZE_BITS,
    SIZE_KINDS,
    SIZE_STATE_BITS,
    SIZE_SYMBOLS,
)

from . import groups, tables
from .blocks import Workspace
from .groups import ZIGZAG
from .tables import LACKING

#: Bytes beyond the bits that an access may touch.
_SLACK = 16
#: The most bits that a block's sizes and pairs can take.
_CODED_BITS = SIZES * (SIZE_STATE_BITS + SIZE_BITS) + 32 * PAIR_STATE_BITS
#: For a group and a size: the table of its first pair, and whether each next pair has the next table.
_PAIR_TABLES = np.array(
    [
        ((PAIR_KINDS * (min(size, PAIR_SIZES) - 1) + (group and PAIRS - 1 + min(group, 2))) << 1)
        | (group == 0)
        for group in range(8)
        for size in range(64)
    ],
    np.int8,
)


@inline
def _prepend(out: Any, writer: tuple[int, int, int], value: int, length: int) -> tuple[int, int, int]:
    """A writer is the first byte that is whole, the bits that came last, and how many of them precede it."""
    start, bits, count = writer
    bits, count = (bits << length) | value, count + length
    store(out, start - 8, view(bits << 1 << (63 - count), np.uint8))
    return start - (count >> 3), bits, count & 7


@inline
def _encode(rules: Any, successors: Any, entry: int, state: int) -> tuple[int, int, int]:
    """The next state, and the field that is shed."""
    length = (state + get(rules, 2 * entry)) >> 16
    return get(successors, (state >> length) + get(rules, 2 * entry + 1)), low(state, length), length


@inline
def _context(sizes: Any, row: int, at: int, left: int) -> int:
    """`left` is the sum of the two sizes before this one in its row."""
    return left + (get(sizes, at - 1) + get(sizes, at - min(row, 2)) if row else left)


@inline
def _write_raw(blocks: Any, sizes: Any, tasks: Any, count: int, wide: Any, out: Any) -> tuple[int, int, int]:
    writer = len(out), 0, 0
    for block in range(len(sizes) // SIZES - 1, -1, -1):
        dc, size = get(blocks, 64 * block), get(sizes, SIZES * block)
        writer = _prepend(out, writer, low(dc + (dc >> 63), size), size)
    found = 0
    for task in range(count):
        put(wide, found, get(tasks, task))
        found += get(tasks, task) & 63 > DIGIT_SIZE
    for task in range(found - 1, -1, -1):
        index, shed = get(wide, task) >> 6, (get(wide, task) & 63) - DIGIT_SIZE
        first, group = 64 * (index >> 3), 8 * (index & 7)
        if shed < 8:
            bits = 0
            for place in range(7, -1, -1):
                bits = (bits << shed) | low(get(blocks, first + get(ZIGZAG, group + place)), shed)
            skipped = 0 if group else shed
            writer = _prepend(out, writer, bits >> skipped, 8 * shed - skipped)
        else:
            for place in range(7, -1 if group else 0, -1):
                writer = _prepend(
                    out, writer, low(get(blocks, first + get(ZIGZAG, group + place)), shed), shed
                )
    return writer


@inline
def _write_pairs(
    symbols: Any, tasks: Any, count: int, rules: Any, successors: Any, out: Any, writer: tuple[int, int, int]
) -> tuple[int, int, int]:
    a = b = c = d = 1 << PAIR_STATE_BITS
    for task in range(count - 1, -1, -1):
        at, chosen = 4 * (get(tasks, task) >> 6), get(_PAIR_TABLES, get(tasks, task) & 511)
        table, step = chosen >> 1 << 8, (chosen & 1) << 8
        d, bits, total = _encode(rules, successors, table + 3 * step + get(symbols, at + 3), d)
        c, field, length = _encode(rules, successors, table + 2 * step + get(symbols, at + 2), c)
        bits, total = (bits << length) | field, total + length
        b, field, length = _encode(rules, successors, table + step + get(symbols, at + 1), b)
        bits, total = (bits << length) | field, total + length
        a, field, length = _encode(rules, successors, table + get(symbols, at), a)
        writer = _prepend(out, writer, (bits << length) | field, total + length)
    for state in (d, c, b, a):
        writer = _prepend(out, writer, low(state, PAIR_STATE_BITS), PAIR_STATE_BITS)
    return writer


@inline
def _is_empty(sizes: Any, row: int) -> bool:
    while row < len(sizes) and not get(sizes, row):
        row += SIZES
    return row >= len(sizes)


@inline
def _write_sizes(
    sizes: Any, rules: Any, successors: Any, out: Any, writer: tuple[int, int, int]
) -> tuple[int, int, int]:
    state, rows = 1 << SIZE_STATE_BITS, SIZES
    while rows and _is_empty(sizes, rows - 1):
        rows -= 1
    for row in range(rows - 1, -1, -1):
        edge, first = get(sizes, row - 1) if row else 0, CONTEXTS * min(row, SIZE_KINDS - 1)
        at = len(sizes) - SIZES + row
        size, before = get(sizes, at), get(sizes, at - SIZES) if at >= SIZES else edge
        while at >= 0:
            earlier = get(sizes, at - 2 * SIZES) if at >= 2 * SIZES else edge
            context, symbol = _context(sizes, row, at, before + earlier), size
            if context >= CONTEXTS:
                offset = ((context - CONTEXTS) >> 2) + 1
                context, symbol = context - 4 * offset, size - offset
            table = SIZE_SYMBOLS * (first + context)
            if np.uint64(symbol) >= np.uint64(ESCAPE) or get(rules, 2 * (table + symbol)) == LACKING:
                symbol, writer = ESCAPE, _prepend(out, writer, size, SIZE_BITS)
            state, field, length = _encode(rules, successors, table + symbol, state)
            writer = _prepend(out, writer, field, length)
            size, before, at = before, earlier, at - SIZES
    return _prepend(out, writer, (low(state, SIZE_STATE_BITS) << ROW_BITS) | rows, SIZE_STATE_BITS + ROW_BITS)


@kernel(_nrt=False)
def _write(blocks: Any, sizes: Any, symbols: Any, tasks: Any, wide: Any, out: Any, *coders: Any) -> int:
    """Fill the end of `out`, and return where the bits start."""
    size_rules, size_successors, pair_rules, pair_successors = coders
    groups.forward(blocks, sizes, symbols)
    count = groups.find_tasks(sizes, tasks)
    writer = _write_raw(blocks, sizes, tasks, count, wide, out)
    writer = _write_pairs(symbols, tasks, count, pair_rules, pair_successors, out, writer)
    writer = _write_sizes(sizes, size_rules, size_successors, out, writer)
    padding = 7 - writer[2]
    return _prepend(out, writer, 1 << padding, padding + 1)[0]


def _buffers(blocks: NDArray[Any], space: Workspace) -> tuple[NDArray[Any], ...]:
    """For sizes, symbols, and two lists of tasks."""
    count = len(blocks) // 64
    tasks = space.take("tasks", 16 * count, np.uint32)
    sizes, symbols = space.take("sizes", SIZES * count, np.uint8), space.take("symbols", 32 * count, np.uint8)
    return sizes, symbols, tasks[: 8 * count], tasks[8 * count :]


def forward(blocks: NDArray[Any], space: Workspace) -> memoryview:
    """The bits of the blocks, which last until the workspace is used again."""
    out = space.take(
        "bits", len(blocks) // 64 * (_CODED_BITS // 8 + 1) + blocks.nbytes + 2 * _SLACK, np.uint8
    )
    for_sizes, for_pairs = tables.encoding()
    return out.data[_write(blocks, *_buffers(blocks, space), out, *for_sizes, *for_pairs) :]


@inline
def _read_sizes(data: Any, position: int, end: int, entries: Any, largest: int, sizes: Any) -> int:
    """Returns the position after them, which is beyond `end` if they are invalid."""
    bits, position = peek(data, position), position + ROW_BITS + SIZE_STATE_BITS
    rows, state = low(bits, ROW_BITS), low(bits >> ROW_BITS, SIZE_STATE_BITS)
    if rows > SIZES:
        return end + 1
    for at in range(len(sizes)):
        put(sizes, at, 0)
    for row in range(rows):
        before = earlier = get(sizes, row - 1) if row else 0
        first = CONTEXTS * min(row, SIZE_KINDS - 1)
        for at in range(row, len(sizes), SIZES):
            bits, context = peek(data, position), _context(sizes, row, at, before + earlier)
            if context < CONTEXTS:
                entry = get(entries, ((first + context) << SIZE_STATE_BITS) + state)
                size = entry & 15
            else:
                offset = ((context - CONTEXTS) >> 2) + 1
                entry = get(entries, ((first + context - 4 * offset) << SIZE_STATE_BITS) + state)
                size = (entry & 15) + offset
            length = (entry >> 4) & 15
            state, position = (entry >> 8) + low(bits, length), position + length
            if entry & 15 == ESCAPE:
                size, position = low(peek(data, position), SIZE_BITS), position + SIZE_BITS
            if size > largest or position > end:
                return end + 1
            put(sizes, at, size)
            before, earlier = size, before
    return end + 1 if state else position


@inline
def _decode(entries: Any, index: int, bits: int, symbols: Any, at: int) -> tuple[int, int]:
    """Store a symbol. Returns the next state, and the count of `bits` that it took."""
    entry = get(entries, index)
    put(symbols, at, entry)
    length = (entry >> 8) & 63
    return (entry >> 16) + low(bits, length), length


@inline
def _read_pairs(
    data: Any, position: int, end: int, entries: Any, tasks: Any, count: int, symbols: Any
) -> int:
    bits, position = peek(data, position), position + PAIRS * PAIR_STATE_BITS
    a, b = low(bits, PAIR_STATE_BITS), low(bits >> PAIR_STATE_BITS, PAIR_STATE_BITS)
    c, d = (
        low(bits >> (2 * PAIR_STATE_BITS), PAIR_STATE_BITS),
        low(bits >> (3 * PAIR_STATE_BITS), PAIR_STATE_BITS),
    )
    for index in range(len(symbols)):
        put(symbols, index, 0)
    for task in range(count):
        if position > end:
            break
        at, chosen = 4 * (get(tasks, task) >> 6), get(_PAIR_TABLES, get(tasks, task) & 511)
        table, step = chosen >> 1 << PAIR_STATE_BITS, (chosen & 1) << PAIR_STATE_BITS
        bits = peek(data, position)
        a, one = _decode(entries, table + a, bits, symbols, at)
        b, two = _decode(entries, table + step + b, bits >> one, symbols, at + 1)
        c, three = _decode(entries, table + 2 * step + c, bits >> (one + two), symbols, at + 2)
        d, four = _decode(entries, table + 3 * step + d, bits >> (one + two + three), symbols, at + 3)
        position += (one + two) + (three + four)
    return end + 1 if a | b | c | d else position


@inline
def _read_raw(data: Any, position: int, end: int, sizes: Any, tasks: Any, count: int, blocks: Any) -> int:
    found = 0
    for task in range(count):
        put(tasks, found, get(tasks, task))
        found += get(tasks, task) & 63 > DIGIT_SIZE
    for task in range(found):
        index, shed = get(tasks, task) >> 6, (get(tasks, task) & 63) - DIGIT_SIZE
        first, group = 64 * (index >> 3), 8 * (index & 7)
        # The place of DC has no bits, so it is given some of those before. It is overwritten below.
        position -= 0 if group else shed
        if position + 8 * shed > end:
            return end + 1
        for place in range(8):
            at = first + get(ZIGZAG, group + place)
            put(blocks, at, (get(blocks, at) << shed) | low(peek(data, position + place * shed), shed))
        position += 8 * shed
    for block in range(len(sizes) // SIZES):
        if position > end:
            break
        size = get(sizes, SIZES * block)
        dc, position = low(peek(data, position), size), position + size
        put(blocks, 64 * block, dc - (low(-1, size) & ((2 * dc - (1 << size)) >> 63)))
    return position


@kernel(_nrt=False)
def read(
    data: Any, position: int, largest: int, blocks: Any, sizes: Any, symbols: Any, tasks: Any, *entries: Any
) -> bool:
    """Whether the bits from `position` on are exactly those of a zone."""
    end = 8 * (len(data) - _SLACK)
    position = _read_sizes(data, position, end, entries[0], largest, sizes)
    if position > end:
        return False
    count = groups.find_tasks(sizes, tasks)
    position = _read_pairs(data, position, end, entries[1], tasks, count, symbols)
    if position > end:
        return False
    groups.inverse(symbols, blocks)
    return _read_raw(data, position, end, sizes, tasks, count, blocks) == end


def read_arguments(
    data: bytes | memoryview, largest: int, blocks: NDArray[Any], space: Workspace
) -> tuple[Any, ...]:
    """For `read` to fill `blocks` from bits whose first byte is not zero."""
    padded, start = space.take("bits", len(data) + _SLACK, np.uint8), (data[0] & -data[0]).bit_length()
    padded.data[: len(data)] = data
    return padded, start, largest, blocks, *_buffers(blocks, space)[:3], *tables.decoding()
