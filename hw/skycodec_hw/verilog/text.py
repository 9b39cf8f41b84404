"""Prints a `netlist`: ports, declarations, continuous assignments, clocked blocks, memories and instances."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from . import expressions as ex
from . import sources
from .expressions import Expression
from .names import unique
from .netlist import Branch, Memory, Net, Place, Read, Scope, Store

INDENT = "    "
LINE = 110
_ROM_WORDS_PER_LINE = 4
#: A comment that starts so is an order to some tool.
_PRAGMA = re.compile(r"(synthesis|synopsys|verilator|pragma|altera|lint|translate)", re.I)


def literal(value: int, width: int) -> str:
    if width == 1:
        return f"1'b{value}"
    return f"{width}'d{value}" if value < 256 else f"{width}'h{value:x}"


def _span(width: int) -> str:
    return f"[{width - 1}:0]" if width > 1 else ""


def _select(low: int, width: int, whole: int) -> str:
    if width == whole:
        return ""
    return f"[{low}]" if width == 1 else f"[{low + width - 1}:{low}]"


def _attributes(attributes: Mapping[str, Any]) -> str:
    pairs = [
        f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}"
        for key, value in attributes.items()
    ]
    return f"(* {', '.join(pairs)} *) " if pairs else ""


def _comment(lines: Iterable[str]) -> list[str]:
    return [f"// {'Note: ' * bool(_PRAGMA.match(line))}{line}".rstrip() for line in lines]


def _indented(lines: Iterable[str]) -> list[str]:
    return [INDENT + line if line else "" for line in lines]


def _wrapped(line: str) -> list[str]:
    if len(line) <= LINE:
        return [line]
    margin = " " * (len(line) - len(line.lstrip())) + INDENT
    return textwrap.wrap(line, LINE, subsequent_indent=margin, break_long_words=False, break_on_hyphens=False)


def module_name(scope: Scope) -> str:
    return "__".join(each.name for each in scope.path)


class _Module:
    def __init__(self, scope: Scope) -> None:
        self._scope, self._names = scope, scope.identifiers
        self._quoted: set[Any] = set()
        taken = set(self._names.values())
        self._states = {
            net: {value: unique(f"STATE_{name.upper()}", taken) for value, name in net.states.items()}
            for net in scope.driven
        }
        #: Wires that only pass something simple to a child are left out, and the child takes that itself.
        self._passed_on = {
            net
            for net in scope.driven
            if not net.clock and net.value and net.value.operator in ("ref", "const")
            if net not in scope.used and net not in scope.ports
        }

    # Expressions.

    def _operand(self, value: Expression) -> str:
        text = self._text(value)
        return text if value.operator in ("const", "ref", "cat", "repeat", "part", "~") else f"({text})"

    def _value_for(self, subject: Expression, value: Expression) -> str:
        """A value that `subject` is compared with or given: by its name, if it is a state."""
        whole = subject.operator == "ref" and subject.width == subject.operands[0].width
        states = self._states.get(subject.operands[0], {}) if whole else {}
        return states.get(value.operands[0], "") if value.operator == "const" else ""

    def _text(self, value: Expression) -> str:
        operator, width, operands = value
        if operator == "const":
            return literal(operands[0], width)
        if operator == "ref":
            return self._names[operands[0]] + _select(operands[1], width, operands[0].width)
        if operator == "cat":
            return "{" + ", ".join(map(self._text, reversed(operands))) + "}"
        if operator == "repeat":
            return f"{{{width}{{{self._text(operands[0])}}}}}"
        if operator == "part":
            return f"{self._text(operands[0])}[{self._text(operands[1])}{f' +: {width}' * (width > 1)}]"
        if operator == "mux":
            return " ".join(self._choices(value))
        if operator == "~":
            return "~" + self._operand(operands[0])
        if operator.startswith("r"):
            inverted = operands[0].operator == "~"
            return operator[1] + (f"({self._text(operands[0])})" if inverted else self._operand(operands[0]))
        if operator == "s>>":
            return f"$signed({self._text(operands[0])}) >>> {self._operand(operands[1])}"
        if operator.startswith("s"):
            return f" {operator[1:]} ".join(f"$signed({self._text(operand)})" for operand in operands)
        if operator == "==" and (state := self._value_for(*operands)):
            return f"{self._text(operands[0])} == {state}"
        return f" {operator} ".join(map(self._operand, operands))

    def _choices(self, value: Expression) -> Iterator[str]:
        while value.operator == "mux":
            condition, chosen, value = value.operands
            yield f"{self._operand(condition)} ? {self._operand(chosen)} :"
        yield self._operand(value)

    def _assignment(self, start: str, value: Expression) -> list[str]:
        """`start` and `value`, with a line for each choice or computed part if one line is too short."""
        line = f"{start} {self._text(value)};"
        if len(line) > LINE - 2 * len(INDENT):
            if value.operator == "mux":
                *choices, last = self._choices(value)
                return [start, *_indented([*choices, last + ";"])]
            if value.operator == "~" and value.operands[0].operator == "cat":
                start, value = start + " ~", value.operands[0]
            if value.operator == "cat" and any(
                part.operator not in ("ref", "const") for part in value.operands
            ):
                *parts, last = map(self._text, reversed(value.operands))
                return [
                    (start + " {").replace("~ {", "~{"),
                    *_indented([*(part + "," for part in parts), last]),
                    "};",
                ]
        return [line]

    # Statements.

    def _remark(self, place: Place) -> list[str]:
        """The Python's comment on a statement, the first time that it comes up."""
        statement = sources.statement(place)
        if statement in self._quoted:
            return []
        self._quoted.add(statement)
        return _comment(sources.comment(place))

    def _body(self, body: list[Store | Branch]) -> Iterator[str]:
        for statement in body:
            yield from self._remark(statement.place)
            if isinstance(statement, Branch):
                yield from self._case(statement) if statement.subject else self._if(statement)
                continue
            target = ex.ref(statement.net, statement.low, statement.low + statement.value.width)
            if state := self._value_for(target, statement.value):
                yield f"{self._text(target)} <= {state};"
            else:
                yield from self._assignment(f"{self._text(target)} <=", statement.value)

    def _if(self, branch: Branch) -> Iterator[str]:
        opening, skipped = "", []
        for arm in branch.arms:
            # An arm with nothing to do only keeps later ones from running.
            if not arm.body:
                skipped.append(ex.invert(arm.condition))
                continue
            condition = ex.bitwise("&", [*skipped, arm.condition])
            yield opening + ("begin" if condition == ex.TRUE else f"if ({self._text(condition)}) begin")
            yield from _indented(self._body(arm.body))
            opening = "end else "
        yield "end"

    def _case(self, branch: Branch) -> Iterator[str]:
        subject = branch.subject
        assert subject
        yield f"case ({self._text(subject)})"
        for arm in branch.arms:
            values = [ex.const(label, subject.width) for label in arm.labels]
            label = ", ".join(self._value_for(subject, value) or self._text(value) for value in values)
            label, lines = label or "default", list(self._body(arm.body))
            if len(lines) > 1:
                yield from _indented([f"{label}: begin", *_indented(lines), "end"])
            else:
                yield f"{INDENT}{label}: {''.join(lines) or ';'}"
        if branch.arms[-1].labels:
            yield f"{INDENT}default: ;"
        yield "endcase"

    def _always(self, clock: Net, lines: Iterable[str], enable: Expression = ex.TRUE) -> list[str]:
        if enable != ex.TRUE:
            lines = [f"if ({self._text(enable)}) begin", *_indented(lines), "end"]
        return [f"always @(posedge {self._names[clock]}) begin", *_indented(lines), "end"]

    # Memories.

    def _rom(self, memory: Memory, read: Read) -> Iterator[str]:
        """A `case`, which synthesis turns into block RAM without an `initial` block."""
        assert memory.contents is not None
        data, address = self._names[read.data], read.address
        entries = [
            f"{address.width}'d{index}: {data} <= {memory.width}'h{word:x};"
            for index, word in enumerate(memory.contents)
        ]
        step = _ROM_WORDS_PER_LINE if len(entries[-1]) < LINE // _ROM_WORDS_PER_LINE else 2
        yield f"{_attributes(memory.attributes)}case ({self._text(address)})"
        yield from _indented(
            " ".join(entries[start : start + step]) for start in range(0, len(entries), step)
        )
        yield f"{INDENT}default: {data} <= {literal(0, memory.width)};"
        yield "endcase"

    def _memory(self, memory: Memory) -> Iterator[str]:
        kind = "RAM" if memory.contents is None else "ROM"
        yield f"// A {kind} of {memory.depth} words of {memory.width} bits."
        if memory.contents is None:
            span = f"[{memory.width - 1}:0]"
            yield f"{_attributes(memory.attributes)}reg {span} {memory.name} [0:{memory.depth - 1}];"
        for write in memory.writes:
            word = f"{memory.name}[{self._text(write.address)}]"
            target = word + _select(write.low, write.value.width, memory.width)
            yield from self._always(write.clock, self._assignment(f"{target} <=", write.value), write.enable)
        for read in memory.reads:
            lines: Iterable[str] = [f"{self._names[read.data]} <= {memory.name}[{self._text(read.address)}];"]
            yield from self._always(
                read.clock, lines if kind == "RAM" else self._rom(memory, read), read.enable
            )

    # The module.

    def _declaration(self, net: Net, direction: str = "") -> str:
        register = net.clock is not None and net.driver is self._scope
        kind = f"{direction:7}" * bool(direction) + ("reg " if register else "wire")
        text = f"{_attributes(net.attributes) * register}{kind} {_span(net.width):7} {self._names[net]}"
        if register and net.reset_value is not None:
            text += f" = {literal(net.reset_value, net.width)}"
        return text

    def _ports(self, scope: Scope) -> list[Net]:
        return sorted(scope.ports, key=lambda net: (net.name not in ("clk", "rst"), net.rank))

    def _instance(self, child: Scope) -> list[str]:
        links = []
        for net in self._ports(child):
            value = net.value if net in self._passed_on and net.value else ex.ref(net)
            links.append(f".{child.identifiers[net]}({self._text(value)})")
        return [f"{module_name(child)} u_{child.name} (", *_listed(links), ");"]

    def lines(self) -> Iterator[str]:
        scope = self._scope
        purpose = scope.purpose or (f"Part of `{scope.parent.name}`." if scope.parent else "The top module.")
        yield from _comment(textwrap.wrap(purpose, LINE - 10))
        yield f"module {module_name(scope)} ("
        yield from _listed([self._declaration(net, scope.ports[net]) for net in self._ports(scope)])
        yield ");"
        tables = {net: net.value for net in scope.driven if net.index and net.value}
        inner = sorted(set(self._names) - {*scope.ports, *tables, *self._passed_on}, key=lambda net: net.rank)
        wires = [
            net for net in sorted(scope.driven, key=lambda net: net.rank) if not (net.clock or net.index)
        ]
        sections = [
            ["// Truth tables: bit n is the result for the input n."] * bool(tables)
            + [
                f"localparam {_span(net.width):7} {self._names[net]} = {net.width}'h{value.operands[0]:x};"
                for net, value in tables.items()
            ],
            [
                f"localparam {_span(net.width):7} {name} = {literal(value, net.width)};"
                for net, states in self._states.items()
                for value, name in states.items()
            ],
            [
                line
                for net in inner
                for line in (
                    *self._remark(net.place if net.driver is scope else None),
                    self._declaration(net) + ";",
                )
            ],
            [
                line
                for net in wires
                if net.value and net not in self._passed_on
                for line in self._assignment(f"assign {self._names[net]} =", net.value)
            ],
            *(self._always(clock, self._body(body)) for clock, body in scope.clocked.items()),
            *(list(self._memory(memory)) for memory in scope.memories),
            *map(self._instance, scope.children),
        ]
        for section in filter(None, sections):
            yield ""
            for line in _indented(section):
                yield from (
                    [line] if line.lstrip().startswith("//") or line.count("<=") > 1 else _wrapped(line)
                )
        yield "endmodule"


def _listed(items: list[str]) -> list[str]:
    return _indented([item + "," for item in items[:-1]] + items[-1:])


def file(top: Scope) -> str:
    """All modules, from the top down."""
    modules = ["\n".join(_Module(scope).lines()) for scope in top.walk()]
    return "\n\n".join(["`timescale 1ns / 1ps\n`default_nettype none", *modules, "`default_nettype wire\n"])
