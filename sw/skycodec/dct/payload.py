"""The bytes around a zone's coded values: its matrices, sizes and padding (docs/format-dct.md)."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import imagecodecs

from skycodec_model.dct.dictionary import LZ4_LEVEL
from skycodec_model.dct.matrices import MIN_CODE, Matrix, Quality, expand, max_code, shorten
from skycodec_model.dct.parameters import Layout, long_bytes
from skycodec_model.dct.zone import END_MARK, PACKED_HEAD
from skycodec_model.errors import DamageError
from skycodec_model.header import Kind, Packet

#: The most zeros that make a payload whole words.
MOST_PADDING = 3
_CODE_COUNTS = (1, 8, 64)


class Payload(NamedTuple):
    """A zone's matrices, and where its values are."""

    quality: Quality
    long_bytes: int
    body: bytes | memoryview
    #: Whether `body` is the bits of `ans`. If not, it is tuples.
    coded: bool = False
    #: If the tuples are an LZ4 block, their size.
    inflated_size: int | None = None


def check_place(packet: Packet, frame: Layout) -> None:
    """Refuse a packet that is not one of this frame's zones."""
    is_zone = packet.kind in (Kind.DCT_UNPACKED, Kind.DCT_PACKED)
    if not (is_zone and packet.position < frame.header.zones and packet.band < frame.groups):
        raise DamageError(
            f"a packet of kind {packet.kind:#04x}, band {packet.band}, zone {packet.position} "
            "has no place in this frame"
        )


def tuple_size_limits(blocks: int, long_size: int) -> tuple[int, int]:
    """The least and the most bytes of tuples for so many blocks: two bytes skip 128 values."""
    return blocks - 1, 64 * blocks * (long_size + 1)


@lru_cache(maxsize=1024)
def _matrix_fields(quality: Quality, bits: int) -> tuple[bytes, bytes]:
    """The two counts of codes, and the codes."""
    luma = shorten(quality.luma, bits)
    chroma = shorten(quality.chroma, bits) if quality.chroma else ()
    return bytes((len(luma), len(chroma))), b"".join(code.to_bytes(2, "little") for code in luma + chroma)


def of_bits(bits: Any, quality: Quality, frame: Layout) -> bytes:
    """The packed payload of profile `tuned`."""
    counts, codes = _matrix_fields(quality, frame.header.bits)
    padding = -(len(counts) + len(codes) + len(bits)) % 4
    return b"".join((counts, codes, bytes(padding), bits))


def of_tuples(tuples: Any, long_size: int, quality: Quality, frame: Layout) -> bytes:
    """The packed payload of profile `paper`."""
    counts, codes = _matrix_fields(quality, frame.header.bits)
    block = imagecodecs.lz4_encode(tuples, level=LZ4_LEVEL, hc=True, header=False)
    padding = -(len(codes) + len(block)) % 4
    return b"".join(
        (PACKED_HEAD.pack(long_size, *counts, padding, len(tuples)), codes, block, bytes(padding))
    )


def _take_matrix(data: memoryview, count: int, bits: int) -> tuple[Matrix, memoryview]:
    if count not in _CODE_COUNTS or len(data) < 2 * count:
        raise DamageError(f"a matrix of {count} codes is invalid or cut off")
    codes = struct.unpack_from(f"<{count}H", data)
    if not MIN_CODE <= min(codes) <= max(codes) <= max_code(bits):
        raise DamageError(f"matrix codes from {min(codes)} to {max(codes)} are out of range")
    return expand(codes, bits), data[2 * count :]


def _take_quality(data: memoryview, luma: int, chroma: int, frame: Layout) -> tuple[Quality, memoryview]:
    """The matrices at the start of `data`, from so many codes each, and what follows them."""
    first, data = _take_matrix(data, luma, frame.header.bits)
    if not frame.header.colour:
        if chroma:
            raise DamageError("the head of a packed zone is invalid: a gray zone has a chroma matrix")
        return Quality(first), data
    second, data = _take_matrix(data, chroma, frame.header.bits)
    return Quality(first, second), data


def _checked_long_size(long_size: int, frame: Layout) -> int:
    if long_size not in range(1, long_bytes(frame.header.bits) + 1):
        raise DamageError(f"long values cannot have {long_size} bytes")
    return long_size


def _parse_bits(data: memoryview, frame: Layout) -> Payload:
    quality, rest = _take_quality(data[2:], data[0], data[1], frame)
    padding = next((place for place, byte in enumerate(rest[: MOST_PADDING + 1]) if byte), None)
    if padding is None or len(rest) <= MOST_PADDING:
        raise DamageError("the head of a packed zone is invalid")
    return Payload(quality, long_bytes(frame.header.bits), rest[padding:], coded=True)


def _parse_unpacked(data: memoryview, blocks: int, frame: Layout) -> Payload:
    long_size = _checked_long_size(data[0], frame)
    quality, rest = _take_quality(data[4:], 64, 64 * frame.header.colour, frame)
    tuples, mark, padding = bytes(rest).rpartition(bytes([END_MARK]))
    least, most = tuple_size_limits(blocks, long_size)
    if any(data[1:4]) or not mark or any(padding) or not least <= len(tuples) <= most:
        raise DamageError("the head, size or end mark of an unpacked zone is invalid")
    return Payload(quality, long_size, tuples)


def _parse_lz4(data: memoryview, blocks: int, frame: Layout) -> Payload:
    long_size, luma, chroma, padding, size = PACKED_HEAD.unpack_from(data)
    least, most = tuple_size_limits(blocks, _checked_long_size(long_size, frame))
    quality, rest = _take_quality(data[PACKED_HEAD.size :], luma, chroma, frame)
    if padding > MOST_PADDING or not least <= size <= most:
        raise DamageError(f"the head of a packed zone is invalid: {size} bytes for {blocks} blocks")
    return Payload(quality, long_size, rest[: max(len(rest) - padding, 0)], inflated_size=size)


def parse(packet: Packet, frame: Layout) -> Payload:
    """Open a packet of either kind. Every size is checked against what its zone can hold."""
    check_place(packet, frame)
    data = memoryview(packet.payload)
    if len(data) < PACKED_HEAD.size:
        raise DamageError(f"a payload of {len(data)} bytes is too short")
    if packet.kind == Kind.DCT_PACKED and frame.tuned:
        return _parse_bits(data, frame)
    parser = _parse_lz4 if packet.kind == Kind.DCT_PACKED else _parse_unpacked
    return parser(data, frame.blocks(frame.lines(packet.position)), frame)
