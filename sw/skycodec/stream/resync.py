"""Finding the intact packets in a damaged stream, whole or as it arrives, in time proportional to its length."""

import heapq
import re
from collections import deque
from collections.abc import Iterable, Iterator

from skycodec_model.header import CRC_BYTES, SYNC, SYNC_V2, Kind

from .crc import RangeCrc, repair_bit
from .framing import CRC, SMALLEST_PACKET, Buffer, Bytes, PacketEnds, may_start_packet
from .framing import Found as Found
from .limits import Limits

#: Heavier damage passes for one flipped bit with a chance of bits / 2^32: at this size, 1 in 8192.
MAX_REPAIR_BYTES = 1 << 16
#: Repair may check so many bytes for each byte of a gap, and a failed try counts as at least so many.
_REPAIR_EFFORT, _LEAST_TRY_BYTES = 8, 1024
#: Heads whose packets have yet to arrive in full: those with a length, and the open-ended ones.
_MOST_WAITING, _MOST_OPEN_ENDED = 4096, 16
#: After so many false heads in a row, those that crowd each other are passed over.
_PATIENCE = 64


def _any_of(kinds: Iterable[int]) -> bytes:
    return b"[" + re.escape(bytes(kinds)) + b"]"


_SHORT = _any_of((Kind.FRAME, Kind.END, *range(Kind.SLCC_LAYER1, Kind.SPLIT_MSB)))
_LONG = _any_of(
    (Kind.DCT_UNPACKED, Kind.DCT_PACKED, Kind.SPLIT_MSB, Kind.SPLIT_LSB, Kind.METADATA, Kind.HOLES)
)
#: A sync word and a known kind. Where the kind's packets stay under 1 MiB, byte 6 of the head must say so.
_PLAUSIBLE = rb"(?:%b(?:%b...[\0-\3]|%b)|%b(?:%b....[\0-\3]|%b))" % (
    SYNC,
    _SHORT,
    _LONG,
    SYNC_V2,
    _SHORT,
    _LONG,
)
_HEAD = re.compile(_PLAUSIBLE, re.DOTALL)
#: The same, without another one where its own packet would have to be.
_LONE_HEAD = re.compile(b"(?=%b).(?!.{0,%d}?%b)" % (_PLAUSIBLE, SMALLEST_PACKET - 2, _PLAUSIBLE), re.DOTALL)


def _repaired(raw: bytes) -> bytes | None:
    packet = repair_bit(raw)
    return packet if packet and may_start_packet(packet, 0) and PacketEnds(packet)(0) == len(packet) else None


def _next_head(gap: bytes, start: int) -> int:
    match = _HEAD.search(gap, start)
    return match.start() if match else len(gap)


def _repair_gap(gap: bytes, offset: int) -> Iterator[Found]:
    """The packets between two intact ones that differ from what was sent by a single bit."""
    start, ends, budget = 0, PacketEnds(gap), _REPAIR_EFFORT * (len(gap) + _LEAST_TRY_BYTES)
    while len(gap) - start >= SMALLEST_PACKET and budget > 0:
        # The flipped bit may be in the length, so the next head and the gap's end are tried as well.
        for end in dict.fromkeys((ends(start), _next_head(gap, start + SMALLEST_PACKET), len(gap))):
            if end and end <= min(len(gap), start + MAX_REPAIR_BYTES) and (end - start) % 4 == 0:
                budget -= end - start
                if packet := _repaired(gap[start:end]):
                    yield Found.of(packet, offset + start, repaired=True)
                    start = end
                    break
        else:
            start, budget = _next_head(gap, start + 1), budget - _LEAST_TRY_BYTES


class Scanner:
    """Yields every packet that is intact, or one bit away from it, in stream order.

    It is given either the whole stream at once, or nothing and then its bytes by `push`. A head whose packet has
    yet to arrive holds nothing up, since its length may be wrong: the search goes on behind it.
    """

    def __init__(self, limits: Limits, whole: Buffer | None = None) -> None:
        self._limits, self._live = limits, bytearray()
        self._data = self._live if whole is None else whole
        self._view = self._live if whole is None else memoryview(whole).toreadonly()
        #: Where in the stream `_data` starts. All other places are in `_data`.
        self._offset = 0
        #: The end of the last packet, and the first byte that has not been looked at.
        self._gap = self._next = 0
        self._false_heads = 0
        #: A heap of (end, start), and starts.
        self._waiting: list[tuple[int, int]] = []
        self._open_ended: deque[int] = deque(maxlen=_MOST_OPEN_ENDED)
        self._ends, self._crc = PacketEnds(self._data), RangeCrc(self._view)

    @property
    def received(self) -> int:
        """The bytes given so far."""
        return self._offset + len(self._data)

    def _intact(self, start: int, end: int | None) -> bool:
        """False also if the packet has yet to arrive; it is then looked at again."""
        live = self._data is self._live
        if live and (end or len(self._data)) - start > self._limits.packet_bytes:
            return False
        if end is None or end > len(self._data):
            if live and end is None:
                self._open_ended.append(start)
            elif live and end:
                heapq.heappush(self._waiting, (end, start))
                if len(self._waiting) > _MOST_WAITING:
                    self._waiting = sorted(self._waiting)[: _MOST_WAITING // 2]
            return False
        if self._crc(start, end - CRC_BYTES) != CRC.unpack_from(self._data, end - CRC_BYTES)[0]:
            return False
        self._limits.check("packet_bytes", end - start)
        return True

    def _arrived(self) -> tuple[int, int] | None:
        """The start and end of an intact packet among those that were waited for."""
        spans = [(start, self._ends(start)) for start in self._open_ended]
        self._open_ended.clear()
        while self._waiting and self._waiting[0][0] <= len(self._data):
            spans.append(heapq.heappop(self._waiting)[::-1])
        return next(((start, end) for start, end in spans if self._intact(start, end) and end), None)

    def _search(self) -> tuple[int, int] | None:
        """The same among the heads that have not been looked at."""
        data, last = self._data, len(self._data) - SMALLEST_PACKET
        while (start := self._next) <= last:
            if start != self._gap or not may_start_packet(data, start):
                match = (_HEAD if self._false_heads < _PATIENCE else _LONE_HEAD).search(data, start)
                if not match or (start := match.start()) > last:
                    self._next = last + 1
                    break
            if self._intact(start, end := self._ends(start)) and end:
                return start, end
            self._next, self._false_heads = start + 1, self._false_heads + 1
        return None

    def _repair(self, stop: int) -> Iterator[Found]:
        if stop - self._gap >= SMALLEST_PACKET:
            for found in _repair_gap(bytes(self._data[self._gap : stop]), self._offset + self._gap):
                self._gap = found.end - self._offset
                self._next = max(self._next, self._gap)
                yield found

    def scan(self) -> Iterator[Found]:
        span = self._arrived()
        while span := span or self._search():
            (start, end), span = span, None
            if self._gap < start:
                yield from self._repair(start)
            self._gap = self._next = end
            self._false_heads = 0
            self._waiting.clear()
            self._open_ended.clear()
            raw = self._view[start:end]
            yield Found.of(bytes(raw) if isinstance(raw, bytearray) else raw, self._offset + start)

    def repair_tail(self) -> Iterator[Found]:
        """What can be repaired after the last intact packet, for when no other is coming."""
        return self._repair(len(self._data))

    def push(self, data: Bytes) -> list[Found]:
        """The packets that these bytes complete."""
        self._live += data
        packets = list(self.scan())
        if self._next - self._gap > 4 * MAX_REPAIR_BYTES:
            packets += self._repair(self._next)
            self._gap = max(self._gap, self._next - MAX_REPAIR_BYTES)
        if 2 * self._gap > len(self._live):
            self._forget()
        return packets

    def _forget(self) -> None:
        """Drop the bytes that are done with, if they are the larger part: the CRCs of the rest start afresh."""
        done = min([self._gap, *self._open_ended, *(start for _, start in self._waiting)])
        if 2 * done > len(self._live):
            del self._live[:done]
            self._offset, self._gap, self._next = self._offset + done, self._gap - done, self._next - done
            self._waiting = [(end - done, start - done) for end, start in self._waiting]
            self._open_ended = deque((start - done for start in self._open_ended), _MOST_OPEN_ENDED)
            self._ends, self._crc = PacketEnds(self._live), RangeCrc(self._live)


def find_packets(data: Buffer, limits: Limits) -> Iterator[Found]:
    """Every packet that is intact, or one bit away from it, in stream order."""
    scanner = Scanner(limits, data)
    yield from scanner.scan()
    yield from scanner.repair_tail()
