"""What a search aims at: a size that it may not exceed, or a PSNR that it must reach."""

import math
from abc import ABC, abstractmethod
from statistics import fmean

from skycodec_model.errors import Error

from .. import codec, metrics
from . import curve
from .estimate import Curve, estimate
from .pieces import Pieces, Rungs, layer1_bytes
from .sweep import sweep

#: The search tries for the first share of the target, and takes the second once its work is spent.
GOOD_SHARE = 0.995
LEAST_SHARE = 0.97
#: In fixed-step encodes. The trial that passes it is finished, so it lies well below the 3 that are allowed.
_WORK = 1.85
#: Estimating and bookkeeping cost as much as coding this many samples.
_OVERHEAD_SAMPLES = 60_000
#: A correction misses by about this share of itself, and by this share of the pieces that it changes in part.
_CORRECTION_ERROR, _MIXING_ERROR = 0.15, 0.008
#: A PSNR is accepted up to this many dB above the target.
PSNR_MARGIN = 0.05
_DB_PER_OCTAVE = 20 * math.log10(2)


class TooSmallError(Error):
    """A target below `smallest`, the size in bytes of the smallest file."""

    smallest = 0


class Goal(ABC):
    """Judges trials and keeps the `best` that was acceptable, whose data packets have `best_size` bytes."""

    #: A first guess at the logarithm of the step.
    level: float

    def __init__(self, frame: Pieces) -> None:
        self.frame = frame
        self.best: Rungs | None = None
        self.best_size = 0

    def _uniform(self) -> Rungs:
        return (self.frame.ladder.nearest(self.level),) * self.frame.header.zones

    @abstractmethod
    def begin(self) -> tuple[Rungs, float]:
        """The first trial, and the expected fall of `error` per octave from there."""

    @abstractmethod
    def error(self, rungs: Rungs) -> float:
        """Try these rungs. The result falls as they get coarser, and is zero at the aim."""

    @property
    @abstractmethod
    def reached(self) -> bool: ...

    @abstractmethod
    def refusal(self) -> Error:
        """Why there is no `best`."""


class SizeGoal(Goal):
    """The finest frame of at most `max_bytes`, of which `reserved` are not data packets."""

    def __init__(self, frame: Pieces, max_bytes: int, reserved: int) -> None:
        super().__init__(frame)
        self._target, self._reserved, self._smallest = max_bytes, reserved, math.inf
        self._sizes = estimate(frame.image, frame.header, frame.ladder.pair)
        self._curve = Curve(self._sizes.sum(axis=0))
        #: The share of the target by which the aim lies below it.
        self._margin = (1 - GOOD_SHARE) / 2
        self.level = self._curve.level(self._aim)
        frame.work += _OVERHEAD_SAMPLES / frame.image.size

    @property
    def _aim(self) -> float:
        return (1 - self._margin) * self._target - self._reserved

    def _excess(self, size: float) -> float:
        return curve.excess(8 * size / self.frame.image.size)

    def begin(self) -> tuple[Rungs, float]:
        frame, guide = self.frame, self._curve
        rungs = sweep(frame, self._sizes, self._aim) if frame.header.codec == "dct" else self._uniform()
        level, size = fmean(rungs) / frame.ladder.per_octave, frame.size(rungs)
        if frame.work + frame.PASS >= _WORK:
            # The next trial should be the last, so it must not land above the target.
            miss = _CORRECTION_ERROR * abs(size / max(self._aim, 1) - 1)
            miss += _MIXING_ERROR * min(frame.neighbours / frame.header.zones, 1)
            self._margin = min(self._margin + miss, (1 - LEAST_SHARE) / 2)
        # The estimate is off by a factor, which is now known.
        factor = size / guide.size(level)
        wanted = guide.level(self._aim / factor)
        fine, coarse = min(level, wanted) - 0.1, max(level, wanted) + 0.1
        fall = self._excess(factor * guide.size(fine)) - self._excess(factor * guide.size(coarse))
        return rungs, min(max(fall / (coarse - fine), 0.1), 10)

    def error(self, rungs: Rungs) -> float:
        size = self.frame.size(rungs)
        total = size + self._reserved
        self._smallest = min(self._smallest, total)
        # Of two that fit, the finer is the better even where it is not the larger.
        if total <= self._target and (self.best is None or sum(rungs) < sum(self.best)):
            self.best, self.best_size = rungs, size
        return self._excess(size) - self._excess(self._aim)

    @property
    def reached(self) -> bool:
        share = 1 - 2 * self._margin if self.frame.work < _WORK else LEAST_SHARE
        return self.best is not None and self.best_size + self._reserved >= share * self._target

    def refusal(self) -> Error:
        header, smallest = self.frame.header, int(self._smallest)
        pixels = header.width * header.height
        digits = len(str(pixels)) + 1
        error = TooSmallError(
            f"a target of {self._target} bytes is too small: the smallest file of this frame has "
            f"{smallest} bytes (bpp {8 * (smallest + 0.5) / pixels:.{digits}f})"
        )
        error.smallest = smallest
        return error


class PsnrGoal(Goal):
    """The smallest frame whose layer 1 decodes to at least `psnr`."""

    def __init__(self, frame: Pieces, psnr: float) -> None:
        super().__init__(frame)
        peak = metrics.peak(frame.image)
        self._target, self._best_psnr, self._highest = psnr, math.inf, -math.inf
        self._known: dict[Rungs, float] = {}
        #: Above the PSNR of any frame with an error in it.
        self._ceiling = 10 * math.log10(2 * frame.image.size * peak**2)
        self._aim = min(psnr + PSNR_MARGIN / 2, self._ceiling - 1)
        self.level = math.log2(peak * math.sqrt(12)) - self._aim / _DB_PER_OCTAVE

    def begin(self) -> tuple[Rungs, float]:
        return self._uniform(), 0.8 * _DB_PER_OCTAVE

    def _try(self, rungs: Rungs) -> float:
        frame, header = self.frame, self.frame.header
        packets = frame.packets(rungs)
        layers = {"layers": 1} if header.codec == "slcc" else {}
        decoded = codec.host(header.codec).decode(
            header, packets, header.full_view, salvage=False, threads=frame.threads, **layers
        )
        psnr, size = metrics.psnr(frame.image, decoded.image), layer1_bytes(packets)
        self._highest = max(self._highest, psnr)
        if psnr >= self._target and (self.best is None or size < self.best_size):
            self.best, self.best_size, self._best_psnr = rungs, size, psnr
        return psnr

    def error(self, rungs: Rungs) -> float:
        if rungs not in self._known:
            self._known[rungs] = self._try(rungs)
        return min(self._known[rungs], self._ceiling) - self._aim

    @property
    def reached(self) -> bool:
        return self._best_psnr <= self._target + PSNR_MARGIN

    def refusal(self) -> Error:
        highest = math.floor(100 * self._highest) / 100
        return Error(
            f"psnr {self._target:g} is out of reach: codec {self.frame.header.codec} in profile "
            f"{self.frame.header.profile} gives this frame at most {highest:.2f} dB"
        )
