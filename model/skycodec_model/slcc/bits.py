"""Variable-length codes, packed from the least significant bit up, and readers for both directions.

These are Python integers, not `bitstring` objects, because a frame holds a million fields.
"""

from typing import NamedTuple

from ..errors import DamageError


class Code(NamedTuple):
    """`length` bits, of which bit 0 is first in the stream."""

    value: int = 0
    length: int = 0


def join(*codes: tuple[int, int]) -> Code:
    """One code after another."""
    total = length = 0
    for value, size in codes:
        total |= value << length
        length += size
    return Code(total, length)


def low(value: int, length: int) -> Code:
    """The low bits of a value."""
    return Code(value & ((1 << length) - 1), length)


def sign(value: int) -> Code:
    """1 for a negative value, 0 for a positive one, and nothing for zero."""
    return Code(int(value < 0), int(value != 0))


def comma(value: int, largest: int) -> Code:
    """That many ones, and a zero unless no further one could follow."""
    return Code((1 << value) - 1, value + (value < largest))


class Reader:
    """Takes fields from either end of a code."""

    def __init__(self, code: Code) -> None:
        self._value, self.left = code

    def _use(self, length: int) -> None:
        if length > self.left:
            raise DamageError("a packet ends before its blocks do")
        self.left -= length

    def first(self, length: int) -> int:
        self._use(length)
        field = self._value & ((1 << length) - 1)
        self._value >>= length
        return field

    def last(self, length: int) -> int:
        self._use(length)
        return (self._value >> self.left) & ((1 << length) - 1)

    def comma(self, largest: int) -> int:
        value = 0
        while value < largest and self.first(1):
            value += 1
        return value
