"""A design as the Verilog has it: modules, nets, memories and clocked statements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .expressions import Expression

#: A file and a line of the Python.
Place = tuple[str, int] | None


class UnsupportedError(Exception):
    """The design has something that the writer does not know."""


@dataclass(eq=False)
class Net:
    """A signal, a field of one, or a wire for part of an expression."""

    width: int
    #: Empty until `names` has found one, if the Python gave none.
    name: str
    #: The module whose name for it is `name`, and the one that drives it. Nothing drives an input.
    home: Scope
    driver: Scope | None
    #: Nets are declared in this order.
    rank: tuple[float, int]
    place: Place = None
    #: The field, such as `tag_last`.
    member: str = ""
    #: What a wire carries, or the first thing other than a constant that a register takes.
    value: Expression | None = None
    #: Only a register has a clock, and only one with a reset has a value for it.
    clock: Net | None = None
    reset_value: int | None = None
    #: For a table of constants, what it is first looked up by.
    index: Expression | None = None
    #: The names of a state machine's states.
    states: dict[int, str] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    #: What its driver needs.
    reads: list[Net] = field(default_factory=list)


@dataclass
class Store:
    """Bits of a net, from `low` up, take a value."""

    net: Net
    low: int
    value: Expression
    place: Place = None


@dataclass
class Arm:
    """A part of a `Branch`. `labels` are the values of the subject that meet `condition`."""

    condition: Expression
    body: list[Store | Branch]
    labels: tuple[int, ...] = ()


@dataclass
class Branch:
    """The first arm whose condition holds. With a `subject` it is a `case`, and else an `if`."""

    arms: list[Arm]
    subject: Expression | None = None
    place: Place = None


@dataclass
class Write:
    """A write port, or one lane of it."""

    clock: Net
    enable: Expression
    address: Expression
    low: int
    value: Expression


@dataclass
class Read:
    """A read port, with its output register."""

    clock: Net
    enable: Expression
    address: Expression
    data: Net


@dataclass(eq=False)
class Memory:
    """A RAM, or with `contents` a ROM."""

    name: str
    width: int
    depth: int
    attributes: dict[str, Any]
    contents: list[int] | None
    writes: list[Write] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)


@dataclass(eq=False)
class Scope:
    """A module. Each has one instance."""

    name: str
    parent: Scope | None
    purpose: str
    children: list[Scope] = field(default_factory=list)
    #: What it drives, and what its own logic reads.
    driven: list[Net] = field(default_factory=list)
    used: set[Net] = field(default_factory=set)
    #: Each port's net and direction.
    ports: dict[Net, str] = field(default_factory=dict)
    #: For each clock, the statements of its `always` block.
    clocked: dict[Net, list[Store | Branch]] = field(default_factory=dict)
    memories: list[Memory] = field(default_factory=list)
    #: The Verilog identifier of each net that it can see.
    identifiers: dict[Net, str] = field(default_factory=dict)

    @property
    def path(self) -> list[Scope]:
        """From the top module down to this one."""
        return [*(self.parent.path if self.parent else ()), self]

    def walk(self) -> Iterator[Scope]:
        """This module, and then all below it."""
        yield self
        for child in self.children:
            yield from child.walk()


def _live_statements(body: list[Store | Branch], live: set[Net]) -> list[Store | Branch]:
    kept: list[Store | Branch] = []
    for statement in body:
        if isinstance(statement, Store):
            kept += [statement] * (statement.net in live)
            continue
        for arm in statement.arms:
            arm.body = _live_statements(arm.body, live)
        while statement.arms and not statement.arms[-1].body:
            statement.arms.pop()
        kept += [statement] * bool(statement.arms)
    return kept


def _route(net: Net, user: Scope) -> None:
    """Make the ports that carry a net from its driver to a module that reads it."""
    source, target = net.driver.path if net.driver else [], user.path
    for scope in source:
        if scope not in target:
            scope.ports[net] = "output"
    for scope in target:
        if scope not in source:
            scope.ports[net] = "input"


def connect(top: Scope) -> None:
    """Drop all that no port of `top` depends on, and give the other modules their ports."""
    live, pending = set(top.ports), list(top.ports)
    while pending:
        fresh = set(pending.pop().reads) - live
        live |= fresh
        pending += fresh
    for scope in top.walk():
        scope.driven = [net for net in scope.driven if net in live]
        scope.used = {read for net in scope.driven for read in net.reads}
        blocks = {clock: _live_statements(body, live) for clock, body in scope.clocked.items()}
        scope.clocked = {clock: body for clock, body in blocks.items() if body}
        for memory in scope.memories:
            memory.reads = [read for read in memory.reads if read.data in live]
        scope.memories = [memory for memory in scope.memories if memory.reads]
        for net in scope.used:
            _route(net, scope)
    for net, direction in list(top.ports.items()):
        if direction == "output":
            _route(net, top)
    for scope in top.walk():
        scope.children = [child for child in scope.children if child.ports]
