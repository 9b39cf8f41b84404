"""The block decoder of chains. It reads backward, and checks its position after every slot.

It gives each index as twice its magnitude, plus one if it is negative. The sign of a zero is arbitrary.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc.context import SCALED_CLASS, choose
from skycodec_model.slcc.steps import CODE_BITS, MAX_OCTAVE
from skycodec_model.slcc.tables import (
    BIN_BITS,
    BIN_STARTS,
    COUNT_ORDER,
    ESCAPE,
    NEAR_WIDTH_BITS,
    STATE_BITS,
    STATES,
    SYMBOLS,
    WIDTH_BITS,
    Tables,
    spread,
)

from ...runtime.jit import inline, kernel
from ...runtime.simd import load, store
from ...runtime.words import bit_length, get, low, peek, put
from .block_encoder import NEAR_WIDTHS
from .runs import SPAN

#: The usual slots hold the sums of their three subbands in one word, and work out all their contexts at once.
_LANE_BITS = 21
_LANES = 1 | (1 << _LANE_BITS) | (1 << (2 * _LANE_BITS))
#: A context is at most 9 times the part that the subbands share, so below this it fits its lane.
_SHARED_LIMIT = (1 << _LANE_BITS) // 9
_USUAL_CLASSES = 2 * _LANE_BITS
#: The runs of `sums`: each slot's total, that word, and each subband's states.
_PACKED, _STATES, SUMS = SPAN, 2 * SPAN + 2, 5 * SPAN
#: The parts of the array that `prepare` makes.
_FIELDS = _USUAL_CLASSES * STATES
_ENTRIES = _FIELDS + 4 * _USUAL_CLASSES * SYMBOLS
#: An entry holds, from the low byte: bits to read, the next state's base, and a symbol or the place of its fields.
_BASE_SHIFT, _SYMBOL_SHIFT = 8, 8 + STATE_BITS

_helper = kernel(no_cpython_wrapper=True, _nrt=False)


@lru_cache(maxsize=4)
def prepare(tables: Tables) -> NDArray[np.int32]:
    """Three tables in one array.

    By class and state, the entry of a usual pair: all its bits are read at once, and it is negative for an escape.
    By class and symbol, the lengths of the lower and the upper sample's fields, and what is added to each.
    By table and state, the entry for any pair, which reads the state's bits alone.
    """
    symbols, kept = np.array([spread(frequencies) for frequencies in tables]).transpose(2, 0, 1)
    shed = STATE_BITS + 1 - np.frexp(kept)[1]
    bases = ((kept << shed) - STATES) << _BASE_SHIFT
    # The top two bits of a context of 1 put it into class 0, which no usual slot has.
    table, raw = np.array([choose(max(number, 1)) for number in range(_USUAL_CLASSES)]).T
    raw, bins = raw[:, None, None], np.stack([np.arange(SYMBOLS) % 8, np.arange(SYMBOLS) // 8], axis=1)
    lengths = raw + np.array(BIN_BITS)[bins] + ((raw > 0) | (bins > 0))
    fields = np.concatenate([lengths, (np.array(BIN_STARTS)[bins] << (raw + 1)) + (raw > 0)], axis=2)
    places = SYMBOLS * np.arange(_USUAL_CLASSES)[:, None] + symbols[table]
    usual = (
        (shed[table] + lengths.sum(axis=2).ravel()[places]) | bases[table] | (places << (_SYMBOL_SHIFT + 2))
    )
    parts = np.where(symbols[table] == ESCAPE, -1, usual), fields, shed | bases | (symbols << _SYMBOL_SHIFT)
    return np.concatenate([part.ravel() for part in parts]).astype(np.int32)


@inline
def _usual_entry(entries: Any, expected: int, state: int) -> Any:
    size = bit_length(expected)
    top_two = np.int64(np.uint64(expected << (64 - size)) >> np.uint64(62))
    return get(entries, (2 * size - 4 + top_two) * STATES + state)


@inline
def _usual_pair(
    data: Any, position: int, entry: int, entries: Any, states: Any, own: int, run: Any, at: int
) -> tuple[int, int]:
    """Returns the position before the pair, and the sum of its magnitudes."""
    position -= entry & 255
    bits, fields = low(peek(data, position), entry & 255), _FIELDS + (entry >> _SYMBOL_SHIFT)
    lower = low(bits, get(entries, fields)) + get(entries, fields + 2)
    bits >>= get(entries, fields)
    upper = low(bits, get(entries, fields + 1)) + get(entries, fields + 3)
    put(states, own, ((entry >> _BASE_SHIFT) & (STATES - 1)) + (bits >> get(entries, fields + 1)))
    put(run, at, upper)
    put(run, at + SPAN, lower)
    return position, (upper >> 1) + (lower >> 1)


@inline
def _shared(sums: Any, slot: int, pairs: int) -> Any:
    far = (get(sums, slot + pairs + 1) + get(sums, slot + 2 * pairs) + 3) >> 2
    return get(sums, slot + pairs) + far + get(sums, slot + 1)


@inline
def _keep(sums: Any, slot: int, hl: int, lh: int, hh: int) -> None:
    put(sums, slot, hl + lh + hh)
    put(sums, _PACKED + slot, hl + (lh << _LANE_BITS) + (hh << (2 * _LANE_BITS)))


@inline
def _usual_loop(
    data: Any, position: int, start: int, slot: int, pairs: int, entries: Any, sums: Any, run: Any
) -> tuple[int, int]:
    while slot >= 0 and position >= start:
        shared, at = _shared(sums, slot, pairs), _PACKED + slot
        if np.uint64(shared - 1) >= _SHARED_LIMIT:
            break
        far = 6 * get(sums, at + pairs) + 2 * (get(sums, at + pairs + 1) + get(sums, at + 2 * pairs))
        contexts, own = far + 3 * get(sums, at + 1) + shared * _LANES, _STATES + slot
        hh = _usual_entry(entries, contexts >> (2 * _LANE_BITS), get(sums, own + 2 * SPAN))
        lh = _usual_entry(entries, low(contexts >> _LANE_BITS, _LANE_BITS), get(sums, own + SPAN))
        hl = _usual_entry(entries, low(contexts, _LANE_BITS), get(sums, own))
        if (hl | lh | hh) < 0:
            break
        position, hh = _usual_pair(
            data, position, hh, entries, sums, own + 2 * SPAN - 2, run, 4 * SPAN + slot
        )
        position, lh = _usual_pair(data, position, lh, entries, sums, own + SPAN - 2, run, 2 * SPAN + slot)
        position, hl = _usual_pair(data, position, hl, entries, sums, own - 2, run, slot)
        _keep(sums, slot, hl, lh, hh)
        slot -= 1
    return position, slot


@_helper
def _usual_slots(
    data: Any,
    position: int,
    start: int,
    slot: int,
    pairs: int,
    entries: Any,
    states: Any,
    sums: Any,
    run: Any,
) -> tuple[int, int]:
    """Decode from `slot` down to one that is quiet, very large or has an escape. Returns the position and that.

    The loop is short of registers. So each slot leaves its states in `sums`, for the slot two places down.
    """
    for near in (slot, slot - 1):
        for subband in range(3):
            put(sums, _STATES + subband * SPAN + near, get(states, 3 * (near & 1) + subband))
    position, slot = _usual_loop(data, position, start, slot, pairs, entries, sums, run)
    for near in (slot, slot - 1):
        for subband in range(3):
            put(states, 3 * (near & 1) + subband, get(sums, _STATES + subband * SPAN + near))
    return position, slot


@inline
def _take(data: Any, position: int, length: int) -> tuple[int, int]:
    return position - length, low(peek(data, position - length), length)


@inline
def _take_count(data: Any, position: int) -> tuple[int, int]:
    """A count of over 20 bits is cut short, which still leaves it too large to be valid."""
    size = bit_length(_take(data, position, 20)[1] | 1)
    position, value = _take(data, position, 2 * (20 - size) + COUNT_ORDER + 1)
    return position, (value | (1 << (20 - size + COUNT_ORDER))) - (1 << COUNT_ORDER)


@inline
def _take_sample(data: Any, position: int, raw: int, start: int, length: int) -> tuple[int, int]:
    position, size = _take(data, position, length)
    position, sign = _take(data, position, np.int64(raw > 0 or size + start > 0))
    return position, 2 * (size + start) + sign + (raw > 0)


@inline
def _sum_of(run: Any, at: int) -> Any:
    return (get(run, at) >> 1) + (get(run, at + SPAN) >> 1)


@_helper
def _any_pair(
    data: Any, position: int, context: int, entries: Any, states: Any, own: int, run: Any, at: int
) -> int:
    """Decode a pair of any class. Returns the position before it, or -1 if it is too large."""
    raw, table = max(context - (SCALED_CLASS - 2), 0) >> 1, min(context, SCALED_CLASS + (context & 1))
    entry = get(entries, _ENTRIES + table * STATES + get(states, own))
    position, bits = _take(data, position, entry & 255)
    put(states, own, ((entry >> _BASE_SHIFT) & (STATES - 1)) + bits)
    symbol = entry >> _SYMBOL_SHIFT
    upper_start, upper_bits = BIN_STARTS[symbol >> 3] << raw, raw + BIN_BITS[symbol >> 3]
    lower_start, lower_bits = BIN_STARTS[symbol & 7] << raw, raw + BIN_BITS[symbol & 7]
    if symbol == ESCAPE:
        position, in_full = _take(data, position, 1)
        position, width = _take(data, position, WIDTH_BITS if in_full else NEAR_WIDTH_BITS)
        upper_bits = lower_bits = width if in_full else width + raw + NEAR_WIDTHS[min(raw, 1)]
        upper_start = lower_start = 0
    if max(upper_bits, lower_bits) > MAX_OCTAVE:
        return -1
    position, upper = _take_sample(data, position, raw, upper_start, upper_bits)
    position, lower = _take_sample(data, position, raw, lower_start, lower_bits)
    put(run, at, upper)
    put(run, at + SPAN, lower)
    return -1 if (upper | lower) >> (8 * run.itemsize - 2) else position


@inline
def _class_of(run: Any, at: int, pairs: int, shared: int) -> Any:
    far = _sum_of(run, at + pairs + 1) + _sum_of(run, at + 2 * pairs)
    expected = 3 * _sum_of(run, at + 1) + 6 * _sum_of(run, at + pairs) + 2 * far + shared
    size = bit_length(expected)
    return expected if expected < 4 else 2 * size - 4 + (expected >> (size - 2))


@inline
def _clear(values: Any, runs: int, stop: int) -> None:
    """Zero the first `stop` places of some runs."""
    for at in range(0, runs * SPAN, SPAN):
        for n in range(0, stop - 7, 8):
            store(values, at + n, load(values, at + n, 8) & 0)
        for n in range(stop & -8, stop):
            put(values, at + n, 0)


@_helper
def decode_block(
    data: Any, position: int, start: int, slots: int, subbands: int, pairs: int, entries: Any, states: Any,
    sums: Any, run: Any,
) -> tuple[int, bool, int]:  # fmt: skip
    """Returns the position before the block, which is below `start` if that is invalid; whether the block is
    empty, in which case `run` is left alone; and the earlier step code or -1. `states` are less STATES."""
    position, coded = _take(data, position, 1)
    if not coded:
        return position, True, -1
    position, seed = _take_count(data, position)
    position, changed = _take(data, position, 1)
    position, earlier = _take(data, position, CODE_BITS * changed)
    if seed > MAX_OCTAVE:
        return -1, False, -1
    slot, seeded, after_run, cleared = slots - 1, slots - 2 * pairs, False, False
    while slot >= 0 and position >= start:
        if subbands == 3 and slot < seeded and not after_run and _shared(sums, slot, pairs):
            position, slot = _usual_slots(data, position, start, slot, pairs, entries, states, sums, run)
            if slot < 0 or position < start:
                break
        shared = _shared(sums, slot, pairs) if slot < seeded else seed
        if shared == 0 and not after_run:
            if not cleared:
                _clear(run, 2 * subbands, slot + 1)
                _clear(sums, 2, slot + 1)
            position, count = _take_count(data, position)
            slot, after_run, cleared = slot - (count - 1) if count else -1, True, True
            if count and slot < 0:
                return -1, False, -1
            continue
        for subband in range(subbands - 1, -1, -1):
            at, context = 2 * subband * SPAN + slot, 2 * seed + 4 if seed else 0
            if slot < seeded:
                context = _class_of(run, at, pairs, shared) if shared else 0
            position = _any_pair(data, position, context, entries, states, 3 * (slot & 1) + subband, run, at)
            if position < start:
                return -1, False, -1
        lh, hh = (_sum_of(run, 2 * SPAN + slot), _sum_of(run, 4 * SPAN + slot)) if subbands == 3 else (0, 0)
        _keep(sums, slot, _sum_of(run, slot), lh, hh)
        slot, after_run = slot - 1, False
    return position, False, earlier if changed else -1
