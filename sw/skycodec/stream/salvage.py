"""Sorting the packets that survived into frames.

Frame numbers alone cannot do it, since files joined end to end all have number 0. So the packets are first
cut into runs wherever a new frame may begin, and the check in END then settles where a frame really began.
"""

from collections.abc import Iterable, Iterator

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import CRC_BYTES, HEAD_BYTES, OPTIONAL, EndFlag, Header, Kind, is_layer2

from .container import IN_CHECK, parse_header
from .limits import Limits
from .reader import DATA_KINDS, Buffer, Frame, Head
from .resync import Found, find_packets

_DESCRIBING = (Kind.FRAME, Kind.END)


def _payload(packet: Found) -> bytes | memoryview:
    return packet.raw[HEAD_BYTES:-CRC_BYTES]


class _Run:
    """Packets that may be one frame, in order of arrival and with any repeats."""

    def __init__(self, packets: Iterable[Found] = ()) -> None:
        self.packets: list[Found] = []
        self.distinct: dict[tuple[int, int, int], Found] = {}
        self.opening: Found | None = None
        self.end: Found | None = None
        self.check = 0
        self.has_data = False
        for packet in packets:
            self.add(packet)

    def add(self, packet: Found) -> None:
        self.packets.append(packet)
        if packet.key not in self.distinct:
            self.distinct[packet.key] = packet
            self.check = (self.check + packet.crc * IN_CHECK[packet.kind]) % 2**32
        if packet.kind == Kind.FRAME:
            self.opening = packet
        elif packet.kind == Kind.END:
            self.end = packet
        elif packet.kind < OPTIONAL:
            self.has_data = True

    def drop(self, key: tuple[int, int, int]) -> None:
        packet = self.distinct.pop(key)
        self.check = (self.check - packet.crc * IN_CHECK[packet.kind]) % 2**32

    def holds(self, packet: Found) -> bool:
        return packet.key in self.distinct and self.distinct[packet.key].crc == packet.crc

    def accepts(self, packet: Found) -> bool:
        """Whether `packet` can be from the same frame."""
        if self.packets and packet.number != self.packets[0].number:
            return False
        described = self.opening or self.end
        if packet.kind in _DESCRIBING and described and _payload(packet) != _payload(described):
            return False
        return packet.key not in self.distinct or self.holds(packet)

    @property
    def closed(self) -> bool:
        return self.end is not None and not self.end.band & EndFlag.LAYER2

    @property
    def verified(self) -> bool:
        """Layer 1 is exactly what was sent."""
        return self.end is not None and self.check == self.end.position

    def echoes(self, earlier: "_Run") -> bool:
        """Whether these are late copies of a few packets, as opposed to the same picture sent again."""
        if self.verified or (self.opening and len(self.distinct) > 1):
            return False
        return 2 * len(self.distinct) <= len(earlier.distinct) and all(map(earlier.holds, self.packets))


def _cut(packets: Iterable[Found]) -> Iterator[_Run]:
    """Start a run at each FRAME, after each END, and at each packet that cannot be from the same frame."""
    earlier, run = _Run(), _Run()
    shared: set[bool] = set()  # For the run's data packets: whether the earlier frame has them too.
    for packet in packets:
        if run.opening and not run.closed and packet.kind != Kind.FRAME:
            if earlier.holds(packet):
                # A late copy, unless the same picture is being sent again.
                if not run.accepts(packet) or (packet.kind == Kind.END and shared != {True}):
                    continue
            elif packet.key in run.distinct and earlier.holds(run.distinct[packet.key]):
                run.drop(packet.key)  # That was a late copy from the earlier frame, and this is the real one.
        if run.packets and (run.closed or packet.kind == Kind.FRAME or not run.accepts(packet)):
            yield run
            earlier, run, shared = run if run.closed and run.verified else earlier, _Run(), set()
        run.add(packet)
        if Kind.END < packet.kind < OPTIONAL:
            shared.add(earlier.holds(packet))
    if run.packets:
        yield run


def _proven_start(packets: list[Found]) -> int | None:
    """The index from which `packets` make up the frame that their last END vouches for."""
    tail = _Run()
    for index in reversed(range(len(packets))):
        packet = packets[index]
        complete = tail.verified and tail.has_data
        if not tail.accepts(packet) or (
            complete and Kind.END <= packet.kind < OPTIONAL and not tail.holds(packet)
        ):
            return index + 1 if complete else None
        tail.add(packet)
        if complete and packet.kind == Kind.FRAME:
            return index
    return 0 if tail.verified else None


def _group(packets: Iterable[Found]) -> list[_Run]:
    frames: list[_Run] = []
    for run in _cut(packets):
        if any(map(run.echoes, frames[-2:])):
            continue
        previous = frames[-1] if frames and not frames[-1].closed else None
        if run.end and not run.verified:
            borrowed = previous if previous and not previous.end else None
            pool = (borrowed.packets if borrowed else []) + run.packets
            if (start := _proven_start(pool)) is not None:
                if borrowed:
                    frames.pop()
                frames += [_Run(part) for part in (pool[:start], pool[start:]) if part]
                continue
        restarts = previous and previous.has_data and run.opening and run.has_data
        if previous and not restarts and all(map(previous.accepts, run.packets)):
            # The frame was only interrupted: by a stray packet, or by a copy of its own FRAME.
            for packet in run.packets:
                previous.add(packet)
        else:
            frames.append(run)
    return frames


def _header(run: _Run) -> Header:
    described = run.opening or run.end
    if described is None:
        raise DamageError(f"the frame near byte {run.packets[0].start} has lost both copies of its header")
    return parse_header(_payload(described))


def _frame(run: _Run, header: Header, start: int, end: int) -> Frame:
    """A frame of the run's packets alone, with notes on what was wrong in bytes `start` to `end`."""
    heads: list[Head] = []
    optional: list[Head] = []
    pieces, offset, unknown = [], 0, 0
    for packet in run.distinct.values():
        if packet.kind >= OPTIONAL or packet.kind in DATA_KINDS[header.codec]:
            head = Head(*packet.key, offset, offset + len(packet.raw))
            (optional if packet.kind >= OPTIONAL else heads).append(head)
            pieces.append(packet.raw)
            offset = head.end
        elif packet.kind not in _DESCRIBING:
            unknown += 1
    ends = [packet.band for packet in run.distinct.values() if packet.kind == Kind.END]
    layer2_end = any(flags & EndFlag.LAYER2 for flags in ends)
    layer2 = layer2_end or any(is_layer2(head.kind) for head in heads)
    skipped = end - start - sum(len(packet.raw) for packet in run.packets)
    repaired = sum(packet.repaired for packet in run.packets)
    findings = {
        f"{skipped} unusable bytes between bytes {start} and {end}": skipped,
        f"a flipped bit repaired in {repaired} of its packets": repaired,
        "repeated packets": len(run.packets) > len(run.distinct),
        "packets of unknown kind": unknown,
        "no FRAME packet": not run.opening,
        "no END packet": not run.closed or (layer2 and not layer2_end),
        "no METADATA packet": header.metadata and all(head.kind != Kind.METADATA for head in optional),
        "packets missing from the check in END": run.end and not run.verified,
    }
    return Frame(
        data=memoryview(b"".join(pieces)),
        header=header,
        number=run.opening.position if run.opening else run.packets[0].number,
        starts=[head.start for head in heads],
        ends=[head.end for head in heads],
        optional_heads=optional,
        layer2=layer2,
        fault=any(flags & EndFlag.FAULT for flags in ends),
        start=start,
        end=end,
        notes=[note for note, found in findings.items() if found],
        check_failed=bool(run.end and not run.verified),
    )


def salvage_frames(data: Buffer, limits: Limits) -> Iterator[Frame]:
    """Every frame that still has a header, with its intact packets, each once."""
    described: list[tuple[_Run, Header]] = []
    cause: Error = DamageError(f"there is no intact skycodec packet in these {len(data)} bytes")
    for run in _group(find_packets(data, limits)):
        try:
            described.append((run, _header(run)))
        except Error as error:  # The run's bytes are reported with a neighbour, as unusable.
            cause = error
    if not described:
        raise cause
    start = 0
    for index, (run, header) in enumerate(described):
        limits.check_frame(header)
        if index + 1 == len(described):
            end = len(data)
        else:
            end = run.packets[-1].end if run.closed else described[index + 1][0].packets[0].start
        yield _frame(run, header, start, end)
        start = end
