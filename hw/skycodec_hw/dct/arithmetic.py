"""Straight-line integer arithmetic as a pipeline, with one adder between registers."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from amaranth import Module, Signal, Value

from ..pipeline import reg


def signed_digits(factor: int) -> list[tuple[int, int]]:
    """The fewest (sign, shift) pairs whose signed powers of two add up to `factor`."""
    digits, shift = [], 0
    while factor:
        if factor & 1:
            sign = 2 - factor % 4
            digits.append((sign, shift))
            factor -= sign
        factor, shift = factor >> 1, shift + 1
    return digits


@dataclass(frozen=True, eq=False)
class Term:
    """A number in a pipeline that never stalls: `value << zeros`, `stage` cycles after the inputs.

    `+`, `-`, `>>` and `*` by a constant give the same result as on Python's integers. A sum is registered,
    and is as wide as its range needs; the earlier operand is delayed to meet the later one.
    """

    m: Module
    value: Value
    #: The range of `value`.
    low: int
    high: int
    stage: int = 0
    zeros: int = 0
    #: `value` and its delayed copies, shared by all who need them.
    history: list[Value] = field(default_factory=list)

    @classmethod
    def of(cls, m: Module, value: Value) -> "Term":
        """An input, which may hold anything that its shape allows."""
        low = -(1 << (len(value) - 1)) if value.shape().signed else 0
        return cls(m, value, low, low + (1 << len(value)) - 1)

    def at(self, stage: int) -> Value:
        """The number, delayed to `stage`."""
        if stage < self.stage:
            raise ValueError(f"a term of stage {self.stage} is not ready at stage {stage}")
        if not self.history:
            self.history.append(self.value)
        while len(self.history) <= stage - self.stage:
            self.history.append(reg(self.m, self.history[-1]))
        return self.history[stage - self.stage].shift_left(self.zeros)

    def _register(self, value: Value, low: int, high: int, stage: int, zeros: int) -> "Term":
        return Term(self.m, reg(self.m, value, range(low, high + 1)), low, high, stage + 1, zeros)

    def _combine(self, other: "Term", sign: int) -> "Term":
        stage, zeros = max(self.stage, other.stage), min(self.zeros, other.zeros)
        a, b = (replace(term, zeros=term.zeros - zeros) for term in (self, other))
        low, high = sorted((sign * end) << b.zeros for end in (b.low, b.high))
        value = a.at(stage) + b.at(stage) if sign > 0 else a.at(stage) - b.at(stage)
        return self._register(value, low + (a.low << a.zeros), high + (a.high << a.zeros), stage, zeros)

    def __add__(self, other: "Term | int") -> "Term":
        if isinstance(other, Term):
            return self._combine(other, 1)
        if other == 0:
            return self
        low, high = ((end << self.zeros) + other for end in (self.low, self.high))
        return self._register(self.at(self.stage) + other, low, high, self.stage, 0)

    def __sub__(self, other: "Term") -> "Term":
        return self._combine(other, -1)

    def __lshift__(self, amount: int) -> "Term":
        return replace(self, zeros=self.zeros + amount)

    def __rshift__(self, amount: int) -> "Term":
        if amount <= self.zeros:
            return self << -amount
        drop = amount - self.zeros
        return Term(self.m, self.value.shift_right(drop), self.low >> drop, self.high >> drop, self.stage)

    def __mul__(self, factor: int) -> "Term":
        return weighted_sum([(factor, self)])


def name_terms(**terms: Term) -> None:
    """Call each sum's register by its keyword. The others are named in the Verilog after these."""
    for name, term in terms.items():
        if isinstance(term.value, Signal):
            term.value.name = name


def weighted_sum(parts: Iterable[tuple[int, Term]]) -> Term:
    """The sum of each constant factor times its term, as a tree of adders with no multiplier."""
    pending = [(sign, term << shift) for factor, term in parts for sign, shift in signed_digits(factor)]
    while len(pending) > 1:
        # The earliest first keeps the tree shallow; neighbouring weights keep the adders short.
        pending.sort(key=lambda part: (part[1].stage, part[1].zeros))
        (sign, a), (other_sign, b) = sorted(pending[:2], key=lambda part: -part[0])
        pending[:2] = [(sign, a + b if sign == other_sign else a - b)]
    sign, term = pending[0]
    return term if sign > 0 else term._register(-term.value, -term.high, -term.low, term.stage, term.zeros)
