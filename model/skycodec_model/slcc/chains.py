"""Chains: how blocks are numbered and share packets, in frames that have them (docs/format-slcc.md).

A *chain* is one layer of one *group* of bands: its blocks of all resolutions, numbered from 0 in coding order and
coded into one string of bits. Packets are consecutive parts of that string. This module imports no array library.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..header import Kind, Packet, View
from .geometry import Geometry, Grid, Stripe
from .steps import CODE_BITS
from .tables import STATE_BITS

#: Bands that share packets, unless each has its own. It bounds the bands that a lost packet harms.
GROUP_BANDS = 16
#: ANS states: one for each subband in the even slots, and again in the odd ones. With six, a core can code two
#: pairs in a clock.
CHAIN_STATES = 6
#: An encoder ends a packet after the block that brings it to this many bits. Framing then costs 1%.
PACKET_BITS = 8 * 3072
#: In a progressive frame, an encoder also ends it after every so many stripes of a resolution.
PROGRESSIVE_STRIPES = 64
#: Added to the kind of a packet that `extract` coded again. Its blocks outside the frame's view are not real.
RECODED = 1

#: The fields of a payload's last three words, from bit 0. A packet in which no block ends has the last word only.
TRAILER_FIELDS = {
    "states": CHAIN_STATES * STATE_BITS,
    "code": CODE_BITS,
    "spare": 15,
    "part": 6,
    "blocks": 8,
    "final": 1,
}
TRAILER_BYTES, SHORT_TRAILER_BYTES = 12, 4
MAX_BLOCKS = (1 << TRAILER_FIELDS["blocks"]) - 1
MAX_PART = (1 << TRAILER_FIELDS["part"]) - 1
#: The longest body of a packet that can end inside a block, so that `spare` fits its field.
MAX_SLICE_BYTES = (1 << TRAILER_FIELDS["spare"]) // 8 - 4


class Trailer(NamedTuple):
    """The end of a payload."""

    #: After the last block that ends in the packet: the ANS states, the step code, and the bits that follow.
    states: int
    code: int
    spare: int
    #: The number of earlier packets that hold bits of the first block.
    part: int
    #: The number of blocks that end in the packet.
    blocks: int
    #: It holds a stripe that the frame's end completed, so it cannot be read without the frame's height.
    final: int

    @property
    def size(self) -> int:
        return TRAILER_BYTES if self.blocks else SHORT_TRAILER_BYTES

    def pack(self) -> bytes:
        value = 0
        for name, bits in reversed(TRAILER_FIELDS.items()):
            value = (value << bits) | getattr(self, name)
        return value.to_bytes(TRAILER_BYTES, "little")[-self.size :]

    @classmethod
    def of(cls, payload: bytes | memoryview) -> "Trailer":
        """If `blocks` is 0, the fields before `part` mean nothing."""
        value, fields = (
            int.from_bytes(bytes(payload[-TRAILER_BYTES:]).rjust(TRAILER_BYTES, b"\0"), "little"),
            {},
        )
        for name, bits in TRAILER_FIELDS.items():
            value, fields[name] = divmod(value, 1 << bits)
        return cls(**fields)


def group_of(shape: Geometry, band: int) -> range:
    """The bands that share a band's packets."""
    first = band - band % shape.group_bands
    return range(first, min(first + shape.group_bands, shape.bands))


def blocks_before(shape: Geometry, grid: Grid, stripe: int) -> int:
    """How many blocks of each band are coded before a stripe."""
    if shape.progressive:
        return sum(other.blocks for other in shape.grids[: grid.resolution]) + stripe * grid.columns
    total, due = 0, grid.due(stripe)
    for other in shape.grids:
        latest = due if other.resolution > grid.resolution else due - 1
        total += other.columns * min(max((latest - other.first_due) // other.period + 1, 0), other.stripes)
    return total


def block_number(shape: Geometry, band: int, grid: Grid, stripe: int, column: int) -> int:
    """A block's number in its chain."""
    group = group_of(shape, band)
    return len(group) * blocks_before(shape, grid, stripe) + (band - group.start) * grid.columns + column


def ends_segment(shape: Geometry, stripe: Stripe, column: int) -> bool:
    """Whether an encoder ends the packet after this block, and starts the chain's states anew."""
    grid, count = stripe.grid, stripe.number + 1
    if column + 1 < grid.columns or stripe.band != group_of(shape, stripe.band)[-1]:
        return False
    if shape.progressive:
        return count == grid.stripes or count % PROGRESSIVE_STRIPES == 0
    periodic = count % shape.segment_stripes == 0 and not is_final(shape, grid, stripe.number)
    return grid.resolution == 0 and (count == grid.stripes or periodic)


def is_final(shape: Geometry, grid: Grid, stripe: int) -> bool:
    """Whether a stripe's size or its blocks' numbers depend on the frame's height."""
    return shape.progressive or grid.due(stripe) >= shape.height


def latency(shape: Geometry) -> int:
    """The most lines that can go into an encoder after a row, before the packets that decode it are out."""
    grid = shape.grids[0]
    # Any segment far enough from the top will do. An encoder may wait for the end of a zone.
    first = 8 * shape.segment_stripes
    row = first * grid.block_height
    for level in range(shape.levels, 0, -1):
        row = shape.first_changed(row, level)
    return grid.due(first + shape.segment_stripes - 1) + shape.zone_lines - 1 - row


def belongs(shape: Geometry, packet: Packet, layers: int) -> bool:
    """Whether a data packet's head names one of the frame's chains."""
    kind = packet.kind & ~RECODED if shape.is_cut else packet.kind
    known = kind == Kind.SLCC_LAYER1 or (kind == Kind.SLCC_LAYER2 and layers == 2)
    return known and packet.band < shape.bands and packet.band % shape.group_bands == 0


def lines_reached(shape: Geometry, packets: Sequence[Packet]) -> int:
    """The least height of a frame that has these packets, none of which is `final`."""
    reached = 0
    for packet in packets:
        if packet.band < shape.bands and (blocks := Trailer.of(packet.payload).blocks):
            reached = max(reached, (packet.position + blocks - 1) // len(group_of(shape, packet.band)) + 1)
    if not reached:
        return 0

    def due_by(lines: int) -> int:
        return sum(g.columns * max((lines - 1 - g.first_due) // g.period + 1, 0) for g in shape.grids)

    return bisect_left(range(shape.height), reached, key=due_by)


def _holders(
    shape: Geometry, group: range, bands: list[int], view: View, positions: list[int], sliced: bool
) -> Iterator[range]:
    """The packets that can hold a view's blocks, as ranges in a chain's sorted `positions`."""
    for grid, window in zip(shape.grids, shape.windows(view), strict=False):
        stripes, columns = grid.covering(window)
        stripe = stripes.start

        def start(stripe: int, grid: Grid = grid) -> int:
            return len(group) * blocks_before(shape, grid, stripe)

        while stripe < stripes.stop:
            origin, following = start(stripe), 0
            for band in bands:
                left = origin + (band - group.start) * grid.columns
                first, last = left + columns.start, left + columns[-1]
                # A block that is cut can start in the packet before the first whose position it is.
                low = (bisect_left if sliced else bisect_right)(positions, first) - 1
                low += low < 0 or positions[low] + MAX_BLOCKS < first
                following = bisect_right(positions, last)
                yield range(low, following)
            stripe += 1
            if low == following:  # A gap: the work must follow the packets, not the frame's height.
                if following == len(positions):
                    break
                stripe = max(stripe, bisect_right(range(stripes.stop), positions[following], key=start) - 1)


def select(
    shape: Geometry, view: View, bands: list[int], packets: Sequence[Packet], layers: int, sliced: bool
) -> list[bool]:
    """Which packets hold blocks of these bands that a view needs. Each is taken to reach up to the next of its
    chain, so no payload is read. Packets that fit nowhere are selected, so that the decoder reports them."""
    chains = defaultdict(list)
    for index, packet in enumerate(packets):
        chains[packet.kind, packet.band].append((packet.position, index))
    chosen = [False] * len(packets)
    for members in chains.values():
        members.sort()
        packet = packets[members[0][1]]
        if not belongs(shape, packet, layers):
            chosen[members[0][1]] = True
            continue
        group = group_of(shape, packet.band)
        if own := bands[bisect_left(bands, group.start) : bisect_left(bands, group.stop)]:
            for part in _holders(shape, group, own, view, [position for position, _ in members], sliced):
                for place in part:
                    chosen[members[place][1]] = True
    return chosen
