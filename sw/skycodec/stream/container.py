"""Writing the container of docs/format.md."""

import zlib
from collections.abc import Iterable

from skycodec_model.errors import Error
from skycodec_model.header import (
    CRC_BYTES,
    HEAD_BYTES,
    MAX_PAYLOAD_BYTES,
    MAX_POSITION,
    MORE_PIECES,
    NO_STAMP,
    OPTIONAL,
    SYNC,
    UNIT_BYTES,
    EndFlag,
    Header,
    Kind,
    Packet,
    Stamp,
    is_layer2,
)

from . import description
from .description import Tally
from .description import header_payload as header_payload
from .description import parse_header as parse_header
from .framing import CRC as CRC
from .framing import HEAD as HEAD
from .framing import HEAD_V2, SEQUENCE_PERIOD, SYNC_BYTE_V2

#: By kind: whether a packet's CRC counts toward the check in an END of version 1.
IN_CHECK = tuple(Kind.DCT_UNPACKED <= kind < OPTIONAL and not is_layer2(kind) for kind in range(256))
#: By version and kind: the check that a packet's CRC goes into. The second is that of layer 2, which version 1
#: does not write.
CHECK_OF_KIND = {
    1: tuple(int(not counted) for counted in IN_CHECK),
    2: tuple(int(is_layer2(kind)) for kind in range(256)),
}
_LAYER2, _FAULT = int(EndFlag.LAYER2), int(EndFlag.FAULT)

Pieces = tuple[bytes | memoryview, ...]


def _padding(packet: Packet, head_bytes: int) -> int:
    if packet.open_ended:
        return -(head_bytes + len(packet.payload)) % UNIT_BYTES + UNIT_BYTES
    return -len(packet.payload) % 4


def _cut_bytes(size: int, header: Header) -> int:
    """The bytes in the stream of a FRAME, END or METADATA with a payload of this size."""
    count = 1 if header.version == 1 else -(-size // header.piece_bytes)
    return size + -size % 4 + count * header.framing_bytes


def packet_bytes(packet: Packet, header: Header | None = None) -> int:
    """The size of a packet in a frame with this header, or else in version 1."""
    if header and packet.kind == Kind.METADATA:
        return _cut_bytes(len(packet.payload), header)
    framing = header.framing_bytes if header else HEAD_BYTES + CRC_BYTES
    return framing + len(packet.payload) + _padding(packet, framing - CRC_BYTES)


def check_payload(size: int, most: int = MAX_PAYLOAD_BYTES) -> None:
    if not 0 < size <= most:
        advice = "try fewer zone_lines" if most == MAX_PAYLOAD_BYTES else "packet_bytes is too small for it"
        raise Error(f"a packet holds 1 to {most} bytes, not {size}; {advice}")


def check_position(position: int, version: int) -> None:
    if position > MAX_POSITION[version]:
        raise Error(
            f"the frame is too long: version {version} numbers up to {MAX_POSITION[version]} blocks or zones "
            "of a band; end it sooner"
        )


def _sealed(head: bytes, packet: Packet) -> tuple[Pieces, int]:
    """The packet's bytes without a copy of its payload, and its CRC."""
    padding = bytes(_padding(packet, len(head)))
    crc = zlib.crc32(padding, zlib.crc32(packet.payload, zlib.crc32(head)))
    return (head, packet.payload, padding + CRC.pack(crc)), crc


def _words(packet: Packet, most: int = MAX_PAYLOAD_BYTES) -> int:
    if packet.open_ended:
        return 0
    check_payload(len(packet.payload), most)
    return -(-len(packet.payload) // 4)


def _head_v1(packet: Packet, frame: int) -> bytes:
    return HEAD.pack(SYNC, packet.kind, frame % 256, _words(packet) | (packet.band << 24), packet.position)


def write_packet(packet: Packet, frame: int = 0) -> bytes:
    """Head, padded payload and CRC, in version 1. A packet of version 2 needs its frame's `FrameWriter`."""
    return b"".join(_sealed(_head_v1(packet, frame), packet)[0])


class FrameWriter:
    """Frames packets one at a time, keeping the checks that END needs.

    Version 2 must be told of the `metadata` that will follow. Before `end`, a caller that did not know the
    height or the signature replaces `header` and `stamp`.
    """

    def __init__(
        self, header: Header, frame: int = 0, stamp: Stamp = NO_STAMP, metadata: Packet | None = None
    ) -> None:
        self.header, self.frame, self.stamp = header, frame, stamp
        self._announced = header_payload(header, frame, stamp.timestamp)
        #: Of version 2: the mark of every packet, and the sequence number and link of the next.
        self.mark = self.sequence = self.link = 0
        self._checks, self._most = [0, 0], header.max_payload_bytes
        if header.version > 1:
            if stamp.announced_height:
                self._announced = description.with_height(self._announced, stamp.announced_height)
            self.mark = description.mark(self._announced, stamp.top, metadata.payload if metadata else b"")

    def _framed(self, packet: Packet) -> tuple[Pieces, int]:
        if self.header.version == 1:
            return _sealed(_head_v1(packet, self.frame), packet)
        check_position(packet.position, self.header.version)
        length = _words(packet, self._most) | ((self.frame % 256) << 24)
        place = (0, 0) if packet.kind == Kind.FRAME else (self.link, self.sequence % SEQUENCE_PERIOD)
        link, sequence = place
        position = packet.position | (link << 24)
        return _sealed(
            HEAD_V2.pack(SYNC_BYTE_V2, packet.kind, self.mark, length, position, packet.band, sequence),
            packet,
        )

    def _cut(self, packet: Packet) -> list[Packet]:
        """The packets that a FRAME, END or METADATA takes."""
        kind, payload, size = packet.kind, packet.payload, self.header.piece_bytes
        if self.header.version == 1 or len(payload) <= size:
            return [packet]
        return [
            Packet(
                kind, packet.band, index + MORE_PIECES * (at + size < len(payload)), payload[at : at + size]
            )
            for index, at in enumerate(range(0, len(payload), size))
        ]

    def _describing(self, packet: Packet) -> list[bytes]:
        return [b"".join(self._framed(piece)[0]) for piece in self._cut(packet)]

    def _counted(self, packet: Packet) -> Pieces:
        pieces, crc = self._framed(packet)
        self._checks[CHECK_OF_KIND[self.header.version][packet.kind]] += crc
        self.sequence, self.link = self.sequence + 1, crc & 0xFF
        return pieces

    def opening(self) -> list[bytes]:
        """The FRAME, in as many packets as it takes."""
        position = self.frame % 2**32 if self.header.version == 1 else 0
        return self._describing(Packet(Kind.FRAME, 0, position, self._announced))

    def start(self) -> bytes:
        return b"".join(self.opening())

    def pieces(self, packet: Packet) -> Pieces:
        """The next packet's bytes, for the caller to join."""
        return tuple(self.packets(packet)) if packet.kind == Kind.METADATA else self._counted(packet)

    def packets(self, packet: Packet) -> list[bytes]:
        """The next packet, framed. METADATA may take several."""
        parts = self._cut(packet) if packet.kind == Kind.METADATA else [packet]
        return [b"".join(self._counted(part)) for part in parts]

    def count(self, crcs: int, layer2_crcs: int = 0) -> None:
        """Add to the checks, for packets that were framed elsewhere."""
        self._checks[0] += crcs
        self._checks[1] += layer2_crcs

    def tally(self, two_layers: bool) -> Tally:
        check, layer2_check = (total % 2**32 for total in self._checks)
        return Tally(
            self.sequence, self.link, check, layer2_check if two_layers else None, self.stamp.signature
        )

    def closing(self, tally: Tally, *, layer2: bool, fault: bool) -> list[bytes]:
        """One END, in as many packets as it takes."""
        payload, flags = header_payload(self.header, self.frame, self.stamp.timestamp), _LAYER2 * layer2
        if self.header.version == 1:
            return self._describing(Packet(Kind.END, flags | (_FAULT * fault), tally.check, payload))
        flags |= (_FAULT * fault) | tally.flags
        return self._describing(Packet(Kind.END, flags, 0, payload + tally.payload))

    def end(self, *, two_layers: bool = False, fault: bool = False) -> list[bytes]:
        """The END of layer 2 if there is one, and the last END."""
        tally = self.tally(two_layers)
        first = self.closing(tally, layer2=True, fault=fault) if two_layers else []
        return first + self.closing(tally, layer2=False, fault=fault)


def write_frame(
    header: Header,
    packets: Iterable[Packet],
    *,
    frame: int = 0,
    two_layers: bool = False,
    fault: bool = False,
    stamp: Stamp = NO_STAMP,
) -> bytes:
    """A whole frame: FRAME, the packets and the ENDs. `frame` is the picture's identity."""
    packets = list(packets)
    metadata = next((packet for packet in packets if packet.kind == Kind.METADATA), None)
    writer = FrameWriter(header, frame, stamp, metadata)
    pieces: list[bytes | memoryview] = [writer.start()]
    for packet in packets:
        pieces += writer.pieces(packet)
    return b"".join([*pieces, *writer.end(two_layers=two_layers, fault=fault)])


def end_bytes(header: Header, stamp: Stamp = NO_STAMP, two_layers: bool = False) -> int:
    """The bytes of one END."""
    size = len(header_payload(header, 0, stamp.timestamp))
    if header.version > 1:
        size += len(Tally(layer2_check=0 if two_layers else None, signature=stamp.signature).payload)
    return _cut_bytes(size, header)


def overhead(
    header: Header, metadata: Packet | None = None, stamp: Stamp = NO_STAMP, two_layers: bool = False
) -> int:
    """The bytes of a frame's first layer that are not data packets: FRAME, METADATA and END."""
    opening = _cut_bytes(len(header_payload(header, 0, stamp.timestamp)), header)
    return (
        opening + end_bytes(header, stamp, two_layers) + (packet_bytes(metadata, header) if metadata else 0)
    )
