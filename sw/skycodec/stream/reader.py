"""The strict reader. It hops from head to head, and reads a payload only when asked for its packet."""

import contextlib
import mmap
import struct
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import (
    CRC_BYTES,
    HEAD_BYTES,
    OPTIONAL,
    SYNC,
    UNIT_BYTES,
    EndFlag,
    Header,
    Kind,
    Packet,
    is_layer2,
)

from ..codec import ZONED, two_layers
from .container import CRC, HEAD, IN_CHECK, parse_header
from .limits import DEFAULT_LIMITS, Limits
from .metadata import parse_metadata

#: What callers may give, and what the readers search.
Bytes = bytes | bytearray | memoryview | mmap.mmap
Buffer = bytes | bytearray | mmap.mmap

#: Codec `twolayer` writes a JPEG file, with a stream inside.
JPEG_START = b"\xff\xd8\xff"
WORDS_MASK = 0xFFFFFF
#: The CRC-32 of any bytes that are followed by their own.
CRC_RESIDUE = 0x2144DF1C
#: One packet's CRC and the first two words of the next.
_CRC_AND_HEAD = struct.Struct("<III")
_ZERO_UNIT = bytes(UNIT_BYTES)
_SPLIT_KINDS = frozenset((Kind.SPLIT_MSB, Kind.SPLIT_LSB))
DATA_KINDS: dict[str, frozenset[int]] = {
    "dct": frozenset((Kind.DCT_UNPACKED, Kind.DCT_PACKED)),
    "slcc": frozenset(range(Kind.SLCC_LAYER1, Kind.SPLIT_MSB)),
    "split-jpeg": _SPLIT_KINDS,
    "split-x264": _SPLIT_KINDS,
}


class Head(NamedTuple):
    """What a packet claims to be, and where it lies. Nothing here has been checked against its CRC."""

    kind: int
    band: int
    position: int
    start: int
    end: int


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


def find_terminator(data: Buffer, first_unit: int) -> int | None:
    """The start of the first all-zero unit among those that follow each other from `first_unit`."""
    unit = first_unit
    while (found := data.find(_ZERO_UNIT, unit)) >= 0:
        unit = found + (unit - found) % UNIT_BYTES
        if data[unit : unit + UNIT_BYTES] == _ZERO_UNIT:
            return unit
        unit += UNIT_BYTES
    return None


def open_packet(raw: memoryview, start: int) -> Packet:
    """Check a whole packet, which lies at byte `start` of the stream, and take its framing off."""
    _, kind, _, length, position = HEAD.unpack_from(raw)
    if zlib.crc32(raw) != CRC_RESIDUE:
        raise DamageError(
            f"the packet at byte {start} (kind {kind:#04x}, band {length >> 24}, position {position}) "
            "fails its CRC"
        )
    open_ended = not length & WORDS_MASK
    payload = raw[HEAD_BYTES : -CRC_BYTES - UNIT_BYTES * open_ended]
    return Packet(kind, length >> 24, position, payload, open_ended)


def no_sync(start: int, previous: int | None) -> DamageError:
    """The complaint about a missing sync word, which may be the fault of the length before it."""
    if previous is None:
        return DamageError(f"no sync word at byte {start}: this is not the start of a skycodec frame")
    return DamageError(f"no sync word at byte {start}, after the packet at byte {previous}")


class FrameRules:
    """What may stand in a frame besides its data packets, and what must hold at its end."""

    def __init__(self, first: Packet, number: int, start: int, limits: Limits | None) -> None:
        if first.kind != Kind.FRAME:
            raise DamageError(f"the packet at byte {start} is not the FRAME packet that was expected")
        self.header = parse_header(first.payload)
        if limits:
            limits.check_frame(self.header)
        self.data_kinds = DATA_KINDS[self.header.codec]
        self.number, self.position = number, first.position
        self.layer2 = self.fault = False
        self._payload = bytes(first.payload)
        self.start = start
        self._metadata_packets = 0

    def admit(self, packet: Packet, number: int, start: int, check: int, saw_layer2: bool) -> bool:
        """Judge a checked packet that is not plainly data. Returns whether it ends the frame."""
        here = f"the packet at byte {start}"
        frame = f"the frame at byte {self.start}"
        if packet.kind == Kind.FRAME or number != self.number:
            raise DamageError(f"{here} belongs to another frame, but {frame} has not ended")
        if packet.kind >= OPTIONAL:
            self._metadata_packets += packet.kind == Kind.METADATA
            return False
        if packet.kind != Kind.END:
            raise Error(
                f"{here} has kind {packet.kind:#04x}, which is unknown in a {self.header.codec} frame"
            )
        if packet.payload != self._payload:
            raise DamageError(f"the END at byte {start} does not repeat the header of {frame}")
        if packet.position != check % 2**32:
            raise DamageError(
                f"{frame} fails the check in its END at byte {start}: a packet is lost, repeated or damaged"
            )
        self.fault |= bool(packet.band & EndFlag.FAULT)
        if packet.band & EndFlag.LAYER2:
            if self.layer2:
                raise DamageError(f"{here} repeats the END of layer 2")
            self.layer2 = True
            return False
        if saw_layer2 and not self.layer2:
            raise DamageError(f"{frame} has packets of layer 2, but no END of layer 2 before byte {start}")
        if self._metadata_packets != self.header.metadata:
            raise DamageError(
                f"{frame} has {self._metadata_packets} METADATA packets instead of {self.header.metadata:d}"
            )
        return True


@dataclass
class Frame:
    """One frame of a stream, located but not yet read."""

    data: memoryview
    header: Header
    number: int
    #: Where in `data` each data packet starts and ends.
    starts: Sequence[int]
    ends: Sequence[int]
    #: The packets from kind OPTIONAL up.
    optional_heads: list[Head] = field(default_factory=list)
    #: The frame holds its second layer.
    layer2: bool = False
    #: The core's input was faulty, and it made up pixels.
    fault: bool = False
    #: Where the frame lies in the stream.
    start: int = 0
    end: int = 0
    #: The check in END.
    check: int = 0
    #: From salvage: what was wrong with the frame's bytes.
    notes: list[str] = field(default_factory=list)
    #: From salvage: the check in END shows that the packets are not exactly those that were sent.
    check_failed: bool = False

    def head(self, index: int) -> Head:
        _, kind, _, length, position = HEAD.unpack_from(self.data, self.starts[index])
        return Head(kind, length >> 24, position, self.starts[index], self.ends[index])

    @cached_property
    def heads(self) -> list[Head]:
        return list(map(self.head, range(len(self.starts))))

    def packets(self, heads: Iterable[Head] | None = None) -> list[Packet]:
        """The data packets, or those of `heads`, each checked against its CRC."""
        spans = (
            zip(self.starts, self.ends, strict=True) if heads is None else ((h.start, h.end) for h in heads)
        )
        return [open_packet(self.data[start:end], start) for start, end in spans]

    def optional(self) -> list[Packet]:
        return self.packets(self.optional_heads)

    def metadata(self, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
        for packet in self.optional():
            if packet.kind == Kind.METADATA:
                return parse_metadata(packet.payload, limits)
        return {}


def _locate(data: Buffer, start: int, previous: int | None, limits: Limits) -> int:
    """Where the packet at `start` ends."""
    if start < len(data) and not SYNC.startswith(data[start : start + len(SYNC)]):
        raise no_sync(start, previous)
    end = len(data) + 1
    if start + HEAD_BYTES <= len(data):
        if words := HEAD.unpack_from(data, start)[3] & WORDS_MASK:
            end = start + HEAD_BYTES + 4 * words + CRC_BYTES
        elif (terminator := find_terminator(data, start + UNIT_BYTES)) is not None:
            end = terminator + UNIT_BYTES + CRC_BYTES
    if end > len(data):
        inside = f"inside the packet at byte {start}" if start < len(data) else "before the end of a frame"
        raise DamageError(f"the stream ends at byte {len(data)}, {inside}")
    limits.check("packet_bytes", end - start)
    return end


def read_packets(data: Buffer, limits: Limits) -> Iterator[tuple[Packet, int, int]]:
    """Each checked packet with its frame number and its offset, whether or not they make up frames."""
    view = memoryview(data).toreadonly()
    previous, start = None, 0
    while start < len(data):
        end = _locate(data, start, previous, limits)
        yield open_packet(view[start:end], start), data[start + 3], start
        previous, start = start, end


def first_header(data: Buffer, limits: Limits) -> Header:
    """The first frame's header, without a look at the rest."""
    return FrameRules(*next(read_packets(data, limits)), limits).header


class _Walk:
    """Goes through one frame, noting where its data packets lie."""

    def __init__(self, data: Buffer, rules: FrameRules, limits: Limits) -> None:
        self.starts, self.ends = array("q"), array("q")
        self.check = 0
        self._data, self._longest = data, limits.packet_bytes
        #: By the first word of a data packet of this frame: whether it is in the check.
        self.leads = {
            int.from_bytes(SYNC + bytes((kind, rules.number)), "little"): IN_CHECK[kind]
            for kind in rules.data_kinds
        }

    def hop(self, start: int) -> int:
        """Pass over ordinary data packets, and return where they end.

        Cutting out a small region spends much of its time here, so anything unusual is left to the caller.
        """
        bounds, check = self._bounds(start)
        self.starts += bounds[:-1]
        self.ends += bounds[1:]
        self.check += check
        return bounds[-1]

    def _bounds(self, start: int) -> tuple["array[int]", int]:
        """`start` and the end of each packet passed, and their share of the check."""
        data, leads, longest, check = self._data, self.leads, self._longest, 0
        unpack, framing, bounds = _CRC_AND_HEAD.unpack_from, HEAD_BYTES + CRC_BYTES, [start]
        with contextlib.suppress(struct.error):  # The stream ends too soon.
            _, lead, length = unpack(data, start - CRC_BYTES)
            while lead in leads and framing < (size := 4 * (length & WORDS_MASK) + framing) <= longest:
                counted = leads[lead]
                start += size
                crc, lead, length = unpack(data, start - CRC_BYTES)
                bounds.append(start)
                if counted:
                    check += crc
        return array("q", bounds), check

    def step(self, start: int, end: int) -> bool:
        """Take the packet that `hop` stopped at, if it is data after all."""
        lead = int.from_bytes(self._data[start : start + 4], "little")
        if lead in self.leads:
            self.starts.append(start)
            self.ends.append(end)
            self.check += CRC.unpack_from(self._data, end - CRC_BYTES)[0] * self.leads[lead]
        return lead in self.leads


class _CompiledWalk(_Walk):
    """The same by a kernel, for callers that will load Numba anyway."""

    def _bounds(self, start: int) -> tuple["array[int]", int]:
        from .bulk import hop

        return hop(self._data, start, self.leads, self._longest)


def _read_frame(data: Buffer, first: int, limits: Limits, check_frame: bool, compiled: bool) -> Frame:
    view, start = memoryview(data).toreadonly(), first
    end = _locate(data, start, None, limits)
    rules = FrameRules(
        open_packet(view[start:end], start), data[start + 3], start, limits if check_frame else None
    )
    walk = (_CompiledWalk if compiled and rules.header.codec in ZONED else _Walk)(data, rules, limits)
    frame = Frame(view, rules.header, rules.position, walk.starts, walk.ends, start=first)
    while True:
        previous, start = start, walk.hop(end)
        end = _locate(data, start, walk.starts[-1] if start > end else previous, limits)
        if walk.step(start, end):
            continue
        packet = open_packet(view[start:end], start)
        if packet.kind == Kind.END and packet.position != walk.check % 2**32:
            frame.packets()  # A packet that fails its own CRC tells the user more.
        saw_layer2 = False
        if packet.kind == Kind.END and not (packet.band & EndFlag.LAYER2 or rules.layer2):
            # Only a frame in two layers is searched, since that takes a second pass.
            saw_layer2 = two_layers(rules.header) and any(is_layer2(data[at + 2]) for at in walk.starts)
        if rules.admit(packet, data[start + 3], start, walk.check, saw_layer2):
            return replace(frame, end=end, layer2=rules.layer2, fault=rules.fault, check=packet.position)
        if packet.kind >= OPTIONAL:
            frame.optional_heads.append(Head(packet.kind, packet.band, packet.position, start, end))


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
