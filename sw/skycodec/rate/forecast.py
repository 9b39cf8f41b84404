"""What a frame's zones will cost, learnt from the byte counts of those before them.

A zone's coefficients belong to *scales*, the finest first. Those of scale j are taken to have a magnitude of
2 ** (contrast + tilt * j), so that they cost `curve.rate(contrast + tilt * j - level)` bits each at a step of
2 ** level. A zone's contrast is what it had in the frame before, plus a change that holds for the whole frame,
plus a local one that fades down the picture. A Kalman filter follows those two and the tilt.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import parameters as dct
from skycodec_model.header import CRC_BYTES, HEAD_BYTES, Header
from skycodec_model.slcc import parameters as slcc

from . import curve

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Tuning:
    """What to expect of pictures, in octaves. A spread is a standard deviation."""

    #: The contrast of an unseen frame of 8 bits, of 16 bits, and what colour adds. Real ones lie within 4.
    contrast_8: float = 2.5
    contrast_16: float = 5.0
    contrast_colour: float = 1.0
    #: The first zones are coded blind, coarser by this much for each bit of excess that the target lacks.
    blind_slope: float = 0.0
    contrast_spread: float = 3.0
    tilt: float = 1.0
    tilt_spread: float = 0.3
    local_spread: float = 0.6
    #: The share of the frame's height over which a local change fades.
    local_reach: float = 0.3
    #: A zone's own noise, and more of it for each bit per sample that it lacks of one.
    zone_spread: float = 0.1
    sparse_spread: float = 0.05
    #: The model's error for each octave by which the step moves.
    step_spread: float = 0.15
    #: Of `curve.rate`, for a single scale.
    knee: float = 2.5
    #: Pictures are busier than their first lines, which are often sky.
    start_local: float = 0.0
    caution: float = 0.0


TUNINGS = {"dct": Tuning(), "slcc": Tuning()}
#: A zone this many octaves from what it was in the frame before, near the top of a frame, means a new scene.
_CUT = 0.6
#: Between two frames of one scene, spreads are this share of those within an unseen frame.
_FAMILIAR = 0.25
#: Taller frames are taken to change as fast as one of this many lines, and remembered by their mean only.
_SCENE_LINES = 4096
_REMEMBERED_ZONES = 4096
#: Zones ahead are judged in groups that begin at these shares of the way, so the cost per zone is constant.
_GROUPS = np.linspace(0, 1, 13) ** 1.5
#: The coefficients of a DCT block as wavelet scales.
_DCT_SCALES = np.array([48, 12, 3, 1]) / 64
#: Bytes of a packed zone before its first coefficient.
_DCT_PACKET = HEAD_BYTES + CRC_BYTES + 28
#: A block of `slcc` with nothing in it takes about this many bits per sample.
_SLCC_FLOOR = 0.003


class Zones:
    """How many samples of each scale a frame's zones code."""

    def __init__(self, header: Header) -> None:
        self.header = header
        if header.codec == "dct":
            frame = dct.layout(header)
            self._per_line = header.width * header.bands * (0.5 if frame.subsampled else 1) * _DCT_SCALES
            self._fixed, self._floor = _DCT_PACKET * frame.groups, 0.0
            self.scales = np.arange(len(_DCT_SCALES))
            return
        grids = slcc.layout(header).grids[::-1]
        self._per_line = np.array([grid.subbands * grid.width * header.bands for grid in grids], np.float64)
        self._grids = np.array([(g.first_due, g.period, g.block_height, g.height) for g in grids]).T
        self._fixed, self._floor = 0, _SLCC_FLOOR
        self.scales = np.arange(len(grids))

    def samples(self, edges: NDArray[np.int64]) -> Array:
        """For the zones between each two edges, a row of samples by scale."""
        header = self.header
        lines = np.minimum(edges * header.zone_lines, header.height)[:, None]
        if header.codec == "slcc":
            # The wavelet lags behind the picture, and the last zone takes all that is left.
            first_due, period, tall, height = self._grids
            done = np.minimum(np.maximum(-((first_due - lines) // period), 0) * tall, height)
            lines = np.where(lines == header.height, height, done)
        return (lines[1:] - lines[:-1]) * self._per_line

    def overhead(self, zones: int, samples: float) -> float:
        """Bytes that do not depend on the step."""
        return self._fixed * zones + self._floor * samples / 8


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
        for _ in range(8):
            rate, slopes = self.slopes(level)
            move = (curve.excess(rate) - wanted) / max(curve.excess_slope(rate) * float(slopes.sum()), 0.5)
            level += move
            if abs(move) < 0.05:
                break
        return level


class Forecast:
    """The filter for one frame. `earlier` is that of the frame before, if it was of the same kind."""

    def __init__(self, header: Header, earlier: "Forecast | None" = None) -> None:
        self.zones, self.tuning = Zones(header), TUNINGS[header.codec]
        tuning, count = self.tuning, header.zones
        self._fade = math.exp(-header.zone_lines / (tuning.local_reach * min(header.height, _SCENE_LINES)))
        #: The zone that the local change is for.
        self._at = 0
        self._level: float | None = None
        self.blind = earlier is None or earlier.blind
        self._before: Array | None = None
        self._start_afresh(self._unseen_contrast() if earlier is None else earlier.contrast)
        if earlier is not None and earlier.zones.header.zones == count <= _REMEMBERED_ZONES:
            earlier._remember_the_rest()
            # Shared, not copied: the count of that frame's last zone is still to come.
            self._before, self._state = earlier._seen, np.array([0, 0, earlier._state[2]])
            self._local_spread = _FAMILIAR * tuning.local_spread
            self._covariance = np.diag([self._local_spread**2, self._local_spread**2, 0])
        self._seen = np.zeros(count if count <= _REMEMBERED_ZONES else 0)
        self._known = 0

    def _unseen_contrast(self) -> float:
        """Wider samples are seldom as much busier as they are wider: many sensors fill a small part of 16 bits."""
        header, tuning = self.zones.header, self.tuning
        bits = header.bits - header.shift
        share = (min(bits, 16) - 8) / 8
        contrast = tuning.contrast_8 + share * (tuning.contrast_16 - tuning.contrast_8) + max(bits - 16, 0)
        return contrast + header.shift + tuning.contrast_colour * header.colour

    def _start_afresh(self, contrast: float) -> None:
        tuning = self.tuning
        self._before, self._local_spread = None, tuning.local_spread
        self._state = np.array([contrast, tuning.start_local, tuning.tilt])
        self._covariance = np.diag([tuning.contrast_spread, tuning.local_spread, tuning.tilt_spread]) ** 2

    def _remember_the_rest(self) -> None:
        self._seen[self._known :] = self._contrasts(np.arange(self._known, len(self._seen) + 1))

    @property
    def contrast(self) -> float:
        """The frame's mean."""
        return float(self._state[0] + (0 if self._before is None else self._before.mean()))

    def expect(self, level: float, size: float) -> None:
        """Before any count: take it that the frame has this size at this step."""
        self._state[0] += level - self.outlook(0, self.zones.header.zones).level(size)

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

    def learn(self, zone: int, level: float, size: int) -> None:
        """Take the count of the next zone, which was coded at a step of 2 ** level."""
        tuning, fade = self.tuning, self._fade ** (zone - self._at)
        moved = 0 if self._level is None else level - self._level
        self._at, self._level = zone, level
        keep = np.array([1, fade, 1])
        self._state *= keep
        self._covariance *= np.outer(keep, keep)
        self._covariance[0, 0] += (tuning.step_spread * moved) ** 2
        self._covariance[1, 1] += self._local_spread**2 * (1 - fade**2)
        outlook = self.outlook(zone, zone + 1)
        expected = float(self._contrasts(np.array([zone, zone + 1]))[0])
        seen = expected
        if outlook.samples > 1:
            # An empty zone says only that the step was too coarse, so it counts as one with a few bytes.
            size_used = max(size - outlook.overhead, 2 + 0.0005 * outlook.samples)
            fitting = outlook.level(size_used + outlook.overhead)
            seen = expected + level - fitting
            slopes = outlook.slopes(fitting)[1]
            scale = float(slopes @ self.zones.scales / max(slopes.sum(), 1e-30))
            noise = tuning.zone_spread**2 + tuning.sparse_spread**2 * outlook.samples / (8 * size_used)
            self._correct(seen, expected, scale, noise)
            self.blind = False
        if zone < len(self._seen):
            self._seen[zone], self._known = seen, zone + 1

    def _correct(self, seen: float, expected: float, scale: float, noise: float) -> None:
        if self._before is not None:
            drift = seen - self._before[self._at]
            if abs(drift) > _CUT + 2 * math.sqrt(noise):
                self._start_afresh(seen)
                expected = self._state[0] + self._state[1]
        weights = np.array([1, 1, scale])
        shared = self._covariance @ weights
        gain = shared / (weights @ shared + noise)
        self._state += gain * (seen - expected)
        self._state[2] = min(max(self._state[2], 0), 2.5)
        self._covariance -= np.outer(gain, shared)
