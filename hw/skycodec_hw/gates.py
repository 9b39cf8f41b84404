"""Small arithmetic as plain logic. On an ECP5 a carry chain costs four LUTs just to enter and leave."""

from typing import Any

from amaranth import Cat, Const, Value


def at_least(value: Value, limit: int) -> Value:
    """`value >= limit`, for an unsigned value."""
    if limit >> len(value):
        return Const(limit < 0)
    result: Value = Const(1)
    for place, bit in enumerate(value):
        result = bit & result if (limit >> place) & 1 else bit | result
    return result


def counted(counter: Value, down: Any = 0) -> Value:
    """`counter` plus one, or with `down` minus one: a bit changes if all those below it are about to carry."""
    bits = counter.as_unsigned()
    carries = bits ^ Value.cast(down).replicate(len(bits))
    return bits ^ Cat(carries[:place].all() for place in range(len(bits)))
