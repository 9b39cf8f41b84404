"""A plane's standard stream, and the packets that carry it (docs/baselines.md)."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from skycodec.standard import h264, jpeg, png
from skycodec_model.errors import DamageError
from skycodec_model.header import CRC_BYTES, HEAD_BYTES, MAX_PAYLOAD_BYTES, Header, Kind, Packet

from .vpu import Plane

PLANES = {Kind.SPLIT_MSB: "msb", Kind.SPLIT_LSB: "lsb"}
#: Format, quality, two zero bytes and the stream's length.
_PREFIX = struct.Struct("<BBHI")
_NO_QUALITY = 255


class Format(IntEnum):
    PNG = 0
    JPEG = 1
    H264 = 2


LOSSY_FORMAT = {"split-jpeg": Format.JPEG, "split-x264": Format.H264}
SUFFIXES = {Format.PNG: ".png", Format.JPEG: ".jpg", Format.H264: ".h264"}


@dataclass(frozen=True)
class Stream:
    """One coded plane."""

    format: Format
    #: The q or Q that was asked for, even if PNG came out shorter. None if PNG was asked for.
    quality: int | None
    data: bytes

    @property
    def size(self) -> int:
        """The bytes of its packets in version 1."""
        return self.framed_size(HEAD_BYTES + CRC_BYTES)

    def framed_size(self, framing_bytes: int) -> int:
        payload = _PREFIX.size + len(self.data)
        return payload + -payload % 4 + framing_bytes * -(-payload // MAX_PAYLOAD_BYTES)

    def packets(self, kind: int, band: int) -> list[Packet]:
        quality = _NO_QUALITY if self.quality is None else self.quality
        payload = _PREFIX.pack(self.format, quality, 0, len(self.data)) + self.data
        starts = range(0, len(payload), MAX_PAYLOAD_BYTES)
        return [Packet(kind, band, n, payload[at : at + MAX_PAYLOAD_BYTES]) for n, at in enumerate(starts)]

    def decode(self, height: int, width: int) -> Plane:
        if self.format == Format.JPEG:
            return jpeg.decode(self.data, (height, width))
        return (png if self.format == Format.PNG else h264).decode(self.data, height, width)


def group(
    header: Header, packets: Iterable[Packet], *, salvage: bool = False
) -> dict[tuple[int, int], list[Packet]]:
    """The packets of each kind and band."""
    if header.parameters or header.shift or header.colour or header.view:
        raise DamageError(f"{header.codec} has no parameters, shift, colour transform or view")
    groups = defaultdict(list)
    for packet in packets:
        if packet.kind in PLANES and packet.band < header.bands:
            groups[packet.kind, packet.band].append(packet)
        elif not salvage:
            raise DamageError(f"a packet of kind {packet.kind:#04x}, band {packet.band} is not of this frame")
    return groups


def assemble(header: Header, parts: Sequence[Packet]) -> Stream:
    """The inverse of `Stream.packets`."""
    payload = b"".join(part.payload for part in parts)
    if [part.position for part in parts] != list(range(len(parts))) or len(payload) < _PREFIX.size:
        raise DamageError("its packets are missing, repeated or out of order")
    form, quality, reserved, length = _PREFIX.unpack_from(payload)
    if form not in (Format.PNG, LOSSY_FORMAT[header.codec]) or reserved:
        raise DamageError(f"{header.codec} has no format {form} with reserved field {reserved}")
    if not 0 <= len(payload) - _PREFIX.size - length < 4:
        raise DamageError(f"it should have {length} bytes, and has {len(payload) - _PREFIX.size}")
    data = payload[_PREFIX.size : _PREFIX.size + length]
    return Stream(Format(form), None if quality == _NO_QUALITY else quality, data)


def located(error: DamageError, kind: Kind, band: int) -> DamageError:
    return DamageError(f"the {PLANES[kind].upper()} plane of band {band}: {error}")


def read(header: Header, packets: Iterable[Packet]) -> dict[tuple[str, int], Stream]:
    """Every stream of a frame, by plane ("msb" or "lsb") and band."""
    groups, streams = group(header, packets), {}
    for band in range(header.bands):
        for kind, plane in PLANES.items():
            try:
                streams[plane, band] = assemble(header, groups[kind, band])
            except DamageError as error:
                raise located(error, kind, band) from None
    return streams
