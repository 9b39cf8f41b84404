"""The arithmetic of the two lifting steps along a row, one adder between registers.

`near` holds the two neighbours, and `far` the next two for the 13/7 filter or none for the 5/3. The rounding
constants cost nothing: they fill the low bits of the shifted sample.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Value

from ..pipeline import reg


def latency(long: bool) -> int:
    """Clocks that either step takes."""
    return 3 if long else 2


def above(value: Value, *low_bits: Any) -> Value:
    """`value` shifted left, with these bits below it."""
    return Cat(*low_bits, value).as_signed()


def _sums(m: Module, near: Sequence[Value], far: Sequence[Value], step: str) -> tuple[Value, Value]:
    """Nine times the near sum after two clocks, and the far sum after one."""
    inner = reg(m, near[0] + near[1], name=f"{step}_near_sum")
    outer = reg(m, far[0] + far[1], name=f"{step}_far_sum")
    return reg(m, inner + (inner << 3), name=f"{step}_nine_near"), outer


def predict(m: Module, odd: Value, near: Sequence[Value], far: Sequence[Value], short: Any = 0) -> Value:
    """The detail, to be registered: it is ready one clock before `latency`.

    With `short` and `far` equal to `near`, it is the 5/3 filter's, which rounds differently.
    """
    if not far:
        return reg(m, odd) - (reg(m, near[0] + near[1], name="predict_near_sum") >> 1)
    # odd - ((sum + 8) >> 4) is (16 * odd + 7 - sum) >> 4, and without the 8 the 7 becomes 15.
    nine, outer = _sums(m, near, far, "predict")
    scaled = above(reg(m, odd), Const(7, 3), reg(m, Value.cast(short), name="predict_short"))
    return (reg(m, scaled + outer, name="odd_plus_far") - nine) >> 4


def update(m: Module, even: Value, near: Sequence[Value], far: Sequence[Value]) -> Value:
    """The low value, to be registered: it is ready one clock before `latency`."""
    if not far:
        return (above(reg(m, even), Const(2, 2)) + reg(m, near[0] + near[1], name="update_near_sum")) >> 2
    nine, outer = _sums(m, near, far, "update")
    return (reg(m, above(reg(m, even), Const(16, 5)) - outer, name="even_minus_far") + nine) >> 5
