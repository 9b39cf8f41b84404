"""The arithmetic of the two lifting steps, one adder between registers.

`near` holds the two neighbours, and `far` the next two for the 13/7 filter or none for the 5/3. The rounding
constants cost nothing: they fill the low bits of the shifted sample.
"""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Value

from ..pipeline import reg


def latency(long: bool) -> int:
    """Clocks that either step takes."""
    return 3 if long else 2


def _above(value: Value, constant: int, bits: int) -> Value:
    return Cat(Const(constant, bits), value).as_signed()


def _sums(m: Module, near: Sequence[Value], far: Sequence[Value]) -> tuple[Value, Value]:
    """Nine times the near sum after two clocks, and the far sum after one."""
    inner, outer = reg(m, near[0] + near[1]), reg(m, far[0] + far[1])
    nine = reg(m, inner + (inner << 3))
    return nine, outer


def predict(m: Module, odd: Value, near: Sequence[Value], far: Sequence[Value]) -> Value:
    """The detail, to be registered: it is ready one clock before `latency`."""
    if not far:
        return reg(m, odd) - (reg(m, near[0] + near[1]) >> 1)
    # odd - (sum + 8 >> 4) is 16 * odd + 7 - sum >> 4.
    nine, outer = _sums(m, near, far)
    return reg(m, _above(reg(m, odd), 7, 4) + outer) - nine >> 4


def update(m: Module, even: Value, near: Sequence[Value], far: Sequence[Value]) -> Value:
    """The low value, to be registered: it is ready one clock before `latency`."""
    if not far:
        return _above(reg(m, even), 2, 2) + reg(m, near[0] + near[1]) >> 2
    nine, outer = _sums(m, near, far)
    return reg(m, _above(reg(m, even), 16, 5) - outer) + nine >> 5
