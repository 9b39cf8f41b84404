"""One packet, of either version: where it ends, what its head says, and whether it agrees with its CRC."""

import mmap
import struct
import zlib
from typing import Any, NamedTuple

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import (
    CRC_BYTES,
    HEAD_BYTES,
    HEAD_BYTES_V2,
    SYNC,
    SYNC_V2,
    UNIT_BYTES,
    EndFlag,
    Kind,
    Packet,
    is_layer2,
)

#: What callers may give, and what the readers search.
Bytes = bytes | bytearray | memoryview | mmap.mmap
Buffer = bytes | bytearray | mmap.mmap

#: Sync, kind, frame number, the length in words with the band above it, and position.
HEAD = struct.Struct("<2sBBII")
#: Sync, kind, mark, the length with the frame number above it, position with the link above it, band, sequence.
HEAD_V2 = struct.Struct("<BBHIIHH")
CRC = struct.Struct("<I")
SYNC_BYTE_V2 = SYNC_V2[0]
WORDS_MASK = POSITION_MASK = 0xFFFFFF
SEQUENCE_PERIOD = 1 << 16
#: The CRC-32 of any bytes that are followed by their own.
CRC_RESIDUE = 0x2144DF1C
SMALLEST_PACKET = HEAD_BYTES + 4 + CRC_BYTES
#: Codec `twolayer` writes a JPEG file, with a stream inside.
JPEG_START = b"\xff\xd8\xff"
_TWO_WORDS = struct.Struct("<II")
_END, _LAYER2 = int(Kind.END), int(EndFlag.LAYER2)
_ZERO_UNIT = bytes(UNIT_BYTES)


def framed_size(lead: int, length: int) -> int:
    """The bytes of a packet that starts with these two words, or 0 if it is open-ended. Kernels call it too."""
    words = length & WORDS_MASK
    head = HEAD_BYTES_V2 if (lead & 0xFF) == SYNC_BYTE_V2 else HEAD_BYTES
    return head + 4 * words + CRC_BYTES if words else 0


def find_terminator(data: Buffer, first_unit: int) -> int | None:
    """The start of the first all-zero unit among those that follow each other from `first_unit`."""
    unit = first_unit
    while (found := data.find(_ZERO_UNIT, unit)) >= 0:
        unit = found + (unit - found) % UNIT_BYTES
        if data[unit : unit + UNIT_BYTES] == _ZERO_UNIT:
            return unit
        unit += UNIT_BYTES
    return None


class PacketEnds:
    """Where the heads in a buffer say that their packets end. The buffer may grow between questions."""

    def __init__(self, data: Buffer) -> None:
        self._data = data
        #: By alignment, the units last found to hold no terminator, so that they are not searched again.
        self._searched: dict[int, range] = {}

    def __call__(self, start: int) -> int | None:
        """The end may lie past the buffer's. None means that more bytes are needed to tell."""
        data = self._data
        if start + _TWO_WORDS.size > len(data):
            return None
        if size := framed_size(*_TWO_WORDS.unpack_from(data, start)):
            return start + size
        first = unit = start + UNIT_BYTES
        if first in (searched := self._searched.get(start % UNIT_BYTES, range(0))):
            first, unit = searched.start, searched.stop
        terminator = find_terminator(data, unit)
        partial_unit = max(unit, len(data) - (len(data) - start) % UNIT_BYTES)
        self._searched[start % UNIT_BYTES] = range(first, terminator or partial_unit)
        return None if terminator is None else terminator + UNIT_BYTES + CRC_BYTES


class Head(NamedTuple):
    """What a packet claims to be, and where it lies. Nothing here has been checked against its CRC."""

    kind: int
    band: int
    position: int
    start: int
    end: int


def head_at(data: Bytes, start: int, end: int) -> Head:
    if data[start] == SYNC_BYTE_V2:
        _, kind, _, _, position, band, _ = HEAD_V2.unpack_from(data, start)
        return Head(kind, band, position & POSITION_MASK, start, end)
    _, kind, _, length, position = HEAD.unpack_from(data, start)
    return Head(kind, length >> 24, position, start, end)


class Found(NamedTuple):
    """A packet that agrees with its CRC."""

    kind: int
    band: int
    position: int
    #: The low byte of its picture's identity.
    number: int
    crc: int
    start: int
    raw: bytes | memoryview
    repaired: bool = False
    #: None in version 1, which has no sequence numbers and links either.
    mark: int | None = None
    sequence: int = 0
    link: int = 0

    @classmethod
    def of(cls, raw: bytes | memoryview, start: int, repaired: bool = False) -> "Found":
        (crc,) = CRC.unpack_from(raw, len(raw) - CRC_BYTES)
        if raw[0] == SYNC_BYTE_V2:
            _, kind, mark, length, place, band, sequence = HEAD_V2.unpack_from(raw)
            position, link = place & POSITION_MASK, place >> 24
            return cls(kind, band, position, length >> 24, crc, start, raw, repaired, mark, sequence, link)
        _, kind, number, length, position = HEAD.unpack_from(raw)
        return cls(kind, length >> 24, position, number, crc, start, raw, repaired)

    @property
    def key(self) -> tuple[int, int, int]:
        """No two packets of a frame share this, in version 1."""
        return self.kind, self.band, self.position

    @property
    def end(self) -> int:
        return self.start + len(self.raw)

    @property
    def open_ended(self) -> bool:
        return not framed_size(*_TWO_WORDS.unpack_from(self.raw))

    @property
    def payload(self) -> bytes | memoryview:
        head = HEAD_BYTES if self.mark is None else HEAD_BYTES_V2
        return self.raw[head : -CRC_BYTES - UNIT_BYTES * self.open_ended]

    @property
    def packet(self) -> Packet:
        return Packet(self.kind, self.band, self.position, self.payload, self.open_ended)

    @property
    def of_layer2(self) -> bool:
        """Whether it is data of the second layer, or that layer's END."""
        return bool(self.band & _LAYER2) if self.kind == _END else is_layer2(self.kind)


def _crc_error(raw: bytes | memoryview, start: int) -> DamageError:
    kind, band, position, _, _ = head_at(raw, 0, 0)
    return DamageError(
        f"the packet at byte {start} (kind {kind:#04x}, band {band}, position {position}) fails its CRC"
    )


def checked(raw: bytes | memoryview, start: int) -> Found:
    """A whole packet, which lies at byte `start` of the stream, once its CRC has been checked."""
    if zlib.crc32(raw) != CRC_RESIDUE:
        raise _crc_error(raw, start)
    return Found.of(raw, start)


def open_packet(raw: memoryview, start: int) -> Packet:
    """The same with its framing taken off."""
    return checked(raw, start).packet


def may_start_packet(data: Buffer, start: int) -> bool:
    """Whether a sync word stands at `start`, as far as the data goes."""
    first = data[start : start + len(SYNC)]
    return first.startswith(SYNC_V2) or SYNC.startswith(first)


def no_sync(start: int, previous: int | None) -> DamageError:
    """The complaint about a missing sync word, which may be the fault of the length before it."""
    if previous is None:
        return DamageError(f"no sync word at byte {start}: this is not the start of a skycodec frame")
    return DamageError(f"no sync word at byte {start}, after the packet at byte {previous}")


def as_buffer(data: Any) -> Buffer:
    """Any bytes-like object as one that can be searched."""
    if isinstance(data, bytes | mmap.mmap):
        return data
    try:
        return bytes(memoryview(data))
    except TypeError:
        raise Error(
            f"a stream is given as bytes, not as {type(data).__name__}; read the file first"
        ) from None


def is_jpeg(data: Buffer) -> bool:
    return data[: len(JPEG_START)] == JPEG_START
