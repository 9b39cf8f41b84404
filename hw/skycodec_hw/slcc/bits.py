"""Variable-length codes, first bit lowest."""

from typing import NamedTuple

from amaranth import Module, Value

from ..pipeline import delay, reg, shift_left, taps

#: Clocks that `join` takes.
JOIN = 2


class Code(NamedTuple):
    """`length` bits of `data`, which is zero above them and as wide as the longest code."""

    data: Value
    length: Value

    def delayed(self, m: Module, clocks: int, name: str | None = None) -> "Code":
        if name:
            data, length = (
                taps(m, self.data, clocks, name=name),
                taps(m, self.length, clocks, name=f"{name}_length"),
            )
            return Code(data[-1], length[-1])
        return Code(delay(m, self.data, clocks), delay(m, self.length, clocks))


def registered(m: Module, data: Value, length: Value, longest: int, name: str = "code") -> Code:
    """A code of up to `longest` bits, one clock later."""
    return Code(reg(m, data, longest, name=name), reg(m, length, range(longest + 1), name=f"{name}_length"))


def join(m: Module, first: Code, second: Code, longest: int | None = None, name: str = "joined") -> Code:
    """One code after another. Give `longest` if the two cannot be at their longest together."""
    longest = longest or len(first.data) + len(second.data)
    length = reg(m, first.length + second.length, range(longest + 1), name=f"{name}_length")
    return Code(shift_left(m, second.data, first.length, longest, first.data, name), reg(m, length))
