"""The payloads of a zone: unpacked, as a core emits it, and packed, as the host stores it."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import DamageError
from ..header import Kind, Packet
from . import dictionary
from .matrices import Matrix, Quality, read_matrix, shorten, write_codes
from .parameters import KINDS, Layout, long_bytes

#: Ends the tuples of an unpacked zone, so that the zeros that pad the packet are not read as tuples.
END_MARK = 0xFF
#: In `paper`: bytes per long value, codes of the luma and the chroma matrix, padding bytes, and the tuples' size.
PACKED_HEAD = struct.Struct("<4BI")


@dataclass(frozen=True)
class Contents:
    """What a packet of either kind holds."""

    quality: Quality
    long_bytes: int
    #: The bits of `ans`, or else the tuples of `rle`.
    coded: bool
    data: bytes | memoryview


def write_unpacked(tuples: bytes, quality: Quality, frame: Layout) -> bytes:
    """The size of long values as a word, every matrix code, the tuples and END_MARK."""
    head = long_bytes(frame.header.bits).to_bytes(4, "little")
    return head + write_codes(quality.luma + quality.chroma) + tuples + bytes([END_MARK])


def _short_forms(quality: Quality, frame: Layout) -> tuple[Matrix, Matrix]:
    return shorten(quality.luma, frame.header.bits), quality.chroma and shorten(
        quality.chroma, frame.header.bits
    )


def write_coded(bits: Any, quality: Quality, frame: Layout) -> bytes:
    """In `tuned`: the lengths of the matrices' short forms, those forms, zeros to make whole words, the bits."""
    luma, chroma = _short_forms(quality, frame)
    head = bytes([len(luma), len(chroma)]) + write_codes(luma + chroma)
    return b"".join([head, bytes(-(len(head) + len(bits)) % 4), bits])


def write_packed(tuples: Any, long_size: int, quality: Quality, frame: Layout) -> bytes:
    """In `paper`: PACKED_HEAD, the matrices' short forms, the compressed tuples and zeros up to a whole word."""
    luma, chroma = _short_forms(quality, frame)
    codes, body = write_codes(luma + chroma), dictionary.forward(tuples)
    padding = -(len(codes) + len(body)) % 4
    head = PACKED_HEAD.pack(long_size, len(luma), len(chroma), padding, len(tuples))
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


def tuple_sizes(blocks: int, long_size: int) -> range:
    """A block takes half a tuple at least, and at most a tuple for each value."""
    return range(blocks - 1, 64 * blocks * (1 + long_size) + 1)


def _read_coded(payload: memoryview, frame: Layout) -> Contents:
    quality, start = _read_quality(payload, 2, payload[:2], frame)
    padding = 4 - len(bytes(payload[start : start + 4]).lstrip(b"\0"))
    if padding > 3 or len(payload) < start + 4 or bool(payload[1]) != frame.header.colour:
        raise DamageError("the head of a packed zone is invalid")
    return Contents(quality, long_bytes(frame.header.bits), True, payload[start + padding :])


def read(
    packet: Packet, frame: Layout, inflate: Callable[[memoryview, int], Any] = dictionary.inverse
) -> Contents:
    """Open a packet. Every size is checked against what its zone can hold before anything is allocated."""
    check_place(packet, frame)
    payload, blocks = memoryview(packet.payload), frame.blocks(frame.lines(packet.position))
    if len(payload) < PACKED_HEAD.size:
        raise DamageError(f"a payload of {len(payload)} bytes is too short")
    if frame.tuned and packet.kind == Kind.DCT_PACKED:
        return _read_coded(payload, frame)
    long_size, luma, chroma, padding, size = PACKED_HEAD.unpack_from(payload)
    if not 1 <= long_size <= long_bytes(frame.header.bits):
        raise DamageError(f"long values cannot have {long_size} bytes")
    sizes = tuple_sizes(blocks, long_size)
    if packet.kind == Kind.DCT_UNPACKED:
        quality, start = _read_quality(payload, 4, (64, 64), frame)
        tuples = bytes(payload[start:]).rstrip(b"\0")
        if luma or chroma or padding or tuples[-1:] != bytes([END_MARK]) or len(tuples) - 1 not in sizes:
            raise DamageError("the head, size or end mark of an unpacked zone is invalid")
        return Contents(quality, long_size, False, tuples[:-1])
    quality, start = _read_quality(payload, PACKED_HEAD.size, (luma, chroma), frame)
    if size not in sizes or padding > 3 or bool(chroma) != frame.header.colour:
        raise DamageError(f"the head of a packed zone is invalid: {size} bytes for {blocks} blocks")
    data = inflate(payload[start : len(payload) - padding], size)
    return Contents(quality, long_size, False, data)
