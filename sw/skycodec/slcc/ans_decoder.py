"""The decoder of profile `tuned`. It reads a packet from its end, and checks its position after every slot."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc.context import SCALED_CLASS, choose, classify
from skycodec_model.slcc.steps import CODE_BITS, MAX_OCTAVE
from skycodec_model.slcc.tables import (
    BIN_BITS,
    BIN_STARTS,
    ESCAPE,
    SEED_BITS,
    STATE_BITS,
    STATES,
    TABLES,
    WIDTH_BITS,
    Tables,
    spread,
)

from ..runtime.jit import inline, kernel
from ..runtime.words import FIELD_BITS, bit_length, get, low, peek, put, word_at
from . import quantiser, scan
from .tracks import ADD, SKIP, Track, action, block_size, read_trailer, word_before

#: A context below 2^_PLAIN_BITS has no raw low bits. Larger ones are shifted down to that size.
_PLAIN_BITS = SCALED_CLASS // 2
_HALF = 1 << (_PLAIN_BITS - 1)
#: Where each context's table starts: first the plain contexts, then the shifted ones.
_TABLE_STARTS = np.array(
    [
        STATES * choose(classify(context))[0]
        for context in (*range(2 * _HALF), *range(2 * _HALF, 4 * _HALF, 2))
    ],
    np.uint16,
)
#: By symbol: each sample's raw bits and smallest magnitude. An escape has too many bits.
_SYMBOLS = np.array(
    [(BIN_BITS[n // 8], BIN_STARTS[n // 8], BIN_BITS[n % 8], BIN_STARTS[n % 8]) for n in range(ESCAPE)]
    + [(64, 0, 0, 0)],
    np.uint8,
).ravel()
#: A pair whose upper sample has up to this many raw bits fits one field, whatever the lower one has.
_QUICK_BITS = (FIELD_BITS - STATE_BITS - 2 - max(BIN_BITS)) // 2


def _samples(number: int) -> list[int]:
    """A bin's samples as indices, by the value of their raw bits and sign."""
    start = 2 * BIN_STARTS[number]
    return list(range(start, start + (2 << BIN_BITS[number]))) if number else [0]


#: Without raw low bits a symbol fixes the length of its pair's code, and the code is looked up. Each symbol's
#: pairs stand together here, as four bytes: the upper index, the lower, and the sum of their magnitudes.
_PLAIN_PAIRS = [
    [(upper, lower, upper // 2 + lower // 2, 0) for upper in _samples(n // 8) for lower in _samples(n % 8)]
    for n in range(ESCAPE)
]
_PLAIN = np.concatenate(_PLAIN_PAIRS).astype(np.uint8).ravel()
_PLAIN_STARTS = np.cumsum([0, *map(len, _PLAIN_PAIRS)]).tolist()


@lru_cache(maxsize=4)
def prepare(tables: Tables) -> NDArray[np.int32]:
    """Two entries for each table and state.

    The first half has, from the low byte: bits to read, 4 times the symbol, and the next state's base.
    The second serves plain contexts: the pair's bits (5), its raw bits (4), the next state's base (9), and the
    start of its pairs in _PLAIN; it is negative for an escape.
    """
    entries, plain = [], []
    for frequencies in tables:
        for symbol, kept in spread(frequencies):
            shed = STATE_BITS + 1 - kept.bit_length()
            base = (kept << shed) - STATES
            entries.append(shed | ((4 * symbol) << 8) | (base << 16))
            raw = len(_PLAIN_PAIRS[symbol % ESCAPE]).bit_length() - 1
            plain.append(
                -1
                if symbol == ESCAPE
                else (shed + raw) | (raw << 5) | (base << 9) | (_PLAIN_STARTS[symbol] << 18)
            )
    return np.array(entries + plain, np.int32)


@inline
def _take(data: Any, position: int, length: int) -> tuple[int, int]:
    return position - length, low(peek(data, position - length), length)


@kernel(no_cpython_wrapper=True)
def _rare_pair(data: Any, position: int, symbol: int, raw: int) -> tuple[int, int, int]:
    """The position before an escape or a long pair, and its two indices. The position is -1 if it is invalid."""
    upper_bits, upper_start = raw + get(_SYMBOLS, symbol), get(_SYMBOLS, symbol + 1) << raw
    lower_bits, lower_start = raw + get(_SYMBOLS, symbol + 2), get(_SYMBOLS, symbol + 3) << raw
    if symbol == 4 * ESCAPE:
        position, upper_bits = _take(data, position, WIDTH_BITS)
        lower_bits = upper_bits
    if max(upper_bits, lower_bits) > MAX_OCTAVE:
        return -1, 0, 0
    position, upper = _take(data, position, upper_bits)
    position, upper_sign = _take(data, position, np.int64(upper + upper_start != 0))
    position, lower = _take(data, position, lower_bits)
    position, lower_sign = _take(data, position, np.int64(lower + lower_start != 0))
    return position, 2 * (upper + upper_start) + upper_sign, 2 * (lower + lower_start) + lower_sign


@inline
def _pair(
    data: Any, position: int, state: int, expected: int, entries: Any, run: Any, at: int, span: int
) -> tuple[int, int, int, bool]:
    """Decode a pair into `run`. Returns the position and state before it, its sum, and whether it was valid."""
    raw = bit_length(expected | (2 * _HALF - 1)) - _PLAIN_BITS
    entry = get(entries, get(_TABLE_STARTS, (expected >> raw) + (_HALF if raw else 0)) + state)
    shed, symbol = entry & 255, (entry >> 8) & 255
    # The word's top byte holds `position`; `left` counts the word's bits below it.
    word, left = word_at(data, (position >> 3) - 7), (position & 7) + 56 - shed
    state = (entry >> 16) + low(word >> left, shed)
    upper_bits, lower_bits = raw + get(_SYMBOLS, symbol), raw + get(_SYMBOLS, symbol + 2)
    if upper_bits > _QUICK_BITS:
        before, upper, lower = _rare_pair(data, position - shed, symbol, raw)
        put(run, at, upper)
        put(run, at + span, lower)
        return position if before < 0 else before, state, (upper >> 1) + (lower >> 1), before >= 0
    left -= upper_bits
    upper = (get(_SYMBOLS, symbol + 1) << raw) + low(word >> left, upper_bits)
    left -= upper != 0
    put(run, at, 2 * upper + ((word >> left) & 1))
    left -= lower_bits
    lower = (get(_SYMBOLS, symbol + 3) << raw) + low(word >> left, lower_bits)
    left -= lower != 0
    put(run, at + span, 2 * lower + ((word >> left) & 1))
    return (position & ~7) - 56 + left, state, upper + lower, True


@inline
def _expected(sums: Any, slot: int, column: int) -> tuple[int, int, int]:
    """The contexts of a slot. `sums` has four places for each: the three subbands, and their total."""
    at = 4 * slot
    shared = get(sums, at + 7) + get(sums, at + column + 3)
    return (
        _own(sums, at, column) + shared,
        _own(sums, at + 1, column) + shared,
        _own(sums, at + 2, column) + shared,
    )


@inline
def _own(sums: Any, at: int, column: int) -> int:
    near = get(sums, at + 4) + 2 * get(sums, at + column)
    return 2 * (near + get(sums, at + column + 4) + get(sums, at + 2 * column))


@inline
def _plain_pair(data: Any, position: int, entry: int, run: Any, at: int, span: int) -> tuple[int, int, int]:
    """As `_pair`, for a plain entry."""
    position -= entry & 31
    bits, raw = low(peek(data, position), entry & 31), (entry >> 5) & 15
    pair = 4 * ((entry >> 18) + low(bits, raw))
    put(run, at, get(_PLAIN, pair))
    put(run, at + span, get(_PLAIN, pair + 1))
    return position, (entry >> 9) % STATES + (bits >> raw), get(_PLAIN, pair + 2)


@kernel(no_cpython_wrapper=True, _nrt=False)
def _plain_slots(
    data: Any,
    position: int,
    start: int,
    states: Any,
    slot: int,
    column: int,
    entries: Any,
    sums: Any,
    run: Any,
    span: int,
) -> tuple[int, int]:
    """Decode from `slot` down while three plain contexts meet no escape. Returns the position and next slot."""
    first, second, third = states[0], states[1], states[2]
    while slot >= 0 and position >= start:
        hl, lh, hh = _expected(sums, slot, column)
        if np.uint64(hl | lh | hh) >= 2 * _HALF:
            break
        hl = get(entries, TABLES * STATES + get(_TABLE_STARTS, hl) + first)
        lh = get(entries, TABLES * STATES + get(_TABLE_STARTS, lh) + second)
        hh = get(entries, TABLES * STATES + get(_TABLE_STARTS, hh) + third)
        if hl | lh | hh < 0:
            break
        position, third, hh = _plain_pair(data, position, hh, run, 4 * span + slot, span)
        position, second, lh = _plain_pair(data, position, lh, run, 2 * span + slot, span)
        position, first, hl = _plain_pair(data, position, hl, run, slot, span)
        _keep(sums, slot, hl, lh, hh)
        slot -= 1
    states[0], states[1], states[2] = first, second, third
    return position, slot


@inline
def _keep(sums: Any, slot: int, hl: int, lh: int, hh: int) -> None:
    put(sums, 4 * slot, hl)
    put(sums, 4 * slot + 1, lh)
    put(sums, 4 * slot + 2, hh)
    put(sums, 4 * slot + 3, hl + lh + hh)


@kernel(no_cpython_wrapper=True, _nrt=False)
def _decode_slots(
    data: Any, position: int, start: int, states: Any, seed: int, slots: int, track: Track,
    entries: Any, sums: Any, run: Any, span: int,
) -> int:  # fmt: skip
    """Decode a block's pairs. Returns the position before them, which is below `start` if they are invalid.

    The sign bit of a zero is arbitrary.
    """
    column, seeded, three = 2 * track.block_height, slots - track.block_height, track.subbands == 3
    guess, slot = seed if seed < 2 else (2 + (seed & 1)) << ((seed >> 1) - 1), slots - 1
    while slot >= 0:
        hl, lh, hh = _expected(sums, slot, column) if slot < seeded else (guess, guess, guess)
        if three and slot < seeded and hl | lh | hh < 2 * _HALF:
            position, slot = _plain_slots(
                data, position, start, states, slot, column, entries, sums, run, span
            )
            if slot < 0 or position < start:
                break
            hl, lh, hh = _expected(sums, slot, column)
        first = second = third = True
        if three:
            position, states[2], hh, third = _pair(
                data, position, states[2], hh, entries, run, 4 * span + slot, span
            )
            position, states[1], lh, second = _pair(
                data, position, states[1], lh, entries, run, 2 * span + slot, span
            )
        position, states[0], hl, first = _pair(data, position, states[0], hl, entries, run, slot, span)
        _keep(sums, slot, hl, lh * three, hh * three)
        if position < start or not first & second & third:
            return start - 1
        slot -= 1
    return position


@kernel
def decode(
    data: Any,
    packets: Any,
    track: Track,
    entries: Any,
    actions: Any,
    top: int,
    left: int,
    rows: Any,
    codes: Any = None,
) -> int:
    """Decode packets, each given as its payload's start and end in `data` and its first block.

    `actions` and `rows` start at stripe `top` and block column `left`. So does `codes`, which gets the step code of
    each block that is written. Returns the first invalid packet, or -1.
    """
    flat, pitch = rows.reshape(-1), rows.shape[2]
    span = track.block_width * track.block_height // 2 + 24
    run, sums, states = np.zeros(6 * span, rows.dtype), np.zeros(4 * span, np.int64), np.empty(3, np.int64)
    for number in range(len(packets)):
        start, end, first = 8 * packets[number, 0], packets[number, 1], packets[number, 2]
        blocks, padding, code = read_trailer(data, end)
        for subband in range(3):
            states[subband] = (word_before(data, end - 4) >> (STATE_BITS * subband)) % STATES
        position = 8 * (end - 8) - padding
        for block in range(first + blocks - 1, first - 1, -1):
            position, tail = _take(data, position, SEED_BITS + 1)
            position, earlier = _take(data, position, CODE_BITS * (tail & 1))
            stripe, column = divmod(block, track.columns)
            width, pairs = block_size(track, stripe, column)
            if position < start or tail >> 2 > MAX_OCTAVE + _PLAIN_BITS:
                return number
            position = _decode_slots(
                data, position, start, states, tail >> 1, width * pairs, track, entries, sums, run, span
            )
            if position < start:
                return number
            todo = action(actions, stripe - top, column - left)
            if codes is not None and todo != SKIP and todo != ADD:
                codes[stripe - top, column - left] = code
            for subband in range(track.subbands if todo != SKIP else 0):
                at, own = (
                    2 * subband * span,
                    0 if todo == ADD else quantiser.subband_code(code, track.offsets[subband]),
                )
                quantiser.inverse(run, at, span, width * pairs, own)
                to = (subband * rows.shape[1] + (stripe - top) * track.block_height) * pitch
                to += (column - left) * track.block_width
                scan.from_pairs(run, at, span, width, pairs, flat, to, pitch, -np.int64(todo == ADD))
            code = earlier if tail & 1 else code
        if position != start:
            return number
    return -1
