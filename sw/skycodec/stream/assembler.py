"""Frames from a live link, in bounded memory. Nothing here decodes a pixel or looks at a clock."""

import math
from collections import OrderedDict
from dataclasses import dataclass, field

from skycodec_model.errors import Error
from skycodec_model.header import Kind

from .assembly import Assembly, Counts
from .frame import Frame
from .framing import Bytes, Found, as_buffer
from .limits import Limits, checked_limits
from .resync import Scanner
from .salvage import MOST_VANISHED, REORDER, Sorter

#: Frames that are waited for at once, and those that are remembered. Together they are fewer than the 256 frame
#: numbers, so that no packet is taken for a late one of the frame that last had its number.
_MOST_OPEN, _MOST_REMEMBERED = 96, 128
#: Input is taken in such portions, so that a large push needs no more memory than many small ones.
_PORTION_BYTES = 1 << 20


@dataclass
class Reception:
    """A frame that is whole, or that is no longer waited for."""

    #: For `Decoder(salvage=True).salvaged`.
    frame: Frame
    #: Counts the frames given, from 0. A frame that late packets improve is given again, with the same index.
    index: int
    revision: int
    #: Its packets are a valid stream.
    whole: bool
    #: It is a second copy of a frame that was whole already.
    repeat: bool
    #: Its distinct packets, FRAME and END too, and how many are known to be lost: None until an END says.
    packets: int
    lost: int | None

    @property
    def picture_id(self) -> int:
        return self.frame.number

    @property
    def timestamp(self) -> int | None:
        return self.frame.timestamp

    @property
    def data(self) -> bytes:
        """Its packets, each once and in order."""
        return bytes(self.frame.data)


@dataclass
class Vanished:
    """Pictures of a sequence of which nothing usable came."""

    picture_ids: range


@dataclass
class Orphans:
    """Packets that make no frame. `merge` may still find a place for them."""

    data: bytes
    reason: str


Event = Reception | Vanished | Orphans


@dataclass
class _Watch:
    """What is kept about an assembly."""

    #: When its last packet came, and how many later frames have ended since.
    heard: float
    overtaken: int = 0
    #: It has been counted as a frame that overtook others.
    counted: bool = False
    #: Once it has been given: its index, how often, and the packets that it held.
    index: int | None = None
    revisions: int = 0
    given: int = 0
    memory: int = 0


@dataclass
class _Gap:
    """Identities that were skipped, but may yet come."""

    since: float
    parts: list[range] = field(default_factory=list)
    overtaken: int = 0


class Assembler:
    """Takes packets that are lost, repeated, reordered, late or cut anywhere, and gives frames.

    A frame is given as soon as it is whole, or else once it is overdue: no packet of it has come for `wait`
    seconds or while `window` later frames ended, or the packets held take more than `memory` bytes.

    With `in_order`, a frame waits for those sent before it and is given only once. `wait` then runs only for a
    frame whose END has come.
    """

    def __init__(
        self,
        limits: Limits | None = None,
        *,
        wait: float = 2.0,
        window: int = 1,
        memory: int = 2**28,
        in_order: bool = False,
    ) -> None:
        if not wait >= 0 or window < 1 or memory < 1:
            raise Error(
                f"wait cannot be negative and window and memory must be positive, not {wait}, {window} and {memory}"
            )
        self._wait, self._window, self._most_memory, self._in_order = wait, window, memory, in_order
        self._scanner, self._sorter = Scanner(checked_limits(limits)), Sorter(self._born)
        #: In the order of sending, as far as that shows.
        self._open: list[Assembly] = []
        #: The frames given, the one that was last heard of last.
        self._remembered: OrderedDict[Assembly, None] = OrderedDict()
        self._watches: dict[Assembly, _Watch] = {}
        self._memory = self._frames = 0
        self._now = self._heard = 0.0
        self._unrepaired = False
        #: The identity that the sequence has reached, and where in the stream the frames given so far end.
        self._last_id: int | None = None
        self._given_to = 0
        self._gaps: list[_Gap] = []
        self._events: list[Event] = []

    @property
    def counts(self) -> Counts:
        return self._sorter.counts

    def push(self, data: Bytes, now: float = 0.0) -> list[Event]:
        """Take any number of bytes, which came at the time `now` in seconds."""
        data = as_buffer(data)
        if len(data):
            self._now = self._heard = now
            self._unrepaired = True
        for start in range(0, len(data), _PORTION_BYTES):
            for packet in self._scanner.push(data[start : start + _PORTION_BYTES]):
                self._take(packet)
        return self.poll(now)

    def poll(self, now: float) -> list[Event]:
        """What the passing of time alone brings."""
        self._now = now
        if self._unrepaired and now - self._heard >= self._wait:
            self._repair()
        self._review()
        events, self._events = self._events, []
        return events

    def flush(self) -> list[Event]:
        """Give up waiting for anything, as at the end of the input."""
        self._repair()
        trailing = self._sorter.skip_to(self._scanner.received)
        if self._open:
            self._open[-1].counts.skipped_bytes += trailing
        while self._open:
            self._give(self._open[0])
        self._report_gaps(everything=True)
        return self.poll(self._now)

    def _repair(self) -> None:
        self._unrepaired, now, self._now = False, self._now, self._heard
        for packet in self._scanner.repair_tail():
            self._take(packet)
        self._now = now

    def _born(self, assembly: Assembly) -> None:
        self._watches[assembly] = _Watch(self._now)
        self._enqueue(assembly)

    def _enqueue(self, assembly: Assembly) -> None:
        later = (
            at for at, other in enumerate(self._open) if 0 < (other.number - assembly.number) % 256 <= REORDER
        )
        self._open.insert(next(later, len(self._open)), assembly)

    def _take(self, packet: Found) -> None:
        before = len(self._open)
        assembly = self._sorter.add(packet)
        if (
            watch := self._watches.get(assembly)
        ) is None:  # Version 1 can return to a frame that was forgotten.
            return
        self.counts.repeated += assembly.memory == watch.memory
        self._memory, watch.memory = self._memory + assembly.memory - watch.memory, assembly.memory
        watch.heard, watch.overtaken = self._now, 0
        if assembly in self._remembered:
            self._remembered.move_to_end(assembly)
            if assembly.held != watch.given and not self._in_order:
                del self._remembered[assembly]
                self._enqueue(assembly)
        if packet.kind == Kind.END and assembly.closed:
            self._overtake(assembly)
        elif packet.kind == Kind.FRAME and len(self._open) > max(before, 1) and self._open[-1] is assembly:
            self._overtake(self._open[-2])  # Its END may be lost.
        if (
            packet.kind <= Kind.END
            or len(self._open) > before
            or self._memory > self._most_memory
            or (not watch.given and assembly.whole)
        ):
            self._review()

    def _overtake(self, ended: Assembly) -> None:
        """Count a frame against those before it, unless it is too small beside them to be more than strays."""
        watch = self._watches[ended]
        if watch.counted or not ended.has_data or ended not in self._open:
            return
        watch.counted = True
        for earlier in self._open[: self._open.index(ended)]:
            self._watches[earlier].overtaken += ended.whole or 2 * ended.held >= earlier.held

    def _overdue(self, assembly: Assembly) -> bool:
        watch = self._watches[assembly]
        silent = self._now - watch.heard >= self._wait and (assembly.closed or not self._in_order)
        return silent or watch.overtaken >= self._window

    def _review(self) -> None:
        for assembly in [assembly for assembly in self._open if assembly.void]:
            self._forget(assembly)
        due = [assembly for assembly in self._open if assembly.whole or self._overdue(assembly)]
        if self._in_order:
            due = self._due_in_order(due)
        for assembly in due:
            self._give(assembly)
        while len(self._open) > _MOST_OPEN:
            self._give(self._open[0])
        while len(self._remembered) > _MOST_REMEMBERED or self._memory > self._most_memory // 4:
            if self._remembered:
                self._forget(next(iter(self._remembered)))
            elif self._open and self._memory > self._most_memory:
                self._give(self._open[0])
            else:
                break
        self._report_gaps(everything=False)

    def _due_in_order(self, due: list[Assembly]) -> list[Assembly]:
        """A frame that is overdue takes those before it along. One that is whole waits for them."""
        last = max(
            (self._open.index(assembly) for assembly in due if assembly.closed and not assembly.whole),
            default=-1,
        )
        ready = self._open[: last + 1]
        for assembly in self._open[last + 1 :]:
            if assembly not in due and (assembly.opened or assembly.closed):
                break
            ready += [assembly] if assembly in due else []
        return ready

    def _forget(self, assembly: Assembly) -> None:
        if assembly in self._open:
            self._open.remove(assembly)
        self._remembered.pop(assembly, None)
        self._memory -= self._watches.pop(assembly).memory
        if not assembly.void:
            self._sorter.forget(assembly)

    def _give(self, assembly: Assembly) -> None:
        if assembly not in self._open:
            return
        self._sorter.settle(assembly)
        if assembly.void:
            self._forget(assembly)
            return
        self._open.remove(assembly)
        self._remembered[assembly], watch = None, self._watches[assembly]
        try:
            self._events.append(self._reception(assembly, watch))
        except Error as error:
            self._events.append(Orphans(assembly.data(), str(error)))
        watch.given = assembly.held
        if assembly.whole:
            assembly.release()
        self._memory, watch.memory = self._memory + assembly.memory - watch.memory, assembly.memory

    def _reception(self, assembly: Assembly, watch: _Watch) -> Reception:
        frame = assembly.frame()
        follows = self._last_id in (None, frame.number - 1) and assembly.start >= self._given_to
        if not (assembly.has_data or (assembly.opened and assembly.closed) or (follows and not self._open)):
            raise Error(f"only a header came of picture {frame.number}")
        if watch.index is None:
            watch.index, self._frames = self._frames, self._frames + 1
            self._note_identity(assembly, frame.number)
        watch.revisions, self._given_to = watch.revisions + 1, max(self._given_to, assembly.end)
        between = len(frame.starts) + len(frame.optional_heads)
        lost = 0 if assembly.whole else max(frame.tally.packets - between, 0) if frame.tally else None
        return Reception(
            frame, watch.index, watch.revisions - 1, assembly.whole, assembly.repeat, assembly.held, lost
        )

    def _note_identity(self, assembly: Assembly, picture_id: int) -> None:
        last = self._last_id
        if (
            last is not None and picture_id < 256 <= last + REORDER and assembly.picture_id() is None
        ):  # Only the low byte is known.
            picture_id = last + (picture_id - last + 128) % 256 - 128
        for gap in self._gaps:
            gap.overtaken += 1
            sides = (
                (part[: picture_id - part.start], part[picture_id - part.start + 1 :])
                if picture_id in part
                else (part,)
                for part in gap.parts
            )
            gap.parts = [part for both in sides for part in both if part]
        step = math.inf if last is None else picture_id - last
        if abs(step) > REORDER and last is not None and assembly.held <= 2 and not assembly.whole:
            return  # A stray says nothing about the sequence.
        if last is not None and 1 < step <= MOST_VANISHED:
            self._gaps.append(_Gap(self._now, [range(last + 1, picture_id)]))
        if step > 0 or step < -REORDER:
            self._last_id = picture_id
        self._report_gaps(everything=self._in_order)

    def _report_gaps(self, everything: bool) -> None:
        for gap in list(self._gaps):
            overdue = gap.overtaken >= self._window or self._now - gap.since >= self._wait
            awaited = any(
                (other.opened or other.closed) and (other.number - part.start) % 256 < len(part)
                for part in gap.parts
                for other in self._open
            )
            if everything or (overdue and not awaited) or len(self._gaps) > _MOST_OPEN:
                self._events += map(Vanished, gap.parts)
                self._gaps.remove(gap)
