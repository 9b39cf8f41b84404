"""The block coder of chains: one ANS symbol for each pair, and a count for each run of zeros.

A slot is *quiet* if all the slots that its contexts look at are zero. Quiet slots that are zero themselves are only
counted. A decoder works backward, so whatever it needs first is written last.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from . import context
from .ans import next_states, symbol_of
from .bits import Code, Reader, join, low, sign
from .steps import CODE_BITS, MAX_OCTAVE
from .tables import (
    BIN_BITS,
    BIN_STARTS,
    COUNT_ORDER,
    ESCAPE,
    NEAR_WIDTH_BITS,
    STATE_BITS,
    STATES,
    WIDTH_BITS,
    Tables,
    near_width,
    spread,
)

Array = NDArray[np.int64]
#: The count of a run that reaches back to the block's first slot. Any other is the run's length plus one.
WHOLE_RUN = 0


def count_code(count: int) -> Code:
    """An Exp-Golomb code that is read from its end: zeros, then as many further bits as they announce."""
    value = count + (1 << COUNT_ORDER)
    return Code(value, 2 * value.bit_length() - 1 - COUNT_ORDER)


def read_count(reader: Reader) -> int:
    length = COUNT_ORDER
    while not reader.last(1):
        length += 1
    return (1 << length) + reader.last(length) - (1 << COUNT_ORDER)


def fold(value: Any, raw: Any) -> Any:
    """The magnitude that is coded. With raw low bits every sample has a sign, and a positive one is one less."""
    return abs(value) - ((raw > 0) & (value > 0))


def _sample(value: int, raw: int, length: int) -> Code:
    """A sample's sign, and the low bits of its folded magnitude."""
    return join(Code(int(value > 0), 1) if raw else sign(value), low(fold(value, raw), length))


def _read_sample(reader: Reader, raw: int, start: int, length: int) -> int:
    if length > MAX_OCTAVE:
        raise DamageError(f"a coefficient has {length} raw bits")
    folded = start + reader.last(length)
    if raw:
        return folded + 1 if reader.last(1) else -folded
    return -folded if folded and reader.last(1) else folded


def _width_code(width: int, raw: int) -> Code:
    """The length of an escape's magnitudes: short for the usual few, else in full."""
    if 0 <= width - near_width(raw) < (1 << NEAR_WIDTH_BITS):
        return join((width - near_width(raw), NEAR_WIDTH_BITS), (0, 1))
    return join((width, WIDTH_BITS), (1, 1))


def encode_pair(upper: int, lower: int, context_class: int, state: int, tables: Tables) -> tuple[Code, int]:
    """A pair's code and the next state. A symbol of frequency zero is sent as an escape."""
    table, raw = context.choose(context_class)
    frequencies, folded = tables[table], (fold(upper, raw), fold(lower, raw))
    symbol = symbol_of(*folded, raw)
    if symbol == ESCAPE or not frequencies[symbol]:
        symbol = ESCAPE
        upper_bits = lower_bits = max(folded).bit_length()
        width = _width_code(upper_bits, raw)
    else:
        upper_bits, lower_bits, width = raw + BIN_BITS[symbol // 8], raw + BIN_BITS[symbol % 8], Code()
    shed = (state // frequencies[symbol]).bit_length() - 1
    code = join(_sample(lower, raw, lower_bits), _sample(upper, raw, upper_bits), width, low(state, shed))
    return code, next_states(frequencies)[symbol, state >> shed]


def decode_pair(reader: Reader, context_class: int, state: int, tables: Tables) -> tuple[list[int], int]:
    """The inverse of `encode_pair`: the pair, and the state before it."""
    table, raw = context.choose(context_class)
    symbol, kept = spread(tables[table])[state - STATES]
    shed = STATE_BITS + 1 - kept.bit_length()
    state = (kept << shed) | reader.last(shed)
    if symbol == ESCAPE:
        width = reader.last(WIDTH_BITS) if reader.last(1) else near_width(raw) + reader.last(NEAR_WIDTH_BITS)
        fields = [(0, width)] * 2
    else:
        fields = [(BIN_STARTS[n] << raw, raw + BIN_BITS[n]) for n in divmod(symbol, 8)]
    return [_read_sample(reader, raw, start, length) for start, length in fields], state


def expected(below: Any, beside: Any, diagonal: Any, far: Any) -> list[Any]:
    """Each subband's context, from the sums of magnitudes in four later slots. All are zero, or none is."""
    shared = sum(below) + sum(beside) + ((sum(diagonal) + sum(far) + 3) >> 2)
    return [
        3 * a + 6 * b + 2 * (c + d) + shared for a, b, c, d in zip(below, beside, diagonal, far, strict=True)
    ]


def seed_class(seed: int) -> int:
    """The class of a block's last slots. The seed is the length in bits of the very last slot's total."""
    return 2 * seed + 4 if seed else 0


def classes(sums: Sequence[Sequence[int]], slot: int, pairs: int, seed: int) -> list[int]:
    """The class of each subband in a slot. `sums` is by slot and subband; only later slots are read."""
    if slot + 2 * pairs >= len(sums):
        return [seed_class(seed)] * len(sums[slot])
    later = (sums[slot + distance] for distance in (1, pairs, pairs + 1, 2 * pairs))
    return [context.classify(value) for value in expected(*later)]


def state_of(slot: int, subband: int) -> int:
    """Which of a chain's states a pair uses."""
    return 3 * (slot % 2) + subband


def encode_block(
    block: Array, states: list[int], earlier_code: int | None, block_height: int, tables: Tables
) -> list[Code]:
    """A code for each pair that has one and for each run, then the block's tail. `states` is updated.

    `earlier_code` is the step code of the last block that was not empty, if it differs from this one's.
    """
    if not block.any():
        return [Code(0, 1)]
    sums = np.abs(block).sum(axis=2).tolist()
    seed, codes = sum(sums[-1]).bit_length(), []
    run: int | None = None  # The zero slots so far, while the last slot was quiet.
    for slot, pairs in enumerate(block.tolist()):
        slot_classes = classes(sums, slot, block_height // 2, seed)
        quiet = slot_classes[0] == 0
        if quiet and not any(sums[slot]):
            run = (run or 0) + 1
            continue
        if run is not None:
            codes.append(count_code(WHOLE_RUN if run == slot else run + 1))
        for subband, ((upper, lower), context_class) in enumerate(zip(pairs, slot_classes, strict=True)):
            own = state_of(slot, subband)
            code, states[own] = encode_pair(upper, lower, context_class, states[own], tables)
            codes.append(code)
        run = 0 if quiet else None
    if run is not None:
        codes.append(count_code(run + 1))
    change = Code(0, 1) if earlier_code is None else join((earlier_code, CODE_BITS), (1, 1))
    return [*codes, join(change, count_code(seed), (1, 1))]


def decode_block(
    reader: Reader, shape: tuple[int, int, int], states: list[int], block_height: int, tables: Tables
) -> tuple[Array, int | None]:
    """The inverse of `encode_block`: the block in scan order, and `earlier_code`."""
    block = np.zeros(shape, np.int64)
    if not reader.last(1):
        return block, None
    seed = read_count(reader)
    if seed > MAX_OCTAVE:
        raise DamageError(f"a block has the seed {seed}")
    earlier_code = reader.last(CODE_BITS) if reader.last(1) else None
    slots, subbands, _ = shape
    sums = [[0] * subbands for _ in range(slots)]
    slot, after_run = slots - 1, False
    while slot >= 0:
        slot_classes = classes(sums, slot, block_height // 2, seed)
        if slot_classes[0] == 0 and not after_run:
            if (count := read_count(reader)) == WHOLE_RUN:
                break
            slot, after_run = slot - (count - 1), True
            if slot < 0:
                raise DamageError(f"a run passes the start of a block of {slots} slots")
            continue
        for subband in reversed(range(subbands)):
            own = state_of(slot, subband)
            pair, states[own] = decode_pair(reader, slot_classes[subband], states[own], tables)
            block[slot, subband], sums[slot][subband] = pair, abs(pair[0]) + abs(pair[1])
        slot, after_run = slot - 1, False
    return block, earlier_code
