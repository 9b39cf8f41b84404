"""Packets in bulk: a table and a buffer instead of an object each, with framing and CRCs done on threads.

Python holds the GIL for microseconds a packet, and a frame can have tens of thousands. The bytes and the
complaints are those of `container` and `reader`, which do without NumPy and Numba.
"""

import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import CRC_BYTES, HEAD_BYTES, MAX_PAYLOAD_BYTES, SYNC, UNIT_BYTES, Packet

from ..runtime import memory
from ..runtime.jit import inline, kernel
from ..runtime.simd import lane, load, store, view
from ..runtime.threads import thread_map
from . import container
from .reader import CRC_RESIDUE, WORDS_MASK, Buffer, Frame

#: The columns of a table. The last two say where the payload lies in the buffer.
KIND, BAND, POSITION, START, END = range(5)
#: Fewer bytes are over before a thread has started.
_THREAD_WORTHY = 1 << 18
_SYNC = int.from_bytes(SYNC, "little")
_IN_CHECK = np.array(container.IN_CHECK)
_FRAMING = HEAD_BYTES + CRC_BYTES
#: Packets in one hop. The reader hops again if there are more.
_MOST_HOPS = 1 << 13
_WORD = 0xFFFFFFFF


def _crc_terms() -> NDArray[np.uint32]:
    """At 256 n + b: what byte b adds to a CRC if n more bytes follow it."""
    terms = [np.array([zlib.crc32(bytes([byte]), _WORD) ^ _WORD for byte in range(256)], np.uint32)]
    while len(terms) < 16:
        terms.append(terms[-1] >> 8 ^ terms[0][terms[-1] & 255])
    return np.concatenate(terms)


_CRC_TERMS = _crc_terms()


@dataclass(frozen=True)
class Batch:
    """Packets whose payloads lie in one read-only buffer."""

    data: NDArray[np.uint8]
    table: NDArray[np.int64]

    @classmethod
    def of(cls, packets: Sequence[Packet]) -> "Batch":
        """A copy of packets whose payloads are whole words."""
        rows, end = [], 0
        for packet in packets:
            rows.append((packet.kind, packet.band, packet.position, end, end := end + len(packet.payload)))
        data = memory.scratch((end,), np.uint8)
        for packet, (*_, start, end) in zip(packets, rows, strict=True):
            data.data[start:end] = packet.payload
        data.flags.writeable = False
        return cls(data, np.array(rows, np.int64))

    def __iter__(self) -> Iterator[Packet]:
        data = self.data.data
        return (Packet(kind, band, at, data[start:end]) for kind, band, at, start, end in self.table.tolist())


@dataclass(frozen=True)
class Coded:
    """A frame's data packets, as the threads left them."""

    batches: list[Batch]
    #: For each place in the stream, the number of its packet, counting through the batches.
    order: NDArray[np.intp]

    def packets(self) -> list[Packet]:
        """In stream order, each with a payload of its own."""
        made = [Packet(p.kind, p.band, p.position, bytes(p.payload)) for batch in self.batches for p in batch]
        return [made[number] for number in self.order.tolist()]

    def __iter__(self) -> Iterator[Packet]:
        return iter(self.packets())


@inline
def _word(data: Any, at: int) -> Any:
    return np.int64(lane(view(load(data, at, 4), np.uint32), 0))


@inline
def _terms(word: int, following: int) -> int:
    """What a word adds to a CRC if so many bytes follow it."""
    total = 0
    for byte in (0, 1, 2, 3):
        total ^= _CRC_TERMS[np.uint64(256 * (following + 3 - byte) + (word >> 8 * byte & 255))]
    return total


@inline
def _four_words(data: Any, at: int, crc: int) -> int:
    """As zlib's CRC, without the inversions before and after."""
    later = _terms(_word(data, at + 4), 8) ^ _terms(_word(data, at + 8), 4) ^ _terms(_word(data, at + 12), 0)
    return later ^ _terms(_word(data, at) ^ crc, 12)


@kernel(_nrt=False)
def _write(data: Any, table: Any, places: Any, frame: int, out: Any) -> int:
    """Write each packet at its place, and return their share of the check in END."""
    check = 0
    for n in range(len(table)):
        start, size, at, crc = table[n, START], table[n, END] - table[n, START], places[n], _WORD
        lead = _SYNC | table[n, KIND] << 16 | frame << 24
        for word in (lead, size >> 2 | table[n, BAND] << 24, table[n, POSITION]):
            store(out, at, view(np.uint32(word), np.uint8))
            crc, at = _terms(word ^ crc, 0), at + 4
        most = size & -16
        for offset in range(0, most, 16):
            store(out, at + offset, load(data, start + offset, 16))
            crc = _four_words(data, start + offset, crc)
        for offset in range(most, size, 4):
            store(out, at + offset, load(data, start + offset, 4))
            crc = _terms(_word(data, start + offset) ^ crc, 0)
        crc ^= _WORD
        store(out, at + size, view(np.uint32(crc), np.uint8))
        check += crc * _IN_CHECK[table[n, KIND]]
    return check


@kernel(_nrt=False)
def _open(data: Any, table: Any) -> bool:
    """Turn the starts and ends of whole packets into full rows. Returns whether every CRC is right."""
    for n in range(len(table)):
        start, end = table[n, START], table[n, END]
        crc, rest = _WORD, start + (end - start & -16)
        for at in range(start, rest, 16):
            crc = _four_words(data, at, crc)
        for at in range(rest, end, 4):
            crc = _terms(_word(data, at) ^ crc, 0)
        if crc ^ _WORD != CRC_RESIDUE:
            return False
        length = _word(data, start + 4)
        table[n, KIND], table[n, BAND] = data[start + 2], length >> 24
        table[n, POSITION], table[n, START] = _word(data, start + 8), start + HEAD_BYTES
        table[n, END] = end - CRC_BYTES - (0 if length & WORDS_MASK else UNIT_BYTES)
    return True


@kernel(_nrt=False)
def _hop(data: Any, leads: Any, longest: int, bounds: Any) -> tuple[int, int]:
    count, check, start = 1, 0, bounds[0]
    while count < len(bounds) and start + 8 <= len(data):
        lead, size = _word(data, start), 4 * (_word(data, start + 4) & WORDS_MASK) + _FRAMING
        kind = lead >> 16 & 255
        if lead != leads[kind] or not _FRAMING < size <= longest or start + size + 8 > len(data):
            break
        start += size
        check += _word(data, start - CRC_BYTES) * _IN_CHECK[kind]
        bounds[count], count = start, count + 1
    return count, check


def hop(data: Buffer, start: int, leads: Iterable[int], longest: int) -> tuple["array[int]", int]:
    """As the reader's walk: the bounds of packets that begin with one of these words, and their check."""
    by_kind, bounds = np.full(256, -1, np.int64), np.empty(_MOST_HOPS, np.int64)
    for lead in leads:
        by_kind[lead >> 16 & 255] = lead
    bounds[0], stream = start, np.frombuffer(memoryview(data).toreadonly(), np.uint8)
    count, check = _hop(stream, by_kind, int(min(longest, len(data))), bounds)
    return array("q", bounds[:count].tobytes()), check


def read(frame: Frame, threads: int) -> Batch:
    """As `frame.packets()`. The payloads stay where they are."""
    data, table = np.frombuffer(frame.data, np.uint8), np.empty((len(frame.starts), 5), np.int64)
    table[:, START], table[:, END] = frame.starts, frame.ends
    least = max(len(table) * _THREAD_WORTHY // max(frame.end - frame.start, 1), -(-len(table) // threads), 1)
    runs = [range(start, start + least) for start in range(0, len(table), least)]
    if not all(thread_map(lambda run: _open(data, table[run.start : run.stop]), runs, threads)):
        frame.packets()  # It names the first that fails.
    return Batch(data, table)


def write(
    writer: container.FrameWriter, before: bytes, coded: Coded, threads: int, two_layers: bool
) -> bytes:
    """A whole frame. `before` is what `writer` has made so far."""
    sizes = np.concatenate([batch.table[:, END] - batch.table[:, START] for batch in coded.batches])
    sizes = sizes[coded.order]
    for size in sizes[sizes > MAX_PAYLOAD_BYTES]:
        container.check_payload(int(size))
    bounds = np.cumsum(np.concatenate([[len(before)], sizes + _FRAMING]))
    places, end = np.empty(len(sizes), np.int64), int(bounds[-1])
    places[coded.order] = bounds[:-1]
    work, first = [], 0
    for batch in coded.batches:
        work.append((batch.data, batch.table, places[first : (first := first + len(batch.table))]))
    stream = memory.blank_bytes(end + sum(map(len, writer.end(two_layers=two_layers))))
    with stream.getbuffer() as out:
        out[: len(before)], number = before, writer.frame % 256
        threads = threads if end > 2 * _THREAD_WORTHY else 1
        writer.count(sum(thread_map(lambda part: _write(*part, number, np.asarray(out)), work, threads)))
        out[end:] = b"".join(writer.end(two_layers=two_layers))
    return stream.getvalue()
