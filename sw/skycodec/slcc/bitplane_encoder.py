"""The encoder of profile `paper`. Vectors make the codes of deep stacks, and find the ones of shallow stacks."""

from typing import Any

import numpy as np

from skycodec_model.slcc.bitplane import STACK_PREFIX
from skycodec_model.slcc.parameters import CODED_PLANES, PLANE_BITS, RUN_BITS

from ..runtime.jit import inline, kernel
from ..runtime.simd import below, lane, load, minimum, nonzero_bits, shuffler, store, trailing_zeros
from ..runtime.words import FIELD_BITS, append, begin, bit_length, get, low, magnitude, put, with_sign
from . import scan
from .quantiser import subband_code
from .tracks import WRITTEN, Track, block_size, end_block

LARGEST = 2**CODED_PLANES - 1
_partner, _other_pair, _other_quad = (shuffler(n ^ distance for n in range(8)) for distance in (1, 2, 4))
_QUAD_STARTS = np.array([1, 0, 0, 0, 1, 0, 0, 0], np.int8)


@inline
def _across_quads(vector: Any) -> Any:
    vector = vector | _partner(vector)
    return vector | _other_pair(vector)


@inline
def _cut(run: Any, count: int, plane: int, mask: int, values: Any) -> int:
    """Keep the planes from `plane` up that `mask` then leaves, and return their stack length."""
    every = load(run, 0, 8) & 0
    for n in range(0, count, 8):
        value = load(run, n, 8)
        size = (magnitude(value) >> plane) & mask
        every = every | size
        store(values, n, with_sign(size, value))
    every = _across_quads(every)
    return bit_length(lane(every | _other_quad(every), 0))


@inline
def _sparse(
    out: Any, writer: Any, values: Any, count: int, stack: int, position_bits: int
) -> tuple[int, int]:
    """The position code for one plane, or the run-value code for two."""
    done = 0
    for start in range(0, count, 64):
        ones = nonzero_bits(load(values, start, 64)) & (
            np.uint64(-1) >> np.uint64(max(start + 64 - count, 0))
        )
        while ones:
            index = start + trailing_zeros(ones)
            ones &= ones - np.uint64(1)
            value = get(values, index)
            if stack == 1:
                writer = append(
                    out, writer, 1 | (index << 1) | ((value < 0) << (position_bits + 1)), position_bits + 2
                )
                continue
            whole, extra = (index - done) >> RUN_BITS, abs(value) - 1
            while whole > 32:
                writer, whole = append(out, writer, (1 << 32) - 1, 32), whole - 32
            length = 1 + RUN_BITS + 1 + (extra > 0)
            field = (
                (low(index - done, RUN_BITS) << 1)
                | (((1 << extra) - 1) << (1 + RUN_BITS))
                | ((value < 0) << length)
            )
            writer, done = (
                append(out, writer, (field << whole) | ((1 << whole) - 1), whole + length + 1),
                index + 1,
            )
    if stack == 1:
        return append(out, writer, 0, 1)
    for left in range((count - done + (1 << RUN_BITS) - 1) >> RUN_BITS, 0, -32):
        writer = append(out, writer, low(-1, min(left, 32)), min(left, 32))
    return writer


@inline
def _dense(
    out: Any, writer: Any, values: Any, count: int, raw: int, coded: int, lengths: Any, starts: Any
) -> tuple[int, int]:
    """The quad-comma code above `raw` raw planes if `coded` is 1, or the raw planes alone."""
    flagged = load(starts, 0, 8) & coded
    for n in range(0, count, 8):
        value = load(values, n, 8)
        size = magnitude(value)
        top = size >> raw
        significant = below(0, _across_quads(top))
        length = minimum(top + 1, LARGEST) & significant
        field = ((1 << top) - 1) | (((size & ((1 << raw) - 1)) | ((below(value, 0) & 1) << raw)) << length)
        store(values, n, (field << flagged) | (significant & flagged))
        store(lengths, n, length + raw - below(0, size) + flagged)
    if 4 * (raw + 1 + coded * LARGEST) < FIELD_BITS:
        for n in range(0, count, 4):
            left = get(values, n) | (get(values, n + 1) << get(lengths, n))
            right = get(values, n + 2) | (get(values, n + 3) << get(lengths, n + 2))
            length = get(lengths, n) + get(lengths, n + 1)
            writer = append(
                out, writer, left | (right << length), length + get(lengths, n + 2) + get(lengths, n + 3)
            )
    else:
        for n in range(count):
            writer = append(out, writer, get(values, n), get(lengths, n))
    return writer


@kernel
def encode(
    rows: Any, top: int, track: Track, first: int, codes: Any, out: Any, records: Any, cuts: Any
) -> None:
    """As ans_encoder.encode, whose arguments these are."""
    flat, pitch, area = rows.reshape(-1), rows.shape[2], track.block_width * track.block_height
    run, values, lengths = (
        np.zeros(area + 64, rows.dtype),
        np.zeros(area + 64, rows.dtype),
        np.empty(area + 8, rows.dtype),
    )
    starts, widest = _QUAD_STARTS.astype(rows.dtype), 8 * rows.itemsize - 2
    for stripe in range(first, first + len(codes)):
        for column in range(track.columns):
            code, block = np.int64(codes[stripe - first, column]), stripe * track.columns + column
            width, pairs = block_size(track, stripe, column)
            width += width & 1
            count = 2 * width * pairs
            for layer in range(len(records)):
                stream = out[layer]
                writer = begin(stream, records[layer, WRITTEN])
                if layer == 0:
                    writer = append(stream, writer, code >> 6, PLANE_BITS)
                for subband in range(track.subbands):
                    at = (subband * rows.shape[1] + top + (stripe - first) * track.block_height) * pitch
                    scan.to_quads(flat, at + column * track.block_width, pitch, width, pairs, run)
                    for n in range(count, count + 4):
                        put(run, n, 0)
                    plane = min(subband_code(code, track.offsets[subband]) >> 6, widest)
                    stack = _cut(run, count, 0 if layer else plane, (1 << plane) - 1 if layer else -1, values)
                    size = bit_length(stack + 1) - 1
                    prefix = size + (size < STACK_PREFIX)
                    writer = append(
                        stream, writer, ((1 << size) - 1) | (low(stack + 1, size) << prefix), prefix + size
                    )
                    if stack and (layer or stack >= CODED_PLANES):
                        raw = stack if layer else stack - CODED_PLANES
                        writer = _dense(stream, writer, values, count, raw, 1 - layer, lengths, starts)
                    elif stack:
                        writer = _sparse(stream, writer, values, count, stack, bit_length(area) - 1)
                records[layer, WRITTEN] = writer[0]
                end_block(stream, records[layer], cuts[layer], track, block, False)
