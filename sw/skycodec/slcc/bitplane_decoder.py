"""The decoder of profile `paper`. Indices come out as twice their magnitude plus their sign bit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc.bitplane import STACK_PREFIX
from skycodec_model.slcc.parameters import CODED_PLANES, PLANE_BITS, RUN_BITS
from skycodec_model.slcc.steps import MAX_OCTAVE

from ..runtime.jit import inline, kernel
from ..runtime.simd import below, load, store, trailing_zeros
from ..runtime.words import bit_length, get, low, peek, put
from . import scan
from .bitplane_encoder import LARGEST
from .quantiser import subband_code
from .tracks import ADD, SKIP, WRITE, Track, action, block_size, read_trailer

#: With up to this many raw planes a sample's code is short enough to look up.
_LOOKUP_RAW = 3
_LOOKUP_BITS = LARGEST + _LOOKUP_RAW + 1


def _lookup() -> NDArray[np.uint16]:
    """By raw planes, the quad's significance and the next bits: a sample's index above its length, a byte each."""
    raw, significant, bits = np.indices((_LOOKUP_RAW + 1, 2, 1 << _LOOKUP_BITS))
    top = significant * np.minimum(np.bitwise_count(bits & ~(bits + 1)), LARGEST)
    length = significant * np.minimum(top + 1, LARGEST)
    size = (top << raw) | ((bits >> length) & ((1 << raw) - 1))
    index = 2 * size + ((bits >> (length + raw)) & 1)
    table: NDArray[np.uint16] = ((index << 8) | (length + raw + (size > 0))).astype(np.uint16).ravel()
    return table


_LOOKUP = _lookup()


@inline
def _ones(bits: int, most: int) -> int:
    return trailing_zeros(np.uint64(~bits | (1 << most)))


@inline
def _positions(data: Any, position: int, end: int, run: Any, count: int, position_bits: int) -> int:
    while position < end:
        bits = peek(data, position)
        if not bits & 1:
            return position + 1
        index = low(bits >> 1, position_bits)
        if index >= count:
            break
        put(run, index, 2 + ((bits >> (position_bits + 1)) & 1))
        position += position_bits + 2
    return end + 1


@inline
def _run_values(data: Any, position: int, end: int, run: Any, count: int) -> int:
    index = 0
    while index < count and position <= end:
        bits, most = peek(data, position), min((count - index + (1 << RUN_BITS) - 1) >> RUN_BITS, 48)
        whole = _ones(bits, most)
        index, position = index + (whole << RUN_BITS), position + whole
        if whole < most:
            bits >>= whole + 1
            index += low(bits, RUN_BITS)
            if index >= count:
                return end + 1
            more = (bits >> RUN_BITS) & 1
            size = 1 + more + ((bits >> (RUN_BITS + 1)) & more)
            put(run, index, 2 * size + ((bits >> (RUN_BITS + 1 + more)) & 1))
            index, position = index + 1, position + RUN_BITS + 3 + more
    return position


@inline
def _short_quads(data: Any, position: int, end: int, run: Any, count: int, raw: int) -> int:
    mask = (2 << (LARGEST + raw)) - 1
    for n in range(0, count, 4):
        bits = peek(data, position)
        table = (2 * raw + (bits & 1)) << _LOOKUP_BITS
        bits, position = bits >> 1, position + 1
        for place in (0, 1, 2, 3):
            entry = get(_LOOKUP, table + (bits & mask))
            put(run, n + place, entry >> 8)
            bits, position = bits >> (entry & 63), position + (entry & 63)
        if position > end:
            break
    return position


@inline
def _long_quads(data: Any, position: int, end: int, run: Any, count: int, raw: int, coded: int) -> int:
    for n in range(0, count, 4):
        largest = LARGEST * (peek(data, position) & coded)
        position += coded
        for place in range(4):
            bits = peek(data, position)
            top = _ones(bits, largest)
            length = top + (top < largest)
            size = (top << raw) | low(bits >> length, raw)
            put(run, n + place, 2 * size + ((bits >> (length + raw)) & 1))
            position += length + raw + (size != 0)
        if position > end:
            break
    return position


@kernel(no_cpython_wrapper=True)
def _codeblock(
    data: Any, position: int, end: int, run: Any, count: int, layer: int, position_bits: int
) -> int:
    """Decode a codeblock. Returns the position after it, which is past `end` if it is invalid."""
    bits = peek(data, position)
    size = _ones(bits, STACK_PREFIX)
    prefix = size + (size < STACK_PREFIX)
    stack, position = (1 << size) + low(bits >> prefix, size) - 1, position + prefix + size
    if stack > MAX_OCTAVE:
        return end + 1
    if stack and layer == 2:
        return _long_quads(data, position, end, run, count, stack, 0)
    if stack > CODED_PLANES + _LOOKUP_RAW:
        return _long_quads(data, position, end, run, count, stack - CODED_PLANES, 1)
    if stack >= CODED_PLANES:
        return _short_quads(data, position, end, run, count, stack - CODED_PLANES)
    for n in range(0, count, 8):
        store(run, n, load(run, n, 8) & 0)
    if stack == 2:
        return _run_values(data, position, end, run, count)
    return _positions(data, position, end, run, count, position_bits) if stack else position


@kernel
def decode(
    data: Any, packets: Any, track: Track, layer: int, actions: Any, top: int, left: int, rows: Any
) -> int:
    """As ans_decoder.decode, whose arguments these are."""
    flat, pitch, area = rows.reshape(-1), rows.shape[2], track.block_width * track.block_height
    run = np.zeros(area + 32, rows.dtype)
    for number in range(len(packets)):
        position, first = 8 * packets[number, 0], packets[number, 2]
        blocks, padding, _ = read_trailer(data, packets[number, 1])
        end = 8 * (packets[number, 1] - 4) - padding
        for block in range(first, first + blocks):
            stripe, column = divmod(block, track.columns)
            width, pairs = block_size(track, stripe, column)
            width += width & 1
            count, code, todo = 2 * width * pairs, 0, action(actions, stripe - top, column - left)
            if layer == 1:
                code, position = low(peek(data, position), PLANE_BITS) << 6, position + PLANE_BITS
            for subband in range(track.subbands):
                position = _codeblock(data, position, end, run, count, layer, bit_length(area) - 1)
                if position > end:
                    return number
                if todo == SKIP:
                    continue
                plane = min(subband_code(code, track.offsets[subband]) >> 6, 8 * rows.itemsize - 2)
                guess = (3 << plane) >> 3 if todo == WRITE else 0
                for n in range(0, count, 8):
                    index = load(run, n, 8)
                    size, sign = index >> 1, 0 - (index & 1)
                    store(run, n, (((size << plane) + (below(0, size) & guess)) ^ sign) - sign)
                to = (subband * rows.shape[1] + (stripe - top) * track.block_height) * pitch
                to += (column - left) * track.block_width
                scan.from_quads(run, width, pairs, flat, to, pitch, -np.int64(todo == ADD))
        if position != end:
            return number
    return -1
