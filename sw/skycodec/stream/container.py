"""Writing the container of docs/format.md, and its frame header in both directions."""

import struct
import zlib
from collections.abc import Iterable

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import (
    CODECS,
    CRC_BYTES,
    HEAD_BYTES,
    MAX_PAYLOAD_BYTES,
    OPTIONAL,
    PROFILES,
    SYNC,
    UNIT_BYTES,
    VERSION,
    ZONE_MULTIPLE,
    EndFlag,
    Flag,
    Header,
    Kind,
    Packet,
    View,
    is_layer2,
)

#: Sync, kind, frame number, the length in words with the band above it, and position.
HEAD = struct.Struct("<2sBBII")
CRC = struct.Struct("<I")
_HEADER = struct.Struct("<8BIIBBH")
_VIEW = struct.Struct("<4IBB")
_KNOWN_FLAGS = 2 * Flag.VIEW - 1

#: By kind: whether a packet's CRC counts toward the check in END.
IN_CHECK = tuple(Kind.DCT_UNPACKED <= kind < OPTIONAL and not is_layer2(kind) for kind in range(256))


def header_payload(header: Header) -> bytes:
    """The payload of a frame's FRAME and END packets."""
    payload = _HEADER.pack(
        VERSION,
        CODECS.index(header.codec),
        PROFILES.index(header.profile),
        header.bits,
        header.flags,
        header.itemsize,
        header.bands,
        header.shift,
        header.width,
        header.height,
        header.zone_lines // ZONE_MULTIPLE,
        0,
        len(header.parameters) // 4,
    )
    payload += header.parameters
    if view := header.view:
        payload += _VIEW.pack(*view.region, view.reduce, len(view.components)) + bytes(view.components)
    return payload


def parse_header(payload: bytes | memoryview) -> Header:
    """The inverse of `header_payload`, for a payload that nobody has vouched for."""
    if payload and payload[0] != VERSION:
        raise Error(f"the stream has format version {payload[0]}, and this release reads version {VERSION}")
    try:
        fields = _HEADER.unpack_from(payload)
        _, codec, profile, bits, flags, itemsize, bands, shift, width, height, zone, reserved, words = fields
        (parameters,) = struct.unpack_from(f"{4 * words}s", payload, _HEADER.size)
        view = None
        if flags & Flag.VIEW:
            start = _HEADER.size + len(parameters)
            x, y, view_width, view_height, reduce, count = _VIEW.unpack_from(payload, start)
            components = struct.unpack_from(f"{count}B", payload, start + _VIEW.size)
            view = View(reduce, (x, y, view_width, view_height), components)
    except struct.error:
        raise DamageError(f"the frame header is incomplete at {len(payload)} bytes") from None
    if codec >= len(CODECS) or profile >= len(PROFILES) or flags & ~_KNOWN_FLAGS or reserved:
        raise Error(
            f"this release does not know the stream's codec {codec}, profile {profile}, "
            f"flags {flags:#04x} or reserved byte {reserved}"
        )
    try:
        return Header(
            codec=CODECS[codec],
            profile=PROFILES[profile],
            width=width,
            height=height,
            bands=bands,
            bits=bits,
            signed=bool(flags & Flag.SIGNED),
            colour=bool(flags & Flag.COLOUR),
            itemsize=itemsize,
            band_axis=bool(flags & Flag.BAND_AXIS),
            shift=shift,
            zone_lines=zone * ZONE_MULTIPLE,
            metadata=bool(flags & Flag.METADATA),
            parameters=parameters,
            view=view,
        )
    except Error as error:
        raise DamageError(f"the frame header is invalid: {error}") from None


def _padding(packet: Packet) -> int:
    if packet.open_ended:
        return -(HEAD_BYTES + len(packet.payload)) % UNIT_BYTES + UNIT_BYTES
    return -len(packet.payload) % 4


def packet_bytes(packet: Packet) -> int:
    """The size of a packet in the stream."""
    return HEAD_BYTES + len(packet.payload) + _padding(packet) + CRC_BYTES


def check_payload(size: int) -> None:
    if not 0 < size <= MAX_PAYLOAD_BYTES:
        raise Error(f"a packet holds 1 to {MAX_PAYLOAD_BYTES} bytes, not {size}; try fewer zone_lines")


def _pieces(packet: Packet, frame: int) -> tuple[tuple[bytes | memoryview, ...], int]:
    """The packet's bytes without a copy of its payload, and its CRC."""
    size = len(packet.payload)
    if not packet.open_ended:
        check_payload(size)
    words = 0 if packet.open_ended else -(-size // 4)
    head = HEAD.pack(SYNC, packet.kind, frame % 256, words | packet.band << 24, packet.position)
    crc = zlib.crc32(packet.payload, zlib.crc32(head))
    if words and size == 4 * words:
        return (head, packet.payload, CRC.pack(crc)), crc
    padding = bytes(_padding(packet))
    crc = zlib.crc32(padding, crc)
    return (head, packet.payload, padding + CRC.pack(crc)), crc


def write_packet(packet: Packet, frame: int = 0) -> bytes:
    """Head, padded payload and CRC."""
    return b"".join(_pieces(packet, frame)[0])


class FrameWriter:
    """Frames packets one at a time, keeping the check that END needs."""

    def __init__(self, header: Header, frame: int = 0) -> None:
        self._payload = header_payload(header)
        self.frame = frame
        self._check = 0

    def start(self) -> bytes:
        return write_packet(Packet(Kind.FRAME, 0, self.frame, self._payload), self.frame)

    def pieces(self, packet: Packet) -> tuple[bytes | memoryview, ...]:
        """The next packet's bytes, for the caller to join."""
        pieces, crc = _pieces(packet, self.frame)
        if IN_CHECK[packet.kind]:
            self.count(crc)
        return pieces

    def count(self, crcs: int) -> None:
        """Add to the check."""
        self._check = (self._check + crcs) % 2**32

    def end(self, *, two_layers: bool = False, fault: bool = False) -> list[bytes]:
        """The END of layer 2 if there is one, and the last END."""
        return [
            write_packet(
                Packet(Kind.END, layer | EndFlag.FAULT * fault, self._check, self._payload), self.frame
            )
            for layer in ((EndFlag.LAYER2, 0) if two_layers else (0,))
        ]


def write_frame(
    header: Header,
    packets: Iterable[Packet],
    *,
    frame: int = 0,
    two_layers: bool = False,
    fault: bool = False,
) -> bytes:
    """A whole frame: FRAME, the packets and the ENDs."""
    writer = FrameWriter(header, frame)
    pieces: list[bytes | memoryview] = [writer.start()]
    for packet in packets:
        pieces += writer.pieces(packet)
    return b"".join([*pieces, *writer.end(two_layers=two_layers, fault=fault)])


def overhead(header: Header, metadata: Packet | None = None) -> int:
    """The bytes of a frame's first layer that are not data packets: FRAME, METADATA and END."""
    frame = packet_bytes(Packet(Kind.FRAME, 0, 0, header_payload(header)))
    return 2 * frame + (packet_bytes(metadata) if metadata else 0)
