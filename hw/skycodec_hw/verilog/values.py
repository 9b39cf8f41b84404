"""Amaranth's values as expressions. Amaranth's results never overflow, so their low bits need only low bits."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Const, Shape, Signal, Value
from amaranth.hdl import ClockSignal, ResetSignal
from amaranth.hdl._ast import Concat, Operator, Part, Slice, SwitchValue

from . import expressions as ex
from . import sources
from .expressions import Expression
from .netlist import Net, Scope, UnsupportedError

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
#: Operators whose bits cannot be taken one by one from their operands' bits.
_ARITHMETIC = ("+", "-", "*", "<<", ">>")
#: A condition on no more nets than this is written out wherever it is used.
_REPEATABLE = 4


def operands(value: Value) -> Sequence[Value]:
    if isinstance(value, Operator):
        return value.operands
    if isinstance(value, Concat):
        return value.parts
    if isinstance(value, Slice):
        return (value.value,)
    if isinstance(value, Part):
        return value.value, value.offset
    if isinstance(value, SwitchValue):
        return value.test, *(case for _, case in value.cases)
    return ()


def _is_arithmetic(value: Value) -> bool:
    if not isinstance(value, Operator) or value.operator not in _ARITHMETIC:
        return isinstance(value, Part)
    return value.operator not in ("<<", ">>") or not isinstance(value.operands[1], Const)


class Values:
    """Converts the values of one module. `signal_bits` gives a range of a signal's bits."""

    def __init__(self, scope: Scope, signal_bits: Callable[[Any, int, int], Expression]) -> None:
        self._scope, self._signal_bits = scope, signal_bits
        # All are keyed by `id`, since values overload `==`. The design keeps the values alive.
        self._uses: Counter[int] = Counter()
        self._variables: dict[int, str] = {}
        self._shapes: dict[int, Shape] = {}
        self._wires: dict[Any, Net] = {}

    def survey(self, value: Value, inside: tuple[Any, ...] = ()) -> None:
        """Note a use of `value`. What is used twice, or was a variable in the Python, gets a wire."""
        self._uses[id(value)] += 1
        if self._uses[id(value)] > 1:
            return
        if isinstance(value, Operator | SwitchValue) and (name := sources.variable(value.src_loc)):
            statement = sources.statement(value.src_loc)
            if statement not in inside:
                self._variables[id(value)], inside = name, (*inside, statement)
        for operand in operands(value):
            self.survey(operand, inside)

    def shape(self, value: Value) -> Shape:
        if id(value) not in self._shapes:
            self._shapes[id(value)] = value.shape()
        return self._shapes[id(value)]

    def whole(self, value: Value) -> Expression:
        return self.bits(value, 0, self.shape(value).width)

    def bits(self, value: Value, low: int, high: int) -> Expression:
        """Bits from `low` up to `high`, which beyond the value's width are zeros or its sign."""
        if isinstance(value, Const) or low >= high:
            return ex.const(getattr(value, "value", 0) >> low if low < high else 0, max(high - low, 0))
        shape = self.shape(value)
        if high > shape.width and not self._extends_itself(value):
            extended = shape.signed and shape.width > 0
            sign = self._sign(value) if extended else ex.FALSE
            return ex.cat([self.bits(value, low, shape.width), ex.repeat(sign, high - max(low, shape.width))])
        wire = self._wires.get(id(value))
        if high > shape.width:
            return self._inline(value, low, high)
        if wire is None or wire.width < high:
            if not self._needs_wire(value, low):
                return self._inline(value, low, high)
            # A shift's result may be far wider than any of its users needs.
            width = shape.width if shape.width <= 2 * high + 8 else high
            inlined = self._inline(value, 0, width)
            if inlined.operator == "const":
                return ex.const(inlined.operands[0] >> low, high - low)
            condition = width == 1 and id(value) not in self._variables and not _is_arithmetic(value)
            if condition and len(list(ex.nets(inlined))) <= _REPEATABLE:
                return inlined
            wire = self._wires[id(value)] = self._wire(inlined, self._variables.get(id(value), ""), value)
        return ex.ref(wire, low, high)

    def _extends_itself(self, value: Value) -> bool:
        """Whether the operands may be extended in place of the result."""
        by_bit = isinstance(value, SwitchValue) or getattr(value, "operator", "") in ("&", "|", "^")
        return by_bit and not self._needs_wire(value)

    def _sign(self, value: Value) -> Expression:
        """The top bit. It is repeated, so a choice that it comes from is not spelt out each time."""
        self._uses[id(value)] += 1
        width = self.shape(value).width
        return self.bits(value, width - 1, width)

    def _needs_wire(self, value: Value, low: int = 0) -> bool:
        if id(value) in self._variables:
            return True
        shared = self._uses[id(value)] > 1
        if _is_arithmetic(value):
            # Verilog cannot select bits of an expression, and a signed operator must stand alone.
            return shared or low > 0 or getattr(value, "operator", "") in ("*", ">>")
        if not shared or not isinstance(value, Operator | SwitchValue):
            return False
        return isinstance(value, SwitchValue) or any(
            isinstance(operand, Operator | SwitchValue | Concat) for operand in value.operands
        )

    def _wire(self, value: Expression, name: str = "", origin: Value | None = None) -> Net:
        scope, place = self._scope, origin.src_loc if name and origin is not None else None
        net = Net(value.width, name, scope, scope, (float("inf"), len(scope.driven)), place, value=value)
        net.reads += ex.nets(value)
        scope.driven.append(net)
        return net

    def _net(self, value: Expression) -> Expression:
        """`value` as the whole of a net, which Verilog can index."""
        if value.operator == "ref" and value.width == value.operands[0].width:
            return value
        if value not in self._wires:
            self._wires[value] = self._wire(value)
        return ex.ref(self._wires[value])

    def _inline(self, value: Value, low: int, high: int) -> Expression:
        if isinstance(value, Signal | ClockSignal | ResetSignal):
            return self._signal_bits(value, low, high)
        if isinstance(value, Slice):
            return self.bits(value.value, value.start + low, value.start + high)
        if isinstance(value, Concat):
            parts, start = [], 0
            for part in value.parts:
                width = self.shape(part).width
                parts.append(self.bits(part, max(low - start, 0), min(high - start, width)))
                start += width
            return ex.cat(parts)
        if isinstance(value, SwitchValue):
            return self._choice(value, low, high)
        if isinstance(value, Part):
            return self._part(value, high)
        if isinstance(value, Operator):
            if len(value.operands) == 1:
                return self._unary(value.operator, value.operands[0], low, high)
            return self._binary(value.operator, value.operands[0], value.operands[1], low, high)
        raise UnsupportedError(type(value).__name__)

    def matches(self, test: Value, patterns: Sequence[str] | None) -> Expression:
        """Whether `test` matches any of the patterns, which are strings of 0, 1 and -. None matches all."""
        if patterns is None:
            return ex.TRUE
        alternatives = []
        for pattern in patterns:
            terms, low = [], 0
            for run in pattern[::-1].split("-"):
                wanted = ex.const(int(run[::-1] or "0", 2), len(run))
                terms.append(ex.equal(self.bits(test, low, low + len(run)), wanted))
                low += len(run) + 1
            alternatives.append(ex.bitwise("&", terms))
        return ex.bitwise("|", alternatives)

    def _choice(self, value: SwitchValue, low: int, high: int) -> Expression:
        patterns = [patterns for patterns, _ in value.cases]
        if patterns == [("0" * self.shape(value.test).width,), None]:
            otherwise, chosen = (self.bits(case, low, high) for _, case in value.cases)
            return ex.mux(ex.reduction("|", self.whole(value.test)), chosen, otherwise)
        self._uses[id(value.test)] += 1
        result = ex.const(0, high - low)
        for case_patterns, case in reversed(value.cases):
            result = ex.mux(self.matches(value.test, case_patterns), self.bits(case, low, high), result)
        return result

    def _part(self, value: Part, width: int) -> Expression:
        offset, stride = self.whole(value.offset), value.stride
        if (fixed := ex.number(offset)) is not None:
            return self.bits(value.value, fixed * stride, fixed * stride + width)
        # The source is padded as far as any offset can reach, since Verilog gives X beyond it.
        reach = ((1 << offset.width) - 1) * stride + width
        if reach > 1 << 16:
            raise UnsupportedError(f"an offset of {offset.width} bits")
        index_bits = (reach - 1).bit_length()
        if stride.bit_count() == 1:
            index = ex.cat([ex.const(0, stride.bit_length() - 1), offset])
            index = ex.cat([index, ex.const(0, index_bits - index.width)])
        else:
            padded = ex.cat([offset, ex.const(0, index_bits - offset.width)])
            index = Expression("*", index_bits, (padded, ex.const(stride, index_bits)))
        source = self.bits(value.value, 0, reach)
        if ex.number(source) in (0, (1 << reach) - 1):
            return ex.const(source.operands[0], width)
        # Tools disagree on the width of an operator inside brackets.
        index = index if index.operator in ("ref", "cat") else self._net(index)
        table = self._net(source)
        if source.operator == "const":
            table.operands[0].index = table.operands[0].index or offset
        return Expression("part", width, (table, index))

    def _unary(self, operator: str, operand: Value, low: int, high: int) -> Expression:
        if operator in ("u", "s", "+"):
            return self.bits(operand, low, high)
        if operator == "~":
            return ex.invert(self.bits(operand, low, high))
        if operator == "-":
            return Expression("-", high, (ex.const(0, high), self.bits(operand, 0, high)))
        return ex.reduction("|" if operator == "b" else operator[1], self.whole(operand))

    def _binary(self, operator: str, left: Value, right: Value, low: int, high: int) -> Expression:
        if operator in ("&", "|", "^"):
            return ex.bitwise(operator, (self.bits(each, low, high) for each in (left, right)), high - low)
        if operator in ("+", "-"):
            return Expression(operator, high, (self.bits(left, 0, high), self.bits(right, 0, high)))
        if operator in ("<<", ">>"):
            return self._shift(operator, left, right, low, high)
        shapes = self.shape(left), self.shape(right)
        signed = any(shape.signed for shape in shapes)
        widths = [max(shape.width + (signed and not shape.signed), 1) for shape in shapes]
        if operator == "*":
            # The factors keep their own widths, so that synthesis sees how small a multiplier will do.
            factors = self.bits(left, 0, min(widths[0], high)), self.bits(right, 0, min(widths[1], high))
            if any(ex.number(factor) is not None for factor in factors) and not signed:
                factors = self.bits(left, 0, high), self.bits(right, 0, high)
            # Verilog would widen the operands of a computed factor, and so change its value.
            plain = [
                each if each.operator in ("const", "ref", "cat") else self._net(each) for each in factors
            ]
            return Expression("s" * signed + "*", high, tuple(plain))
        if operator not in _COMPARISONS:
            raise UnsupportedError(operator)
        sides = self.bits(left, 0, max(widths)), self.bits(right, 0, max(widths))
        if operator == "==":
            return ex.equal(*sides)
        return Expression("s" * (signed and operator != "!=") + operator, 1, sides)

    def _shift(self, operator: str, value: Value, amount: Value, low: int, high: int) -> Expression:
        if isinstance(amount, Const) and operator == ">>":
            return self.bits(value, low + amount.value, high + amount.value)
        if isinstance(amount, Const):
            zeros = ex.const(0, max(min(amount.value, high) - low, 0))
            return ex.cat([zeros, self.bits(value, max(low - amount.value, 0), high - amount.value)])
        by = self.whole(amount)
        if not by.width:
            return self.bits(value, 0, high)
        if operator == "<<":
            return Expression("<<", high, (self.bits(value, 0, high), by))
        shape = self.shape(value)
        shifted = Expression("s" * shape.signed + ">>", shape.width, (self.whole(value), by))
        return shifted if high == shape.width else ex.ref(self._net(shifted).operands[0], 0, high)
