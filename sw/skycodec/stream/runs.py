"""Sorting packets of version 1 into frames.

Frame numbers alone cannot do it, since files joined end to end all have number 0. So the packets of each number
are first cut into runs wherever a new frame may begin, and the check in END then settles where a frame really
began.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import OPTIONAL, Header, Kind, is_layer2

from .. import codec
from .assembly import PACKET_OVERHEAD_BYTES, Assembly, Counts
from .container import IN_CHECK
from .description import parse_description
from .frame import Frame
from .framing import Found

_DESCRIBING = (Kind.FRAME, Kind.END)
#: A run is over once so many frames with other numbers have begun since its last packet.
_FRAMES_BETWEEN = 2
_MOST_POOLED = 256


class Run(Assembly):
    """Packets that may be one frame."""

    def __init__(self, number: int, packets: Iterable[Found] = ()) -> None:
        super().__init__(number)
        #: In order of arrival.
        self.distinct: dict[tuple[int, int, int], Found] = {}
        self.opening: Found | None = None
        self.closing: Found | None = None
        self.check = 0
        #: It may hold packets of two pictures.
        self.mixed = False
        #: Why it was parted from the run before: its first packet rivals one of those, or came long after them.
        self.after_clash = self.after_pause = False
        self._gaps_at: tuple[int, list[str]] = 0, []
        for packet in packets:
            self.add(packet)

    def add(self, packet: Found) -> None:
        self._note(packet, packet.key not in self.distinct)
        if packet.key not in self.distinct:
            self.distinct[packet.key] = packet
            self.check = (self.check + packet.crc * IN_CHECK[packet.kind]) % 2**32
        if packet.kind == Kind.FRAME:
            self.opening = packet
        elif packet.kind == Kind.END and not self.closed:
            self.closing = packet

    def drop(self, key: tuple[int, int, int]) -> None:
        """Leave out a packet of another picture."""
        packet = self.distinct.pop(key)
        self.check = (self.check - packet.crc * IN_CHECK[packet.kind]) % 2**32
        self.held, self.memory = self.held - 1, self.memory - len(packet.raw) - PACKET_OVERHEAD_BYTES
        self.counts.foreign += 1

    def absorb(self, other: "Run") -> None:
        for packet in other.distinct.values():
            self.add(packet._replace(repaired=False))
        self.counts.add(other.counts)
        self.mixed, other.void = self.mixed or other.mixed, True

    def holds(self, packet: Found) -> bool:
        return packet.key in self.distinct and self.distinct[packet.key].crc == packet.crc

    def accepts(self, packet: Found) -> bool:
        """Whether `packet` can be from the same frame."""
        described = self.opening or self.closing
        if packet.kind in _DESCRIBING and described and packet.payload != described.payload:
            return False
        if packet.kind == Kind.END and self.closing and packet.position != self.closing.position:
            return False
        return packet.key not in self.distinct or self.holds(packet)

    def accepts_all(self, other: "Run") -> bool:
        return all(map(self.accepts, other.distinct.values()))

    @property
    def opened(self) -> bool:
        return self.opening is not None

    @property
    def closed(self) -> bool:
        return self.closing is not None and not self.closing.of_layer2

    @property
    def verified(self) -> bool:
        """Layer 1 is exactly what was sent."""
        return self.closing is not None and self.check == self.closing.position

    @property
    def whole(self) -> bool:
        return self.closed and self.verified and self.opened and not self.mixed and not self._gaps()

    def echoes(self, earlier: "Run") -> bool:
        """Whether these are late copies of a few packets, as opposed to the same picture sent again."""
        if self.verified or (self.opening and len(self.distinct) > 1):
            return False
        return 2 * self.held <= earlier.held and all(map(earlier.holds, self.distinct.values()))

    def _spans(self) -> dict[tuple[int, int], list[range]]:
        """By kind and band, the blocks of each `slcc` packet."""
        spans = defaultdict(list)
        for packet in self.distinct.values():
            if Kind.SLCC_LAYER1 <= packet.kind < Kind.SPLIT_MSB:
                blocks = codec.layout("slcc").trailer(packet.payload)["blocks"]
                spans[packet.kind, packet.band].append(range(packet.position, packet.position + blocks))
        return spans

    def _overlaps(self) -> bool:
        tracks = (sorted(spans, key=lambda span: span.start) for spans in self._spans().values())
        return any(after.start < before.stop for spans in tracks for before, after in pairwise(spans))

    def _gaps(self) -> list[str]:
        """What is lacking of the parts that END's check leaves out."""
        if self._gaps_at[0] != self.held:
            self._gaps_at = self.held, self._find_gaps()
        return self._gaps_at[1]

    def _header(self) -> Header:
        if (described := self.opening or self.closing) is None:
            raise DamageError(f"the frame near byte {self.start} has lost both copies of its header")
        return parse_description(described.payload, 1).header

    def _find_gaps(self) -> list[str]:
        try:
            header = self._header()
        except Error:
            return ["no header"]
        packets, gaps = self.distinct.values(), []
        if header.metadata and all(packet.kind != Kind.METADATA for packet in packets):
            gaps.append("no METADATA packet")
        if layer2 := [packet.kind for packet in packets if packet.of_layer2]:
            blocks = [0, 0]
            for (kind, _), spans in self._spans().items():
                blocks[is_layer2(kind)] += sum(map(len, spans))
            if Kind.END not in layer2:
                gaps.append("no END packet")
            if not header.view and blocks[0] != blocks[1] and self.verified:
                gaps.append("packets of layer 2 lost")
        return gaps

    def packets(self) -> list[Found]:
        """The data packets stay in order of arrival, as nothing in their heads gives another."""

        def part(packet: Found) -> int:
            if packet.kind == Kind.END:
                return 4 - packet.of_layer2
            return 0 if packet.kind == Kind.FRAME else 1 + (packet.kind < OPTIONAL)

        return sorted(self.distinct.values(), key=part)

    def picture_id(self) -> int | None:
        return self.opening.position if self.opening else None

    def frame(self) -> Frame:
        header, gaps = self._header(), self._gaps()
        mixed = self.mixed or self._overlaps()
        findings = {
            "no FRAME packet": not self.opened,
            **dict.fromkeys(gaps, True),
            "no END packet": not self.closed or "no END packet" in gaps,
            "packets missing from the check in END": self.closing and not self.verified,
            "packets of another picture with the same number": mixed,
        }
        frame = self._frame_of(self.packets(), header, self.picture_id() or self.number, findings)
        frame.check_failed, frame.check = bool(self.closing and not self.verified), self.check
        # Nothing says whether the metadata held a scale.
        frame.unreliable = mixed or "no METADATA packet" in gaps
        return frame

    def lacking(self, layers: int | None) -> dict[str, Any] | None:
        if self.whole:
            return None
        held = sorted(packet.crc for packet in self.distinct.values())
        entry = {"picture_id": self.picture_id(), "number": self.number, "held": held}
        if self.closing:
            entry["check"] = self.closing.position
        return {**entry, "layers": 1} if layers == 1 else entry


def _proven_start(packets: list[Found]) -> int | None:
    """The index from which `packets` make up the frame that their last END vouches for."""
    tail = Run(0)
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


def _without_strays(runs: list[Run]) -> Run | None:
    """The one frame that these runs are, if END's check passes once the strays among them are left out."""
    packets = [packet for run in runs for packet in run.distinct.values()]
    for order in (packets, packets[::-1]):
        frame, rivals = Run(runs[0].number), []
        for packet in order:
            if frame.accepts(packet):
                frame.add(packet)
            else:
                rivals.append(packet)
        if not frame.closing or any(packet.kind in _DESCRIBING for packet in rivals):
            return None
        surplus = (frame.check - frame.closing.position) % 2**32
        extra = [p.key for p in frame.distinct.values() if surplus and IN_CHECK[p.kind] and p.crc == surplus]
        # The check cannot choose between two packets that it leaves out.
        for key in {*extra, *(packet.key for packet in rivals if not IN_CHECK[packet.kind])}:
            frame.drop(key)
        if frame.verified:
            kept = Run(frame.number, filter(frame.holds, packets))
            kept.counts = Counts(foreign=frame.counts.foreign + len(rivals))
            return kept
    return None


class _Lane:
    """The packets that have one frame number."""

    def __init__(self, number: int, born: Callable[[Assembly], None]) -> None:
        self._number, self._born = number, born
        #: The last frames, the last of those that is verified, and the run that is still growing.
        self.frames: list[Run] = []
        self.earlier, self.run = Run(number), Run(number)
        #: For the run's data packets: whether the earlier frame has them too.
        self._shared: set[bool] = set()
        #: The runs that may be one frame out of order, and their packets together.
        self._pooled: list[Run] = []
        self._pool = Run(number)
        #: The count of frames begun at its last packet.
        self.last_seen = 0

    def add(self, packet: Found) -> Run:
        """Returns the run that the packet counts for."""
        run, previous = self.run, self.frames[-1] if self.frames else None
        if run.opening and packet.kind != Kind.FRAME:
            if self.earlier.holds(packet):
                # A late copy, unless the same picture is being sent again.
                if not run.accepts(packet) or (packet.kind == Kind.END and self._shared != {True}):
                    run.counts.repeated += 1
                    return run
            elif packet.key in run.distinct and self.earlier.holds(run.distinct[packet.key]):
                run.drop(packet.key)  # That was a late copy from the earlier frame, and this is the real one.
        late_end = packet.kind == Kind.END and previous and not previous.closed and previous.accepts(packet)
        if late_end and previous and run.check != packet.position == previous.check:
            previous.add(packet)
            self.earlier = previous if previous.closed else self.earlier
            return previous
        if run.held and (packet.kind == Kind.FRAME or not run.accepts(packet)):
            self.cut(clash=packet.kind != Kind.FRAME)
        if not (run := self.run).held:
            self._born(run)
        run.add(packet)
        if Kind.END < packet.kind < OPTIONAL:
            self._shared.add(self.earlier.holds(packet))
        return self._reordered(packet) or (self.cut() if run.closed else run)

    def _reordered(self, packet: Found) -> Run | None:
        """The frame that the last runs make together, if this packet brings the proof of it."""
        pool, run = self._pool, self.run
        restarts = packet.kind == Kind.FRAME and pool.opening and pool.has_data
        if restarts or not pool.accepts(packet) or (pool.closed and pool.verified):
            self._pooled, self._pool = [], Run(self._number, run.distinct.values())
        else:
            pool.add(packet)
        if not self._pooled or self._pooled[-1] is not run:
            self._pooled = [*(part for part in self._pooled if not part.void), run][-_MOST_POOLED:]
        if not (self._pool.closed and self._pool.verified and self._pool.has_data):
            return None
        first, *others = (part for part in self._pooled if not part.void)
        if not others or not all(self._pool.accepts_all(part) for part in (first, *others)):
            return None
        for other in others:
            first.absorb(other)
        for lacking in [held for held in self._pool.distinct.values() if not first.holds(held)]:
            first.add(lacking)
        self.frames = [*(frame for frame in self.frames if not frame.void and frame is not first), first]
        self.earlier, self.run, self._shared = first, Run(self._number), set()
        return first

    def cut(self, clash: bool = False) -> Run:
        """End the run, and return the frame that it becomes or joins. `clash`: the next packet rivals one of it."""
        run, self.run, self._shared = self.run, Run(self._number), set()
        frame = self._group(run)
        self.frames = [earlier for earlier in self.frames if not earlier.void][-2:]
        self.run.after_clash = clash
        if frame.closed and frame.verified:
            self.earlier = frame
        return frame

    def _replace(self, old: list[Run], new: list[Run]) -> Run:
        for run in old:
            new[0].counts.add(run.counts)
            run.void = True
        for run in new:
            run.counts.repaired = sum(packet.repaired for packet in run.distinct.values())
            self._born(run)
        self.frames += new
        return new[-1]

    def _group(self, run: Run) -> Run:
        if original := next((frame for frame in self.frames if run.echoes(frame)), None):
            original.counts.repeated, run.void = original.counts.repeated + run.held, True
            original.counts.skipped_bytes += run.counts.skipped_bytes
            return original
        last = self.frames[-1] if self.frames else None
        previous = last if last and not last.closed else None
        if run.closing and not run.verified:
            runs = [previous, run] if previous and not previous.closing else [run]
            pool = [packet for part in runs for packet in part.distinct.values()]
            if (start := _proven_start(pool)) is not None:
                return self._replace(
                    runs, [Run(self._number, part) for part in (pool[:start], pool[start:]) if part]
                )
            if frame := _without_strays([run] if run.opening else runs):
                return self._replace([run] if run.opening else runs, [frame])
        restarts = previous and previous.has_data and run.opening and run.has_data
        late_opening = (
            last and last.closed and last.verified and not last.opening and run.opening and run.held == 1
        )
        if (
            last
            and (late_opening or (previous and not restarts and not run.after_pause))
            and last.accepts_all(run)
        ):
            # The frame was only interrupted: by a stray packet, or by a copy of its own FRAME.
            last.absorb(run)
            return last
        if previous and run.after_clash and not run.verified:
            # Either this is the next frame, or one of the two rivals is a stray.
            previous.mixed, run.mixed = previous.mixed or not previous.verified, True
        self.frames.append(run)
        return run


class RunSorter:
    """Puts each packet into its run. `born` is told of each new one."""

    def __init__(self, born: Callable[[Assembly], None]) -> None:
        self._born = born
        self._lanes: dict[int, _Lane] = {}
        self._begun = 0

    def add(self, packet: Found) -> Run:
        """Returns the run that the packet counts for."""
        if (lane := self._lanes.get(packet.number)) is None:
            lane = self._lanes[packet.number] = _Lane(packet.number, self._born)
        if self._begun - lane.last_seen >= _FRAMES_BETWEEN:
            if lane.run.held:
                lane.cut()
            lane.run.after_pause = True
        self._begun += packet.kind == Kind.FRAME
        lane.last_seen = self._begun
        return lane.add(packet)

    def settle(self, run: Run) -> None:
        """No more packets are waited for."""
        if (lane := self._lanes.get(run.number)) and lane.run is run:
            lane.cut()

    def forget(self, run: Run) -> None:
        if (lane := self._lanes.get(run.number)) and (
            lane.run is run or (not lane.run.held and run in lane.frames[-1:])
        ):
            del self._lanes[run.number]
