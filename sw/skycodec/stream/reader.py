"""The strict reader. It hops from head to head, and reads a payload only when asked for its packet."""

import contextlib
import struct
from array import array
from collections.abc import Callable, Iterator
from functools import lru_cache

from skycodec_model.errors import DamageError
from skycodec_model.header import CRC_BYTES, OPTIONAL, Header, Packet

from ..codec import ZONED
from .container import CHECK_OF_KIND
from .frame import DATA_KINDS, Frame
from .framing import (
    CRC,
    CRC_RESIDUE,
    JPEG_START,
    WORDS_MASK,
    Buffer,
    Bytes,
    Found,
    Head,
    PacketEnds,
    as_buffer,
    checked,
    find_terminator,
    framed_size,
    is_jpeg,
    may_start_packet,
    no_sync,
    open_packet,
)
from .limits import DEFAULT_LIMITS, Limits
from .rules import FrameRules, Rules, rules_for

__all__ = [
    "CRC_RESIDUE",
    "DATA_KINDS",
    "JPEG_START",
    "WORDS_MASK",
    "Buffer",
    "Bytes",
    "Frame",
    "FrameRules",
    "Head",
    "PacketParser",
    "as_buffer",
    "checked_packets",
    "find_terminator",
    "first_header",
    "is_jpeg",
    "no_sync",
    "open_packet",
    "read_frames",
    "read_packets",
    "sent_packets",
]

#: One packet's CRC and the first two words of the next.
_CRC_AND_HEAD = struct.Struct("<III")
#: Python has hopped through fewer bytes before a kernel has started.
_KERNEL_WORTHY = 1 << 16
#: From a start, passes over ordinary data packets no longer than a limit and adds their CRCs to the rules' sums.
#: Returns the start and the end of each packet passed.
_Hop = Callable[[Buffer, int, Rules, int], "array[int]"]


@lru_cache(maxsize=16)
def _checks_by_lead(shift: int, version: int, kinds: frozenset[int]) -> dict[int, int]:
    """By the kind's bits in a data packet's first word: the check that its CRC goes into."""
    return {kind << shift: CHECK_OF_KIND[version][kind] for kind in kinds}


def _hop(data: Buffer, start: int, rules: Rules, longest: int) -> "array[int]":
    """Cutting out a small region spends much of its time here, so anything unusual is left to the caller."""
    checks, sums = _checks_by_lead(rules.lead[1], rules.header.version, rules.data_kinds), rules.sums
    common = rules.lead[0]
    unpack, bounds = _CRC_AND_HEAD.unpack_from, [start]
    with contextlib.suppress(struct.error):  # The stream ends too soon.
        _, lead, length = unpack(data, start - CRC_BYTES)
        while (lead ^ common) in checks and 0 < (size := framed_size(lead, length)) <= longest:
            check = checks[lead ^ common]
            start += size
            crc, lead, length = unpack(data, start - CRC_BYTES)
            bounds.append(start)
            sums[check] += crc
    return array("q", bounds)


def _locate(data: Buffer, start: int, previous: int | None, limits: Limits) -> int:
    """Where the packet at `start` ends."""
    if not may_start_packet(data, start):
        raise no_sync(start, previous)
    end = PacketEnds(data)(start)
    if end is None or end > len(data):
        inside = f"inside the packet at byte {start}" if start < len(data) else "before the end of a frame"
        raise DamageError(f"the stream ends at byte {len(data)}, {inside}")
    limits.check("packet_bytes", end - start)
    return end


def checked_packets(data: Buffer, limits: Limits) -> Iterator[Found]:
    """Each packet of an undamaged stream, whether or not they make up frames."""
    view = memoryview(data).toreadonly()
    previous, start = None, 0
    while start < len(data):
        end = _locate(data, start, previous, limits)
        yield checked(view[start:end], start)
        previous, start = start, end


def read_packets(data: Buffer, limits: Limits) -> Iterator[tuple[Packet, int, int]]:
    """The same without their framing, each with its frame number and its offset."""
    return ((found.packet, found.number, found.start) for found in checked_packets(data, limits))


def sent_packets(frame: Frame, *, layer2: bool = True) -> list[Found]:
    """All packets of a frame that `read_frames` located, checked, in the order in which they lie."""
    data = bytes(frame.data[frame.start : frame.end])
    view, ends, start, packets = memoryview(data), PacketEnds(data), 0, []
    while end := ends(start):
        if layer2 or not Found.of(view[start:end], start).of_layer2:
            packets.append(checked(view[start:end], frame.start + start))
        start = end
    return packets


class PacketParser:
    """Cuts an undamaged stream that arrives in any portions, at the end of `pending`, into checked packets."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.pending = bytearray()
        #: In the stream: where `pending` starts, and where the packet before it did.
        self.offset = 0
        self._previous: int | None = None
        self._ends = PacketEnds(self.pending)

    def take(self) -> Found | None:
        """The next packet, or None if it has not fully arrived."""
        if not may_start_packet(self.pending, 0):
            raise no_sync(self.offset, self._previous)
        size = self._ends(0)
        self._limits.check("packet_bytes", size or len(self.pending))
        if size is None or size > len(self.pending):
            return None
        found = checked(memoryview(bytes(self.pending[:size])), self.offset)
        del self.pending[:size]
        self._previous, self.offset, self._ends = found.start, found.end, PacketEnds(self.pending)
        return found


def _opening(data: Buffer, first: int, limits: Limits, check_frame: bool) -> tuple[Rules, Found]:
    """The rules of the frame at `first`, and its FRAME packet or the last piece of that."""
    view = memoryview(data).toreadonly()
    found = checked(view[first : _locate(data, first, None, limits)], first)
    rules = rules_for(found, limits if check_frame else None)
    while not rules.opened:
        found = checked(view[found.end : _locate(data, found.end, found.start, limits)], found.end)
        rules.take(found)
    return rules, found


def first_header(data: Buffer, limits: Limits) -> Header:
    """The first frame's header as its FRAME gives it, without a look at the rest."""
    return _opening(data, 0, limits, True)[0].header


def _read_frame(data: Buffer, first: int, limits: Limits, check_frame: bool, compiled: bool) -> Frame:
    rules, opening = _opening(data, first, limits, check_frame)
    hop: _Hop = _hop
    if compiled and len(data) - first > _KERNEL_WORTHY and rules.header.codec in ZONED:
        from .bulk import hop_in_frame as hop
    view, starts, ends = memoryview(data).toreadonly(), array("q"), array("q")
    frame = Frame(view, rules.header, rules.position, starts, ends, start=first)
    (common, shift), previous, end = rules.lead, opening.start, opening.end
    while True:
        bounds = hop(data, end, rules, limits.packet_bytes)
        starts += bounds[:-1]
        ends += bounds[1:]
        start = bounds[-1]
        end = _locate(data, start, bounds[-2] if len(bounds) > 1 else previous, limits)
        previous, lead = start, CRC.unpack_from(data, start)[0]
        kind = (lead >> shift) & 0xFF
        if kind in rules.data_kinds and lead == (common | (kind << shift)):
            starts.append(start)
            ends.append(end)
            rules.count(kind, CRC.unpack_from(data, end - CRC_BYTES)[0])
            continue
        found = checked(view[start:end], start)
        try:
            if rules.take(found):
                break
        except DamageError:
            frame.packets()  # A packet that fails its own CRC tells the user more.
            raise
        if found.kind >= OPTIONAL:
            frame.optional_heads.append(Head(*found.key, start, end))
    frame.header, frame.end, frame.check = rules.header, end, rules.sums[0] % 2**32
    frame.layer2, frame.fault, frame.tally = rules.layer2, rules.fault, rules.tally
    frame.mark, frame.timestamp, frame.announced_height = (
        rules.mark or 0,
        rules.timestamp,
        rules.announced_height,
    )
    return frame


def read_frames(
    data: Buffer, limits: Limits = DEFAULT_LIMITS, *, decoding: bool = True, compiled: bool = False
) -> Iterator[Frame]:
    """The frames of an undamaged stream. The limits on a frame's size apply only when `decoding`.

    `compiled` finds packets faster, at the price of loading Numba.
    """
    if not len(data):
        raise DamageError("the stream is empty")
    start = 0
    while start < len(data):
        frame = _read_frame(data, start, limits, decoding, compiled)
        yield frame
        start = frame.end
