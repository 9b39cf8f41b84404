"""One-pass rate control in integers: a step for each zone, from its activity and the bits of earlier zones.

The `slcc` core does this behind its RATE register, and the host for `rate_control="zones"` and for links.
docs/rate-control.md explains it. Three kinds of number appear:

- A *level* is the logarithm of a step, in 64ths of an octave. So are an *activity* and a *contrast*, which is the
  usual magnitude of the coefficients of one *scale* (a wavelet level, from the finest; `dct` has one scale).
- A *density* is what a sample costs, in 1536ths of a bit.
- A *cost* is in 2048ths of a bit for each column of the picture, so that it does not grow with the width.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

OCTAVE = 64
#: RATE is in bits per pixel with this many fraction bits, and a cost has COST_BITS.
RATE_BITS, COST_BITS = 8, 11
#: Levels are chosen in multiples of this.
LEVEL_GRAIN = 4
#: No plan looks further ahead, so that a line-scan frame keeps its rate along the way.
HORIZON_LINES = 4096
#: A frame that has more entries leaves no map. They fill one block RAM.
MAP_ENTRIES = 512
#: A zone whose activity is more than CUT from the map's shows another scene. Both are without MAP_DROPS low bits.
CUT, MAP_DROPS = 4, 4
#: The smoothed activity is never further below the last one than this, so that sudden noise is met at once.
MOST_LAG = 2 * OCTAVE
#: Lines whose contrast is this far below their level cost too little to tell how the scene has changed.
QUIET = 48
#: A density below this says only that the step was too coarse to tell.
LEAST_DENSITY = 16
#: Limits that keep a core's registers short. No picture of up to 41 bits comes near them.
MOST_DENSITY, MOST_CONTRAST, MOST_BUFFER_COST = 2**17 - 1, 3071, 2**28 - 1
#: The buffer for which a frame is planned if none is given: at least this many bytes, and 3/8 of the frame.
LEAST_BUFFER = 16384


class Tuning(NamedTuple):
    """The fitted constants. All but the last are in 64ths of an octave."""

    #: Before anything is counted: the finest scale's contrast less the activity, and what each coarser one adds.
    offset: int
    tilt: int
    #: Added to the contrasts of lines that have not been seen; and of the last zone, which nothing can correct.
    margin: int
    last_margin: int
    #: The most by which the smoothed activity falls from one zone to the next.
    fall: int
    #: In 1024ths of a frame: what its rest gets however much has been spent, since starving it would ruin it.
    least_rest: int


class Setting(NamedTuple):
    """What is known of a frame before it starts. A frame uses the map of the one before if theirs are equal."""

    width: int
    height: int
    bands: int
    zone_lines: int
    scales: int
    #: In 256ths of a bit per pixel.
    rate: int
    #: Bits that may wait for the link, and bits of the frame that are in no zone's count.
    buffer: int
    reserved: int
    #: The range of the levels, and the coarsest for the top of a new scene, whose first line may be telemetry.
    finest: int
    coarsest: int
    coarsest_first: int
    tuning: Tuning

    @property
    def line_cost(self) -> int:
        return self.rate << (COST_BITS - RATE_BITS)

    @property
    def frame_cost(self) -> int:
        """Of the whole frame, or of the horizon."""
        return self.line_cost * min(self.height, HORIZON_LINES)

    @property
    def buffer_cost(self) -> int:
        return self.cost_of_bits(self.buffer)

    def cost_of_bits(self, bits: int) -> int:
        return min((bits << COST_BITS) // self.width, MOST_BUFFER_COST)


def default_buffer(rate: int, width: int, height: int) -> int:
    """In bytes."""
    return max(LEAST_BUFFER, (3 * rate * width * min(height, HORIZON_LINES)) >> (RATE_BITS + 6))


def logarithm(value: int) -> int:
    """Of a positive number, in 64ths of an octave, straight between the powers of two."""
    top = value.bit_length() - 1
    return (OCTAVE * top) + (((value * OCTAVE) >> top) - OCTAVE)


def density(excess: int) -> int:
    """For a contrast that exceeds the level by `excess`.

    It is a bit for each octave at fine steps, and goes as the step to the power of -1.5 at coarse ones.
    """
    scaled = excess + (excess >> 1)
    if scaled >= 0:
        return min(16 * (OCTAVE + scaled), MOST_DENSITY)
    return (16 * (OCTAVE + (scaled % OCTAVE))) >> -(scaled // OCTAVE)


def excess(found: int) -> int:
    """The inverse of `density`. 43/64 stands for two thirds."""
    if found >= 16 * OCTAVE:
        scaled = (found >> 4) - OCTAVE
    else:
        scaled = logarithm(max(found, LEAST_DENSITY)) - logarithm(16 * OCTAVE)
    return (43 * scaled) >> 6


def activity_level(activity: int, setting: Setting) -> int:
    """The logarithm of the mean difference that the meter saw, plus a quarter for the samples' own rounding."""
    pairs = max(setting.width // 2, 1) * setting.bands
    return logarithm(((16 * activity) // pairs) + 4) - (4 * OCTAVE)


class Entry(NamedTuple):
    """So many lines of the picture at one scale, and their contrast."""

    scale: int
    lines: int
    contrast: int


def cost_of(scale: int, lines: int, bands: int, found: int) -> int:
    """The cost of lines at a density. Each scale has a quarter of the samples of the one before."""
    return (lines * bands * found) >> (2 * scale)


@dataclass
class Zone:
    """A zone whose level is set. Once it is counted, its `entries` are part of the next frame's map."""

    frame: "Frame"
    number: int
    level: int
    #: Its own activity, and the smoothed one at that time.
    activity: int
    smoothed: int
    #: Its share of the rate, and what it was expected to cost.
    allowance: int
    expected: int
    entries: list[Entry]


@dataclass
class Frame:
    """A frame under way."""

    setting: Setting
    #: The zones of the frame before, for as long as they show this scene.
    map: list[Zone] | None
    #: What the zones so far were allowed, less what they cost.
    credit: int
    #: For each scale: the lines that have come but are not coded, its contrast less the smoothed activity, and
    #: its contrast less the map's.
    lags: list[int]
    offsets: list[int]
    changes: list[int]
    activity: int = 0
    issued: int = 0
    entries: int = 0
    zones: list[Zone] = field(default_factory=list)

    @property
    def lines_left(self) -> int:
        return max(self.setting.height - (self.issued * self.setting.zone_lines), 0)

    @property
    def can_be_map(self) -> bool:
        return self.setting.height <= HORIZON_LINES and self.entries <= MAP_ENTRIES

    def see(self, activity: int) -> None:
        """Take the next zone's activity."""
        tuning = self.setting.tuning
        if self.map and abs((activity >> MAP_DROPS) - (self.map[self.issued].activity >> MAP_DROPS)) > CUT:
            self.map = None
        if self.issued < 2:  # The second zone starts afresh too, in case the first line was telemetry.
            self.activity = activity
            self.offsets = [tuning.offset + (tuning.tilt * scale) for scale in range(self.setting.scales)]
        else:
            move = max((activity - self.activity) >> 1, -tuning.fall)
            self.activity = max(self.activity + move, activity - MOST_LAG)

    def forecast(self) -> tuple[list[Entry], list[Entry]]:
        """What the next zone will code, and what the rest of the frame will, that zone included."""
        if self.map:
            zones = [
                [
                    entry._replace(contrast=entry.contrast + self.changes[entry.scale])
                    for entry in zone.entries
                ]
                for zone in self.map[self.issued :]
            ]
            return zones[0], [entry for entries in zones for entry in entries]
        tuning, last = self.setting.tuning, self.lines_left <= self.setting.zone_lines
        base = self.activity + (tuning.last_margin if last else tuning.margin)
        rest = [
            Entry(scale, min(self.lines_left, HORIZON_LINES) + lag, base + offset)
            for scale, (lag, offset) in enumerate(zip(self.lags, self.offsets, strict=True))
        ]
        return (rest if last else [entry._replace(lines=self.setting.zone_lines) for entry in rest]), rest

    def cost(self, entries: Sequence[Entry], level: int) -> int:
        bands = self.setting.bands
        return sum(cost_of(e.scale, e.lines, bands, density(e.contrast - level)) for e in entries)


class Limits(NamedTuple):
    """Costs for one decision. Plans use three quarters of the buffer, and leave the rest for surprises."""

    #: For the zone: its share of the link, and half of what is free in the buffer.
    room: int
    #: For the rest of the frame: its share and the credit, as far as the buffer can hold that at the frame's end.
    budget: int
    #: What the zone may take in any case, because the link would idle and the credit could never be spent.
    spare: int


class Controller:
    """Call `start` for each frame, `decide` for each zone, and `learn` with each zone's bits, in order.

    A core learns a zone's bits before it decides the next. A host may be a zone later than that.
    """

    def __init__(self) -> None:
        self._frame: Frame | None = None
        self._setting: Setting | None = None
        self._pending: deque[Zone] = deque()
        #: Costs: what waits for a link of exactly the rate, and what earlier frames took beyond their sizes.
        self._backlog = self._debt = 0

    def start(self, setting: Setting) -> None:
        self._setting = setting

    def _begin(self, setting: Setting) -> Frame:
        before, scales = self._frame, setting.scales
        known = before and before.setting == setting and before.can_be_map and not before.lines_left
        repaid = min(self._debt, setting.frame_cost >> 6)
        reserved = setting.cost_of_bits(setting.reserved)
        self._debt -= repaid
        self._backlog += reserved
        zones = before.zones if before and known else None
        return Frame(setting, zones, -(repaid + reserved), [0] * scales, [0] * scales, [0] * scales)

    def _limits(self, frame: Frame) -> Limits:
        setting = frame.setting
        backlog = self._backlog + sum(zone.expected - zone.allowance for zone in self._pending)
        free = ((3 * setting.buffer_cost) >> 2) - backlog
        own, rest = (
            lines * setting.line_cost for lines in (setting.zone_lines, min(frame.lines_left, HORIZON_LINES))
        )
        least = (rest >> 3) + ((setting.frame_cost >> 10) * setting.tuning.least_rest)
        budget = max(rest + min(frame.credit, free), least)
        room = budget if frame.lines_left <= setting.zone_lines else max(own + (free >> 1), own >> 2)
        return Limits(room, budget, spare=max(own - backlog, 0) if frame.credit > free else 0)

    def decide(self, activity: int, lines: Sequence[int]) -> int:
        """The next zone's level: the finest at which the zone fits the buffer, and the frame its size.

        `activity` is the meter's, and `lines` are those of the picture that the zone will code at each scale.
        """
        if self._setting:
            self._frame, self._setting = self._begin(self._setting), None
        frame = self._frame
        assert frame and frame.lines_left
        setting = frame.setting
        frame.see(seen := activity_level(activity, setting))
        own, rest = frame.forecast()
        room, budget, spare = self._limits(frame)

        def fits(level: int) -> bool:
            cost = frame.cost(own, level)
            return cost <= room and (frame.cost(rest, level) <= budget or cost < spare)

        levels = range(setting.finest, setting.coarsest, LEVEL_GRAIN)
        level = setting.finest + (LEVEL_GRAIN * bisect_left(levels, True, key=fits))
        if not frame.issued and not frame.map:
            level = min(level, setting.coarsest_first)

        height = min(frame.lines_left, setting.zone_lines)
        # Until the zone is counted, its entries have the contrasts that were expected.
        entries = [
            Entry(scale, count, frame.activity + frame.offsets[scale])
            for scale, count in enumerate(lines)
            if count or not scale
        ]
        allowance, expected = height * setting.line_cost, frame.cost(own, level)
        zone = Zone(frame, frame.issued, level, seen, frame.activity, allowance, expected, entries)
        frame.lags = [lag + height - count for lag, count in zip(frame.lags, lines, strict=True)]
        frame.credit += allowance - expected
        frame.issued += 1
        frame.entries += len(entries)
        if frame.can_be_map:
            frame.zones.append(zone)
        self._pending.append(zone)
        return level

    def cut_short(self) -> None:
        """In place of `learn`: the frame ended in this zone, before its height. It teaches nothing."""
        self._pending.pop()
        self._frame = None

    def learn(self, bits: Sequence[int]) -> None:
        """Take the bits, by scale, of the oldest zone that has none yet."""
        zone = self._pending.popleft()
        frame, setting, cost = zone.frame, zone.frame.setting, 0
        for index, (scale, lines, _) in enumerate(zone.entries):
            if not lines:
                continue
            samples = setting.width * lines * setting.bands
            found = min((bits[scale] << (COST_BITS + (2 * scale))) // samples, MOST_DENSITY)
            cost += cost_of(scale, lines, setting.bands, found)
            contrast = min(zone.level + excess(found), MOST_CONTRAST)
            zone.entries[index] = Entry(scale, lines, contrast)
            if frame.map:
                foreseen = frame.map[zone.number].entries[index].contrast + frame.changes[scale]
                if max(contrast, foreseen) > zone.level - QUIET:
                    frame.changes[scale] += (contrast - foreseen) >> 2
            # A flat area at the finest step says nothing of the picture below it.
            surprise = contrast - zone.smoothed - frame.offsets[scale]
            if surprise > 0 or zone.level > setting.finest:
                frame.offsets[scale] += surprise >> 1
        most = setting.frame_cost
        frame.credit = min(max(frame.credit + zone.expected - cost, -most), most)
        self._backlog = min(max(self._backlog + cost - zone.allowance, 0), 2 * setting.buffer_cost)
        if (zone.number + 1) * setting.zone_lines >= setting.height:
            self._debt = min(max(self._debt - frame.credit, 0), most >> 2)
            frame.map = None
