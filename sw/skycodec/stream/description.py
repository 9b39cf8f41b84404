"""The payloads of FRAME and END, in both directions: the frame header, and what END adds in version 2."""

import struct
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import (
    CODECS,
    LATEST_VERSION,
    MOSAIC_SHIFT,
    MOSAICS,
    PROFILES,
    VERSIONS,
    ZONE_MULTIPLE,
    EndFlag,
    Flag,
    Header,
    View,
)

_HEADER = struct.Struct("<8BIIBBH")
_HEADER_V2 = struct.Struct("<BBH4BHHIII")
_VIEW = {1: struct.Struct("<4IBB"), 2: struct.Struct("<4IHH")}
_COMPONENT = {1: "B", 2: "H"}
_KNOWN_FLAGS = {1: (2 * Flag.VIEW - 1) | int(Flag.EDITED), 2: (4 << MOSAIC_SHIFT) - 1}
_WORD, _TIMESTAMP = struct.Struct("<I"), struct.Struct("<Q")
#: In a header of version 2: where the height, the picture's identity and a timestamp lie.
_HEIGHT_AT, _IDENTITY_AT, _TIMESTAMP_AT = 16, 20, 24
_TIMESTAMPED, _HAS_LAYER2_CHECK, _HAS_SIGNATURE = map(
    int, (Flag.TIMESTAMP, EndFlag.LAYER2_CHECK, EndFlag.SIGNATURE)
)
_SWITCHES = ("signed", "colour", "band_axis", "metadata", "edited", "holes", "restore")


class Description(NamedTuple):
    """A frame header with what changes from picture to picture. Version 1 has its identity elsewhere."""

    header: Header
    picture_id: int = 0
    timestamp: int | None = None


class Tally(NamedTuple):
    """What an END of version 2 says about the packets between it and FRAME."""

    #: How many the encoder wrote, and the link to the last.
    packets: int = 0
    link: int = 0
    #: The sums of the CRCs outside layer 2, and in it.
    check: int = 0
    layer2_check: int | None = None
    signature: int | None = None

    @property
    def flags(self) -> int:
        has_layer2, has_signature = self.layer2_check is not None, self.signature is not None
        return (_HAS_LAYER2_CHECK * has_layer2) | (_HAS_SIGNATURE * has_signature)

    @property
    def payload(self) -> bytes:
        words = self.packets, self.check, self.layer2_check, self.signature
        return b"".join(_WORD.pack(word % 2**32) for word in words if word is not None)


@lru_cache(maxsize=16)
def _packed(header: Header, timestamped: bool) -> bytes:
    """With zeros for the identity, and without the timestamp. A sequence repeats it, so it is kept."""
    codec, profile, flags = CODECS.index(header.codec), PROFILES.index(header.profile), int(header.flags)
    zone, words = header.zone_lines // ZONE_MULTIPLE, len(header.parameters) // 4
    if header.version == 1:
        samples = header.bits, flags, header.itemsize, header.bands, header.shift
        payload = _HEADER.pack(1, codec, profile, *samples, header.width, header.height, zone, 0, words)
    else:
        flags |= (_TIMESTAMPED * timestamped) | (MOSAICS.index(header.mosaic or MOSAICS[0]) << MOSAIC_SHIFT)
        sizes = header.bits, header.itemsize, header.shift, zone, header.bands, words
        payload = _HEADER_V2.pack(2, codec | (profile << 4), flags, *sizes, header.width, header.height, 0)
    if header.packet_bytes is not None:
        payload += _WORD.pack(header.packet_bytes)
    payload += header.parameters
    if view := header.view:
        count = len(view.components)
        payload += _VIEW[header.version].pack(*view.region, view.reduce, count)
        payload += struct.pack(f"<{count}{_COMPONENT[header.version]}", *view.components)
    return payload if header.version == 1 else payload + bytes(-len(payload) % 4)


def header_payload(header: Header, frame: int = 0, timestamp: int | None = None) -> bytes:
    """The payload of a frame's FRAME packet, and the start of END's. Version 1 has no use for the others."""
    payload = _packed(header, timestamp is not None)
    if header.version == 1:
        return payload
    own = _WORD.pack(frame % 2**32) + (b"" if timestamp is None else _TIMESTAMP.pack(timestamp))
    return payload[:_IDENTITY_AT] + own + payload[_TIMESTAMP_AT:]


def with_height(payload: bytes, height: int) -> bytes:
    """A header of version 2 with another height."""
    return payload[:_HEIGHT_AT] + _WORD.pack(height) + payload[_IDENTITY_AT:]


def mark(announced: bytes, top: int, metadata: bytes | memoryview = b"") -> int:
    """What all packets of a picture carry. Given the mark as `top`, it returns a `top` that leads to it."""
    folded = top ^ (zlib.crc32(bytes(-len(metadata) % 4), zlib.crc32(metadata)))
    for word in struct.unpack(f"<{len(announced) // 4}I", announced):
        folded ^= word
    return (folded ^ (folded >> 16)) & 0xFFFF


def _fields(payload: bytes) -> tuple[dict[str, Any], tuple[int, int, int, int]]:
    """The keywords of `Header` that are stored as they are, and codec, profile, flags and the reserved byte."""
    version, reserved, packet_bytes, view = payload[0], 0, None, None
    if version == 1:
        fields, at = _HEADER.unpack_from(payload), _HEADER.size
        _, codec, profile, bits, flags, itemsize, bands, shift, width, height, zone, reserved, words = fields
    else:
        fields, at = _HEADER_V2.unpack_from(payload), _HEADER_V2.size
        _, coding, flags, bits, itemsize, shift, zone, bands, words, width, height, _ = fields
        profile, codec = divmod(coding, 16)
        if flags & Flag.PACKET_BYTES:
            (packet_bytes,), at = _WORD.unpack_from(payload, at), at + _WORD.size
    (parameters,) = struct.unpack_from(f"{4 * words}s", payload, at)
    if flags & Flag.VIEW:
        at += len(parameters)
        x, y, view_width, view_height, reduce, count = _VIEW[version].unpack_from(payload, at)
        components = struct.unpack_from(f"<{count}{_COMPONENT[version]}", payload, at + _VIEW[version].size)
        view = View(reduce, (x, y, view_width, view_height), components)
    keywords = {
        "version": version,
        "width": width,
        "height": height,
        "bands": bands,
        "bits": bits,
        "itemsize": itemsize,
        "shift": shift,
        "zone_lines": zone * ZONE_MULTIPLE,
        "packet_bytes": packet_bytes,
        "parameters": parameters,
        "view": view,
    }
    return keywords, (codec, profile, flags, reserved)


@lru_cache(maxsize=16)
def _unpacked(payload: bytes) -> Header:
    """The inverse of `_packed`."""
    keywords, (codec, profile, flags, reserved) = _fields(payload)
    if codec >= len(CODECS) or profile >= len(PROFILES) or flags & ~_KNOWN_FLAGS[payload[0]] or reserved:
        raise Error(
            f"this release does not know the stream's codec {codec}, profile {profile}, "
            f"flags {flags:#04x} or reserved byte {reserved}, in version {payload[0]}"
        )
    keywords |= {name: bool(flags & Flag[name.upper()].value) for name in _SWITCHES}
    mosaic = MOSAICS[flags >> MOSAIC_SHIFT] if flags & Flag.MOSAIC else None
    try:
        return Header(codec=CODECS[codec], profile=PROFILES[profile], mosaic=mosaic, **keywords)
    except Error as error:
        raise DamageError(f"the frame header of version {payload[0]} is invalid: {error}") from None


def parse_description(payload: bytes | memoryview, version: int | None = None) -> Description:
    """The inverse of `header_payload`, for a payload that nobody has vouched for, in packets of `version`."""
    return _described(bytes(payload), version)


@lru_cache(maxsize=64)
def _described(payload: bytes, version: int | None) -> Description:
    if payload and payload[0] not in VERSIONS:
        raise Error(
            f"the stream has format version {payload[0]}, and this release reads up to version {LATEST_VERSION}"
        )
    if payload and version not in (None, payload[0]):
        raise DamageError(f"a frame header of version {payload[0]} stands in a packet of version {version}")
    try:
        if payload[:1] == b"\1":
            return Description(_unpacked(payload))
        (picture_id,), timestamp, rest = _WORD.unpack_from(payload, _IDENTITY_AT), None, _TIMESTAMP_AT
        if payload[2] & _TIMESTAMPED:
            (timestamp,), rest = _TIMESTAMP.unpack_from(payload, rest), rest + _TIMESTAMP.size
        shared = payload[:_IDENTITY_AT] + bytes(_WORD.size) + payload[rest:]
        return Description(_unpacked(shared), picture_id, timestamp)
    except struct.error:
        raise DamageError(f"the frame header is incomplete at {len(payload)} bytes") from None


def parse_header(payload: bytes | memoryview) -> Header:
    return parse_description(payload).header


def parse_end(payload: bytes, flags: int, link: int) -> tuple[bytes, Tally]:
    """The frame header and the tally in an END of version 2 that has these flags and this link."""
    count = 2 + bool(flags & _HAS_LAYER2_CHECK) + bool(flags & _HAS_SIGNATURE)
    if (start := len(payload) - 4 * count) < _HEADER_V2.size:
        raise DamageError(f"an END packet is incomplete at {len(payload)} bytes")
    packets, check, *more = struct.unpack_from(f"<{count}I", payload, start)
    layer2_check = more.pop(0) if flags & _HAS_LAYER2_CHECK else None
    return payload[:start], Tally(packets, link, check, layer2_check, *more)


def agree(opening: bytes, closing: bytes) -> bool:
    """Whether an END of version 2 repeats FRAME's header: all but the height, which may have shrunk."""
    if opening == closing:
        return True
    (announced,), (height,) = (_WORD.unpack_from(payload, _HEIGHT_AT) for payload in (opening, closing))
    return height < announced and with_height(opening, height) == closing
