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
    BIN_STARTS,
    ESCAPE,
    SEED_BITS,
    STATE_BITS,
    STATES,
    SYMBOLS,
    WIDTH_BITS,
    Tables,
    spread,
)

from ..runtime.jit import inline, kernel
from ..runtime.simd import below, convert, load, maximum, minimum, store
from ..runtime.words import FIELD_BITS, append, begin, bit_length, get, half_octaves, low, magnitude, put
from . import quantiser, scan
from .tracks import CODE, STATE, WRITTEN, Track, block_size, end_block

_BIN_BITS = sum(bits << (4 * number) for number, bits in enumerate(BIN_BITS))
_BINS = np.searchsorted(BIN_STARTS, np.arange(BIN_LIMIT), side="right") - 1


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
    """Each sample's bin, or 8 if it has none, and the value and length of its sign and raw bits."""
    size = magnitude(value)
    top = size >> raw
    number = minimum(minimum(top, (top >> 1) + 2), minimum((top >> 3) + 5, 7))
    length, signed = raw + ((_BIN_BITS >> (number << 2)) & 15), 0 - below(0, size)
    field = ((size & ((1 << length) - 1)) << signed) | (0 - below(value, 0))
    return number - below(BIN_LIMIT - 1, top), field, length + signed


@inline
def _seed(total: int) -> int:
    size = bit_length(8 * total)
    return 2 * size - 2 + (((8 * total) >> (size - 2)) & 1) if total else 0


@inline
def _find_jobs(
    run: Any, span: int, slots: int, subbands: int, pairs: int, sums: Any, jobs: Any, fields: Any
) -> int:
    """Fill `jobs` and `fields`, which have `span` places for each subband, and return the block's seed.

    A job holds, from the low byte: the field's length, the raw low bits, and the place of its symbol's terms.
    A pair that does not fit a field is marked as an escape.
    """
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
            unusual = below(FIELD_BITS - STATE_BITS, length) | below(7, upper | lower)
            index = (table << 6) | (((upper << 3) | lower | unusual) & ESCAPE)
            store(jobs, own + n, (index << 17) | (raw << 8) | length)
            field = convert(upper_field, np.uint64) << convert(lower_length, np.uint64)
            store(fields, own + n, field | convert(lower_field, np.uint64))
    return seed


@inline
def _append_sample(out: Any, writer: tuple[int, int], value: int, length: int) -> tuple[int, int]:
    signed = np.int64(value != 0)
    return append(out, writer, (low(abs(value), length) << signed) | (value < 0), length + signed)


@inline
def _step(
    out: Any,
    writer: tuple[int, int],
    state: int,
    term: int,
    place: int,
    field: int,
    length: int,
    following: Any,
) -> tuple[tuple[int, int], int]:
    """Write a field and the bits that the state sheds, and return the next state."""
    shed = (state + term) >> 16
    writer = append(out, writer, field | (low(state, shed) << length), length + shed)
    return writer, get(following, (state >> shed) + place)


@inline
def _any_pair(
    out: Any,
    writer: tuple[int, int],
    state: int,
    upper: int,
    lower: int,
    job: int,
    terms: Any,
    following: Any,
) -> tuple[tuple[int, int], int]:
    """Code a pair from its samples: the way for escapes, and for more raw bits than a field holds."""
    raw, table = (job >> 8) & 255, (job >> 16) & ~(2 * SYMBOLS - 1)
    index, upper_bits, lower_bits = table + 2 * ESCAPE, raw, raw
    if (abs(upper) | abs(lower)) >> raw < BIN_LIMIT:
        upper_bin, lower_bin = get(_BINS, abs(upper) >> raw), get(_BINS, abs(lower) >> raw)
        index = table + 16 * upper_bin + 2 * lower_bin
        upper_bits, lower_bits = (
            raw + ((_BIN_BITS >> (4 * upper_bin)) & 15),
            raw + ((_BIN_BITS >> (4 * lower_bin)) & 15),
        )
    term, width, width_bits = get(terms, index), 0, 0
    if term < 0:
        index, width_bits = table + 2 * ESCAPE, WIDTH_BITS
        upper_bits = lower_bits = width = bit_length(abs(upper) | abs(lower))
        term = ~get(terms, index)
    writer = _append_sample(out, _append_sample(out, writer, lower, lower_bits), upper, upper_bits)
    return _step(out, writer, state, term, get(terms, index + 1), width, width_bits, following)


@kernel(no_cpython_wrapper=True, _nrt=False)
def _plain_slots(
    slot: int,
    slots: int,
    span: int,
    jobs: Any,
    fields: Any,
    terms: Any,
    following: Any,
    out: Any,
    record: Any,
) -> int:
    """Code slots of three pairs up to the next with an escape, and return that one's number."""
    writer, first, second, third = (
        begin(out, record[WRITTEN]),
        record[STATE],
        record[STATE + 1],
        record[STATE + 2],
    )
    while slot < slots:
        hl, lh, hh = get(jobs, slot), get(jobs, slot + span), get(jobs, slot + 2 * span)
        if get(terms, hl >> 16) | get(terms, lh >> 16) | get(terms, hh >> 16) < 0:
            break
        writer, first = _job(out, writer, first, hl, get(fields, slot), terms, following)
        writer, second = _job(out, writer, second, lh, get(fields, slot + span), terms, following)
        writer, third = _job(out, writer, third, hh, get(fields, slot + 2 * span), terms, following)
        slot += 1
    record[WRITTEN], record[STATE], record[STATE + 1], record[STATE + 2] = writer[0], first, second, third
    return slot


@inline
def _job(
    out: Any, writer: tuple[int, int], state: int, job: int, field: int, terms: Any, following: Any
) -> tuple[tuple[int, int], int]:
    return _step(
        out, writer, state, get(terms, job >> 16), get(terms, (job >> 16) + 1), field, job & 255, following
    )


@kernel(no_cpython_wrapper=True, _nrt=False)
def _encode_block(
    run: Any, span: int, slots: int, track: Track, code: int, restart: bool,
    sums: Any, jobs: Any, fields: Any, terms: Any, following: Any, out: Any, record: Any,
) -> None:  # fmt: skip
    seed = _find_jobs(run, span, slots, track.subbands, track.block_height >> 1, sums, jobs, fields)
    if restart or not record[STATE]:
        record[CODE], record[STATE], record[STATE + 1], record[STATE + 2] = code, STATES, STATES, STATES
    slot: Any = np.int64(0)  # A literal would compile the callee twice.
    while slot < slots:
        if track.subbands == 3:
            slot = _plain_slots(slot, slots, span, jobs, fields, terms, following, out, record)
        writer = begin(out, record[WRITTEN])
        for subband in range(track.subbands if slot < slots else 0):
            at, job = 2 * subband * span + slot, get(jobs, subband * span + slot)
            upper, lower, state = get(run, at), get(run, at + span), record[STATE + subband]
            writer, record[STATE + subband] = _any_pair(
                out, writer, state, upper, lower, job, terms, following
            )
        record[WRITTEN], slot = writer[0], slot + 1
    writer, changed = begin(out, record[WRITTEN]), np.int64(code != record[CODE])
    writer = append(out, writer, changed * record[CODE], changed * CODE_BITS)
    record[WRITTEN], record[CODE] = append(out, writer, (seed << 1) | changed, SEED_BITS + 1)[0], code


@kernel
def encode(
    rows: Any, top: int, track: Track, first: int, codes: Any, terms: Any, following: Any,
    out: Any, records: Any, cuts: Any,
) -> None:  # fmt: skip
    """Code the stripes from `first` on, which start at row `top` of the (subbands, rows, stride) array.

    `codes` has a step code for each of their blocks. The last three have a row per layer.
    """
    flat, pitch = rows.reshape(-1), rows.shape[2]
    span = track.block_width * track.block_height // 2 + 2 * quantiser.MARGIN
    run, indices = np.zeros(6 * span, rows.dtype), np.zeros(6 * span, rows.dtype)
    flags, sums = np.zeros(span + 8, rows.dtype), np.zeros(4 * span, rows.dtype)
    jobs, fields = np.zeros(3 * span, rows.dtype), np.empty(3 * span, np.int64)
    for stripe in range(first, first + len(codes)):
        for column in range(track.columns):
            code, block = np.int64(codes[stripe - first, column]), stripe * track.columns + column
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
                _encode_block(
                    run if exact or layer else indices, span, slots, track, 0 if layer else code,
                    block % track.segment == 0, sums, jobs, fields, terms, following, out[layer], records[layer],
                )  # fmt: skip
                end_block(out[layer], records[layer], cuts[layer], track, block, True)
