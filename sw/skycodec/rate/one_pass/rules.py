"""How a zone's quality is set: the paper's rule, and feedback for a rate or for a link."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from skycodec_model.header import Header

from ...codec import Quality
from .. import ladder
from ..table import Table
from .forecast import Forecast
from .link import Link, held_bytes
from .tuning import TUNINGS

#: Zone n is coded with the counts up to zone n - DELAY_ZONES, which a host has by then from either core.
DELAY_ZONES = 2
#: Section 3.3.3 of the paper: the factors on the rate that is looked up, and its limits.
PAPER_DOWN, PAPER_UP = 0.8, 1.24
PAPER_LEAST, PAPER_MOST = 0.5, 4.0
#: A frame of a known scene gets this share of a new scene's leeway.
_FAMILIAR_LEEWAY = 0.25
#: It repays what earlier frames borrowed, so that a sequence keeps its rate. These shares of a frame are the
#: most that it repays, and the most that is remembered.
_REPAYMENT, _MOST_DEBT = 0.015, 0.25
#: Caution aims no further below a frame's size than this share.
_MOST_IN_HAND = 0.01
#: No plan looks further ahead than this.
_HORIZON_LINES = 2048
#: However much has been spent, the rest of a frame gets this share of what its size would entitle it to.
_LEAST_SHARE = 0.06
#: The link's buffer is kept this full, or a quarter of a frame if that is less: enough to keep the link busy.
_RESTING_SHARE = 1 / 8
#: The share of the buffer that feedback plans to use. The rest is for zones that are busier than expected.
_PLANNED_SHARE = 1 / 2


@dataclass
class Frame:
    """A frame under way. Its `target` and `spent` bytes include the `reserved` ones."""

    header: Header
    reserved: int
    target: float
    spent: int = 0
    issued: int = 0
    forecast: Forecast | None = field(default=None, repr=False)


@dataclass
class Zone:
    """A zone whose quality is set. `level` is the logarithm of its step."""

    frame: Frame
    number: int
    activity: int | None = None
    level: float = 0.0

    @property
    def lines_so_far(self) -> int:
        header = self.frame.header
        return min((self.number + 1) * header.zone_lines, header.height)

    @property
    def duration(self) -> float:
        """In frames."""
        header = self.frame.header
        return (self.lines_so_far - self.number * header.zone_lines) / header.height

    def through(self, link: Link, count: float) -> Link:
        """The link after this zone. The frame's other packets are taken to enter with its first zone."""
        header = self.frame.header
        held = held_bytes(header) if self.number + 1 < header.zones else 0
        return link.drained(self.duration).filled(count + (0 if self.number else self.frame.reserved), held)


class Rule(ABC):
    @abstractmethod
    def learn(self, zone: Zone, count: int) -> None: ...

    @abstractmethod
    def decide(self, zone: Zone, pending: Sequence[Zone]) -> Quality:
        """`pending` are the earlier zones whose counts are not known yet."""


class PaperRule(Rule):
    """Look up a lower rate in the table while the frame so far is above its target, and else a higher one."""

    def __init__(self, table: Table | None, bpp: float) -> None:
        self._table, self._bpp, self.factor = table, bpp, 1.0

    def learn(self, zone: Zone, count: int) -> None:
        frame = zone.frame
        scaled = (frame.spent - frame.reserved) * frame.header.height / zone.lines_so_far
        factor = self.factor * (PAPER_DOWN if scaled + frame.reserved > frame.target else PAPER_UP)
        self.factor = min(max(factor, PAPER_LEAST), PAPER_MOST)

    def decide(self, zone: Zone, pending: Sequence[Zone]) -> Quality:
        header = zone.frame.header
        table = self._table or Table.shipped(header.bits)
        return ladder.matrices(header, table.lookup(header, self._bpp * self.factor))


class RateRule(Rule):
    """Hold the frame's mean step while its size is forecast to be near the target; else the step that makes it so."""

    def __init__(self, table: Table | None) -> None:
        self._table = table
        self._forecast: Forecast | None = None
        #: The sum of the frame's levels so far.
        self._levels = 0.0
        #: What earlier frames took beyond their sizes.
        self._debt = 0.0

    def learn(self, zone: Zone, count: int) -> None:
        frame = zone.frame
        assert frame.forecast
        frame.forecast.learn(zone.number, zone.level, count)
        if zone.number + 1 == frame.header.zones:
            self._debt = min(max(self._debt + frame.spent - frame.target, 0), _MOST_DEBT * frame.target)

    def _begin(self, frame: Frame, bpp: float) -> Forecast:
        header = frame.header
        frame.forecast = self._forecast = Forecast(header, self._forecast)
        if self._table:
            frame.forecast.expect(
                math.log2(ladder.mean_step(header, self._table.lookup(header, bpp))), frame.target
            )
        self._levels = 0.0
        return frame.forecast

    @staticmethod
    def _expected(zone: Zone) -> float:
        assert zone.frame.forecast
        return zone.frame.forecast.outlook(zone.number, zone.number + 1).size(zone.level)

    def _level(self, zone: Zone, pending: Sequence[Zone], forecast: Forecast) -> float:
        frame, header, zones = zone.frame, zone.frame.header, forecast.zones
        left = frame.target - frame.spent - sum(self._expected(z) for z in pending if z.frame is frame)
        # A very tall frame, as from a line-scan camera, must keep its rate along the way.
        stop = min(zone.number + math.ceil(_HORIZON_LINES / header.zone_lines), header.zones)
        left -= frame.target * zones.between(stop, header.zones) / zones.total
        rest, tuning = forecast.outlook(zone.number, stop), TUNINGS[header.codec]
        least = rest.overhead + _LEAST_SHARE * frame.target * rest.samples / zones.total
        leeway = frame.target * min(_HORIZON_LINES / header.height, 1)
        if forecast.has_map:
            left -= min(self._debt, _REPAYMENT * leeway)
            leeway *= _FAMILIAR_LEEWAY
        left += tuning.borrow * leeway * (1 - zone.number / header.zones)
        if not zone.number:
            return rest.level(max(left, least))
        usual = self._levels / zone.number
        # The counts of the last zones come too late to be made up for.
        unchecked = min(zones.between(max(header.zones - DELAY_ZONES, 0), header.zones) / rest.samples, 1)
        in_hand = tuning.caution * unchecked * float(rest.slopes(usual).sum())
        most = left + max(tuning.over * leeway - in_hand, -_MOST_IN_HAND * frame.target)
        size = rest.size(usual)
        allowed = min(max(size, most - tuning.band * leeway), most)
        return usual if allowed == size else rest.level(max(allowed, least), usual)

    def decide(self, zone: Zone, pending: Sequence[Zone]) -> Quality:
        frame, header = zone.frame, zone.frame.header
        bpp = 8 * frame.target / (header.width * header.height)
        forecast = frame.forecast or self._begin(frame, bpp)
        forecast.begin(zone.number, zone.activity)
        scale = ladder.ladder(header, self._table, bpp)
        rung = scale.nearest(self._level(zone, pending, forecast))
        zone.level = rung / scale.per_octave
        self._levels += zone.level
        return scale.quality(rung)


class LinkRule(RateRule):
    """The step at which frames like this one keep the link busy, or a coarser one to spare the buffer."""

    def __init__(self, table: Table | None, link: Link) -> None:
        super().__init__(table)
        self._link = link

    def learn(self, zone: Zone, count: int) -> None:
        super().learn(zone, count)
        self._link = zone.through(self._link, count)

    def _level(self, zone: Zone, pending: Sequence[Zone], forecast: Forecast) -> float:
        link, frame, header = self._link, zone.frame, zone.frame.header
        for earlier in pending:
            link = earlier.through(link, self._expected(earlier))
        held = min(held_bytes(header), link.frame_bytes)
        resting = min(_RESTING_SHARE * (link.size - held), link.frame_bytes / 4)
        # A backlog is paid off over one frame or the horizon, but never with more than half of the link.
        count = min(math.ceil(_HORIZON_LINES / header.zone_lines), header.zones)
        first = min(zone.number, header.zones - count)
        ahead = forecast.outlook(first, first + count)
        carried = (link.frame_bytes - frame.reserved) * ahead.samples / forecast.zones.total
        level = ahead.level(carried + max(resting - link.backlog, -carried / 2))
        room = held + _PLANNED_SHARE * (link.size - held) - link.level
        for zones in (1, 4):
            stop = min(zone.number + zones, header.zones)
            lines = min(stop * header.zone_lines, header.height) - zone.number * header.zone_lines
            sent = link.frame_bytes * lines / header.height
            # Past the planned share a zone still gets a quarter of the link, while the buffer can take that.
            size = max(room + sent, min(sent / 4, (link.size - link.level) / 4))
            level = max(level, forecast.outlook(zone.number, stop).level(size))
        return level
