"""Packets in bulk: a table and a buffer instead of an object each, with framing and CRCs done on threads.

Python holds the GIL for microseconds a packet, and a frame can have tens of thousands. The bytes and the
complaints are those of `container` and `reader`, which do without NumPy and Numba.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import SYNC, Packet

from ..runtime import memory
from ..runtime.threads import thread_map
from . import container, kernels
from .frame import Frame
from .framing import SEQUENCE_PERIOD, SYNC_BYTE_V2, Buffer
from .rules import Rules

#: The columns of a table. The last two say where the payload lies in the buffer.
KIND, BAND, POSITION, START, END = kernels.KIND, kernels.BAND, kernels.POSITION, kernels.START, kernels.END
#: Fewer bytes are over before a thread has started.
_THREAD_WORTHY = 1 << 18
#: Packets in one hop. The reader hops again if there are more.
_MOST_HOPS = 1 << 13
_EVERY_KIND = frozenset(range(256))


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


@lru_cache(maxsize=16)
def _check_of(version: int, kinds: frozenset[int]) -> NDArray[np.int64]:
    """By kind: the check that a packet's CRC goes into, or -1 if it is not one of `kinds`."""
    checks = container.CHECK_OF_KIND[version]
    return np.array([checks[kind] if kind in kinds else -1 for kind in range(256)], np.int64)


def _hop(
    data: Buffer, start: int, lead: tuple[int, int], check_of: NDArray[np.int64], longest: int
) -> tuple["array[int]", list[int]]:
    bounds, stream = np.empty(_MOST_HOPS, np.int64), np.frombuffer(memoryview(data).toreadonly(), np.uint8)
    bounds[0] = start
    count, *sums = kernels.hop(stream, *lead, check_of, int(min(longest, len(data))), bounds)
    return array("q", bounds[:count].tobytes()), sums


def hop_in_frame(data: Buffer, start: int, rules: Rules, longest: int) -> "array[int]":
    """As the reader's own hop: the bounds of the data packets from `start` on, whose CRCs it adds up."""
    bounds, sums = _hop(data, start, rules.lead, _check_of(rules.header.version, rules.data_kinds), longest)
    rules.sums[0] += sums[0]
    rules.sums[1] += sums[1]
    return bounds


def hop(data: Buffer, start: int, leads: Iterable[int], longest: int) -> tuple["array[int]", int]:
    """In a frame of version 1: the bounds of packets that begin with one of these words, and their check."""
    words = list(leads)
    common, kinds = max(words, default=0) & 0xFF00FFFF, frozenset((word >> 16) & 0xFF for word in words)
    bounds, sums = _hop(data, start, (common, 16), _check_of(1, kinds), longest)
    return bounds, sums[0]


def read(frame: Frame, threads: int) -> Batch:
    """As `frame.packets()`. The payloads stay where they are."""
    data, table = np.frombuffer(frame.data, np.uint8), np.empty((len(frame.starts), 5), np.int64)
    table[:, START], table[:, END] = np.asarray(frame.starts), np.asarray(frame.ends)
    least = max(len(table) * _THREAD_WORTHY // max(frame.end - frame.start, 1), -(-len(table) // threads), 1)
    parts = [table[start : start + least] for start in range(0, len(table), least)]
    if not all(thread_map(lambda part: kernels.open_packets(data, part), parts, threads)):
        frame.packets()  # It names the first that fails.
    return Batch(data, table)


def write(
    writer: container.FrameWriter, before: bytes, coded: Coded, threads: int, two_layers: bool
) -> bytes:
    """A whole frame. `before` is what `writer` has made so far."""
    header, batches = writer.header, coded.batches
    table = batches[0].table if len(batches) == 1 else np.concatenate([batch.table for batch in batches])
    places = np.empty(len(table), np.int64)
    end, longest, highest = kernels.place(table, coded.order, len(before), header.framing_bytes, places)
    container.check_payload(longest or 1, header.max_payload_bytes)
    container.check_position(highest, header.version)
    work, first = [], 0
    for batch in batches:
        work.append((batch.data, batch.table, places[first : (first := first + len(batch.table))]))
    closing = (1 + two_layers) * container.end_bytes(header, writer.stamp, two_layers)
    common = int.from_bytes(SYNC, "little") if header.version == 1 else SYNC_BYTE_V2 | (writer.mark << 16)
    place = writer.frame % 256, writer.sequence % SEQUENCE_PERIOD, writer.link
    stream = memory.blank_bytes(end + closing)
    with stream.getbuffer() as out:
        out[: len(before)] = before
        threads = threads if end > 2 * _THREAD_WORTHY else 1
        thread_map(lambda part: kernels.copy_payloads(*part, np.asarray(out)), work, threads)
        check_of = _check_of(header.version, _EVERY_KIND)
        *sums, writer.link = kernels.seal(
            table, coded.order, len(before), common, *place, check_of, np.asarray(out)
        )
        writer.count(*sums)
        writer.sequence += len(table)
        out[end:] = b"".join(writer.end(two_layers=two_layers))
    return stream.getvalue()
