"""Verilog expressions in which every operand is unsigned and has its exact width.

So Verilog's rules for extension and signedness never come into play. The constructors fold constants.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple


class Expression(NamedTuple):
    """`operator` is Verilog's own, with `r` before a reduction and `s` before a signed one, or one of these.

    const: (value,). ref: (net, lowest bit). cat: the parts, lowest first. repeat: (one bit,).
    mux: (condition, if true, if false). part: (a whole net, the lowest bit's index).
    """

    operator: str
    width: int
    operands: tuple[Any, ...]


def const(value: int, width: int) -> Expression:
    return Expression("const", width, (value % (1 << width),))


TRUE, FALSE = const(1, 1), const(0, 1)
_BITWISE: dict[str, Callable[[int, int], int]] = {"&": int.__and__, "|": int.__or__, "^": int.__xor__}


def number(expression: Expression) -> int | None:
    """The value of a constant."""
    return expression.operands[0] if expression.operator == "const" else None


def ref(net: Any, low: int = 0, high: int | None = None) -> Expression:
    return Expression("ref", (net.width if high is None else high) - low, (net, low))


def _joined(low: Expression, high: Expression) -> Expression | None:
    """Two neighbours of a concatenation as one part, if they can be."""
    width = low.width + high.width
    if low.operator == high.operator == "const":
        return const(low.operands[0] | (high.operands[0] << low.width), width)
    if low.operator == high.operator == "ref" and high.operands == (
        low.operands[0],
        low.operands[1] + low.width,
    ):
        return Expression("ref", width, low.operands)
    low_bit, high_bit = (part.operands[0] if part.operator == "repeat" else part for part in (low, high))
    return repeat(low_bit, width) if low_bit.width == 1 and low_bit == high_bit else None


def cat(parts: Iterable[Expression]) -> Expression:
    flat: list[Expression] = []
    for whole in parts:
        for part in whole.operands if whole.operator == "cat" else [whole] * (whole.width > 0):
            if flat and (joined := _joined(flat[-1], part)):
                flat[-1] = joined
            else:
                flat.append(part)
    if len(flat) <= 1:
        return flat[0] if flat else const(0, 0)
    return Expression("cat", sum(part.width for part in flat), tuple(flat))


def repeat(bit: Expression, count: int) -> Expression:
    if (value := number(bit)) is not None:
        return const(-value, count)
    return bit if count == 1 else Expression("repeat", count, (bit,))


def invert(operand: Expression) -> Expression:
    if (value := number(operand)) is not None:
        return const(~value, operand.width)
    return operand.operands[0] if operand.operator == "~" else Expression("~", operand.width, (operand,))


def bitwise(operator: str, operands: Iterable[Expression], width: int = 1) -> Expression:
    ones = (1 << width) - 1
    folded = neutral = ones if operator == "&" else 0
    terms: list[Expression] = []
    for operand in operands:
        for term in operand.operands if operand.operator == operator else (operand,):
            if (value := number(term)) is None:
                terms.append(term)
            else:
                folded = _BITWISE[operator](folded, value)
    if not terms or (operator != "^" and folded == ones - neutral):
        return const(folded, width)
    terms += [const(folded, width)] * (folded != neutral)
    return terms[0] if len(terms) == 1 else Expression(operator, width, tuple(terms))


def reduction(operator: str, operand: Expression) -> Expression:
    """`operator` over all bits."""
    if (value := number(operand)) is not None:
        return bitwise(operator, (const(value >> bit, 1) for bit in range(operand.width)))
    if operand.operator == "cat":
        return bitwise(operator, (reduction(operator, part) for part in operand.operands))
    return operand if operand.width == 1 else Expression("r" + operator, 1, (operand,))


def equal(left: Expression, right: Expression) -> Expression:
    if number(left) is not None and number(right) is not None:
        return const(left == right, 1)
    if right in (TRUE, FALSE):
        return left if right == TRUE else invert(left)
    return Expression("==", 1, (left, right))


def mux(condition: Expression, chosen: Expression, otherwise: Expression) -> Expression:
    if condition == TRUE or chosen == otherwise:
        return chosen
    if condition == FALSE:
        return otherwise
    if chosen.operator == "mux" and chosen.operands[2] == otherwise:
        return mux(bitwise("&", (condition, chosen.operands[0])), chosen.operands[1], otherwise)
    if otherwise == FALSE:
        return bitwise("&", (condition, chosen))
    if chosen == FALSE:
        return bitwise("&", (invert(condition), otherwise))
    if chosen == TRUE:
        return bitwise("|", (condition, otherwise))
    return Expression("mux", chosen.width, (condition, chosen, otherwise))


def nets(expression: Expression) -> Iterator[Any]:
    """The net of each reference, from the left."""
    if expression.operator == "ref":
        yield expression.operands[0]
    elif expression.operator != "const":
        for operand in expression.operands:
            yield from nets(operand)
