"""What a frame's zones will cost, learnt from the byte counts of those before them.

A zone's coefficients belong to *scales*, the finest first. Those of scale j are taken to have a magnitude of
2 ** (contrast + tilt * j), so that they cost `curve.rate(contrast + tilt * j - level)` bits each at a step of
2 ** level. A zone's contrast is what it had in the frame before, plus a change that holds for all the frame,
plus a local one that fades down the picture. A Kalman filter follows those two and the tilt.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header

from . import curve
from .zones import Array, Zones


class Prior(NamedTuple):
    """The mean contrast of a frame that has not been seen, and its standard deviation."""

    mean: float
    spread: float


@dataclass(frozen=True)
class Tuning:
    """What to expect of pictures, in octaves; fitted to the counts of real ones. A spread is a deviation."""

    #: For 8 bits, for 16 bits of gray, which often fill a narrow range, and for 16 bits of colour.
    priors: tuple[Prior, Prior, Prior]
    #: Blind zones are coarser than the prior asks by the first, less the second per octave of excess.
    blind: tuple[float, float]
    tilt: float
    tilt_spread: float
    #: How far the tilt wanders over a frame.
    tilt_drift: float
    local_spread: float
    #: The share of the frame's height over which a local change fades.
    local_reach: float
    #: What one zone's count says of itself alone.
    zone_spread: float
    #: The model's error for each octave by which the step moves.
    step_spread: float
    #: Of `curve.rate`, for a single scale.
    knee: float


TUNINGS = {
    "dct": Tuning(
        priors=(Prior(3.5, 1.8), Prior(6.4, 3.2), Prior(8.5, 1.1)),
        blind=(0.0, 0.12),
        tilt=1.9,
        tilt_spread=0.35,
        tilt_drift=0.1,
        local_spread=0.77,
        local_reach=0.4,
        zone_spread=0.13,
        step_spread=0.2,
        knee=1.5,
    ),
    "slcc": Tuning(
        priors=(Prior(4.3, 1.3), Prior(5.7, 2.7), Prior(8.95, 1.1)),
        blind=(0.17, 0.07),
        tilt=1.9,
        tilt_spread=0.5,
        tilt_drift=0.37,
        local_spread=0.79,
        local_reach=0.75,
        zone_spread=0.155,
        step_spread=0.15,
        knee=2.1,
    ),
}
#: A surprise of more than this many deviations is a new kind of ground, and is believed at once.
_JUMP = 2.1
_MOST_TILT = 2.5
#: A new scene is a zone whose contrast is this far from that in the frame before, and further for each octave
#: between their steps, up to a limit.
_CUT, _CUT_PER_OCTAVE, _CERTAIN_CUT = 1.0, 0.5, 2.5
#: A zone is small below this share of the mean in the frame before.
_SLIGHT = 0.35
#: A zone is empty if it has no more than these bytes, and these bits per sample, above its overhead.
_LEAST_BYTES, _LEAST_RATE = 12, 0.004
_MOST_STEPS = 12
#: Between two frames of one scene, spreads are this share of those within an unseen frame.
_FAMILIAR = 0.35
#: Taller frames are taken to change as fast as one of this many lines.
_SCENE_LINES = 1200
#: Of a frame with more zones, only the mean is remembered.
_REMEMBERED_ZONES = 4096
#: Zones ahead are judged in groups that begin at these shares of the way, so the cost per zone is constant.
_GROUPS = np.linspace(0, 1, 13) ** 1.5


class Outlook:
    """What a run of zones will cost at any step."""

    def __init__(self, samples: Array, contrasts: Array, overhead: float, knee: float) -> None:
        self._samples, self._contrasts, self._knee = samples.ravel(), contrasts.ravel(), knee
        self.overhead, self.samples = overhead, max(float(samples.sum()), 1.0)

    def slopes(self, level: float) -> tuple[float, Array]:
        """Bits per sample, and what each group's scales add to that per octave of contrast."""
        excess = (self._contrasts - level) * (self._knee * math.log(2))
        nats = np.logaddexp(0, excess)
        rate = float(self._samples @ nats) / (self._knee * math.log(2) * self.samples)
        return max(rate, 1e-9), np.exp(excess - nats) * self._samples / self.samples

    def size(self, level: float) -> float:
        return self.slopes(level)[0] * self.samples / 8 + self.overhead

    def level(self, size: float) -> float:
        """The step, as a power of two, at which the zones take `size` bytes."""
        if size <= self.overhead:
            return math.inf
        wanted = curve.excess(8 * (size - self.overhead) / self.samples)
        level = float(self._samples @ self._contrasts) / self.samples - wanted
        for _ in range(_MOST_STEPS):
            rate, slopes = self.slopes(level)
            move = (curve.excess(rate) - wanted) / max(curve.excess_slope(rate) * float(slopes.sum()), 0.25)
            level += move
            if abs(move) < 0.05:
                break
        return level


class Count(NamedTuple):
    """A zone's bytes at a step of 2 ** level."""

    level: float
    size: int


class Forecast:
    """The filter for one frame. `earlier` is that of the frame before, if it was of the same kind."""

    def __init__(self, header: Header, earlier: "Forecast | None" = None) -> None:
        self.zones, self.tuning = Zones(header), TUNINGS[header.codec]
        self._pace = header.zone_lines / min(header.height, _SCENE_LINES)
        self._fade = math.exp(-self._pace / self.tuning.local_reach)
        #: The frame's change of contrast, the local one, and the tilt.
        self._state: Array
        #: Nothing is known of the picture yet.
        self.blind: bool = earlier is None or earlier.blind
        #: The zone that the local change is for, and the counts so far; only the last, in a very tall frame.
        self._at = 0
        self._counts: list[Count] = []
        #: The frame before while its last count is still to come, its counts, and its zones' contrasts.
        self._earlier: Forecast | None = None
        self._counts_before: list[Count] = []
        self._before: Array | None = None
        if earlier is not None:
            earlier._recall()
            earlier._earlier = None
        self._start_afresh(self._prior.mean if earlier is None else earlier.contrast)
        if earlier and not self.blind and earlier.zones.matches(header) and header.zones <= _REMEMBERED_ZONES:
            self._earlier, self._state = earlier, np.array([0, 0, earlier._state[2]])
            self._local_spread = _FAMILIAR * self.tuning.local_spread
            self._covariance = np.diag([self._local_spread**2, self._local_spread**2, 0])
            self._recall()

    @cached_property
    def _prior(self) -> Prior:
        header, (narrow, gray, colour) = self.zones.header, self.tuning.priors
        bits, wide = header.bits - header.shift, colour if header.colour else gray
        share, beyond = (min(bits, 16) - 8) / 8, max(bits - 16, 0)
        mean = narrow.mean + share * (wide.mean - narrow.mean) + beyond + header.shift
        # Wider samples may be 16-bit ones scaled up, or only stored in a wider type.
        return Prior(mean, narrow.spread + max(share, 0) * (wide.spread - narrow.spread) + beyond / 2)

    def _start_afresh(self, contrast: float) -> None:
        tuning = self.tuning
        self._before, self._local_spread = None, tuning.local_spread
        self._state = np.array([contrast, 0, tuning.tilt])
        self._covariance = np.diag([self._prior.spread, tuning.local_spread, tuning.tilt_spread]) ** 2

    def _recall(self) -> None:
        """Take each zone's contrast from the count that it had in the frame before."""
        if earlier := self._earlier:
            self._counts_before = earlier._counts
            known, count = len(earlier._counts), self.zones.header.zones
            before = earlier._contrasts(np.arange(count + 1))
            seen, _, empty = earlier._measure(0, earlier._counts)
            lowest = seen[~empty].min(initial=earlier.contrast)
            before[:known] = np.where(empty, np.minimum(seen, lowest), seen)
            self._before = before

    @property
    def has_map(self) -> bool:
        """Whether the frame before shows where the bytes will be needed."""
        return self._before is not None

    @property
    def contrast(self) -> float:
        """The frame's mean."""
        return float(self._state[0] + (0 if self._before is None else self._before.mean()))

    def expect(self, level: float, size: float) -> None:
        """Before any count: take it that the frame has this size at this step."""
        self._state[0] += level - self.outlook(0, self.zones.header.zones).level(size)
        self.blind = False

    def _contrasts(self, edges: NDArray[np.int64]) -> Array:
        ahead = np.abs((edges[:-1] + edges[1:] - 1) / 2 - self._at)
        contrasts = self._state[0] + self._state[1] * self._fade**ahead
        if self._before is not None and len(edges) > 1:
            contrasts += np.add.reduceat(self._before[: edges[-1]], edges[:-1]) / np.diff(edges)
        return np.asarray(contrasts)

    def outlook(self, first: int, stop: int) -> Outlook:
        """For the zones from `first` up to `stop`."""
        count = stop - first
        few = count < len(_GROUPS)
        edges: Any = np.arange(count + 1) if few else np.unique((_GROUPS * count).astype(np.int64))
        samples = self.zones.samples(first + edges)
        contrasts = self._contrasts(first + edges)[:, None] + self._state[2] * self.zones.scales
        return Outlook(samples, contrasts, self.zones.overhead(count, samples.sum()), self.tuning.knee)

    def _measure(self, first: int, counts: Sequence[Count]) -> tuple[Array, Array, Any]:
        """For some zones: the contrast that explains the count, its mean scale, and whether it is empty."""
        samples = self.zones.samples(first + np.arange(len(counts) + 1)) + 1e-3
        levels, sizes = np.reshape(counts, (-1, 2)).T
        total, knee = samples.sum(axis=1), self.tuning.knee * math.log(2)
        sizes, least = sizes - self.zones.overhead(1, total), _LEAST_BYTES + _LEAST_RATE / 8 * total
        nats = 8 * knee * np.maximum(sizes, least)
        # Newton's method, from where the mean scale alone would give the bytes.
        rate = nats / total
        offsets = knee * self._state[2] * self.zones.scales
        excess = rate + np.log(-np.expm1(-rate)) - (samples * offsets).sum(axis=1) / total
        for _ in range(_MOST_STEPS):
            each = np.logaddexp(0, excess[:, None] + offsets)
            slopes = np.exp(excess[:, None] + offsets - each) * samples
            found = (each * samples).sum(axis=1)
            move = np.log(found / nats) * found / slopes.sum(axis=1)
            excess -= move
            if np.abs(move).max(initial=0) < 0.05:
                break
        contrasts = levels + excess / knee
        return contrasts, slopes @ self.zones.scales / slopes.sum(axis=1), sizes < least

    def _is_slight(self, zone: int, count: Count) -> bool:
        """Whether a zone is as small as expected, and so too uncertain to correct a known scene."""
        usual = fmean([size for _, size in self._counts_before] or [0])
        return (
            count.size < _SLIGHT * usual and self.outlook(zone, zone + 1).size(count.level) < _SLIGHT * usual
        )

    def _is_cut(self, zone: int, level: float, change: float) -> bool:
        """Whether a zone's contrast has changed since the frame before by more than the model's own error."""
        moved = abs(level - self._counts_before[zone].level) if zone < len(self._counts_before) else math.inf
        return abs(change) > min(_CUT + _CUT_PER_OCTAVE * moved, _CERTAIN_CUT)

    def _contrast(self, zone: int) -> float:
        return float(self._contrasts(np.array([zone, zone + 1]))[0])

    def learn(self, zone: int, level: float, size: int) -> None:
        """Take the count of the next zone, which was coded at a step of 2 ** level."""
        self._recall()
        self._earlier, self.blind = None, False
        self._advance(zone, level - self._counts[-1].level if self._counts else 0)
        count, expected = Count(level, size), self._contrast(zone)
        seen, scale, empty = (value.item() for value in self._measure(zone, [count]))
        if self.zones.header.zones > _REMEMBERED_ZONES:
            self._counts.clear()
        self._counts.append(count)
        # An empty zone says only that its contrast is no more than `seen`.
        if empty and seen > expected:
            return
        if self._before is not None and self._is_slight(zone, count):
            return
        if self._before is not None and self._is_cut(zone, level, seen - self._before[zone]):
            self._start_afresh(self._prior.mean)
            seen = self._measure(zone, [count])[0].item()
            self._state[0] = expected = seen = min(seen, self._prior.mean) if empty else seen
        self._correct(seen - expected, scale, settle=not empty)

    def _advance(self, zone: int, moved: float) -> None:
        """Go on to a zone whose step is `moved` octaves from the last."""
        tuning, fade = self.tuning, self._fade ** (zone - self._at)
        keep = np.array([1, fade, 1])
        drift = tuning.tilt_drift**2 * self._pace if self._before is None else 0
        noise = (tuning.step_spread * moved) ** 2, self._local_spread**2 * (1 - fade**2), drift
        self._at, self._state = zone, self._state * keep
        self._covariance = self._covariance * np.outer(keep, keep) + np.diag(noise)

    def _correct(self, surprise: float, scale: float, *, settle: bool) -> None:
        weights, noise = np.array([1, 1, scale]), self.tuning.zone_spread**2
        if self._at:
            usual = _JUMP**2 * (weights @ self._covariance @ weights + noise)
            self._covariance[1, 1] += max(surprise**2 - usual, 0)
        shared = self._covariance @ weights
        gain = shared / (weights @ shared + noise)
        self._state += gain * surprise
        self._state[2] = min(max(self._state[2], 0), _MOST_TILT)
        if settle:
            self._covariance -= np.outer(gain, shared)
