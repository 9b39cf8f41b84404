"""The payloads of a zone: unpacked, as a core emits it, and packed, as the host stores it."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import DamageError
from ..header import Kind, Packet
from . import dictionary
from .matrices import Quality, read_matrix, shorten, write_codes
from .parameters import KINDS, Layout, long_bytes

#: Ends the tuples of an unpacked zone, so that the zeros that pad the packet are not read as tuples.
END_MARK = 0xFF
#: Bytes per long value, codes of the luma and of the chroma matrix, padding bytes, and the streams' size.
PACKED_HEAD = struct.Struct("<4BI")


@dataclass(frozen=True)
class Contents:
    """What a packet of either kind holds."""

    quality: Quality
    long_bytes: int
    #: The streams of `groups`, or else the tuples of `rle`.
    grouped: bool
    data: bytes


def write_unpacked(tuples: bytes, quality: Quality, frame: Layout) -> bytes:
    """The size of long values as a word, every matrix code, the tuples and END_MARK."""
    head = long_bytes(frame.header.bits).to_bytes(4, "little")
    return head + write_codes(quality.luma + quality.chroma) + tuples + bytes([END_MARK])


def write_packed(streams: Sequence[Any], long_size: int, quality: Quality, frame: Layout) -> bytes:
    """PACKED_HEAD, the matrices' short forms, the compressed streams and zeros up to a whole word."""
    luma = shorten(quality.luma, frame.header.bits)
    chroma = quality.chroma and shorten(quality.chroma, frame.header.bits)
    codes, body = write_codes(luma + chroma), dictionary.forward(streams, frame.header.profile)
    padding = -(len(codes) + len(body)) % 4
    head = PACKED_HEAD.pack(long_size, len(luma), len(chroma), padding, sum(map(len, streams)))
    return b"".join([head, codes, body, bytes(padding)])


def _read_quality(
    payload: memoryview, start: int, counts: Sequence[int], frame: Layout
) -> tuple[Quality, int]:
    matrices = []
    for count in counts[: 1 + frame.header.colour]:
        matrix, start = read_matrix(payload, start, count, frame.header.bits)
        matrices.append(matrix)
    return Quality(*matrices), start


def check_place(packet: Packet, frame: Layout) -> None:
    """Refuse a packet that is not one of this frame's zones."""
    if packet.kind not in KINDS or packet.position >= frame.header.zones or packet.band >= frame.groups:
        raise DamageError(
            f"a packet of kind {packet.kind:#04x}, band {packet.band}, zone {packet.position} "
            "has no place in this frame"
        )


def read(packet: Packet, frame: Layout) -> Contents:
    """Open a packet. Every size is checked against what its zone can hold before anything is allocated."""
    check_place(packet, frame)
    payload, blocks = memoryview(packet.payload), frame.blocks(frame.lines(packet.position))
    if len(payload) < PACKED_HEAD.size:
        raise DamageError(f"a payload of {len(payload)} bytes is too short")
    long_size, luma, chroma, padding, size = PACKED_HEAD.unpack_from(payload)
    if not 1 <= long_size <= long_bytes(frame.header.bits):
        raise DamageError(f"long values cannot have {long_size} bytes")
    # A block takes a class symbol or half a tuple at least, and at most a tuple for each value.
    sizes = range(blocks - 1, 64 * blocks * (1 + long_size) + 1)
    if packet.kind == Kind.DCT_UNPACKED:
        quality, start = _read_quality(payload, 4, (64, 64), frame)
        tuples = bytes(payload[start:]).rstrip(b"\0")
        if luma or chroma or padding or tuples[-1:] != bytes([END_MARK]) or len(tuples) - 1 not in sizes:
            raise DamageError("the head, size or end mark of an unpacked zone is invalid")
        return Contents(quality, long_size, False, tuples[:-1])
    quality, start = _read_quality(payload, PACKED_HEAD.size, (luma, chroma), frame)
    if size not in sizes or padding > 3 or bool(chroma) != frame.header.colour:
        raise DamageError(f"the head of a packed zone is invalid: {size} bytes for {blocks} blocks")
    data = dictionary.inverse(payload[start : len(payload) - padding], frame.header.profile, size)
    return Contents(quality, long_size, frame.tuned, data)
