"""What coefficients cost at any step, given their *contrast*: the logarithm of their usual magnitude."""

import math

import numpy as np

from .zones import Array

_MOST_STEPS = 12
#: In octaves: the longest step of the search for a level, and the one that ends it.
_STRIDE, _PRECISION = 3.0, 0.03


class Outlook:
    """Some samples, each costing log2(1 + 2 ** (knee * (contrast - level))) / knee bits at a step of 2 ** level."""

    def __init__(self, samples: Array, contrasts: Array, overhead: float, knee: float) -> None:
        self._samples, self._contrasts, self._knee = samples, contrasts, knee * math.log(2)
        self.overhead, self.samples = overhead, max(float(samples.sum()), 1.0)

    def _cost(self, level: float) -> tuple[float, Array]:
        """Bytes above the overhead, and what each entry adds to them per octave of contrast."""
        excess = (self._contrasts - level) * self._knee
        nats = np.logaddexp(0, excess)
        size = float((self._samples * nats).sum()) / (8 * self._knee)
        return size + 1e-9, np.exp(excess - nats) * self._samples / 8

    def slopes(self, level: float) -> Array:
        return self._cost(level)[1]

    def size(self, level: float) -> float:
        return self._cost(level)[0] + self.overhead

    def level(self, size: float, guess: float | None = None) -> float:
        """The level at which the samples take `size` bytes."""
        if size <= self.overhead:
            return math.inf
        size -= self.overhead
        if guess is None:
            guess = (float((self._samples * self._contrasts).sum()) - 8 * size) / self.samples
        level = guess
        for _ in range(_MOST_STEPS):
            found, slopes = self._cost(level)
            move = math.log(found / size) * found / (float(slopes.sum()) + 1e-9)
            level += min(max(move, -_STRIDE), _STRIDE)
            if abs(move) < _PRECISION:
                break
        return level
