"""The controller of `skycodec_model.rate.controller` as two kernels, which take microseconds for a zone."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.rate.controller import (
    COST_BITS,
    CUT,
    HORIZON_LINES,
    LEAST_DENSITY,
    LEVEL_GRAIN,
    MAP_DROPS,
    MAP_ENTRIES,
    MOST_CONTRAST,
    MOST_DENSITY,
    MOST_LAG,
    QUIET,
    Setting,
)

from ...runtime.jit import kernel

MOST_SCALES = 8


def _record(numbers: str, by_scale: str = "") -> np.dtype[Any]:
    fields: list[Any] = [(name, np.int64) for name in numbers.split()]
    return np.dtype(fields + [(name, np.int64, MOST_SCALES) for name in by_scale.split()])


#: The fields are named as in the model. `link` lasts from frame to frame; `unsettled` is what the zones without a
#: count are expected to cost beyond their allowance.
_LINK = _record("backlog debt unsettled")
_FRAME = _record(
    "width height bands zone_lines scales line_cost frame_cost buffer finest coarsest coarsest_first "
    "offset tilt margin last_margin fall least_rest mapped credit activity issued entries",
    "lags offsets changes",
)
_ZONE = _record("level activity smoothed allowance expected", "lines contrasts")


@kernel(_nrt=False)
def _logarithm(value: int) -> int:
    top = 0
    while value >> (top + 1):
        top += 1
    mantissa = value >> (top - 6) if top >= 6 else value << (6 - top)
    return (top << 6) + (mantissa & 63)


@kernel(_nrt=False)
def _cost(scale: int, samples: int, excess: int) -> int:
    scaled = (3 * excess) >> 1
    density = (scaled + 64) << 4 if scaled >= 0 else (((scaled & 63) + 64) << 4) >> min(-(scaled >> 6), 63)
    return (samples * min(density, MOST_DENSITY)) >> (2 * scale)


@kernel(_nrt=False)
def _forecast(frame: Any, before: Any, left: int, level: int) -> tuple[int, int]:
    """The costs of the next zone, and of all the `left` lines, at a level."""
    own = rest = 0
    if frame.mapped:
        for number in range(len(before) - 1, frame.issued - 1, -1):
            zone, own = before[number], 0
            for scale in range(frame.scales):
                excess = zone.contrasts[scale] + frame.changes[scale] - level
                own += _cost(scale, zone.lines[scale] * frame.bands, excess)
            rest += own
        return own, rest
    last = left <= frame.zone_lines
    for scale in range(frame.scales):
        excess = frame.activity + frame.offsets[scale] + (frame.last_margin if last else frame.margin) - level
        own += _cost(scale, frame.zone_lines * frame.bands, excess)
        rest += _cost(scale, (min(left, HORIZON_LINES) + frame.lags[scale]) * frame.bands, excess)
    return (rest if last else own), rest


@kernel(_nrt=False)
def _decide(links: Any, frames: Any, zones: Any, before: Any, activity: int, lines: Any) -> int:
    link, frame = links[0], frames[0]
    zone, left = zones[frame.issued % len(zones)], frame.height - (frame.issued * frame.zone_lines)
    seen = _logarithm(((activity << 4) // (max(frame.width >> 1, 1) * frame.bands)) + 4) - 256
    if frame.mapped and abs((seen >> MAP_DROPS) - (before[frame.issued].activity >> MAP_DROPS)) > CUT:
        frame.mapped = 0
    if frame.issued < 2:
        frame.activity = seen
        for scale in range(frame.scales):
            frame.offsets[scale] = frame.offset + (scale * frame.tilt)
    else:
        frame.activity = max((frame.activity + seen) >> 1, frame.activity - frame.fall, seen - MOST_LAG)

    share, ahead = frame.zone_lines * frame.line_cost, min(left, HORIZON_LINES) * frame.line_cost
    waiting = link.backlog + link.unsettled
    free = ((3 * frame.buffer) >> 2) - waiting
    unspendable = frame.credit > free
    budget = ahead + (free if unspendable else frame.credit)
    budget = max(budget, (ahead >> 3) + (frame.least_rest * (frame.frame_cost >> 10)))
    room = max(share + (free >> 1), share >> 2) if left > frame.zone_lines else budget
    low, high = 0, (frame.coarsest - frame.finest + LEVEL_GRAIN - 1) // LEVEL_GRAIN
    while low < high:
        middle = (low + high) >> 1
        own, rest = _forecast(frame, before, left, frame.finest + (middle * LEVEL_GRAIN))
        fills_idle_link = unspendable and own + waiting < share
        too_fine = own > room or (rest > budget and not fills_idle_link)
        low, high = (middle + 1, high) if too_fine else (low, middle)
    level = frame.finest + (low * LEVEL_GRAIN)
    if frame.issued == 0 and not frame.mapped:
        level = min(level, frame.coarsest_first)

    height = min(left, frame.zone_lines)
    zone.level, zone.activity, zone.smoothed = level, seen, frame.activity
    zone.allowance, zone.expected = height * frame.line_cost, _forecast(frame, before, left, level)[0]
    for scale in range(frame.scales):
        zone.lines[scale], zone.contrasts[scale] = lines[scale], frame.activity + frame.offsets[scale]
        frame.lags[scale] += height - lines[scale]
        frame.entries += scale == 0 or lines[scale] > 0
    frame.credit -= zone.expected - zone.allowance
    link.unsettled += zone.expected - zone.allowance
    frame.issued += 1
    return level


@kernel(_nrt=False)
def _learn(links: Any, frames: Any, zones: Any, before: Any, number: int, bits: Any) -> None:
    link, frame, zone, cost = links[0], frames[0], zones[number % len(zones)], 0
    for scale in range(frame.scales):
        samples = zone.lines[scale] * frame.bands
        if samples == 0:
            continue
        density = min((bits[scale] << (COST_BITS + (2 * scale))) // (frame.width * samples), MOST_DENSITY)
        cost += (samples * density) >> (2 * scale)
        scaled = (density >> 4) - 64 if density >= 1024 else _logarithm(max(density, LEAST_DENSITY)) - 640
        zone.contrasts[scale] = contrast = min(zone.level + ((43 * scaled) >> 6), MOST_CONTRAST)
        if frame.mapped:
            error = contrast - before[number].contrasts[scale] - frame.changes[scale]
            if contrast + max(-error, 0) + QUIET > zone.level:
                frame.changes[scale] += error >> 2
        offset = contrast - zone.smoothed
        if offset > frame.offsets[scale] or zone.level > frame.finest:
            frame.offsets[scale] = (frame.offsets[scale] + offset) >> 1
    frame.credit = max(-frame.frame_cost, min(frame.credit - cost + zone.expected, frame.frame_cost))
    link.unsettled -= zone.expected - zone.allowance
    link.backlog = max(0, min(link.backlog - zone.allowance + cost, 2 * frame.buffer))
    if (number + 1) * frame.zone_lines >= frame.height:
        link.debt = max(0, min(link.debt - frame.credit, frame.frame_cost >> 2))


class _Frame:
    """A frame's setting, and the arrays that the kernels work on."""

    def __init__(self, setting: Setting, link: NDArray[Any], earlier: "_Frame | None") -> None:
        self.setting, self.count, self.issued = setting, -(-setting.height // setting.zone_lines), 0
        # A frame too tall for a map needs only the zones whose counts are still to come.
        self.zones = np.zeros(min(self.count, MAP_ENTRIES), _ZONE)
        mapped = earlier is not None and earlier.setting == setting and earlier.is_map
        repaid = min(int(link["debt"][0]), setting.frame_cost >> 6)
        reserved, buffer = setting.cost_of_bits(setting.reserved), setting.buffer_cost
        link["debt"] -= repaid
        link["backlog"] += reserved
        known = {"line_cost": setting.line_cost, "frame_cost": setting.frame_cost, "buffer": buffer}
        known |= {"mapped": mapped, "credit": -repaid - reserved}
        values = setting._asdict() | setting.tuning._asdict() | known
        self.state = np.array([tuple(values.get(name, 0) for name in _FRAME.names or ())], _FRAME)
        self.arrays = link, self.state, self.zones, earlier.zones if earlier and mapped else self.zones

    @property
    def is_map(self) -> bool:
        small = self.setting.height <= HORIZON_LINES and self.state["entries"][0] <= MAP_ENTRIES
        return bool(small and self.issued == self.count)


class Steering:
    """Has the methods of the model's `Controller`, with `lines` and `bits` as int64 arrays."""

    def __init__(self) -> None:
        self._link = np.zeros(1, _LINK)
        self._setting: Setting | None = None
        self._frame: _Frame | None = None
        self._pending: deque[tuple[_Frame, int]] = deque()

    def start(self, setting: Setting) -> None:
        self._setting = setting

    def decide(self, activity: int, lines: NDArray[np.int64]) -> int:
        if self._setting:
            self._frame, self._setting = _Frame(self._setting, self._link, self._frame), None
        frame = self._frame
        assert frame
        self._pending.append((frame, frame.issued))
        frame.issued += 1
        return int(_decide(*frame.arrays, activity, lines))

    def learn(self, bits: NDArray[np.int64]) -> None:
        frame, number = self._pending.popleft()
        _learn(*frame.arrays, number, bits)

    def cut_short(self) -> None:
        frame, number = self._pending.pop()
        zone = frame.zones[number % len(frame.zones)]
        self._link["unsettled"] -= zone["expected"] - zone["allowance"]
        self._frame = None

    def revise(self, level: int) -> None:
        """The newest zone was coded at another level than the one that was decided."""
        frame, number = self._pending[-1]
        frame.zones["level"][number % len(frame.zones)] = level

    def shares(self) -> NDArray[np.float64]:
        """How the bits of the oldest zone that has no count are expected to divide among the scales."""
        frame, number = self._pending[0]
        zone = frame.zones[number % len(frame.zones)]
        state, before = frame.state[0], frame.arrays[-1]
        contrasts = before[number]["contrasts"] + state["changes"] if state["mapped"] else zone["contrasts"]
        excesses = contrasts - zone["level"]
        costs = [
            lines and _cost(scale, lines << 16, excess) + 1
            for scale, (lines, excess) in enumerate(zip(zone["lines"], excesses, strict=True))
        ]
        return np.array(costs) / max(sum(costs), 1)
