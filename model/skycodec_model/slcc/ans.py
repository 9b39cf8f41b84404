"""The block coder of profile `tuned`: one table-based ANS symbol for each pair, with raw bits beside it.

Each subband has its own state, which gives a core three clocks for the only loop in the encoder. States run on
from block to block; a packet's trailer records them, and the decoder works back from there.
"""

from bisect import bisect_right
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from . import context
from .bits import Code, Reader, join, low, sign
from .steps import CODE_BITS, MAX_OCTAVE
from .tables import (
    BIN_BITS,
    BIN_LIMIT,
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

Array = NDArray[np.int64]


@lru_cache(maxsize=4 * TABLES)
def next_states(frequencies: tuple[int, ...]) -> dict[tuple[int, int], int]:
    """The encoder's next state, by symbol and by what is left of the old state."""
    return {entry: STATES + index for index, entry in enumerate(spread(frequencies))}


def symbol_of(upper: int, lower: int, raw: int) -> int:
    """The symbol for two magnitudes without their `raw` low bits."""
    if max(upper, lower) >> raw >= BIN_LIMIT:
        return ESCAPE
    return 8 * (bisect_right(BIN_STARTS, upper >> raw) - 1) + bisect_right(BIN_STARTS, lower >> raw) - 1


def encode_pair(upper: int, lower: int, context_class: int, state: int, tables: Tables) -> tuple[Code, int]:
    """A pair's code and the next state. A symbol of frequency zero is sent as an escape."""
    table, raw = context.choose(context_class)
    frequencies = tables[table]
    symbol = symbol_of(abs(upper), abs(lower), raw)
    if symbol == ESCAPE or not frequencies[symbol]:
        symbol = ESCAPE
        upper_bits = lower_bits = (abs(upper) | abs(lower)).bit_length()
        width = Code(upper_bits, WIDTH_BITS)
    else:
        upper_bits, lower_bits, width = raw + BIN_BITS[symbol // 8], raw + BIN_BITS[symbol % 8], Code()
    shed = (state // frequencies[symbol]).bit_length() - 1
    magnitudes = (sign(lower), low(abs(lower), lower_bits), sign(upper), low(abs(upper), upper_bits))
    return join(*magnitudes, width, low(state, shed)), next_states(frequencies)[symbol, state >> shed]


def decode_pair(reader: Reader, context_class: int, state: int, tables: Tables) -> tuple[list[int], int]:
    """The inverse of `encode_pair`: the pair, and the state before it."""
    table, raw = context.choose(context_class)
    symbol, kept = spread(tables[table])[state - STATES]
    shed = STATE_BITS + 1 - kept.bit_length()
    state = (kept << shed) | reader.last(shed)
    if symbol == ESCAPE:
        fields = [(0, reader.last(WIDTH_BITS))] * 2
    else:
        fields = [(BIN_STARTS[n] << raw, raw + BIN_BITS[n]) for n in divmod(symbol, 8)]
    pair = []
    for start, length in fields:
        if length > MAX_OCTAVE:
            raise DamageError(f"a coefficient has {length} raw bits")
        magnitude = start + reader.last(length)
        pair.append(-magnitude if magnitude and reader.last(1) else magnitude)
    return pair, state


def encode_block(
    block: Array, states: list[int], earlier_code: int | None, block_height: int, tables: Tables
) -> list[Code]:
    """A code for each pair, then the block's tail. `states` is updated.

    `earlier_code` is the step code of the track's previous block if it differs from this one's: the decoder
    meets that block next.
    """
    sums = np.abs(block).sum(axis=2).tolist()
    seed, codes = context.seed(sums[-1]), []
    for slot, pairs in enumerate(block.tolist()):
        for subband, context_class in enumerate(context.classes(sums, slot, block_height // 2, seed)):
            upper, lower = pairs[subband]
            code, states[subband] = encode_pair(upper, lower, context_class, states[subband], tables)
            codes.append(code)
    change = Code(0, 1) if earlier_code is None else join((earlier_code, CODE_BITS), (1, 1))
    return [*codes, join(change, (seed, SEED_BITS))]


def decode_block(
    reader: Reader, shape: tuple[int, int, int], states: list[int], block_height: int, tables: Tables
) -> tuple[Array, int | None]:
    """The inverse of `encode_block`: the block in scan order, and `earlier_code`."""
    slots, subbands, _ = shape
    seed = reader.last(SEED_BITS)
    earlier_code = reader.last(CODE_BITS) if reader.last(1) else None
    sums, pairs = [[0] * subbands for _ in range(slots)], []
    for slot in reversed(range(slots)):
        classes = context.classes(sums, slot, block_height // 2, seed)
        for subband in reversed(range(subbands)):
            pair, states[subband] = decode_pair(reader, classes[subband], states[subband], tables)
            sums[slot][subband] = abs(pair[0]) + abs(pair[1])
            pairs.append(pair)
    return np.array(pairs[::-1], np.int64).reshape(shape), earlier_code
