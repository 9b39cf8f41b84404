"""Finding the intact packets in a damaged stream, in time proportional to its length."""

from collections.abc import Iterator
from typing import NamedTuple

from skycodec_model.header import CRC_BYTES, HEAD_BYTES, SYNC, UNIT_BYTES

from .container import CRC, HEAD
from .crc import RangeCrc, repair_bit
from .limits import Limits
from .reader import WORDS_MASK, Buffer, find_terminator

#: Heavier damage passes for one flipped bit with a chance of bits / 2^32: at this size, 1 in 8192.
MAX_REPAIR_BYTES = 1 << 16
_SMALLEST_PACKET = HEAD_BYTES + 4 + CRC_BYTES


class Found(NamedTuple):
    """A packet that agrees with its CRC."""

    kind: int
    band: int
    position: int
    number: int
    crc: int
    start: int
    raw: bytes | memoryview
    repaired: bool = False

    @property
    def key(self) -> tuple[int, int, int]:
        """No two packets of a frame share this."""
        return self.kind, self.band, self.position

    @property
    def end(self) -> int:
        return self.start + len(self.raw)


def _found(raw: bytes | memoryview, start: int, repaired: bool = False) -> Found:
    _, kind, number, length, position = HEAD.unpack_from(raw)
    (crc,) = CRC.unpack_from(raw, len(raw) - CRC_BYTES)
    return Found(kind, length >> 24, position, number, crc, start, raw, repaired)


class _Claims:
    """Where heads say that their packets end, for heads visited in rising order."""

    def __init__(self, data: Buffer) -> None:
        self._data = data
        #: By alignment, the last terminator found, so that no byte is searched twice for one alignment.
        self._terminators = [0] * UNIT_BYTES

    def end(self, start: int) -> int:
        if words := HEAD.unpack_from(self._data, start)[3] & WORDS_MASK:
            return start + HEAD_BYTES + 4 * words + CRC_BYTES
        alignment = start % UNIT_BYTES
        if self._terminators[alignment] <= start:
            self._terminators[alignment] = find_terminator(self._data, start + UNIT_BYTES) or len(self._data)
        return self._terminators[alignment] + UNIT_BYTES + CRC_BYTES


def _repaired(raw: bytes) -> bytes | None:
    packet = repair_bit(raw)
    return packet if packet and packet.startswith(SYNC) and _Claims(packet).end(0) == len(packet) else None


def _repair_gap(data: Buffer, claims: _Claims, start: int, stop: int) -> Iterator[Found]:
    """The packets between two intact ones that differ from what was sent by a single bit."""
    budget = 8 * (stop - start)
    while stop - start >= _SMALLEST_PACKET and budget > 0:
        # The flipped bit may be in the length, so the next sync word and the gap's end are tried as well.
        following = data.find(SYNC, start + _SMALLEST_PACKET, stop)
        claimed = claims.end(start)
        for end in dict.fromkeys((claimed, following, stop)):
            if start < end <= min(stop, start + MAX_REPAIR_BYTES) and (end - start) % 4 == 0:
                budget -= end - start
                if packet := _repaired(bytes(data[start:end])):
                    yield _found(packet, start, repaired=True)
                    start = end
                    break
        else:
            start = data.find(SYNC, start + 1, stop)
            if start < 0:
                return


def find_packets(data: Buffer, limits: Limits) -> Iterator[Found]:
    """Every packet that is intact, or one bit away from it, in stream order."""
    view = memoryview(data).toreadonly()
    crc, claims, gap_claims = RangeCrc(view), _Claims(data), _Claims(data)
    gap = start = 0
    while 0 <= (start := data.find(SYNC, start)) <= len(data) - _SMALLEST_PACKET:
        end = claims.end(start)
        if end > len(data) or crc(start, end - CRC_BYTES) != CRC.unpack_from(data, end - CRC_BYTES)[0]:
            start += 1
            continue
        limits.check("packet_bytes", end - start)
        if gap < start:
            yield from _repair_gap(data, gap_claims, gap, start)
        yield _found(view[start:end], start)
        gap = start = end
    yield from _repair_gap(data, gap_claims, gap, len(data))
