"""One-pass rate control, `rate_control="zones"`: host code that sees nothing but what a core reports."""

import copy
import warnings
from collections import deque
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import ZONE_MULTIPLE, Header, Packet
from skycodec_model.rate import settings
from skycodec_model.rate.controller import default_buffer
from skycodec_model.slcc.steps import UNIT_CODE

from ...arguments import integer, positive
from ...codec import Quality, ZoneEncoder, of
from ..ladder import ladder
from ..table import Table, TableLike
from .link import Link
from .meter import activity
from .rules import DELAY_ZONES, Frame, LinkRule, PaperRule, RateRule, Rule, Zone, coded_lines
from .steering import Steering


def zone_lines(header: Header, bpp: float | None = None) -> int:
    """The zones of `dct` under one-pass control: the shortest, since the counts of the last two come too late.

    Longer ones pack better, but miss the size of a first frame by more than 5% too often.
    """
    return ZONE_MULTIPLE


class Controller:
    """Sets each zone's quality for a rate (`bpp`) or for a link, over any number of frames.

    A link has `link_speed` in bits per second, `frame_rate` in frames per second and `buffer` in bytes. Call
    `start` for each frame, `quality` for each zone, and `update` with each zone's count, in order. A count
    may come as soon as it is known: it is used only after the delay, so the qualities never depend on timing.

    With `bpp`, `buffer` is the most that may wait for a link of exactly that rate.
    """

    def __init__(
        self,
        *,
        bpp: float | None = None,
        table: TableLike | None = None,
        link_speed: float | None = None,
        frame_rate: float | None = None,
        buffer: int | None = None,
    ) -> None:
        if (bpp is None) == (link_speed is None):
            raise Error("a controller needs either bpp, or link_speed with frame_rate and buffer")
        self._bpp = None if bpp is None else min(positive("bpp", bpp), 2**20)
        self._table = None if table is None else Table.of(table)
        #: The link after every count so far, or None.
        self.link: Link | None = None
        if link_speed is not None:
            frame_bytes = positive("link_speed", link_speed) / positive("frame_rate", frame_rate) / 8
            self.link = Link(integer("buffer", buffer, 1), min(frame_bytes, 2.0**60))
        self._buffer = None if buffer is None else min(integer("buffer", buffer, 1), 2**40)
        #: The guard's fill, drain and limit, for frames that are coded as on a chip; and the golden model's encoder.
        self._bucket = np.zeros(3, np.int64)
        self.model: Any = None
        self._rule: Rule | None = None
        self._frame: Frame | None = None
        #: Zones that the rule has not learnt from, and the counts of the first of them.
        self._pending: deque[Zone] = deque()
        self._counts: deque[int] = deque()

    def _new_rule(self, header: Header) -> Rule:
        if self.link:
            return LinkRule(self._table, self.link)
        if of(header).traits.rate_tables and header.profile == "paper" and self._bpp:
            return PaperRule(self._table, self._bpp)
        return RateRule(self._table, self._buffer)

    def start(self, header: Header, reserved: int = 0) -> None:
        """Begin a frame, of which `reserved` bytes are in no zone's count."""
        if self._table and not of(header).traits.rate_tables:
            raise Error(f"table is for codec dct, not {header.codec}")
        if self.link:
            self.link.check(header, reserved)
        target = self.link.frame_bytes if self.link else (self._bpp or 0) * header.width * header.height / 8
        self._frame = Frame(header, reserved, target, spent=reserved)
        self._rule = self._rule or self._new_rule(header)

    @property
    def on_chip(self) -> bool:
        """Whether software codes the frame as a core with RATE set does. For a link it can do better than the guard."""
        return bool(self._frame and not self.link and settings.on_chip(self._frame.header))

    @property
    def registers(self) -> tuple[int, int, int]:
        """For such a frame: RATE, the bytes outside its zones, and the bytes of the buffer."""
        assert self._frame and self._bpp
        header, rate = self._frame.header, settings.rate_register(self._bpp)
        return rate, self._frame.reserved, self._buffer or default_buffer(rate, header.width, header.height)

    def take_over(self) -> tuple[Steering, NDArray[np.int64]]:
        """For such a frame, in place of `quality` and `update`: the controller itself, and the guard's bucket."""
        assert self._frame and isinstance(self._rule, RateRule)
        self._learn(0)
        header, (rate, reserved, buffer) = self._frame.header, self.registers
        self._rule.steering.start(settings.setting(header, rate, reserved, buffer))
        if of(header).two_layers(header):  # These have no guard.
            self._bucket[0] = 0
            return self._rule.steering, np.array([0, 0, 2**62])
        self._bucket[:] = self._bucket[0] + (8 * reserved), *settings.guard(header, rate, buffer)
        return self._rule.steering, self._bucket

    def _learn(self, unknown: int) -> None:
        """From all zones but so many of the newest."""
        while len(self._pending) > unknown:
            if not self._counts:
                raise Error(f"the count of zone {self._pending[0].number} is due: call update first")
            zone, count = self._pending.popleft(), self._counts.popleft()
            zone.frame.spent += count
            assert self._rule
            self._rule.learn(zone, count)

    def quality(self, activity: int | None = None) -> Quality:
        """The quality of the next zone. Without the zone's `activity`, the start of a scene is coded blind."""
        if activity is not None:
            activity = integer("a zone's activity", activity, 0)
        frame, rule = self._frame, self._rule
        if frame is None or rule is None or frame.issued == frame.header.zones:
            raise Error("no frame has a zone left: call start first")
        self._learn(DELAY_ZONES - 1)
        zone = Zone(frame, frame.issued, activity)
        quality = rule.decide(zone, self._pending)
        self._pending.append(zone)
        frame.issued += 1
        return quality

    def _uncounted(self) -> Zone:
        if len(self._counts) == len(self._pending):
            raise Error("no zone is waiting for its count: call quality first")
        return self._pending[len(self._counts)]

    def overflow(self, count: int) -> float:
        """The bytes by which this, as the next count, would overflow the link's buffer."""
        return max(self._uncounted().through(self.link, count).level - self.link.size, 0) if self.link else 0

    def coarser(self, octaves: float) -> Quality | None:
        """For an encoder that can code a zone again: a coarser quality for it, or None if there is none."""
        zone = self._uncounted()
        header = zone.frame.header
        scale = ladder(header, self._table, 8 * zone.frame.target / (header.width * header.height))
        if scale.nearest(zone.level) == scale.coarsest:
            return None
        rung = scale.nearest(zone.level + octaves)
        zone.level = rung / scale.per_octave
        assert self._rule
        self._rule.revise(zone)
        return scale.quality(rung)

    def update(self, count: int, bits: NDArray[np.int64] | None = None) -> None:
        """Take the bytes of the oldest zone that has no count yet. With its `bits` by scale, they act at once."""
        zone, count = self._uncounted(), integer("a zone's count", count, 0)
        if self.link:
            if excess := self.overflow(count):
                warnings.warn(
                    f"zone {zone.number} overflows the link's buffer by {excess:.0f} bytes", stacklevel=2
                )
            self.link = zone.through(self.link, count)
        self._counts.append(count)
        if bits is not None:
            zone.bits = bits
            self._learn(len(self._pending) - len(self._counts))


class Loop:
    """A controller and a software encoder for one frame.

    Unlike a core, software still has a zone's lines when it learns their size. So a zone that would overflow
    a link's buffer is coded again with a coarser step, and the buffer holds in any scene.
    """

    def __init__(self, controller: Controller, encoder: ZoneEncoder, header: Header) -> None:
        self._controller, self._header = controller, header
        #: An encoder of chains has a `writer`, which counts bits by scale and has the guard.
        self._encoder: Any = encoder
        self._steering, self._zone, self._cut_short = None, 0, False
        if controller.on_chip:
            self._steering, cast(Any, encoder).writer.bucket = controller.take_over()

    def _bits(self, other_bytes: int) -> NDArray[np.int64]:
        bits: NDArray[np.int64] = self._encoder.writer.level_bits
        bits[0] += 8 * other_bytes
        return bits

    def _push_as_on_chip(
        self, steering: Steering, rows: NDArray[Any], other_bytes: int
    ) -> tuple[int, list[Packet]]:
        code = UNIT_CODE + steering.decide(
            activity(rows, self._header), coded_lines(self._header, self._zone)
        )
        self._encoder.writer.bucket[0] += 8 * other_bytes
        packets, _ = self._encoder.push(rows, code)
        if self._cut_short:
            steering.cut_short()
        else:
            steering.learn(self._bits(other_bytes))
        self._zone += 1
        return code, packets

    def push(self, rows: NDArray[Any], other_bytes: int = 0) -> tuple[Quality, list[Packet]]:
        """Code the next zone, with which `other_bytes` are sent. Returns its quality and the completed packets."""
        if self._steering:
            return self._push_as_on_chip(self._steering, rows, other_bytes)
        controller = self._controller
        before = copy.copy(self._encoder) if controller.link else self._encoder
        quality = controller.quality(activity(rows, self._header))
        packets, count = self._encoder.push(rows, quality)
        while controller.link and (excess := controller.overflow(count + other_bytes)):
            quality = controller.coarser(1)
            if quality is None:
                raise Error(
                    f"the link is too slow for these frames: its buffer overflows by {excess:.0f} bytes "
                    "even at the coarsest quality"
                )
            self._encoder = copy.copy(before)
            packets, count = self._encoder.push(rows, quality)
        by_scale = settings.on_chip(self._header) and not self._cut_short
        controller.update(count + other_bytes, self._bits(other_bytes) if by_scale else None)
        return quality, packets

    def set_height(self, height: int) -> None:
        """Give a frame of open height its height, just before its last zone."""
        self._encoder.set_height(height)
        self._cut_short = True
