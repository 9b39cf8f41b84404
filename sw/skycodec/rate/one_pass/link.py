"""A buffer that zones fill and a link of constant speed drains."""

from dataclasses import dataclass

from skycodec_model.errors import Error
from skycodec_model.header import Header
from skycodec_model.slcc import chains
from skycodec_model.slcc import parameters as slcc


def held_bytes(header: Header) -> int:
    """The most bytes that can be counted but not yet sent: `slcc` has an open packet for every chain or track."""
    if header.codec != "slcc":
        return 0
    if (shape := slcc.layout(header)).chained:
        groups = -(-header.bands // shape.group_bands)
        return groups * (
            (min(shape.slice_bits or chains.PACKET_BITS, chains.PACKET_BITS) // 8) + header.framing_bytes
        )
    return header.bands * len(slcc.layout(header).grids) * (slcc.PACKET_BITS // 8 + header.framing_bytes)


@dataclass(frozen=True)
class Link:
    """The link drains the buffer while a zone's lines arrive, and then the zone's bytes enter all at once.

    Bytes that wait in an open packet already have their room, but cannot be drained.
    """

    #: The buffer's size, and what the link carries in the time of one frame.
    size: int
    frame_bytes: float
    #: Bytes in the buffer at most, now and at any time so far.
    level: float = 0.0
    peak: float = 0.0
    #: What `level` would be if no byte waited in an open packet.
    backlog: float = 0.0
    #: Of `level`, the bytes that may be in open packets.
    held: float = 0.0

    def drained(self, frames: float) -> "Link":
        sent = frames * self.frame_bytes
        level, backlog = max(self.level - sent, self.held), max(self.backlog - sent, 0)
        return Link(self.size, self.frame_bytes, level, self.peak, backlog, self.held)

    def filled(self, count: float, most_held: int) -> "Link":
        level, held = self.level + count, min(self.held + count, most_held)
        return Link(self.size, self.frame_bytes, level, max(self.peak, level), self.backlog + count, held)

    def check(self, header: Header, reserved: int) -> None:
        """Refuse a buffer that an ordinary frame would overflow."""
        zone = self.frame_bytes * min(header.zone_lines / header.height, 1)
        least = round(reserved + min(held_bytes(header), self.frame_bytes) + 4 * zone)
        if self.size < least:
            raise Error(
                f"a buffer of {self.size} bytes is too small: at this link speed, "
                f"{header.codec} needs {least} for frames of {header.width}x{header.height}"
            )
