"""What a search aims at: a size that it may not exceed, or a PSNR that it must reach."""

import math
from abc import ABC, abstractmethod

import numpy as np

from skycodec_model.errors import Error

from ... import codec, metrics
from .corrections import corrector
from .estimate import Estimate
from .pieces import LEAST_SHARE, Pieces, Rungs
from .prices import PRICES

GOOD_SHARE = Pieces.GOOD_SHARE
#: A correction misses by up to about this share of itself: the first, and one that follows a miss.
_CORRECTION_ERRORS = 0.12, 0.6
#: Sizes are ragged against the step: n bytes that are coded again miss by up to about this times sqrt(n).
_RAGGEDNESS = {
    ("slcc", "chains"): 0.15,
    ("slcc", "tuned"): 0.25,
    ("slcc", "paper"): 0.5,
    ("dct", "tuned"): 0.3,
    ("dct", "paper"): 0.7,
}
#: After this many corrections the estimate is of no more use.
_CORRECTIONS = 4
#: An estimate that is off the target by more than this factor is surely on that side of it.
_DOUBT = 1.3
#: The size at the finest step is overestimated by at most this factor, after a trial near it.
_FINEST_ERROR = 1.005
#: Rates at a step of one unit, in bits per sample, and the most by which lossless mode is below them.
_LOSSLESS_SAVING = (2.5, 7), (0.02, 0.16)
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
    def begin(self) -> Rungs | None:
        """The trial from which to search blindly, unless there is no need to."""

    @abstractmethod
    def fall(self) -> float:
        """By how much `error` is expected to fall per octave."""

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
        coder = frame.coder
        self._guide, self._raggedness = (
            Estimate(frame.header, frame.census(), PRICES[coder]),
            _RAGGEDNESS[coder],
        )
        self._corrector = corrector(frame, self._guide)
        #: The share of the target by which the aim lies below it.
        self._margin = (1 - frame.GOOD_SHARE) / 2
        self.level = self._guide.level(self._aim, self._corrector.factors)

    @property
    def _aim(self) -> float:
        return (1 - self._margin) * self._target - self._reserved

    def _rate(self, level: float) -> float:
        """Bits per sample at a level, set right by the first trial if it is a close call."""
        size, room = self._guide.sizes(level), self._target - self._reserved
        if room / _DOUBT < size.sum() < room * _DOUBT:
            self._corrector.learn(self._uniform())
        return 8 * float(size @ self._corrector.factors) / self.frame.samples

    @property
    def _allowed_rate(self) -> float:
        return 8 * (self._target - self._reserved) / self.frame.samples

    def may_be_lossless(self) -> bool:
        """Whether `slcc` in lossless mode can fit. It takes at least about the bytes of a step of one unit."""
        rate = self._rate(self.frame.header.shift)
        return bool(rate - np.interp(rate, *_LOSSLESS_SAVING) <= self._allowed_rate)

    def _finest_fits(self) -> bool:
        """The finest step of `slcc` is exact, which is worth more than landing close to the target."""
        scale = self.frame.ladder
        if self._rate(scale.finest / scale.per_octave) > _FINEST_ERROR * self._allowed_rate:
            return False
        return self._try((scale.finest,) * self.frame.header.zones) + self._reserved <= self._target

    def _correct(self, rungs: Rungs, size: int, again: bool) -> Rungs:
        """The next trial, or the same if none is worth its cost."""
        frame = self.frame
        self._corrector.learn(rungs)
        recoded, cost = self._corrector.prepare(self._aim, frame.WORK - frame.work)
        if self._acceptable and frame.work + cost > frame.WORK:
            return rungs
        # Landing above the target costs another trial, so the last that there is work for aims lower.
        margin = (1 - frame.GOOD_SHARE) / 2
        if frame.work + cost + frame.least_cost > frame.WORK:
            miss = _CORRECTION_ERRORS[again] * abs(size - self._aim) + self._raggedness * math.sqrt(recoded)
            margin += miss / max(self._target, 1)
        self._margin = min(margin, (1 - LEAST_SHARE) / 2)
        return self._corrector.propose(self._aim)

    def begin(self) -> Rungs | None:
        if not codec.of(self.frame.header).traits.default_step and self._finest_fits():
            return None
        rungs, tried = self._uniform(), set()
        while rungs not in tried:
            tried.add(rungs)
            size = self._try(rungs)
            if self.reached or len(tried) > _CORRECTIONS:
                break
            rungs = self._correct(rungs, size, again=len(tried) > 1)
        if self._acceptable:
            return None
        self._margin = (1 - LEAST_SHARE) / 2
        return rungs

    def fall(self) -> float:
        factors = self._corrector.factors
        level = self._guide.level(self._aim, factors)
        fine, coarse = factors @ self._guide.curves(np.array([level - 0.1, level + 0.1]))
        return min(max(math.log(fine / coarse) / 0.2, 0.05), 10)

    def _try(self, rungs: Rungs) -> int:
        size = self.frame.size(rungs)
        total = size + self._reserved
        self._smallest = min(self._smallest, total)
        # Of two that fit, the finer is the better even where it is not the larger, unless it is far too small.
        if total <= self._target:
            rank = total < LEAST_SHARE * self._target, sum(rungs)
            if self.best is None or rank < (not self._acceptable, sum(self.best)):
                self.best, self.best_size = rungs, size
        return size

    def error(self, rungs: Rungs) -> float:
        return math.log(self._try(rungs) / max(self._aim, 1))

    def _has(self, share: float) -> bool:
        return self.best is not None and self.best_size + self._reserved >= share * self._target

    @property
    def _acceptable(self) -> bool:
        return self._has(LEAST_SHARE)

    @property
    def reached(self) -> bool:
        return self._has(1 - 2 * self._margin if self.frame.work < self.frame.WORK else LEAST_SHARE)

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

    def begin(self) -> Rungs:
        return self._uniform()

    def fall(self) -> float:
        return 0.8 * _DB_PER_OCTAVE

    def _try(self, rungs: Rungs) -> float:
        frame, header = self.frame, self.frame.header
        packets = list(frame.packets(rungs))
        decoded = codec.of(header).decode(header, packets, header.full_view, threads=frame.threads, layers=1)
        psnr, size = metrics.psnr(frame.image, decoded.image), frame.size(rungs)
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
