"""Packets to coefficients: which blocks each packet holds, and those blocks into their windows."""

from typing import Any

import numpy as np

from skycodec_model.slcc import chains
from skycodec_model.slcc.tables import STATE_BITS, STATES

from ...runtime.jit import inline, kernel
from ...runtime.simd import load, store
from ...runtime.words import get, low, put, word_at
from .. import quantiser, scan
from ..tracks import word_before
from . import block_decoder, order, runs
from .layouts import record
from .packet_writer import (
    BLOCKS_SHIFT,
    CODE_LOW_BITS,
    FINAL_SHIFT,
    LAYER1,
    PART_SHIFT,
    SLACK,
    SPARE_SHIFT,
    STATES_BITS,
    copy,
)
from .runs import SPAN

#: A packet: `key` sorts it; its body lies from `start` to `end`; its group has `members` bands; and it is `whole`
#: if all of its first block is there. The other fields are its head's and its trailer's.
PACKET = record("key layer band members position start end whole part blocks spare code states")
#: Why `index` leaves a packet out.
FOREIGN, INVALID, REPEATED = range(1, 4)

_helper = kernel(no_cpython_wrapper=True, _nrt=False)


@inline
def _parse(data: Any, row: Any, frame: Any, packet: Any) -> int:
    kind, band, position, start, end = row[0], row[1], row[2], row[3], row[4]
    layer = (kind - LAYER1) >> 4
    packet.key, packet.layer, packet.band, packet.position = -1, layer, band, position
    if (
        (kind & 15) > chains.RECODED * frame.is_cut
        or not 0 <= layer < frame.layers
        or band >= frame.bands
        or band % frame.group_bands
    ):
        return FOREIGN
    if end - start <= chains.SHORT_TRAILER_BYTES:
        return INVALID
    word = word_before(data, end)
    packet.part = low(word, BLOCKS_SHIFT) >> PART_SHIFT
    packet.blocks = low(word, FINAL_SHIFT) >> BLOCKS_SHIFT
    packet.members, packet.start = min(frame.group_bands, frame.bands - band), start
    packet.end = end - (chains.TRAILER_BYTES if packet.blocks else chains.SHORT_TRAILER_BYTES)
    packet.spare = low(word, PART_SHIFT) >> SPARE_SHIFT if packet.blocks else 8 * (packet.end - start)
    if packet.end <= start or packet.spare > 8 * (packet.end - start):
        return INVALID
    if packet.blocks:
        first = word_at(data, packet.end)
        packet.states = low(first, STATES_BITS)
        packet.code = low(first >> STATES_BITS, CODE_LOW_BITS) | (low(word, SPARE_SHIFT) << CODE_LOW_BITS)
    packet.key = (((((layer << 16) | band) << 32) | position) << 6) | packet.part
    return 0


@kernel(_nrt=False)
def index(data: Any, table: Any, frames: Any, tracks: Any, keys: Any, packets: Any) -> tuple[int, int, int]:
    """Describe the rows of a batch's table, in the first `packets`, and give each row its key.

    Returns how many there are, or -1 if the rows are not in the order of their keys; then the first row that is left
    out, or -1; and why.
    """
    frame, total, count, bad, why, in_order = frames[0], 0, 0, -1, 0, True
    for resolution in range(len(tracks)):
        total += tracks[resolution].columns * tracks[resolution].stripes
    for number in range(len(table)):
        packet = packets[count]
        fault = _parse(data, table[number], frame, packet)
        keys[number] = packet.key
        if not fault and packet.position + max(packet.blocks, 1) > total * packet.members:
            fault = INVALID
        packet.whole = packet.part == 0
        if not fault and count:
            last = packets[count - 1]
            in_order &= last.key <= packet.key
            if last.layer == packet.layer and last.band == packet.band:
                following = last.position + last.blocks
                fault = REPEATED if packet.position < following or packet.key == last.key else 0
                goes_on = (
                    packet.part == 1 if last.blocks else packet.part == last.part + 1 and last.whole != 0
                )
                packet.whole |= packet.position == following and goes_on
        if fault and bad < 0:
            bad, why = number, fault
        count += not fault
    return count if in_order else -1, bad, why


@kernel(no_cpython_wrapper=True)
def join_bodies(data: Any, packets: Any, number: int) -> tuple[Any, int, int]:
    """A packet's body, after those in which its first block began; and the bits at which its blocks start and end."""
    packet = packets[number]
    first, size = number - (packet.part if packet.whole else 0), 0
    for n in range(first, number + 1):
        size += packets[n].end - packets[n].start
    body, end = np.empty(size + 2 * SLACK, np.uint8), SLACK
    for n in range(first, number + 1):
        start, length = packets[n].start, packets[n].end - packets[n].start
        copy(data, start, length & -32, body, end)
        for byte in range(length & -32, length):
            put(body, end + byte, get(data, start + byte))
        end += length
    origin = packets[first]
    start = 8 * (SLACK + origin.end - origin.start) - origin.spare if first < number else 8 * SLACK
    return body, start, 8 * end - packet.spare


@inline
def unpack_states(packet: Any, states: Any) -> None:
    for number in range(chains.CHAIN_STATES):
        put(states, number, (packet.states >> (STATE_BITS * number)) & (STATES - 1))


@_helper
def list_blocks(frame: Any, tracks: Any, windows: Any, slots: Any, packet: Any, blocks: Any) -> int:
    """Write the resolution, stripe, band and column of a packet's blocks from its last, and each one's number in
    its window or -1. Returns how many must be decoded to get all that are wanted."""
    resolution, stripe, place = order.locate(tracks, packet.position + packet.blocks - 1, packet.members)
    needed = 0
    for count in range(packet.blocks - (not packet.whole)):
        if place < 0:
            resolution, stripe = order.stripe_before(tracks, resolution, stripe)
            place = packet.members * tracks[resolution].columns - 1
        member, column = divmod(place, tracks[resolution].columns)
        window, row = windows[resolution], blocks[count]
        down, across = stripe * frame.block_height - window.top, column - window.left
        row[0], row[1], row[2], row[3], row[4] = resolution, stripe, packet.band + member, column, -1
        if slots[packet.band + member] >= 0 and 0 <= down < window.rows and 0 <= across < window.across:
            row[4], needed = (
                window.first_block + down // frame.block_height * window.across + across,
                count + 1,
            )
        place -= 1
    return needed


@_helper
def _to_signed(run: Any, at: int, slots: int) -> None:
    """Turn a subband's decoded indices into plain integers."""
    for half in (at, at + SPAN):
        for n in range(half, half + slots, 8):
            index = load(run, n, 8)
            sign = 0 - (index & 1)
            store(run, n, ((index >> 1) ^ sign) - sign)


@_helper
def _restore(run: Any, subband: int, width: int, rows: int, predicted: bool, code: int) -> None:
    """Turn a subband's decoded indices into coefficients."""
    at, slots = 2 * subband * SPAN, width * ((rows + 1) >> 1)
    if predicted or code == 0:
        _to_signed(run, at, slots)
    if predicted:
        runs.predict_low(run, width, rows, predicted)
        for half in (at, at + SPAN):
            for n in range(half, half + (slots if code else 0)):
                put(run, n, 2 * abs(get(run, n)) + (get(run, n) < 0))
    if code:
        quantiser.inverse(run, at, SPAN, slots, code)


@_helper
def _scatter(
    run: Any, subband: int, width: int, pairs: int, row: Any, to: int, pitch: int, layer: int
) -> None:
    scan.from_pairs(run, 2 * subband * SPAN, SPAN, width, pairs, row, to, pitch, -layer)


@inline
def _fill_zeros(row: Any, to: int, pitch: int, width: int, rows: int) -> None:
    for at in range(to, to + rows * pitch, pitch):
        for x in range(0, width, 8):
            store(row, at + x, load(row, at + x, 8) & 0)


@kernel
def read_packets(
    data: Any, packets: Any, first: int, stop: int, frames: Any, tracks: Any, offsets: Any, windows: Any, slots: Any,
    entries: Any, coefficients: Any, codes: Any,
) -> tuple[int, int]:  # fmt: skip
    """Decode the blocks of some packets that lie in the windows. `slots` has each band's row of `coefficients`,
    or -1. Layer 2 is added to the blocks that layer 1 has.

    `codes` gets each block's step code, by layer and row. Returns how many, and the first invalid packet or -1.
    """
    frame, found, bad = frames[0], 0, -1
    run, sums = np.empty(6 * SPAN, coefficients.dtype), np.empty(block_decoder.SUMS, np.int64)
    states, blocks = np.empty(chains.CHAIN_STATES, np.int64), np.empty((chains.MAX_BLOCKS, 5), np.int64)
    lowest, highest = 1 << 62, 0
    for resolution in range(len(windows)):
        window = windows[resolution]
        if window.rows:
            last = (window.top + window.rows) // frame.block_height - 1
            lowest = min(lowest, order.blocks_before(tracks, resolution, window.top // frame.block_height))
            highest = max(highest, order.blocks_before(tracks, resolution, last) + tracks[resolution].columns)
    for number in range(first, stop):
        packet = packets[number]
        near = (
            packet.position // packet.members < highest
            and packet.position + packet.blocks > lowest * packet.members
        )
        if not near or not packet.blocks or packet.layer >= len(codes):
            continue
        needed = list_blocks(frame, tracks, windows, slots, packet, blocks)
        if not needed:
            continue
        body, start, position = join_bodies(data, packets, number)
        unpack_states(packet, states)
        code, layer, placed = packet.code, packet.layer, 0
        for count in range(needed):
            block = blocks[count]
            resolution, stripe, band, column, place = block[0], block[1], block[2], block[3], block[4]
            track, window = tracks[resolution], windows[resolution]
            width, rows = order.block_size(frame, track, stripe, column)
            pairs = (rows + 1) >> 1
            position, empty, earlier = block_decoder.decode_block(
                body, position, start, width * pairs, track.subbands, frame.block_height >> 1, entries, states, sums,
                run,
            )  # fmt: skip
            if position < start:
                break
            if place >= 0 and (layer == 0 or codes[0, slots[band], place] >= 0):
                row, codes[layer, slots[band], place], placed = coefficients[slots[band]], code, placed + 1
                to = window.at + (stripe * frame.block_height - window.top) * window.pitch
                to += (column - window.left) * frame.block_width
                for subband in range(track.subbands):
                    if not empty:
                        own = (
                            0
                            if layer
                            else quantiser.subband_code(
                                code, offsets[band * frame.colour, resolution, subband]
                            )
                        )
                        _restore(run, subband, width, rows, resolution == 0 and layer == 0, own)
                        _scatter(run, subband, width, pairs, row, to, window.pitch, layer)
                    elif layer == 0:
                        _fill_zeros(row, to, window.pitch, width, rows)
                    to += window.rows * window.pitch
            code = code if earlier < 0 else earlier
        if position < start or (needed == packet.blocks and position != start):
            bad, placed = number if bad < 0 else bad, 0
            for count in range(needed):
                if blocks[count, 4] >= 0:
                    codes[layer, slots[blocks[count, 2]], blocks[count, 4]] = -1
        found += placed
    return found, bad
