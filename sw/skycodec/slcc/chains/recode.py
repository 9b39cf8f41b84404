"""Cutting a view out of packets that also hold other blocks. The indices stay; only their code is made again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skycodec_model.errors import DamageError
from skycodec_model.header import Header, Packet, View
from skycodec_model.slcc import chains
from skycodec_model.slcc.parameters import GROWTH_BITS
from skycodec_model.slcc.tables import STATES

from ...runtime.jit import kernel
from ...runtime.words import get, put
from ...stream.bulk import Batch
from .. import ans_encoder
from . import block_decoder, block_encoder, order, packet_reader, packet_writer
from .decoder import Index, band_slots
from .layouts import place_windows
from .runs import SPAN

#: Up to so many blocks between two that are wanted become empty ones, at a bit each. After more, a packet starts.
_LONGEST_GAP = 200


@kernel
def _recode(
    data: Any, packets: Any, frames: Any, tracks: Any, windows: Any, slots: Any, entries: Any, terms: Any,
    following: Any, run: Any, open_packets: Any, body: Any, progresses: Any, out: Any, table: Any,
    widest: int,
) -> int:  # fmt: skip
    """Code the wanted blocks of one chain's packets again.

    Returns -1, or the number of a packet that is invalid. It gives up, and returns the number of all packets, if
    `out` is more than half full or a magnitude is wider than any picture's: `widest` bits in LL, and one less else.
    """
    frame, chain, progress = frames[0], open_packets[0], progresses[0]
    sums, fields = np.empty(block_decoder.SUMS, np.int64), np.empty(3 * SPAN, np.int64)
    work, blocks = np.empty(block_encoder.WORK, run.dtype), np.empty((chains.MAX_BLOCKS, 5), np.int64)
    held = np.empty((chains.MAX_BLOCKS, 6, frame.block_width * frame.block_height // 2), run.dtype)
    codes, counts = np.empty(chains.MAX_BLOCKS, np.int64), np.empty(chains.MAX_BLOCKS, np.int64)
    reading, states = np.empty(chains.CHAIN_STATES, np.int64), np.empty(chains.CHAIN_STATES, np.int64)
    for n in range(chains.CHAIN_STATES):
        states[n] = STATES
    final = len(packets) < 0
    for number in range(len(packets)):
        packet = packets[number]
        needed = (
            packet_reader.list_blocks(frame, tracks, windows, slots, packet, blocks) if packet.blocks else 0
        )
        bits, start, position = packet_reader.join_bodies(data, packets, number)
        packet_reader.unpack_states(packet, reading)
        code = packet.code
        for count in range(needed):
            track = tracks[blocks[count, 0]]
            width, rows = order.block_size(frame, track, blocks[count, 1], blocks[count, 3])
            size = width * ((rows + 1) >> 1)
            position, empty, earlier = block_decoder.decode_block(
                bits,
                position,
                start,
                size,
                track.subbands,
                frame.block_height >> 1,
                entries,
                reading,
                sums,
                run,
            )
            if position < start:
                return number
            codes[count], counts[count], code = code, 0 if empty else size, code if earlier < 0 else earlier
            for half in range(2 * track.subbands):
                for n in range(counts[count]):
                    index = get(run, half * SPAN + n)
                    if (index >> 1) >> (widest - (track.subbands > 1)):
                        return len(packets)
                    held[count, half, n] = -(index >> 1) if index & 1 else index >> 1
        for count in range(needed - 1, -1, -1):
            if blocks[count, 4] < 0:
                continue
            track, block = tracks[blocks[count, 0]], packet.position + packet.blocks - 1 - count
            for half in range(2 * track.subbands):
                for n in range(counts[count]):
                    put(run, half * SPAN + n, held[count, half, n])
            if chain.written and block - chain.position - chain.blocks > _LONGEST_GAP:
                packet_writer.end_packet(frame, chain, body, final, progress, out, table)
            final = order.is_final(frame, track, blocks[count, 1])
            chain.position = chain.position if chain.written else block
            for gap in range(block - chain.position - chain.blocks, -1, -1):
                if 2 * progress.size > len(out) or 2 * progress.count > len(table):
                    return len(packets)
                packet_writer.add_block(
                    frame, run, 0 if gap else counts[count], track.subbands, codes[count], final, gap < 0, chain,
                    states, body, work, fields, terms, following, progress, out, table,
                )  # fmt: skip
    if chain.written:
        packet_writer.end_packet(frame, chain, body, final, progress, out, table)
    return -1


def recode(header: Header, packets: Sequence[Packet], view: View) -> list[Packet]:
    """Packets that hold a view's blocks and no others, if they are smaller than these, which hold them all."""
    index = Index(header, packets, None)
    shape, dtype, frame, tracks, _ = index.described
    parts = [grid.covering(window) for grid, window in zip(shape.grids, shape.windows(view), strict=False)]
    windows, slots = place_windows(shape, parts)[0], band_slots(shape.bands, tuple(shape.coded_bands(view)))
    body = np.empty((chains.PACKET_BITS + shape.block_bits) // 8 + 2 * packet_writer.SLACK, np.uint8)
    run = np.empty(6 * SPAN, dtype)
    made: list[Packet] = []
    names = (index.packets["layer"] << 16) | index.packets["band"]
    for own in np.split(index.packets, np.flatnonzero(np.diff(names)) + 1) if packets else ():
        chain, progress = np.zeros(1, packet_writer.CHAIN), np.zeros(1, packet_writer.PROGRESS)
        chain["kind"] = packet_writer.LAYER1 + 0x10 * own["layer"][0] + chains.RECODED
        chain["band"], chain["code"] = own["band"][0], -1
        room = 2 * (int((own["end"] - own["start"]).sum()) + 2 * len(body))
        out, table = np.empty(room, np.uint8), np.empty((2 * (room // 128 + chains.MAX_PART), 5), np.int64)
        outcome = _recode(
            index.data, own, frame, tracks, windows, slots, index.entries, *ans_encoder.prepare(shape.tables), run,
            chain, body, progress, out, table, shape.bits + GROWTH_BITS,
        )  # fmt: skip
        if outcome == len(own):
            return list(packets)
        if outcome >= 0:
            raise DamageError(f"the packet at block {own['position'][outcome]} does not decode")
        made += Batch(out, table[: progress["count"][0]])

    def size(packets: Sequence[Packet]) -> int:
        return sum(len(packet.payload) + header.framing_bytes for packet in packets)

    return made if size(made) < size(packets) else list(packets)
