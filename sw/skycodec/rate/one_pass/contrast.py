"""A Kalman filter for the contrast of a frame's strips, from the zones' activities and byte counts.

The contrast of a strip's scale is the sum of a mean for the frame, a local change that fades down the picture,
and an offset for the scale. An activity shows the first two, before the zone is coded; a count shows all three,
later. The filter can also work on the differences from a `Map` of the frame before.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header

from .outlook import Outlook
from .tuning import TUNINGS, Tuning
from .zones import Array, Zones

#: The latest strips, which keep a local change of their own.
_WINDOW = 8
#: Taller frames are taken to change as fast as one of this many lines, and their mean to wander so far in them.
_SCENE_LINES, _WANDER = 700, 0.7
#: A zone is empty if it has no more than these bytes, and these bits per sample, above its overhead.
_LEAST_BYTES, _LEAST_RATE = 12, 0.004
#: Between two frames of one scene, spreads are this share of those in an unseen frame.
_FAMILIAR = 0.3
#: The degrees of freedom of the Student distribution by which a filter's surprises are scored.
_TAILS = 4


@dataclass
class Map:
    """What a frame turned out to be like: each strip's contrast by scale, and each zone's activity and level."""

    contrasts: Array
    activities: Array
    levels: Array

    @classmethod
    def blank(cls, zones: Zones) -> "Map":
        count = zones.header.zones
        return cls(np.zeros((count, len(zones.scales))), np.full(count, np.nan), np.full(count, np.nan))


def _prior(header: Header, tuning: Tuning) -> tuple[float, float]:
    """The mean contrast of a frame that has not been seen, and its spread."""
    narrow, wide = tuning.narrow, tuning.colour if header.colour else tuning.gray
    bits = header.bits - header.shift
    share, beyond = (min(bits, 16) - 8) / 8, max(bits - 16, 0)
    mean = narrow.mean + share * (wide.mean - narrow.mean) + beyond + header.shift
    # Wider samples may be 16-bit ones scaled up, or only stored in a wider type.
    return mean, narrow.spread + max(share, 0) * (wide.spread - narrow.spread) + beyond / 2


class Filter:
    """The state is the mean, the offsets, and the local changes from the latest strip back."""

    def __init__(self, zones: Zones, before: Map | None = None) -> None:
        header, scales = zones.header, zones.scales
        self.zones, self.before, self.tuning = zones, before, (tuning := TUNINGS[header.codec])
        #: The logarithm of the likelihood of all that it has seen, less a constant.
        self.score = 0.0
        self._offsets, self._locals = slice(1, 1 + len(scales)), slice(1 + len(scales), None)
        self._kind = tuning.colour if header.colour else tuning.gray
        self._strip, self._level = -1, math.nan

        pace, share = header.zone_lines / min(header.height, _SCENE_LINES), _FAMILIAR if before else 1
        mean, spread = (0, _FAMILIAR) if before else _prior(header, tuning)
        self._fade, self._local_spread = math.exp(-pace / tuning.local_reach), share * tuning.local_spread
        tilts = np.outer(scales - 0.5, scales - 0.5)
        self._drift = share**2 * pace * (tuning.offset_drift**2 + tuning.tilt_drift**2 * tilts)
        self._mean_drift = 0 if before or header.height <= 2 * _SCENE_LINES else pace * _WANDER**2
        # The coarsest scale of `slcc` holds the picture's brightness, not a difference.
        low = (scales == scales[-1]) & (header.codec == "slcc")
        self._state = np.zeros(1 + len(scales) + _WINDOW)
        self._covariance = np.diag(
            [spread**2, *(share * tuning.scale_spread * (1 + low)) ** 2, *[0] * _WINDOW]
        )
        self._covariance[self._offsets, self._offsets] += share**2 * (
            self._kind.offset_spread**2 + tuning.tilt_spread**2 * tilts
        )
        self._covariance[self._locals, self._locals] = self._local_spread**2
        if not before:
            self._state[0], self._state[self._locals] = mean, tuning.top
            self._state[self._offsets] = self._kind.offset + tuning.tilt * scales + tuning.low * low

    def contrasts(self, strips: NDArray[np.int64]) -> Array:
        """For each strip, by scale."""
        changes, age = self._state[self._locals], self._strip - strips
        nearest = np.minimum(np.maximum(age, 0), _WINDOW - 1)
        # A change beyond the usual is other ground, and does not fade.
        fading = np.minimum(np.maximum(changes[nearest], -self.tuning.fall), self.tuning.rise)
        local = changes[nearest] - fading * (1 - self._fade ** np.abs(age - nearest))
        contrasts = self._state[0] + local[:, None] + self._state[self._offsets]
        return np.asarray(contrasts + self.before.contrasts[strips] if self.before else contrasts)

    def outlook(self, first: int, stop: int) -> Outlook:
        """For the zones from `first` up to `stop`."""
        strips, samples = self.zones.samples(first, stop)
        overhead = self.zones.overhead(stop - first, float(samples.sum()))
        return Outlook(samples, self.contrasts(strips), overhead, self._kind.knee)

    @property
    def mean(self) -> float:
        return float(self._state[0])

    def raise_mean(self, octaves: float) -> None:
        self._state[0] += octaves

    def advance(self) -> None:
        """Go on to the next strip."""
        self._strip += 1
        if self._strip:
            latest = self._locals.start
            order = [*range(latest + 1), *range(latest, len(self._state) - 1)]
            self._state, self._covariance = self._state[order], self._covariance[order][:, order]
            for part in (
                self._state[latest : latest + 1],
                self._covariance[latest],
                self._covariance[:, latest],
            ):
                part *= self._fade
            self._covariance[latest, latest] += self._local_spread**2 * (1 - self._fade**2)
            self._covariance[self._offsets, self._offsets] += self._drift
            self._covariance[0, 0] += self._mean_drift

    def see_activity(self, contrast: float) -> None:
        """Take the contrast of the latest strip's first line, which is also next to the strip before, or NaN."""
        if self.before:
            contrast -= self.before.activities[self._strip]
        if math.isnan(contrast):
            return
        latest, tuning = self._locals.start, self.tuning
        weights, leap = np.zeros((2, len(self._state)))
        weights[[0, latest, latest + 1]] = 1, tuning.line_share, 1 - tuning.line_share
        # A leap moves the mean, but not the strips that are behind.
        leap[0], leap[latest + 2 :] = 1, -1
        surprise = contrast - float(weights @ self._state)
        leaps = self._allow_leap(weights, surprise, tuning.line_spread**2, tuning.line_leap, leap)
        self._correct(weights, surprise, tuning.line_spread**2)
        if leaps:
            # The new ground begins anywhere in the strip before, and is what the rest will be like.
            self._covariance[latest + 1, latest + 1] += surprise**2 / 4
            self._state[0] += self._state[latest]
            self._state[self._locals] -= self._state[latest]

    def see_count(self, zone: int, level: float, size: int) -> float | None:
        """Take a zone's bytes at a step of 2 ** level. Returns the contrast left unexplained, or None if empty."""
        tuning = self.tuning
        # The model errs when the step moves, unless it moved in the same way in the frame before.
        relative = level - self.before.levels[zone] if self.before else level
        if not math.isnan(moved := (relative - self._level if zone else relative if self.before else 0)):
            self._covariance[self._offsets, self._offsets] += (tuning.step_spread * moved) ** 2
        self._level = relative

        outlook = self.outlook(zone, zone + 1)
        if outlook.samples <= 1:
            return None
        least = _LEAST_BYTES + _LEAST_RATE / 8 * outlook.samples
        coded = max(size - outlook.overhead, least)
        fitting = outlook.level(outlook.overhead + coded, level)
        # An empty zone says only that its contrast is no more than it would take to fill it.
        if coded == least and level > fitting:
            return None
        slopes, ages = outlook.slopes(fitting), self._strip - self.zones.samples(zone, zone + 1)[0]
        by_age = np.bincount(np.minimum(ages, _WINDOW - 1), slopes.sum(axis=1), _WINDOW)
        weights = np.concatenate([[slopes.sum()], slopes.sum(axis=0), by_age]) / slopes.sum()
        noise = tuning.count_spread**2 + tuning.sparse_spread**2 * min(outlook.samples / 32 / coded, 25)
        # A leap is in those strips, or in what an activity means.
        leaps = np.zeros((2, len(self._state)))
        leaps[0, self._locals], leaps[1, self._offsets] = by_age > 0, 1
        self._allow_leap(weights, level - fitting, noise, tuning.count_leap, *leaps)
        return self._correct(weights, level - fitting, noise, settle=coded > least)

    def _allow_leap(self, weights: Array, surprise: float, noise: float, limit: float, *leaps: Array) -> bool:
        """Score a surprise. One above `limit` deviations will be believed at once, as a move along `leaps`."""
        variance = float(weights @ self._covariance @ weights) + noise
        self.score -= (math.log(variance) + (_TAILS + 1) * math.log1p(surprise**2 / variance / _TAILS)) / 2
        excess = surprise**2 - limit**2 * variance
        for leap in leaps if excess > 0 else ():
            self._covariance += excess / len(leaps) * np.outer(leap, leap)
        return excess > 0

    def _correct(self, weights: Array, surprise: float, noise: float, *, settle: bool = True) -> float:
        """Returns what is left of the surprise."""
        shared = self._covariance @ weights
        variance = float(weights @ shared) + noise
        self._state += shared * surprise / variance
        if settle:
            self._covariance -= np.outer(shared, shared) / variance
        return surprise * noise / variance
