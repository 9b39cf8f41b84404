"""The encoder of profile `tuned`. Vectors find each pair's symbol and raw bits; one scalar loop runs the ANS."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc.context import SCALED_CLASS
from skycodec_model.slcc.steps import CODE_BITS
from skycodec_model.slcc.tables import (
    BIN_BITS,
    BIN_LIMIT,
    ESCAPE,
    SEED_BITS,
    STATE_BITS,
    STATES,
    SYMBOLS,
    WIDTH_BITS,
    Tables,
    spread,
)

from ..jit import inline, kernel
from ..simd import below, convert, load, maximum, minimum, store
from . import quantiser, scan
from .tracks import CODE, POSITION, STATE, Track, block_size, end_block
from .words import FIELD_BITS, append, begin, bit_length, get, half_octaves, low, magnitude, put

_BIN_BITS = sum(bits << 4 * number for number, bits in enumerate(BIN_BITS))
#: A pair's job is its table's and symbol's index above its count of raw bits. This count means: too many.
_LENGTH_BITS, _TOO_LONG = 7, 127


@lru_cache(maxsize=4)
def prepare(tables: Tables) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
    """For each table and symbol, two terms that lead from a state to a place in the table of next states.

    A state plus the first, over 2^16, is the number of bits to shed. What is left plus the second is the place.
    The first term is negative for a symbol that has to escape, and inverted for the escape itself.
    """
    terms, following = np.full((len(tables), SYMBOLS, 2), -1, np.int32), []
    for number, frequencies in enumerate(tables):
        entries = spread(frequencies)
        start = number * STATES
        for symbol, frequency in enumerate(frequencies):
            if frequency:
                most = STATE_BITS + 1 - frequency.bit_length()
                terms[number, symbol] = (most << 16) - (frequency << most), start - frequency
                start += frequency
        following += sorted(range(STATES), key=entries.__getitem__)
    terms[:, ESCAPE, 0] = ~terms[:, ESCAPE, 0]
    return terms.ravel(), np.array(following, np.uint16) + STATES


@inline
def _raw_bits(value: Any, raw: Any) -> tuple[Any, Any, Any]:
    """Each sample's bin, and the value and length of its sign and raw bits."""
    size = magnitude(value)
    top = size >> raw
    number = minimum(minimum(top, (top >> 1) + 2), minimum((top >> 3) + 5, 7))
    length, signed = raw + (_BIN_BITS >> (number << 2) & 15), 0 - below(0, size)
    field = (size & (1 << length) - 1) << signed | 0 - below(value, 0)
    return number | below(BIN_LIMIT - 1, top) & ESCAPE, field, length + signed


@inline
def _seed(total: int) -> int:
    size = bit_length(8 * total)
    return 2 * size - 2 + (8 * total >> size - 2 & 1) if total else 0


@inline
def _find_jobs(
    run: Any, span: int, slots: int, subbands: int, pairs: int, sums: Any, jobs: Any, fields: Any
) -> int:
    """Fill `jobs` and `fields`, which have `span` places for each subband, and return the block's seed."""
    every = 3 * span
    for subband in range(subbands):
        for n in range(0, slots, 8):
            at = 2 * subband * span + n
            total = magnitude(load(run, at, 8)) + magnitude(load(run, at + span, 8))
            store(sums, subband * span + n, total)
            store(sums, every + n, total + load(sums, every + n, 8) if subband else total)
    seed = _seed(get(sums, every + slots - 1))
    for subband in range(subbands):
        own = subband * span
        for n in range(0, slots, 8):
            near = load(sums, own + n + 1, 8) + (load(sums, own + n + pairs, 8) << 1)
            near = near + load(sums, own + n + pairs + 1, 8) + load(sums, own + n + 2 * pairs, 8)
            expected = (near << 1) + load(sums, every + n + 1, 8) + load(sums, every + n + pairs, 8)
            store(jobs, own + n, maximum(half_octaves(expected), minimum(expected, 1)))
        for n in range(max(slots - 2 * pairs, 0), slots):
            put(jobs, own + n, seed)
        for n in range(0, slots, 8):
            context = load(jobs, own + n, 8)
            raw = maximum(context - (SCALED_CLASS - 2), 0) >> 1
            table = minimum(context, (context & 1) + SCALED_CLASS)
            upper, upper_field, upper_length = _raw_bits(load(run, 2 * own + n, 8), raw)
            lower, lower_field, lower_length = _raw_bits(load(run, 2 * own + span + n, 8), raw)
            length = upper_length + lower_length
            length = length | below(FIELD_BITS - STATE_BITS, length) & _TOO_LONG
            symbol = (upper << 3 | lower | upper >> 3) & ESCAPE
            store(jobs, own + n, (table << 6 | symbol) << _LENGTH_BITS | length)
            field = convert(upper_field, np.uint64) << convert(lower_length, np.uint64)
            store(fields, own + n, field | convert(lower_field, np.uint64))
    return seed


@inline
def _append_sample(out: Any, writer: tuple[int, int], value: int, length: int) -> tuple[int, int]:
    signed = np.int64(value != 0)
    return append(out, writer, low(abs(value), length) << signed | (value < 0), length + signed)


@kernel(no_cpython_wrapper=True)
def _rare_pair(
    out: Any, writer: tuple[int, int], upper: int, lower: int, raw: int, index: int, escape: bool
) -> tuple[int, int]:
    """Write the raw bits of an escape, or of a pair that has too many for one field."""
    upper_bits = raw + (_BIN_BITS >> 4 * (index >> 3 & 7) & 15)
    lower_bits = raw + (_BIN_BITS >> 4 * (index & 7) & 15)
    if escape:
        upper_bits = lower_bits = bit_length(abs(upper) | abs(lower))
    writer = _append_sample(out, _append_sample(out, writer, lower, lower_bits), upper, upper_bits)
    return append(out, writer, upper_bits, WIDTH_BITS) if escape else writer


@inline
def _raw_of(sums: Any, span: int, at: int, slot: int, slots: int, pairs: int, seed: int) -> int:
    """A pair's count of raw low bits, found again."""
    if slot + 2 * pairs >= slots:
        return max(seed - (SCALED_CLASS - 2), 0) >> 1
    near = (
        get(sums, at + 1) + 2 * get(sums, at + pairs) + get(sums, at + pairs + 1) + get(sums, at + 2 * pairs)
    )
    expected = 2 * near + get(sums, 3 * span + slot + 1) + get(sums, 3 * span + slot + pairs)
    return max(bit_length(expected) - SCALED_CLASS // 2, 0)


@kernel(no_cpython_wrapper=True)
def _encode_block(
    run: Any, span: int, slots: int, track: Track, code: int, restart: bool,
    sums: Any, jobs: Any, fields: Any, terms: Any, following: Any, out: Any, record: Any,
) -> int:  # fmt: skip
    """Write a block and return the position after it."""
    pairs, subbands = track.block_height >> 1, track.subbands
    seed = _find_jobs(run, span, slots, subbands, pairs, sums, jobs, fields)
    if restart:
        record[CODE], record[STATE], record[STATE + 1], record[STATE + 2] = code, 0, 0, 0
    writer = begin(out, record[POSITION])
    # The three states take turns in `state`, so that one loop serves every subband with all in registers.
    state, second, third = record[STATE] + STATES, record[STATE + 1] + STATES, record[STATE + 2] + STATES
    for slot in range(slots):
        for subband in (0, 1, 2):
            if subband == 0 or subbands > 1:
                at = subband * span + slot
                job, field = get(jobs, at), get(fields, at)
                index, length = job >> _LENGTH_BITS, job & _TOO_LONG
                term = get(terms, 2 * index)
                if term < 0 or length == _TOO_LONG:
                    upper, lower = get(run, at + subband * span), get(run, at + subband * span + span)
                    raw = _raw_of(sums, span, at, slot, slots, pairs, seed)
                    writer, field, length = _rare_pair(out, writer, upper, lower, raw, index, term < 0), 0, 0
                    if term < 0:
                        index |= ESCAPE
                        term = ~get(terms, 2 * index)
                shed = state + term >> 16
                writer = append(out, writer, field | low(state, shed) << length, length + shed)
                state = get(following, (state >> shed) + get(terms, 2 * index + 1))
            state, second, third = second, third, state
    record[STATE], record[STATE + 1], record[STATE + 2] = state - STATES, second - STATES, third - STATES
    if code != record[CODE]:
        writer = append(out, writer, record[CODE], CODE_BITS)
    position, _ = append(out, writer, seed << 1 | (code != record[CODE]), SEED_BITS + 1)
    record[CODE] = code
    return position


@kernel
def encode(
    rows: Any, top: int, track: Track, first: int, codes: Any, terms: Any, following: Any,
    out: Any, records: Any, cuts: Any,
) -> None:  # fmt: skip
    """Code the stripes from `first` on, which start at row `top` of the (subbands, rows, stride) array.

    `codes` has a step code for each of their blocks, or -1 to leave it out. The last three have a row per layer.
    """
    flat, pitch = rows.reshape(-1), rows.shape[2]
    span = track.block_width * track.block_height // 2 + 2 * quantiser.MARGIN
    run, indices = np.zeros(6 * span, rows.dtype), np.zeros(6 * span, rows.dtype)
    flags, sums = np.zeros(span + 8, rows.dtype), np.zeros(4 * span, rows.dtype)
    jobs, fields = np.zeros(3 * span, rows.dtype), np.empty(3 * span, np.int64)
    for stripe in range(first, first + len(codes)):
        for column in range(track.columns):
            code, block = np.int64(codes[stripe - first, column]), stripe * track.columns + column
            if code < 0:
                continue
            width, pairs = block_size(track, stripe, column)
            slots, exact = width * pairs, code == 0 and len(records) == 1
            for subband in range(track.subbands):
                at = (subband * rows.shape[1] + top + (stripe - first) * track.block_height) * pitch
                to, own = 2 * subband * span, quantiser.subband_code(code, track.offsets[subband])
                scan.to_pairs(flat, at + column * track.block_width, pitch, width, pairs, run, to, span)
                if not exact:
                    quantiser.forward(run, to, span, slots, own, track.block_height >> 1, flags, indices)
                if len(records) == 2:
                    quantiser.subtract(run, to, span, slots, own, indices)
            for layer in range(len(records)):
                position = _encode_block(
                    run if exact or layer else indices, span, slots, track, 0 if layer else code,
                    block % track.segment == 0, sums, jobs, fields, terms, following, out[layer], records[layer],
                )  # fmt: skip
                end_block(out[layer], records[layer], cuts[layer], position, track, block, True)
