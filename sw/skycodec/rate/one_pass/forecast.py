"""What a frame's zones will cost: by the frame before while that predicts them better, or else afresh."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header

from .contrast import Filter, Map
from .outlook import Outlook
from .zones import Zones

#: A frame with more zones leaves no map.
_REMEMBERED_ZONES = 4096
#: The map's lead over a fresh start, in nats: at first, and the most that either can have.
_HEAD_START, _MOST_LEAD = 1.5, 12.0
#: A wrong map does more harm than none, so it must gain this much with every zone.
_TOLL = 0.3
#: A frame whose contrast is this many octaves from its map shows another scene.
_MOST_CHANGE = 1.5
#: Added to the mean difference between neighbours, since a coder sees the rounding of the samples too.
_ROUNDING = 0.25


def activity(rows: NDArray[Any], header: Header) -> int:
    """What a core's ACTIVITY register gives for a zone of (n, W, C) samples."""
    line = rows[0, : header.width // 2 * 2]
    # The low bits that the shift drops are zero.
    return (
        int(np.abs(np.subtract(line[0::2], line[1::2], dtype=np.int64)).sum(dtype=np.uint64)) >> header.shift
    )


class Forecast:
    """For one frame. `earlier` is that of the frame before, which may still have counts to come."""

    def __init__(self, header: Header, earlier: "Forecast | None" = None) -> None:
        self.zones = zones = Zones(header)
        self._filters = [Filter(zones)]
        self._map = Map.blank(zones) if header.zones <= _REMEMBERED_ZONES else None
        if earlier and earlier._map and earlier.zones.matches(header):
            self._filters.append(Filter(zones, earlier._map))
            self._filters[1].score = _HEAD_START

    @property
    def _best(self) -> Filter:
        usable = (each for each in self._filters if not each.before or abs(each.mean) < _MOST_CHANGE)
        return max(usable, key=lambda each: each.score)

    @property
    def has_map(self) -> bool:
        """Whether the frame before shows where the bytes will be needed."""
        return self._best.before is not None

    def outlook(self, first: int, stop: int) -> Outlook:
        """For the zones from `first` up to `stop`."""
        return self._best.outlook(first, stop)

    def expect(self, level: float, size: float) -> None:
        """Before the first zone: take it that a frame of a new scene has this size at this step."""
        fresh, count = self._filters[0], min(self.zones.header.zones, _REMEMBERED_ZONES)
        outlook = fresh.outlook(0, count)
        if (size := size * outlook.samples / self.zones.total) > 2 * outlook.overhead:
            fresh.raise_mean(level - outlook.level(size))

    def _forgive(self) -> None:
        lead = max(each.score for each in self._filters)
        for each in self._filters:
            each.score = max(each.score - lead, -_MOST_LEAD)

    def begin(self, zone: int, activity: int | None) -> None:
        """Go on to the next zone. A flat line, such as a border, says nothing."""
        header, contrast = self.zones.header, math.nan
        if activity and header.width > 1:
            contrast = math.log2(activity / (header.width // 2 * header.bands) + _ROUNDING) + header.shift
        for each in self._filters:
            each.advance()
            each.see_activity(contrast)
            each.score -= _TOLL if each.before else 0
        self._forgive()
        if self._map:
            self._map.activities[zone] = contrast
            # Only counts pass an old map on, so that its errors cannot outlive a step too coarse to show them.
            self._map.contrasts[zone] = self._filters[0].contrasts(np.array([zone]))[0]

    def learn(self, zone: int, level: float, size: int) -> None:
        """Take the count of the next zone that has none, which was coded at a step of 2 ** level."""
        unexplained = {each: each.see_count(zone, level, size) for each in self._filters}
        self._forgive()
        if not self._map:
            return
        self._map.levels[zone] = level
        if (rest := unexplained[self._best]) is not None:
            strips, samples = self.zones.samples(zone, zone + 1)
            found, noted = self._best.contrasts(strips) + rest, self._map.contrasts[strips]
            self._map.contrasts[strips] = noted + self.zones.shares(samples) * (found - noted)
