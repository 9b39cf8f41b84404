"""Parts of pipelines that never stall. Every function here makes registers in the `sync` domain.

A register is called `name`, or else after the variable that it is assigned to. One that has neither is named
in the Verilog after what it holds: `valid_d2` is `valid` two clocks later, and `even_plus_odd` is a sum.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value

from .memories import ram as ram  # Released under this module's name too.


def reg(
    m: Module,
    value: Any,
    shape: Any = None,
    *,
    reset: bool = False,
    name: str | None = None,
    callers: int = 0,
) -> Any:
    """`value` one clock later, cut to `shape`. Only control needs a `reset`.

    A helper that returns the register passes `callers=1`, so that its caller's variable gives the name.
    """
    if shape is None:
        shape = value.shape()
    register = Signal(shape, reset_less=not reset, name=name, src_loc_at=1 + callers)
    m.d.sync += register.eq(value)
    return register


def taps(m: Module, value: Any, clocks: int, *, reset: bool = False, name: str | None = None) -> list[Any]:
    """`value` now, and after each number of clocks up to `clocks`: `name_d1`, `name_d2` and so on."""
    line = [value]
    for clock in range(1, clocks + 1):
        line.append(reg(m, line[-1], reset=reset, name=name and f"{name}_d{clock}"))
    return line


def delay(m: Module, value: Any, clocks: int, *, reset: bool = False, name: str | None = None) -> Any:
    """`value` that many clocks later."""
    if not clocks:
        return value
    return reg(m, taps(m, value, clocks - 1, reset=reset)[-1], reset=reset, name=name, callers=1)


def held(
    m: Module, value: Any, when: Value, shape: Any = None, *, reset: bool = False, name: str | None = None
) -> Any:
    """`value` as it was in the last clock in which `when` was true."""
    with m.If(when):
        return reg(m, value, shape, reset=reset, name=name, callers=1)


def any_of(values: Sequence[Value]) -> Value:
    """The bitwise OR: a multiplexer for values of which all but one are zero."""
    return reduce(or_, values)


def lookup(index: Value, function: Callable[[int], int], width: int | None = None) -> Value:
    """A function of a few bits, as gates. A small sum or comparison would get a slow carry chain."""
    table = [function(number) for number in range(1 << len(index))]
    columns = [
        Const(sum(((entry >> bit) & 1) << number for number, entry in enumerate(table)), len(table))
        for bit in range(max(table).bit_length() if width is None else width)
    ]
    return Cat(column.bit_select(index, 1) for column in columns)


def low_bits(value: Value, count: Value) -> Value:
    """`value` without its bits from `count` up."""
    return value & lookup(count, lambda bits: (1 << bits) - 1, len(value))


def shift_right(m: Module, value: Value, amount: Value, width: int, name: str | None = None) -> Value:
    """The low `width` bits of `value >> amount`, two clocks later."""
    fours = value >> Cat(Const(0, 2), amount[2:])
    coarse = reg(m, fours, min(width + 3, len(value)), name=name and f"{name}_coarse")
    return reg(
        m, coarse >> reg(m, amount[:2], name=name and f"{name}_fine_shift"), width, name=name, callers=1
    )


def shift_left(
    m: Module, value: Value, amount: Value, width: int, fill: Value | None = None, name: str | None = None
) -> Value:
    """The low `width` bits of `(value << amount) | fill`, two clocks later."""
    # The second clock also has the OR, so the first takes more of the amount.
    split = min(3, (len(amount) + 1) // 2)
    fine = reg(
        m, value << amount[:split], min(width, len(value) + (1 << split) - 1), name=name and f"{name}_fine"
    )
    moved = fine
    if len(amount) > split:
        moved = fine << Cat(Const(0, split), reg(m, amount[split:], name=name and f"{name}_coarse_shift"))
    return reg(m, moved if fill is None else moved | reg(m, fill), width, name=name, callers=1)


def first_of(choices: Sequence[tuple[Value, Value]]) -> Value:
    """The value of the first choice whose condition holds, or else of the last, as a balanced tree."""
    if len(choices) == 1:
        return choices[0][1]
    early, late = choices[: len(choices) // 2], choices[len(choices) // 2 :]
    return Mux(Cat(condition for condition, _ in early).any(), first_of(early), first_of(late))


def leading_one(m: Module, value: Value, name: str = "value") -> tuple[Value, Value]:
    """The place of the highest one (0 if there is none) and the bit below it, two clocks later.

    Below place 0 is bit 0 again.
    """

    def place_and_next(bits: int) -> int:
        place = max((bits >> 1).bit_length() - 1, 0)
        return (place << 1) | ((bits >> place) & 1)

    padded, groups = Cat(value[0], value), []
    for start in range(0, len(value), 4):
        bits = padded[start : start + 5]
        has_one = reg(m, bits[1:].any(), name=f"{name}_nibble{start // 4}_has_one")
        place = reg(m, lookup(bits, place_and_next, 3), name=f"{name}_nibble{start // 4}_top")
        groups.append((has_one, Cat(place, Const(start // 4))))
    found = reg(m, first_of(groups[::-1]), 1 + (len(value) - 1).bit_length(), name=f"{name}_top_one")
    return found[1:], found[0]


def bit_length(m: Module, value: Value, name: str = "value") -> Value:
    """The bits that `value` needs, two clocks later."""
    return leading_one(m, Cat(Const(0, 1), value), name)[0]
