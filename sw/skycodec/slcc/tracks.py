"""What the block coders of both profiles share: how Python describes a track to them, and how packets end."""

from typing import Any, NamedTuple

import numpy as np

from skycodec_model.slcc.geometry import Grid
from skycodec_model.slcc.parameters import PACKET_BITS, TRAILER_FIELDS, Layout
from skycodec_model.slcc.tables import STATE_BITS, STATES

from ..runtime.jit import inline
from ..runtime.words import append, begin, get, put

#: Fields of a layer's record, which an encoder keeps between calls. Positions are in bits.
WRITTEN, START, FIRST, CODE, CUTS, STATE = range(6)
RECORD = STATE + 3
#: Bytes of slack on both sides of the payloads that a decoder reads: more than it uses between two checks.
SLACK = 64
#: What a decoder should do with a block.
SKIP, WRITE, WRITE_FOR_LAYER2, ADD = range(4)

_BLOCKS_BITS, _PADDING_BITS, _CODE_BITS = TRAILER_FIELDS.values()


class Track(NamedTuple):
    """A grid, in the plain integers that a kernel takes."""

    width: int
    height: int
    block_width: int
    block_height: int
    columns: int
    subbands: int
    #: Blocks in a segment and in the track.
    segment: int
    blocks: int
    offsets: tuple[int, int, int]


def describe(shape: Layout, band: int, grid: Grid) -> Track:
    first, second, third = (shape.offsets(band, grid) * 3)[:3]
    sizes = grid.width, grid.height, grid.block_width, grid.block_height
    return Track(
        *sizes, grid.columns, grid.subbands, grid.segment * grid.columns, grid.blocks, (first, second, third)
    )


@inline
def block_size(track: Track, stripe: int, column: int) -> tuple[int, int]:
    """A block's columns, and the pairs in each."""
    rows = min(track.block_height, track.height - stripe * track.block_height)
    return min(track.block_width, track.width - column * track.block_width), (rows + 1) >> 1


@inline
def end_block(out: Any, record: Any, cuts: Any, track: Track, block: int, tuned: bool) -> None:
    """After a block, end the packet if it is full or the segment is over.

    `cuts` gets the payload's end in bytes, and its first and last block.
    """
    position, boundary = record[WRITTEN], (block + 1) % track.segment == 0 or block + 1 == track.blocks
    if boundary or position - record[START] >= PACKET_BITS:
        padding = -position & 31
        writer = append(out, begin(out, position), 0, padding)
        if tuned:
            states = 0
            for subband in range(3):
                states |= (record[STATE + subband] % STATES) << (STATE_BITS * subband)
            writer = append(out, writer, states, 32)
        trailer = (block + 1 - record[FIRST]) | ((padding | (record[CODE] << _PADDING_BITS)) << _BLOCKS_BITS)
        position, _ = append(out, writer, trailer, 32)
        put(cuts, 3 * record[CUTS], position >> 3)
        put(cuts, 3 * record[CUTS] + 1, record[FIRST])
        put(cuts, 3 * record[CUTS] + 2, block)
        record[CUTS] += 1
        record[WRITTEN], record[START], record[FIRST] = position, position, block + 1


@inline
def word_before(data: Any, end: int) -> int:
    return (
        get(data, end - 4)
        | (get(data, end - 3) << 8)
        | (get(data, end - 2) << 16)
        | (get(data, end - 1) << 24)
    )


@inline
def read_trailer(data: Any, end: int) -> tuple[int, int, int]:
    """Blocks, padding and step code of the payload that ends at this byte."""
    word = word_before(data, end)
    fields = word >> _BLOCKS_BITS
    return (
        word % (1 << _BLOCKS_BITS),
        fields % (1 << _PADDING_BITS),
        (fields >> _PADDING_BITS) % (1 << _CODE_BITS),
    )


@inline
def action(actions: Any, stripe: int, column: int) -> Any:
    """What to do with a block, given its place among the wanted ones."""
    inside = 0 <= stripe < actions.shape[0] and 0 <= column < actions.shape[1]
    return np.int64(actions[stripe, column]) if inside else SKIP
