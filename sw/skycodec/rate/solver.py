"""Where a falling function of an integer crosses zero, in few calls, be it flat, stepped or noisy."""

from collections.abc import Callable

#: A slope between two points is believed up to this multiple of the one before.
_TRUST = 4.0


class Solver:
    """Call `step` while `open`. The crossing lies between `above` and `below`, at first outside the range."""

    def __init__(self, first: int, last: int, guess: float, slope: float) -> None:
        """`slope` is the expected fall of the function per unit."""
        self._first, self._last = first, last
        self.above, self.below = first - 1, last + 1
        self.guess, self.slope = guess, slope
        #: Every point so far, in order, with its error.
        self.errors: dict[int, float] = {}
        self._widths: list[int] = []

    @property
    def open(self) -> bool:
        return self.below - self.above > 1

    @property
    def bracketed(self) -> bool:
        return self.above >= self._first and self.below <= self._last

    def step(self, function: Callable[[int], float]) -> None:
        """Try the point nearest to `guess`, and guess again."""
        point = min(max(round(self.guess), self.above + 1), self.below - 1)
        error = function(point)
        if self.errors:
            earlier = next(reversed(self.errors))
            slope = (self.errors[earlier] - error) / (point - earlier)
            self.slope = min(max(slope, self.slope / _TRUST), self.slope * _TRUST)
        self.errors[point] = error
        self.above, self.below = (point, self.below) if error > 0 else (self.above, point)
        self.guess = point + error / self.slope
        if self.bracketed:
            self._keep_inside()

    def _keep_inside(self) -> None:
        width = self.below - self.above
        self._widths.append(width)
        if len(self._widths) > 3 and 2 * width > self._widths[-4]:
            self.guess = self.above + width / 2
        elif not self.above < self.guess < self.below:
            high, low = self.errors[self.above], self.errors[self.below]
            self.guess = self.above + width * high / (high - low)
