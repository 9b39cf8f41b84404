"""One layer of one track: its blocks, coded in order and cut into packets, and a packet's blocks back."""

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from ..header import Kind, Packet
from . import ans, bitplane, scan
from .bits import Code, Reader, join
from .geometry import Grid
from .parameters import PACKET_BITS, TRAILER_FIELDS, Layout, track, trailer
from .tables import STATE_BITS, STATES

Array = NDArray[np.int64]


def position_bits(shape: Layout) -> int:
    """The size of a position in a codeblock."""
    return (shape.block_width * shape.block_height).bit_length() - 1


def payload(body: Code, blocks: int, code: int, states: list[int] | None) -> bytes:
    """The blocks' bits, padded to a word; for `tuned`, a word of states; and the trailer."""
    padding = -body.length % 32
    words = [join(body, (0, padding))]
    if states is not None:
        words.append(Code(join(*((state - STATES, STATE_BITS) for state in states)).value, 32))
    fields = {"blocks": blocks, "padding": padding, "code": code}
    words.append(Code(join(*((fields[name], size) for name, size in TRAILER_FIELDS.items())).value, 32))
    value, length = join(*words)
    return value.to_bytes(length // 8, "little")


class Packetiser:
    """Takes a track's blocks in order. `bits` counts all that it has been given or added, framing included."""

    def __init__(self, shape: Layout, band: int, grid: Grid, layer: int) -> None:
        self.shape, self.band, self.grid, self.layer = shape, band, grid, layer
        self.bits = 0
        self._body = Code()
        self._first = self._next = self._code = 0
        self._states = [STATES] * 3

    def encode(self, block: Array, code: int) -> list[Code]:
        """The codes of the next block, which is in scan order. In layer 2 the step code is 0."""
        shape = self.shape
        if not shape.tuned:
            return bitplane.encode_block(block, code, self.layer, position_bits(shape))
        if self._next % (self.grid.segment * self.grid.columns) == 0:
            self._states, self._code = [STATES] * 3, code
        earlier, self._code = self._code if self._code != code else None, code
        return ans.encode_block(block, self._states, earlier, shape.block_height, shape.tables)

    def append(self, codes: list[Code]) -> list[Packet]:
        """Add the block just encoded. The packet ends here if it is full or the segment is complete."""
        grid, added = self.grid, join(*codes)
        self._body = join(self._body, added)
        self.bits += added.length
        self._next += 1
        boundary = self._next % (grid.segment * grid.columns) == 0 or self._next == grid.blocks
        if self._body.length < PACKET_BITS and not boundary:
            return []
        data = payload(
            self._body, self._next - self._first, self._code, self._states if self.shape.tuned else None
        )
        self.bits += 8 * (len(data) + self.shape.framing_bytes) - self._body.length
        kind = (Kind.SLCC_LAYER1 if self.layer == 1 else Kind.SLCC_LAYER2) + grid.resolution
        packet = Packet(kind, self.band, self._first, data)
        self._body, self._first = Code(), self._next
        return [packet]


def block_shape(grid: Grid, block: int) -> tuple[int, int, int]:
    """Subbands, rows and columns."""
    left, top, right, bottom = grid.window(block)
    return grid.subbands, bottom - top, right - left


def read_blocks(shape: Layout, packet: Packet) -> dict[int, tuple[Array, int]]:
    """A packet's blocks by number, each in scan order and with its step code."""
    layer, grid = track(shape, packet)
    data, fields = bytes(packet.payload), trailer(packet.payload)
    body = data[: -8 if shape.tuned else -4]
    numbers = range(packet.position, packet.position + fields["blocks"])
    if not body or not numbers or numbers.stop > grid.blocks:
        raise DamageError(f"a packet of resolution {grid.resolution} has an invalid trailer")
    reader = Reader(Code(int.from_bytes(body, "little"), 8 * len(body) - fields["padding"]))
    shapes = {number: scan.scan_shape(block_shape(grid, number), shape.tuned) for number in numbers}
    blocks = {}
    if shape.tuned:
        word, code = int.from_bytes(data[-8:-4], "little"), fields["code"]
        states = [STATES + (word >> (STATE_BITS * subband)) % STATES for subband in range(3)]
        for number in reversed(numbers):
            block, earlier = ans.decode_block(
                reader, shapes[number], states, shape.block_height, shape.tables
            )
            blocks[number] = block, code
            code = code if earlier is None else earlier
    else:
        for number in numbers:
            blocks[number] = bitplane.decode_block(reader, shapes[number], layer, position_bits(shape))
    if reader.left:
        raise DamageError(f"a packet of resolution {grid.resolution} has {reader.left} bits left over")
    return blocks
