"""From a link's bytes to files: each frame's packets, its picture and the mask of its damage."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

from skycodec_model.errors import Error

from ..arguments import integer, positive
from ..decoding.frames import Decoder
from ..stream.assembler import Assembler, Orphans, Reception, Vanished
from ..stream.limits import Limits
from .feed import Feed
from .folder import Folder
from .preview import Preview

DEFAULT_WAIT = 2.0
DEFAULT_MEMORY = 1 << 26
#: So many reports are kept for the page.
RECENT = 120
#: Late packets or a second layer can improve so many frames under their own names: more than the assembler keeps.
_REVISABLE = 1024

#: `whole`: every packet came. `damaged`: some did not, though no pixel need have suffered. `undecoded`: only
#: its packets are kept. `vanished`: nothing came of `count` pictures. `orphans`: packets of no frame.
State = Literal["whole", "damaged", "undecoded", "vanished", "orphans"]


@dataclass(frozen=True)
class Report:
    """A line of the log."""

    state: State
    #: Of the first, if several vanished.
    picture_id: int | None = None
    count: int = 1
    #: The sender's, if the frame has one.
    timestamp: int | None = None
    #: How often late packets have improved the frame.
    revision: int = 0
    shape: tuple[int, ...] | None = None
    #: The share of its pixels that are not as they were sent.
    damage: float | None = None
    bytes: int = 0
    #: None if the frame's END, which counts them, is lost too.
    lost_packets: int | None = None
    #: Names in the folder.
    packets: str | None = None
    picture: str | None = None
    mask: str | None = None
    notes: tuple[str, ...] = ()
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="milliseconds"))

    def __str__(self) -> str:
        if self.state == "vanished":
            last = (self.picture_id or 0) + self.count - 1
            return (
                f"picture {last} vanished"
                if self.count == 1
                else f"pictures {self.picture_id} to {last} vanished"
            )
        if self.state == "orphans":
            return f"{self.bytes} bytes of packets make no frame ({self.notes[-1]}): {self.packets}"
        if self.state == "undecoded":
            outcome = f"not decoded ({self.notes[-1]})"
        elif self.state == "damaged":
            outcome = f"{self.damage:.1%} damaged" if self.damage else "incomplete, but no pixel suffered"
        else:
            outcome = "whole"
        return f"picture {self.picture_id}{' again' * bool(self.revision)}: {outcome}: {self.picture or self.packets}"


@dataclass
class Totals:
    """Frames by their latest state, and what the link brought."""

    whole: int = 0
    damaged: int = 0
    undecoded: int = 0
    vanished: int = 0
    orphans: int = 0
    bytes: int = 0
    packets: int = 0
    repeated_packets: int = 0
    #: In no valid packet.
    skipped_bytes: int = 0
    #: Thrown away because the backlog was full.
    dropped_bytes: int = 0

    @property
    def frames(self) -> int:
        return self.whole + self.damaged + self.undecoded


class Receiver:
    """Writes what `feed` brings into `folder`, and passes each `Report` to `listener`.

    A frame is written when it is whole or overdue: nothing of it has come for `wait` seconds, or `window`
    later frames have ended. Up to `memory` bytes of packets are kept, so that late ones can improve a frame.
    """

    def __init__(
        self,
        feed: Feed,
        folder: Folder,
        *,
        wait: float = DEFAULT_WAIT,
        window: int = 1,
        memory: int = DEFAULT_MEMORY,
        threads: int | None = None,
        limits: Limits | None = None,
        listener: Callable[[Report], object] | None = None,
    ) -> None:
        self.feed, self.folder, self._listener = feed, folder, listener
        self._assembler = Assembler(
            limits=limits,
            wait=positive("wait", wait),
            window=integer("window", window, 1),
            memory=integer("memory", memory, 1),
        )
        self._decoder = Decoder(salvage=True, threads=threads, limits=limits)
        #: The stem and state of each frame that may come again, by the assembler's index.
        self._written: dict[int, tuple[str, State]] = {}
        self._totals = Totals()
        self.recent: deque[Report] = deque(maxlen=RECENT)
        #: The last picture that was written.
        self.latest: tuple[Report, Preview] | None = None

    @property
    def totals(self) -> Totals:
        counts = self._assembler.counts
        return dataclasses.replace(
            self._totals,
            bytes=self.feed.meter.total,
            packets=counts.packets,
            repeated_packets=counts.repeated,
            skipped_bytes=counts.skipped_bytes,
            dropped_bytes=self.feed.dropped_bytes,
        )

    def run(self) -> Totals:
        """Receive until the feed ends or is stopped. Frames that are then incomplete are written too."""
        for data, now in self.feed:
            self._handle(self._assembler.push(data, now) if data else self._assembler.poll(now))
        self._handle(self._assembler.flush())
        return self.totals

    def _handle(self, events: Iterable[Reception | Vanished | Orphans]) -> None:
        for event in events:
            if isinstance(event, Vanished):
                report = Report("vanished", event.picture_ids.start, len(event.picture_ids))
            elif isinstance(event, Orphans):
                stem = self.folder.add_packets("orphans", event.data)
                report = Report(
                    "orphans", bytes=len(event.data), packets=f"{stem}.sky", notes=(event.reason,)
                )
            elif event.repeat:
                continue
            else:
                report = self._store(event)
            self._count(report.state, report.count)
            self.folder.log(vars(report))
            self.recent.append(report)
            if self._listener:
                self._listener(report)

    def _count(self, state: State, count: int) -> None:
        setattr(self._totals, state, getattr(self._totals, state) + count)

    def _store(self, reception: Reception) -> Report:
        """The packets are written first: whatever then goes wrong, they can be decoded later."""
        data = reception.data
        if earlier := self._written.pop(reception.index, None):
            stem, state = earlier
            self.folder.replace_packets(stem, data)
            self._count(state, -1)
        else:
            stem = self.folder.add_packets(f"id{reception.picture_id}", data)
        known: dict[str, Any] = {
            "picture_id": reception.picture_id,
            "timestamp": reception.timestamp,
            "revision": reception.revision,
            "bytes": len(data),
            "lost_packets": reception.lost,
            "packets": f"{stem}.sky",
        }
        if self.feed.behind:
            report = Report("undecoded", notes=("the receiver is behind the link",), **known)
        else:
            try:
                report = self._decode(reception, stem, known)
            except Error as error:
                report = Report("undecoded", notes=(str(error),), **known)
        self._written[reception.index] = stem, report.state
        if len(self._written) > _REVISABLE:
            del self._written[next(iter(self._written))]
        return report

    def _decode(self, reception: Reception, stem: str, known: dict[str, Any]) -> Report:
        decoded = self._decoder.salvaged(reception.frame)
        mask = decoded.mask() if decoded.damaged else None
        picture, mask_name = self.folder.write_picture(stem, decoded.image, decoded.metadata, mask)
        report = Report(
            "whole" if reception.whole and mask is None else "damaged",
            shape=decoded.image.shape,
            damage=0.0 if mask is None else float(mask.mean()),
            picture=picture,
            mask=mask_name,
            notes=tuple(decoded.notes),
            **known,
        )
        self.latest = report, Preview(decoded.image, mask)
        return report
