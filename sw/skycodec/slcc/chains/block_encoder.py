"""The block coder of chains. Vectors find each pair's symbol and raw bits; one scalar loop runs the ANS."""

from typing import Any

import numpy as np

from skycodec_model.slcc.context import SCALED_CLASS
from skycodec_model.slcc.steps import CODE_BITS
from skycodec_model.slcc.tables import (
    BIN_BITS,
    BIN_LIMIT,
    BIN_STARTS,
    COUNT_ORDER,
    ESCAPE,
    NEAR_WIDTH_BITS,
    STATE_BITS,
    SYMBOLS,
    WIDTH_BITS,
    near_width,
)

from ...runtime.jit import inline, kernel
from ...runtime.simd import below, convert, load, maximum, minimum, nonzero_bits, store
from ...runtime.words import FIELD_BITS, append, begin, bit_length, get, half_octaves, low, magnitude, put
from .runs import SPAN, sum_at

_BIN_BITS = sum(bits << (4 * number) for number, bits in enumerate(BIN_BITS))
_BINS = np.searchsorted(BIN_STARTS, np.arange(BIN_LIMIT), side="right") - 1
#: An escape's first usual width, less its raw low bits: without any, and with some.
NEAR_WIDTHS = near_width(0), near_width(1) - 1
#: The runs of `work`: each subband's sums, their totals, the part of a context that the subbands share, and each
#: subband's jobs.
_TOTALS, _SHARED, _JOBS, WORK = 3 * SPAN, 4 * SPAN, 5 * SPAN, 8 * SPAN
#: A job holds, from the low byte: its field's length, the raw low bits, and the place of its symbol's terms.
_RAW_SHIFT, _TERMS_SHIFT = 8, 16

_helper = kernel(no_cpython_wrapper=True, _nrt=False)


@_helper
def add_up(run: Any, slots: int, subbands: int, work: Any) -> bool:
    """Find the sums of magnitudes that `encode_block` needs. Returns whether any is above zero."""
    found = np.uint64(0)
    for n in range(0, slots, 8):
        total = sum_at(run, n)
        store(work, n, total)
        for subband in range(1, subbands):
            own = sum_at(run, 2 * subband * SPAN + n)
            store(work, subband * SPAN + n, own)
            total = total + own
        store(work, _TOTALS + n, total)
        found |= nonzero_bits(total) & np.uint64((1 << min(slots - n, 8)) - 1)
    return bool(found)


@inline
def _raw_bits(value: Any, raw: Any, scaled: Any) -> tuple[Any, Any, Any]:
    """Each sample's bin, or 8 if it has none, and the value and length of its sign and raw bits."""
    flipped = below(0, value) & scaled
    size = magnitude(value) + flipped
    top = size >> raw
    number = minimum(minimum(top, (top >> 1) + 2), minimum((top >> 3) + 5, 7))
    length, signed = raw + ((_BIN_BITS >> (number << 2)) & 15), 0 - (below(0, size) | scaled)
    sign = 0 - (flipped | (below(value, 0) & (scaled ^ -1)))
    return (
        number - below(BIN_LIMIT - 1, top),
        ((size & ((1 << length) - 1)) << signed) | sign,
        length + signed,
    )


@_helper
def _find_jobs(run: Any, slots: int, subbands: int, pairs: int, seed: int, work: Any, fields: Any) -> None:
    """The pairs of a quiet slot, and any that do not fit a field, are marked as escapes."""
    for n in range(0, slots, 8):
        at = _TOTALS + n
        far = (load(work, at + pairs + 1, 8) + load(work, at + 2 * pairs, 8) + 3) >> 2
        store(work, _SHARED + n, load(work, at + 1, 8) + load(work, at + pairs, 8) + far)
    for subband in range(subbands):
        own = subband * SPAN
        for n in range(0, slots, 8):
            near = load(work, own + n + 1, 8) + (load(work, own + n + pairs, 8) << 1)
            far = load(work, own + n + pairs + 1, 8) + load(work, own + n + 2 * pairs, 8)
            expected = near + ((near + far) << 1) + load(work, _SHARED + n, 8)
            store(work, _JOBS + own + n, maximum(half_octaves(expected), minimum(expected, 1)))
        for n in range(max(slots - 2 * pairs, 0), slots):
            put(work, _JOBS + own + n, 2 * seed + 4 if seed else 0)
        for n in range(0, slots, 8):
            context = load(work, _JOBS + own + n, 8)
            raw = maximum(context - (SCALED_CLASS - 2), 0) >> 1
            table, scaled = minimum(context, (context & 1) + SCALED_CLASS), below(0, raw)
            upper, upper_field, upper_length = _raw_bits(load(run, 2 * own + n, 8), raw, scaled)
            lower, lower_field, lower_length = _raw_bits(load(run, 2 * own + SPAN + n, 8), raw, scaled)
            length = upper_length + lower_length
            unusual = below(FIELD_BITS - STATE_BITS, length) | below(7, upper | lower) | below(context, 1)
            index = (table << 6) | (((upper << 3) | lower | unusual) & ESCAPE)
            store(work, _JOBS + own + n, (index << (_TERMS_SHIFT + 1)) | (raw << _RAW_SHIFT) | length)
            field = convert(upper_field, np.uint64) << convert(lower_length, np.uint64)
            store(fields, own + n, field | convert(lower_field, np.uint64))


@inline
def _step(
    out: Any, writer: tuple[int, int], states: Any, own: int, term: int, place: int, field: int, length: int,
    following: Any,
) -> Any:  # fmt: skip
    """Write a field and the bits that a state sheds, and move the state on."""
    state = get(states, own)
    shed = (state + term) >> 16
    put(states, own, get(following, (state >> shed) + place))
    return append(out, writer, field | (low(state, shed) << length), length + shed)


@_helper
def _usual_slots(
    slot: int,
    slots: int,
    work: Any,
    fields: Any,
    terms: Any,
    following: Any,
    states: Any,
    out: Any,
    position: int,
) -> tuple[int, int]:
    """Code slots of three pairs up to the next with an escape. Returns its number, and the position."""
    writer = begin(out, position)
    while slot < slots:
        hl, lh, hh = (
            get(work, _JOBS + slot),
            get(work, _JOBS + SPAN + slot),
            get(work, _JOBS + 2 * SPAN + slot),
        )
        if (
            get(terms, hl >> _TERMS_SHIFT) | get(terms, lh >> _TERMS_SHIFT) | get(terms, hh >> _TERMS_SHIFT)
        ) < 0:
            break
        own = 3 * (slot & 1)
        writer = _job(out, writer, states, own, hl, get(fields, slot), terms, following)
        writer = _job(out, writer, states, own + 1, lh, get(fields, SPAN + slot), terms, following)
        writer = _job(out, writer, states, own + 2, hh, get(fields, 2 * SPAN + slot), terms, following)
        slot += 1
    return slot, writer[0]


@inline
def _job(
    out: Any, writer: tuple[int, int], states: Any, own: int, job: int, field: int, terms: Any, following: Any
) -> Any:
    index = job >> _TERMS_SHIFT
    return _step(
        out, writer, states, own, get(terms, index), get(terms, index + 1), field, job & 255, following
    )


@inline
def _append_sample(out: Any, writer: tuple[int, int], value: int, folded: int, raw: int, length: int) -> Any:
    signed, sign = np.int64(raw > 0 or value != 0), value > 0 if raw else value < 0
    return append(out, writer, (low(folded, length) << signed) | sign, length + signed)


@inline
def _any_pair(
    out: Any, writer: tuple[int, int], states: Any, own: int, upper: int, lower: int, job: int, terms: Any,
    following: Any,
) -> Any:  # fmt: skip
    """Code a pair from its samples: the way for escapes, quiet slots, and more raw bits than a field holds."""
    raw, table = (job >> _RAW_SHIFT) & 255, (job >> _TERMS_SHIFT) & -(2 * SYMBOLS)
    first, second = abs(upper) - (raw > 0 and upper > 0), abs(lower) - (raw > 0 and lower > 0)
    index, upper_bits, lower_bits = table + 2 * ESCAPE, raw, raw
    if (first | second) >> raw < BIN_LIMIT:
        upper_bin, lower_bin = get(_BINS, first >> raw), get(_BINS, second >> raw)
        index = table + 16 * upper_bin + 2 * lower_bin
        upper_bits, lower_bits = raw + BIN_BITS[upper_bin], raw + BIN_BITS[lower_bin]
    term, field, length = get(terms, index), 0, 0
    if term < 0:
        index = table + 2 * ESCAPE
        term, upper_bits = ~get(terms, index), bit_length(first | second)
        lower_bits, field, length = (
            upper_bits,
            upper_bits - raw - NEAR_WIDTHS[min(raw, 1)],
            NEAR_WIDTH_BITS + 1,
        )
        if field >> NEAR_WIDTH_BITS:
            field, length = upper_bits | (1 << WIDTH_BITS), WIDTH_BITS + 1
    writer = _append_sample(out, writer, lower, second, raw, lower_bits)
    writer = _append_sample(out, writer, upper, first, raw, upper_bits)
    return _step(out, writer, states, own, term, get(terms, index + 1), field, length, following)


@inline
def _append_count(out: Any, writer: tuple[int, int], count: int) -> Any:
    value = count + (1 << COUNT_ORDER)
    return append(out, writer, value, 2 * bit_length(value) - 1 - COUNT_ORDER)


@inline
def _is_quiet(work: Any, slot: int) -> bool:
    return get(work, _JOBS + slot) >> _TERMS_SHIFT < 2 * SYMBOLS


@_helper
def encode_block(
    run: Any, slots: int, subbands: int, pairs: int, earlier_code: int, work: Any, fields: Any, terms: Any,
    following: Any, states: Any, out: Any, position: int,
) -> int:  # fmt: skip
    """Write a block that is not empty, after `add_up`, and return the position after it.

    `earlier_code` is -1 if the step code has not changed.
    """
    seed = bit_length(get(work, _TOTALS + slots - 1))
    _find_jobs(run, slots, subbands, pairs, seed, work, fields)
    slot: Any = np.int64(0)  # A literal would compile the callee twice.
    while slot < slots:
        if subbands == 3:
            slot, position = _usual_slots(slot, slots, work, fields, terms, following, states, out, position)
            if slot == slots:
                break
        writer, quiet = begin(out, position), _is_quiet(work, slot)
        if not quiet or get(work, _TOTALS + slot):
            for subband in range(subbands):
                at, job = 2 * subband * SPAN + slot, get(work, _JOBS + subband * SPAN + slot)
                upper, lower, own = get(run, at), get(run, at + SPAN), 3 * (slot & 1) + subband
                writer = _any_pair(out, writer, states, own, upper, lower, job, terms, following)
            slot += 1
        if quiet:
            start = slot
            while slot < slots and _is_quiet(work, slot) and not get(work, _TOTALS + slot):
                slot += 1
            writer = _append_count(out, writer, slot - start + 1 if start else 0)
        position = writer[0]
    changed = np.int64(earlier_code >= 0)
    writer = append(
        out, begin(out, position), changed * (earlier_code | (1 << CODE_BITS)), changed * CODE_BITS + 1
    )
    return append(out, _append_count(out, writer, seed), 1, 1)[0]
