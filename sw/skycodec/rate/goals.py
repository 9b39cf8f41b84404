"""What a search aims at: a size that it may not exceed, or a PSNR that it must reach."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import Packet

from .. import codec, metrics
from . import curve
from .pieces import Pieces, Rungs, layer1_bytes
from .solver import Solver

#: A size from this share of the target up is always accepted, and from LEAST_SHARE once the work is spent.
GOOD_SHARE = 0.995
LEAST_SHARE = 0.97
#: In fixed-step encodes. The step that passes it is finished, so this lies well below the 3 that are allowed.
_WORK = 1.9
#: Estimates stop when they would move by less than this many octaves, which is about their own error.
_ESTIMATE_OCTAVES = 0.25
_MOST_ESTIMATES = 8
#: A PSNR is accepted up to this many dB above the target.
PSNR_MARGIN = 0.05
_DB_PER_OCTAVE = 20 * math.log10(2)


class TooSmallError(Error):
    """A target below `smallest`, the size in bytes of the smallest file."""

    smallest = 0


class Goal(ABC):
    """Judges trials and keeps the `best` that was acceptable."""

    def __init__(self, frame: Pieces) -> None:
        self.frame = frame
        self.best: Rungs | None = None

    @abstractmethod
    def first_guess(self) -> tuple[int, float]:
        """A rung, and the fall of `error` per rung there."""

    @abstractmethod
    def error(self, rungs: Rungs) -> float:
        """Try these rungs. The result is about the number of octaves by which they are too fine."""

    @property
    @abstractmethod
    def reached(self) -> bool: ...

    @abstractmethod
    def refusal(self) -> Error:
        """Why there is no `best`."""

    @abstractmethod
    def prefers(self, lossless: Pieces) -> list[Packet] | None:
        """The packets of the lossless frame, if they serve the goal better than any lossy ones."""


def _contrast(image: NDArray[Any]) -> float:
    """The mean difference between neighbours on a few lines."""
    lines = image[len(image) // 32 :: max(len(image) // 16, 1)].astype(np.float64)
    return float(np.abs(lines[:, 1:] - lines[:, :-1]).sum()) / lines.size


class SizeGoal(Goal):
    """The largest frame of at most `max_bytes`, of which `reserved` are not data packets."""

    def __init__(self, frame: Pieces, max_bytes: int, reserved: int) -> None:
        super().__init__(frame)
        self._target, self._reserved = max_bytes, reserved
        self._best_size, self._smallest = 0, math.inf
        self._aim = self._excess((1 + GOOD_SHARE) / 2 * max_bytes - reserved)

    def _excess(self, size: float) -> float:
        return curve.excess(8 * size / self.frame.image.size)

    def first_guess(self) -> tuple[int, float]:
        frame, ladder = self.frame, self.frame.ladder
        level = math.log2(_contrast(frame.image) + 2**-8) + 1.5 - self._aim
        solver = Solver(
            lambda rung: self._excess(frame.estimate(rung)) - self._aim,
            ladder.finest,
            ladder.coarsest,
            ladder.nearest(level),
            1 / ladder.per_octave,
        )
        while solver.open and len(solver.errors) < _MOST_ESTIMATES:
            if abs(solver.step() - solver.guess) < _ESTIMATE_OCTAVES * ladder.per_octave:
                break
        return ladder.clamp(round(solver.guess)), solver.slope

    def error(self, rungs: Rungs) -> float:
        size = self.frame.size(rungs)
        total = size + self._reserved
        self._smallest = min(self._smallest, total)
        # Of two that fit, the finer is the better even where it is not the larger.
        if total <= self._target and (self.best is None or sum(rungs) < sum(self.best)):
            self.best, self._best_size = rungs, total
        error = self._excess(size) - self._aim
        return max(error, 1e-9) if total > self._target else error

    @property
    def reached(self) -> bool:
        share = GOOD_SHARE if self.frame.work < _WORK else LEAST_SHARE
        return self.best is not None and self._best_size >= share * self._target

    def refusal(self) -> Error:
        header, smallest = self.frame.header, int(self._smallest)
        bpp = math.ceil(8e6 * (smallest + 0.5) / (header.width * header.height)) / 1e6
        error = TooSmallError(
            f"a target of {self._target} bytes is too small: "
            f"the smallest file of this frame has {smallest} bytes (bpp {bpp:.6f})"
        )
        error.smallest = smallest
        return error

    def prefers(self, lossless: Pieces) -> list[Packet] | None:
        room, rungs = self._target - self._reserved, (lossless.ladder.finest,) * lossless.header.zones
        # An estimate may be a few percent high, and more on a small frame.
        promising = lossless.estimate(rungs[0]) <= 1.04 * room + 1024
        fits = promising and lossless.size(rungs) <= room
        self.frame.work += lossless.work
        return lossless.packets(rungs) if fits else None


class PsnrGoal(Goal):
    """The smallest frame whose layer 1 decodes to at least `psnr`."""

    def __init__(self, frame: Pieces, psnr: float) -> None:
        super().__init__(frame)
        self._target, self._peak = psnr, metrics.peak(frame.image)
        self._best_size, self._best_psnr, self._highest = math.inf, math.inf, -math.inf
        #: Above the PSNR of any frame with an error in it.
        self._ceiling = 10 * math.log10(2 * frame.image.size * self._peak**2)

    def first_guess(self) -> tuple[int, float]:
        ladder = self.frame.ladder
        level = math.log2(self._peak * math.sqrt(12)) - self._target / _DB_PER_OCTAVE
        return ladder.nearest(level), 0.8 / ladder.per_octave

    def error(self, rungs: Rungs) -> float:
        frame, header = self.frame, self.frame.header
        packets = frame.packets(rungs)
        layers = {"layers": 1} if header.codec == "slcc" else {}
        decoded = codec.host(header.codec).decode(
            header, packets, header.full_view, salvage=False, threads=frame.threads, **layers
        )
        psnr, size = metrics.psnr(frame.image, decoded.image), layer1_bytes(packets)
        self._highest = max(self._highest, psnr)
        if psnr >= self._target and size < self._best_size:
            self.best, self._best_size, self._best_psnr = rungs, size, psnr
        error = min(psnr, self._ceiling) - min(self._target + PSNR_MARGIN / 2, self._ceiling - 1)
        return error / _DB_PER_OCTAVE

    @property
    def reached(self) -> bool:
        return self._best_psnr <= self._target + PSNR_MARGIN

    def refusal(self) -> Error:
        highest = math.floor(100 * self._highest) / 100
        return Error(
            f"psnr {self._target:g} is out of reach: codec {self.frame.header.codec} in profile "
            f"{self.frame.header.profile} gives this frame at most {highest:.2f} dB"
        )

    def prefers(self, lossless: Pieces) -> list[Packet] | None:
        rungs = (lossless.ladder.finest,) * lossless.header.zones
        return lossless.packets(rungs) if lossless.size(rungs) <= self._best_size else None
