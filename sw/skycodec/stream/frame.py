"""A frame whose packets have been located, by the strict reader or by salvage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from skycodec_model.errors import DamageError
from skycodec_model.header import MORE_PIECES, NO_STAMP, Header, Kind, Packet, Stamp

from . import description
from .description import Tally
from .framing import Found, Head, head_at, open_packet
from .limits import DEFAULT_LIMITS, Limits
from .metadata import parse_metadata, with_mosaic

_SPLIT_KINDS = frozenset((Kind.SPLIT_MSB, Kind.SPLIT_LSB))
DATA_KINDS: dict[str, frozenset[int]] = {
    "dct": frozenset((Kind.DCT_UNPACKED, Kind.DCT_PACKED)),
    "slcc": frozenset(range(Kind.SLCC_LAYER1, Kind.SPLIT_MSB)),
    "split-jpeg": _SPLIT_KINDS,
    "split-x264": _SPLIT_KINDS,
}


def joined(pieces: Iterable[Packet | Found]) -> bytes | None:
    """The payload that was cut into these pieces, in any order, or None if they are not all there once."""
    ordered = sorted(pieces, key=lambda piece: piece.position % MORE_PIECES)
    expected = [*range(MORE_PIECES, MORE_PIECES + len(ordered) - 1), len(ordered) - 1]
    if [piece.position for piece in ordered] != expected:
        return None
    return b"".join(piece.payload for piece in ordered)


@dataclass
class Frame:
    """One frame of a stream, located but not yet read."""

    data: memoryview
    #: With the height that END gave.
    header: Header
    #: The picture's identity.
    number: int
    #: Where in `data` each data packet starts and ends.
    starts: Sequence[int]
    ends: Sequence[int]
    #: The packets from kind OPTIONAL up.
    optional_heads: list[Head] = field(default_factory=list)
    #: The frame holds its second layer.
    layer2: bool = False
    #: The core's input was faulty, and it made up pixels.
    fault: bool = False
    #: Where the frame lies in the stream.
    start: int = 0
    end: int = 0
    #: The check in END.
    check: int = 0
    #: From salvage: what was wrong with the frame's bytes.
    notes: list[str] = field(default_factory=list)
    #: From salvage: the check in END fails, and only the codec can tell whether lost packets are the cause.
    check_failed: bool = False
    #: From salvage: no pixel can be vouched for, as two pictures may be mixed or the samples' meaning is lost.
    unreliable: bool = False
    #: From salvage: END was to give the height and is lost, so the picture is not right from this row on.
    unsure_from: int | None = None
    #: From salvage: it is the remains of a frame whose packets lay among those of a better one.
    stray: bool = False
    #: From here on, version 2 only.
    mark: int = 0
    timestamp: int | None = None
    #: The height in FRAME, if END gave another.
    announced_height: int | None = None
    tally: Tally | None = None

    def head(self, index: int) -> Head:
        return head_at(self.data, self.starts[index], self.ends[index])

    @cached_property
    def heads(self) -> list[Head]:
        return list(map(self.head, range(len(self.starts))))

    def packets(self, heads: Iterable[Head] | None = None) -> list[Packet]:
        """The data packets, or those of `heads`, each checked against its CRC."""
        spans = (
            zip(self.starts, self.ends, strict=True) if heads is None else ((h.start, h.end) for h in heads)
        )
        return [open_packet(self.data[start:end], start) for start, end in spans]

    def optional(self) -> list[Packet]:
        """The packets from kind OPTIONAL up, with the pieces of METADATA joined."""
        packets = self.packets(self.optional_heads)
        pieces = [packet for packet in packets if packet.kind == Kind.METADATA]
        if self.header.version == 1 or not pieces:
            return packets
        if (payload := joined(pieces)) is None:
            raise DamageError(f"the frame at byte {self.start} lacks a piece of its METADATA")
        return [Packet(Kind.METADATA, 0, 0, payload), *(p for p in packets if p.kind != Kind.METADATA)]

    def metadata_payload(self) -> bytes | memoryview:
        """Empty if there is none."""
        if not self.optional_heads:
            return b""
        return next((packet.payload for packet in self.optional() if packet.kind == Kind.METADATA), b"")

    def metadata(self, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
        payload = self.metadata_payload()
        return with_mosaic(parse_metadata(payload, limits) if payload else {}, self.header)

    def hole_payloads(self) -> list[bytes | memoryview]:
        """Those of the HOLES packets that are there, in order."""
        heads = [head for head in self.optional_heads if head.kind == Kind.HOLES]
        return [packet.payload for packet in self.packets(sorted(heads, key=lambda head: head.position))]

    @property
    def signature(self) -> int | None:
        """Of the pixels, if END holds it."""
        return self.tally.signature if self.tally else None

    @property
    def stamp(self) -> Stamp:
        """With this, `write_frame` writes the frame again as it was."""
        if self.header.version == 1:
            return NO_STAMP
        payload = description.header_payload(self.header, self.number, self.timestamp)
        announced = description.with_height(payload, self.announced_height or self.header.height)
        return Stamp(
            timestamp=self.timestamp,
            top=description.mark(announced, self.mark, self.metadata_payload()),
            signature=self.signature,
            announced_height=self.announced_height,
        )
