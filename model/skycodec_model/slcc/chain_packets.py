"""One chain: its blocks, coded in order and cut into packets, and the packets' blocks back."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from ..header import Kind, Packet
from . import chains, prediction, runs, scan
from .bits import Code, Reader, join, low
from .chains import CHAIN_STATES, Trailer
from .geometry import Stripe
from .packets import block_shape
from .parameters import Layout
from .tables import STATE_BITS, STATES

Array = NDArray[np.int64]


def _size(stripe: Stripe, column: int) -> tuple[int, int, int]:
    return block_shape(stripe.grid, stripe.number * stripe.grid.columns + column)


def predicted(block: Array, stripe: Stripe, column: int) -> Array:
    """What is coded for a block of layer 1, in scan order: its indices, or for LL their differences."""
    if stripe.grid.resolution:
        return block
    return scan.forward(prediction.forward(scan.inverse(block, _size(stripe, column), True)[0])[None], True)


def _restored(block: Array, stripe: Stripe, column: int) -> Array:
    if stripe.grid.resolution:
        return block
    return scan.forward(prediction.inverse(scan.inverse(block, _size(stripe, column), True)[0])[None], True)


class ChainPacketiser:
    """Takes a chain's blocks in order. `bits` counts all that it has been given or added, framing included."""

    def __init__(self, shape: Layout, band: int, layer: int) -> None:
        self.shape, self.band, self.layer = shape, band, layer
        self.bits = 0
        self._body = Code()
        #: The numbers of the open packet's first block and of the next block, and the packet's `part`.
        self._first = self._next = self._part = 0
        #: Where in the body the last block ended, and the states and the step code there.
        self._end = self._end_states = self._end_code = 0
        self._states = [STATES] * CHAIN_STATES
        #: The step code of the segment's last block that was not empty.
        self._code: int | None = None

    def encode(self, block: Array, code: int, stripe: Stripe, column: int) -> list[Code]:
        """The codes of the next block, which is in scan order. In layer 2 the step code is 0."""
        if self.layer == 1:
            block = predicted(block, stripe, column)
        earlier = None if self._code == code else self._code
        if block.any():
            self._code = code
        return runs.encode_block(block, self._states, earlier, self.shape.block_height, self.shape.tables)

    def append(self, codes: list[Code], stripe: Stripe, column: int) -> list[Packet]:
        """Add the block just encoded, and return the packets that end inside it or with it."""
        shape, added, packets = self.shape, join(*codes), []
        final = chains.is_final(shape, stripe.grid, stripe.number)
        self._body = join(self._body, added)
        self.bits += added.length
        while shape.slice_bits and self._body.length > shape.slice_bits:
            part = 1 if self._next > self._first else self._part + 1
            packets.append(self._cut(shape.slice_bits, final))
            self._part = part
        self._next += 1
        self._end, self._end_code = self._body.length, self._code or 0
        self._end_states = join(*((state - STATES, STATE_BITS) for state in self._states)).value
        boundary = chains.ends_segment(shape, stripe, column)
        full = self._end >= chains.PACKET_BITS or self._end == shape.slice_bits
        if boundary or full or self._next - self._first == chains.MAX_BLOCKS:
            padding = -self._end % 32
            self._body = join(self._body, (0, padding))
            self.bits += padding
            packets.append(self._cut(self._body.length, final))
            self._part = 0
        if boundary:
            self._states, self._code = [STATES] * CHAIN_STATES, None
        return packets

    def _cut(self, length: int, final: bool) -> Packet:
        """A packet of the body's first bits."""
        blocks = self._next - self._first
        last_end = (self._end_states, self._end_code, length - self._end) if blocks else (0, 0, 0)
        trailer = Trailer(*last_end, self._part, blocks, final).pack()
        body = low(self._body.value, length).value.to_bytes(length // 8, "little")
        kind = Kind.SLCC_LAYER1 if self.layer == 1 else Kind.SLCC_LAYER2
        packet = Packet(kind, self.band, self._first, body + trailer)
        self.bits += 8 * (len(trailer) + self.shape.framing_bytes)
        self._body, self._first = Code(self._body.value >> length, self._body.length - length), self._next
        return packet


def read_chain(
    shape: Layout, band: int, layer: int, packets: Sequence[Packet]
) -> dict[tuple[Stripe, int], tuple[Array, int]]:
    """By stripe and column, the blocks that a chain's packets hold in full: in scan order, with their step codes."""
    group = chains.group_of(shape, band)
    places = [(s, column) for s in shape.schedule() if s.band in group for column in range(s.grid.columns)]
    blocks: dict[tuple[Stripe, int], tuple[Array, int]] = {}
    # The bits of a block that is still open, and the position and part of the packet that would go on with it.
    carried, expected = Code(), (0, 0)
    for packet in sorted(packets, key=lambda packet: (packet.position, Trailer.of(packet.payload).part)):
        trailer, first = Trailer.of(packet.payload), packet.position
        body = packet.payload[: -trailer.size]
        spare = trailer.spare if trailer.blocks else 8 * len(body)
        if not body or spare > 8 * len(body) or first + max(trailer.blocks, 1) > len(places):
            raise DamageError(f"the packet at block {first} of band {band} has an invalid trailer")
        whole = trailer.part == 0 or (first, trailer.part) == expected
        bits = join(
            carried if trailer.part and whole else Code(), (int.from_bytes(body, "little"), 8 * len(body))
        )
        if not trailer.blocks:
            carried, expected = bits, (first, trailer.part + 1) if whole else (0, 0)
            continue
        carried, expected = Code(bits.value >> (bits.length - spare), spare), (first + trailer.blocks, 1)
        reader, code = Reader(Code(bits.value, bits.length - spare)), trailer.code
        states = [STATES + (trailer.states >> (STATE_BITS * n)) % STATES for n in range(CHAIN_STATES)]
        for stripe, column in reversed(places[first + (not whole) : first + trailer.blocks]):
            size = scan.scan_shape(_size(stripe, column), True)
            block, earlier = runs.decode_block(reader, size, states, shape.block_height, shape.tables)
            if (stripe, column) in blocks:
                raise DamageError(f"the packet at block {first} of band {band} repeats blocks")
            blocks[stripe, column] = _restored(block, stripe, column) if layer == 1 else block, code
            code = code if earlier is None else earlier
        if whole and reader.left:
            raise DamageError(f"the packet at block {first} of band {band} has {reader.left} bits left over")
    return blocks
