"""Stripes to packets: each block's step, the quantiser, the block coder, and the cuts."""

from typing import Any

import numpy as np

from skycodec_model.header import Kind
from skycodec_model.slcc import chains
from skycodec_model.slcc.tables import STATE_BITS, STATES

from ...runtime.jit import inline, kernel
from ...runtime.simd import load, store, view
from ...runtime.words import append, begin, get, put
from .. import quantiser, scan
from . import block_encoder, order, runs
from .layouts import record
from .runs import SPAN

#: A chain's open packet: its head and `part`; its bits so far; the blocks that end in it; and where the last of them
#: ends, with the states and the step code there. `code` is that of the segment's last block that was not empty.
CHAIN = record("kind band position part written blocks end end_states end_code code")
#: The next stripe, and how much of the output and of its table is used.
PROGRESS = record("key finest size count")
#: A region of interest in one resolution: its stripes and block columns, and how far their step code falls.
REGION = record("resolution top bottom left right drop")
#: The guard of a core's buffer, in bits. `drain` is taken off `fill` at each stripe of the finest level, and a block
#: of details that starts above `limit` is left empty in layer 1.
FILL, DRAIN, LIMIT = range(3)
#: Spare bytes after every buffer, which the copies run into.
SLACK = 64
LAYER1 = int(Kind.SLCC_LAYER1)

STATES_BITS, _CODE_BITS, _SPARE_BITS, _PART_BITS, _BLOCKS_BITS, _ = chains.TRAILER_FIELDS.values()
#: Where the fields start in the trailer's last word. It begins with the step code's top bits.
CODE_LOW_BITS = 64 - STATES_BITS
SPARE_SHIFT = _CODE_BITS - CODE_LOW_BITS
PART_SHIFT = SPARE_SHIFT + _SPARE_BITS
BLOCKS_SHIFT = PART_SHIFT + _PART_BITS
FINAL_SHIFT = BLOCKS_SHIFT + _BLOCKS_BITS

_helper = kernel(no_cpython_wrapper=True, _nrt=False)


@inline
def copy(source: Any, at: int, size: int, target: Any, to: int) -> None:
    """It may write up to 31 bytes more."""
    for n in range(0, size, 32):
        store(target, to + n, load(source, at + n, 32))


@_helper
def cut(chain: Any, body: Any, length: int, final: bool, progress: Any, out: Any, table: Any) -> int:
    """Make a packet of a body's first bits, and return the bytes of its trailer."""
    end = progress.size + (length >> 3)
    copy(body, 0, length >> 3, out, progress.size)
    word = (chain.part << PART_SHIFT) | (chain.blocks << BLOCKS_SHIFT) | (np.int64(final) << FINAL_SHIFT)
    trailer = chains.TRAILER_BYTES if chain.blocks else chains.SHORT_TRAILER_BYTES
    if chain.blocks:
        store(out, end, view(chain.end_states | (chain.end_code << STATES_BITS), np.uint8))
        word |= (chain.end_code >> CODE_LOW_BITS) | ((length - chain.end) << SPARE_SHIFT)
    store(out, end + trailer - 4, view(np.uint32(word), np.uint8))
    row = table[progress.count]
    row[0], row[1], row[2], row[3], row[4] = (
        chain.kind,
        chain.band,
        chain.position,
        progress.size,
        end + trailer,
    )
    progress.size, progress.count = end + trailer, progress.count + 1
    chain.written -= length
    copy(body, length >> 3, (chain.written + 7) >> 3, body, 0)
    chain.part = 0 if chain.written == 0 else 1 if chain.blocks else chain.part + 1
    chain.position, chain.blocks = chain.position + chain.blocks, 0
    return trailer


@_helper
def end_packet(frame: Any, chain: Any, body: Any, final: bool, progress: Any, out: Any, table: Any) -> Any:
    """End the open packet after its last block, and return the bits of its padding and framing."""
    padding = -chain.end & 31
    chain.written = append(body, begin(body, chain.end), 0, padding)[0]
    return padding + 8 * (frame.framing_bytes + cut(chain, body, chain.written, final, progress, out, table))


@_helper
def add_block(
    frame: Any, run: Any, slots: int, subbands: int, code: int, final: bool, boundary: bool, chain: Any,
    states: Any, body: Any, work: Any, fields: Any, terms: Any, following: Any, progress: Any, out: Any, table: Any,
) -> int:  # fmt: skip
    """Code a block into its chain, and make the packets that end. With no `slots` the block is empty.

    Returns the bits that this adds to the stream.
    """
    before = chain.written
    if block_encoder.add_up(run, slots, subbands, work):
        earlier, chain.code = -1 if chain.code == code else chain.code, code
        chain.written = block_encoder.encode_block(
            run, slots, subbands, frame.block_height >> 1, earlier, work, fields, terms, following, states, body,
            before,
        )  # fmt: skip
    else:
        chain.written = append(body, begin(body, before), 0, 1)[0]
    bits = chain.written - before
    while 0 < frame.slice_bits < chain.written:
        bits += 8 * (frame.framing_bytes + cut(chain, body, frame.slice_bits, final, progress, out, table))
    chain.blocks, chain.end, chain.end_code, chain.end_states = (
        chain.blocks + 1,
        chain.written,
        max(chain.code, 0),
        0,
    )
    for number in range(chains.CHAIN_STATES):
        chain.end_states |= (get(states, number) - STATES) << (STATE_BITS * number)
    full = (
        chain.end >= chains.PACKET_BITS or chain.end == frame.slice_bits or chain.blocks == chains.MAX_BLOCKS
    )
    if boundary or full:
        bits += end_packet(frame, chain, body, final, progress, out, table)
    if boundary:
        chain.code = -1
        for number in range(chains.CHAIN_STATES):
            put(states, number, STATES)
    return bits


@inline
def _ends_segment(frame: Any, track: Any, resolution: int, stripe: int) -> Any:
    if frame.progressive:
        return stripe + 1 == track.stripes or (stripe + 1) % chains.PROGRESSIVE_STRIPES == 0
    periodic = (stripe + 1) % frame.segment_stripes == 0 and not order.is_final(frame, track, stripe)
    return resolution == 0 and (stripe + 1 == track.stripes or periodic)


@inline
def _drop(regions: Any, resolution: int, stripe: int, column: int) -> int:
    most = 0
    for number in range(len(regions)):
        region = regions[number]
        inside = region.top <= stripe < region.bottom and region.left <= column < region.right
        most = max(most, region.drop) if inside and region.resolution == resolution else most
    return most


@_helper
def _gather(
    frame: Any, subbands: int, row: Any, window: Any, at: int, width: int, rows: int, run: Any
) -> None:
    """Copy a block into scan order. A last row without a partner gets zeros."""
    pairs = (rows + 1) >> 1
    for subband in range(subbands):
        source, to = at + subband * window.rows * window.pitch, 2 * subband * SPAN
        scan.to_pairs(row, source, window.pitch, width, pairs, run, to, SPAN)
        for column in range(width if rows & 1 else 0):
            put(run, to + SPAN + (column + 1) * pairs - 1, 0)


@kernel
def write_stripes(
    frames: Any, tracks: Any, offsets: Any, windows: Any, coefficients: Any, regions: Any, open_packets: Any,
    states: Any, bodies: Any, terms: Any, following: Any, bits: Any, bucket: Any, progresses: Any, out: Any,
    table: Any, stop_key: int, qualities: Any, first_zone: int,
) -> bool:  # fmt: skip
    """Code the next stripes whose keys are below `stop_key`, and add their bits of layer 1 to `bits`, by band and
    resolution. `qualities` starts at `first_zone`.

    Returns False if it stops early, because the output is more than half full.
    """
    frame, progress, dtype = frames[0], progresses[0], coefficients.dtype
    run, indices = np.empty(6 * SPAN, dtype), np.empty(6 * SPAN, dtype)
    work, fields = np.empty(max(runs.WORK, block_encoder.WORK), dtype), np.empty(3 * SPAN, np.int64)
    numbers = np.empty(SPAN, dtype)
    for n in range(frame.block_width * frame.block_height // 2):
        numbers[n] = n
    while True:
        resolution, stripe = order.stripe_from(tracks, progress.key, progress.finest)
        if resolution < 0 or order.key_of(tracks[resolution], stripe) >= stop_key:
            return True
        if 2 * progress.size > len(out) or 2 * progress.count > len(table):
            return False
        track, window = tracks[resolution], windows[resolution]
        progress.key, progress.finest = order.key_of(track, stripe), resolution - 1
        zone = min(track.first_due + stripe * track.period, frame.height - 1) // frame.zone_lines
        quality = qualities[zone - first_zone] if frame.quantised else 0
        before, final = order.blocks_before(tracks, resolution, stripe), order.is_final(frame, track, stripe)
        ends = _ends_segment(frame, track, resolution, stripe)
        if resolution == frame.levels:
            bucket[FILL] = max(bucket[FILL] - bucket[DRAIN], 0)
        for band in range(frame.bands):
            group, member = divmod(band, frame.group_bands)
            members = min(frame.group_bands, frame.bands - band + member)
            for column in range(track.columns):
                width, rows = order.block_size(frame, track, stripe, column)
                slots = width * ((rows + 1) >> 1)
                at = (
                    window.at
                    + (stripe * frame.block_height - window.top) * window.pitch
                    + column * frame.block_width
                )
                _gather(frame, track.subbands, coefficients[band], window, at, width, rows, run)
                code = max(quality - _drop(regions, resolution, stripe, column), 0)
                skipped = resolution > 0 and bucket[FILL] > bucket[LIMIT]
                for subband in range(track.subbands if frame.quantised and not skipped else 0):
                    own = quantiser.subband_code(code, offsets[band * frame.colour, resolution, subband])
                    pairs = frame.block_height >> 1
                    runs.quantise(run, subband, resolution > 0, slots, own, pairs, numbers, work, indices)
                    if frame.layers == 2:
                        quantiser.subtract(run, 2 * subband * SPAN, SPAN, slots, own, indices)
                first = indices if frame.quantised else run
                if resolution == 0:
                    runs.predict_low(first, width, rows, resolution > 0)
                boundary = ends and member + 1 == members and column + 1 == track.columns
                for layer in range(frame.layers):
                    number = group * frame.layers + layer
                    chain = open_packets[number]
                    if chain.written == 0:
                        chain.position = members * before + member * track.columns + column
                    added = add_block(
                        frame, run if layer else first, 0 if skipped and not layer else slots, track.subbands,
                        0 if layer else code, final, boundary, chain, states[number], bodies[number], work, fields,
                        terms, following, progress, out, table,
                    )  # fmt: skip
                    if layer == 0:
                        bits[band, resolution] += added
                        bucket[FILL] += added
