"""Reads an elaborated Amaranth design into a `netlist`. A signal with a layout becomes a net for each field."""

import inspect
import itertools
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from amaranth import ClockDomain, Elaboratable, Format, Fragment, Signal, Value
from amaranth.hdl import ClockSignal, MemoryInstance, ResetSignal, ValueCastable
from amaranth.hdl._ast import Assign, Concat, Operator, Part, Slice, Switch, SwitchValue
from amaranth.lib import wiring

from . import expressions as ex
from . import names, sources
from .expressions import Expression
from .netlist import Arm, Branch, Memory, Net, Read, Scope, Store, UnsupportedError, Write, connect
from .values import Values, operands

Body = list[Store | Branch]
#: A `Switch` with this many cases or more is printed as a `case`.
_FEWEST_CASES = 3


class _Target(NamedTuple):
    """Bits of a signal that an assignment sets from its value's bit `start` up, if each index matches."""

    signal: Signal
    low: int
    high: int
    start: int
    indices: tuple[tuple[Value, tuple[str, ...]], ...]


@dataclass
class _Facts:
    """What the whole design does with a signal."""

    signal: Signal
    name: str
    #: The module that saw it first, and the one that has it as an attribute.
    finder: Scope
    home: Scope | None = None
    #: For each driven bit, the module and the clock domain, which is None for a wire.
    drivers: dict[int, tuple[Scope, Any]] = field(default_factory=dict)
    #: Where assignments to it start and end.
    edges: set[int] = field(default_factory=set)
    whole: bool = False
    #: Each net and its lowest bit, once it is known that a net is needed.
    nets: list[tuple[int, Net]] | None = None


@dataclass
class _Module:
    scope: Scope
    fragment: Fragment
    domains: MutableMapping[str, ClockDomain]
    memories: list[tuple[str, MemoryInstance]] = field(default_factory=list)


def _author(fragment: Fragment) -> Any:
    """The object whose `elaborate` made the module, if that was not one of Amaranth's own."""
    ours = (each for each in fragment.origins or () if not type(each).__module__.startswith("amaranth"))
    return next(ours, None)


def _held_signals(item: Any) -> Iterator[Signal]:
    """The signals in an attribute of a component."""
    if isinstance(item, Value | ValueCastable):
        yield from [Value.cast(item)] * isinstance(Value.cast(item), Signal)
    elif isinstance(item, list):
        yield from itertools.chain.from_iterable(map(_held_signals, item))
    elif isinstance(item, wiring.PureInterface | wiring.FlippedInterface) or (
        hasattr(item, "signature") and not isinstance(item, Elaboratable)
    ):
        yield from _held_signals([port for _, _, port in item.signature.flatten(item)])


def _fields(form: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[int, int, str]]:
    """The lowest bit, the end and the name of each innermost field in a signal's format."""
    if isinstance(form, Format.Struct | Format.Array):
        members = form._fields.items() if isinstance(form, Format.Struct) else enumerate(form._fields)
        for key, member in members:
            yield from _fields(member, (*path, key) if len(form._fields) > 1 or key != 0 else path)
        return
    shown = (
        [form._value] if isinstance(form, Format.Enum) else [c[0] for c in form._chunks if type(c) is tuple]
    )
    if shown:
        value, low = shown[0], 0
        while not isinstance(value, Signal) and len(operands(value)) == 1:
            value, low = operands(value)[0], low + getattr(value, "start", 0)
        yield low, low + len(shown[0]), "_".join(map(str, path))


class _Reader:
    def __init__(self, fragment: Fragment, name: str) -> None:
        self._facts: dict[int, _Facts] = {}
        self._modules: list[_Module] = []
        #: Domains that the design uses and does not define. Their clocks and resets become ports.
        self.implied: dict[str, ClockDomain] = {}
        self.top = self._enter(fragment, name, None, ChainMap(self.implied))
        for module in self._modules:
            self._survey(module)
        self._name_unpacked()

    # What there is.

    def _enter(self, fragment: Fragment, name: str, parent: Scope | None, outer: ChainMap[str, Any]) -> Scope:
        if type(fragment) is not Fragment:
            raise UnsupportedError(type(fragment).__name__)
        author = _author(fragment)
        purpose = inspect.getdoc(author) if author is not None and type(author).__doc__ else ""
        scope = Scope(name, parent, (purpose or "").split("\n\n")[0])
        module = _Module(scope, fragment, outer.new_child(dict(fragment.domains)))
        self._modules.append(module)
        for signal in _held_signals(list(getattr(author, "__dict__", {}).values())):
            facts = self.facts(signal, scope)
            if facts.home is None or len(facts.home.path) < len(scope.path):
                facts.home = scope
        taken: set[str] = set()
        for child, given, _ in fragment.subfragments:
            kind = re.sub(r"(?<=.)(?=[A-Z])", "_", type(_author(child) or child).__name__).lower()
            child_name = names.unique(given or kind, taken, reserved=False)
            if isinstance(child, MemoryInstance):
                module.memories.append((child_name, child))
            else:
                scope.children.append(
                    self._enter(child, child_name, scope, outer.new_child(fragment.domains))
                )
        return scope

    def facts(self, signal: Signal, scope: Scope) -> _Facts:
        if id(signal) not in self._facts:
            self._facts[id(signal)] = _Facts(signal, "" if "$" in signal.name else signal.name, scope)
        return self._facts[id(signal)]

    def _domain(self, module: _Module, name: str) -> ClockDomain | None:
        if name == "comb":
            return None
        if name not in module.domains:
            if any(name in other.fragment.domains for other in self._modules):
                raise UnsupportedError("a clock domain that is used above its definition")
            self.implied[name] = ClockDomain(name)
        domain = module.domains[name]
        if domain.async_reset or domain.clk_edge != "pos":
            raise UnsupportedError(f"the clock domain {name}")
        return domain

    def _signal(self, module: _Module, value: Value) -> Signal:
        if isinstance(value, Signal):
            return value
        domain: Any = self._domain(module, value.domain)
        if isinstance(value, ResetSignal) and domain.rst is None:
            raise UnsupportedError("the reset of a domain that has none")
        return domain.rst if isinstance(value, ResetSignal) else domain.clk

    def _targets(self, module: _Module, lhs: Value, low: int, high: int, start: int = 0) -> Iterator[_Target]:
        if low >= (high := min(high, len(lhs))):
            return
        if isinstance(lhs, Signal | ClockSignal | ResetSignal):
            yield _Target(self._signal(module, lhs), low, high, start, ())
        elif isinstance(lhs, Slice | Operator):
            shift = getattr(lhs, "start", 0)
            yield from self._targets(module, operands(lhs)[0], shift + low, shift + high, start)
        elif isinstance(lhs, Concat):
            for part in lhs.parts:
                yield from self._targets(module, part, max(low, 0), high, start + max(-low, 0))
                low, high = low - len(part), high - len(part)
        elif isinstance(lhs, Part):
            for offset, shift in enumerate(range(0, len(lhs.value), lhs.stride)[: 1 << len(lhs.offset)]):
                pattern = f"{offset:0{len(lhs.offset)}b}" if len(lhs.offset) else ""
                for target in self._targets(module, lhs.value, shift + low, shift + high, start):
                    yield target._replace(indices=((lhs.offset, (pattern,)), *target.indices))
        elif isinstance(lhs, SwitchValue) and all(each and "-" not in "".join(each) for each, _ in lhs.cases):
            for patterns, element in lhs.cases:
                for target in self._targets(module, element, low, high, start):
                    yield target._replace(indices=((lhs.test, patterns), *target.indices))
        else:
            raise UnsupportedError(f"an assignment to {type(lhs).__name__}")

    def _drive(self, module: _Module, lhs: Value, domain: ClockDomain | None) -> None:
        if isinstance(lhs, Signal):
            self.facts(lhs, module.scope)  # Even one of no width counts among its line's signals.
        for target in self._targets(module, lhs, 0, len(lhs)):
            facts, driver = self.facts(target.signal, module.scope), (module.scope, domain)
            facts.edges |= {target.low, target.high}
            if any(facts.drivers.setdefault(bit, driver) != driver for bit in range(target.low, target.high)):
                raise UnsupportedError(f"two drivers of {target.signal.name}")

    def _survey(self, module: _Module) -> None:
        def visit(statements: Any, domain: ClockDomain | None) -> None:
            for statement in statements:
                if isinstance(statement, Assign):
                    self._drive(module, statement.lhs, domain)
                elif isinstance(statement, Switch):
                    for _, body, _ in statement.cases:
                        visit(body, domain)
                else:
                    raise UnsupportedError(type(statement).__name__)

        for name, statements in module.fragment.statements.items():
            visit(statements, self._domain(module, name))
        for _, memory in module.memories:
            for port in memory._read_ports:
                if port._domain == "comb" or port._transparent_for or not isinstance(port._data, Signal):
                    raise UnsupportedError("an asynchronous or transparent read port")
                self._drive(module, port._data, self._domain(module, port._domain))
                self.facts(port._data, module.scope).whole = True
            for port in memory._write_ports:
                self._domain(module, port._domain)

    def _name_unpacked(self) -> None:
        """Amaranth finds no names in `a, b = Signal(), Signal()`. The signals were made from left to right."""
        by_line: dict[Any, list[_Facts]] = defaultdict(list)
        for facts in sorted(self._facts.values(), key=lambda facts: facts.signal.duid):
            by_line[facts.finder, facts.signal.src_loc].append(facts)
        for (_, place), made in by_line.items():
            if (variables := sources.unpacked(place)) and len(made) % len(variables) == 0:
                for facts, variable in zip(made, itertools.cycle(variables)):
                    facts.name = facts.name or variable

    # Signals as nets.

    def nets(self, facts: _Facts) -> list[tuple[int, Net]]:
        """A net for each field, or for each part of it that has another driver. Undriven bits have none."""
        if facts.nets is not None:
            return facts.nets
        signal, facts.nets = facts.signal, []
        fields = [] if facts.whole else sorted(each for each in _fields(signal._format) if each[0] < each[1])
        if [0, *(high for _, high, _ in fields)] != [*(low for low, _, _ in fields), len(signal)]:
            fields = [(0, len(signal), "")]
        for field_low, field_high, member in fields:
            for driver, group in itertools.groupby(range(field_low, field_high), facts.drivers.get):
                if driver is None:
                    continue
                (scope, domain), bits = driver, list(group)
                part = f"_from{bits[0] - field_low}" * (len(bits) < field_high - field_low)
                rank = signal.duid, bits[0]
                net = Net(
                    len(bits), facts.name, facts.home or scope, scope, rank, signal.src_loc, member + part
                )
                net.attributes = dict(signal.attrs)
                facts.nets.append((bits[0], net))
                scope.driven.append(net)
                if domain is not None:
                    net.clock = self._clock(domain)
                    net.reads.append(net.clock)
                    if not signal.reset_less and not facts.whole:
                        net.reset_value = (signal.init >> bits[0]) % (1 << len(bits))
                if signal.name.endswith("_state") and callable(signal.decoder):
                    net.states = _states(signal)
        return facts.nets

    def _clock(self, domain: ClockDomain) -> Net:
        found = self.nets(self.facts(domain.clk, self.top))
        if not found:
            raise UnsupportedError(f"the undriven clock of {domain.name}")
        return found[0][1]

    def signal_bits(self, module: _Module, value: Value, low: int, high: int) -> Expression:
        signal = self._signal(module, value)
        parts = []
        for start, net in self.nets(self.facts(signal, module.scope)):
            if start < high and low < start + net.width:
                parts.append(ex.const(signal.init >> low, max(start - low, 0)))
                first, low = max(low, start), min(high, start + net.width)
                parts.append(ex.ref(net, first - start, low - start))
        return ex.cat([*parts, ex.const(signal.init >> low, high - low)])

    def _direction(self, value: Value) -> str:
        return "output" if self.facts(value, self.top).drivers else "input"

    def _add_port(self, name: str, value: Value, direction: str, order: int) -> None:
        top, width = self.top, len(value)
        if not width:
            return
        port = Net(width, name, top, None, (-1, order))
        facts = self.facts(value, top) if isinstance(value, Signal) else None
        top.ports[port] = direction
        if direction == "input":
            if facts:
                facts.nets = [(0, port)]
            return
        own = [net for _, net in self.nets(facts)] if facts else []
        if len(own) == 1 and own[0].width == width and own[0].driver is top:
            del top.ports[port]
            own[0].name, own[0].member, own[0].rank = name, "", port.rank
            top.ports[own[0]] = direction
            return
        port.driver = top
        top.driven.append(port)
        self._outputs.append((port, value))

    # Statements.

    def convert(self, ports: list[tuple[str, Value, str | None]]) -> None:
        self._outputs: list[tuple[Net, Value]] = []
        for domain in self.implied.values():
            ports += [(each.name, each, None) for each in (domain.clk, domain.rst)]
        distinct = {id(value): (name, value, way or self._direction(value)) for name, value, way in ports}
        # Inputs come first, since an output register needs its clock.
        for wanted in ("input", "output"):
            for order, (name, value, direction) in enumerate(distinct.values()):
                if direction == wanted:
                    self._add_port(name, value, direction, order)
        for module in self._modules:
            _Statements(self, module).convert()
        values = Values(self.top, lambda *bits: self.signal_bits(self._modules[0], *bits))
        for port, value in self._outputs:
            port.value = values.whole(value)
            port.reads += ex.nets(port.value)


def _states(signal: Signal) -> dict[int, str]:
    """The names of the states of an `m.FSM`."""
    states = {}
    for value in range(1 << len(signal)):
        try:
            states[value] = signal.decoder(value).rpartition("/")[0]
        except KeyError:
            break
    return states


class _Statements:
    """Converts the statements and memories of one module."""

    def __init__(self, reader: _Reader, module: _Module) -> None:
        self._reader, self._module, self._scope = reader, module, module.scope
        self._values = Values(module.scope, lambda *bits: reader.signal_bits(module, *bits))
        #: What each range of a wire's bits carries when no statement sets it.
        self._defaults: dict[tuple[Net, int], Expression] = {}
        self._stored: set[Net] = set()

    def convert(self) -> None:
        module = self._module
        for statements in module.fragment.statements.values():
            self._survey(statements)
        for name, statements in module.fragment.statements.items():
            domain = self._reader._domain(module, name)
            body = self._body(statements)
            if domain is None:
                self._settle(body)
                continue
            body += self._reset(domain, body)
            self._note_reads(body, [])
            self._scope.clocked.setdefault(self._reader._clock(domain), []).extend(body)
        self._scope.memories = [self._memory(name, memory) for name, memory in module.memories]

    def _survey(self, statements: Any) -> None:
        for statement in statements:
            if isinstance(statement, Assign):
                self._values.survey(statement.rhs)
            else:
                self._values.survey(statement.test)
                for _, body, _ in statement.cases:
                    self._survey(body)

    def _body(self, statements: Any) -> Body:
        body: Body = []
        for statement in statements:
            body += self._assignment(statement) if isinstance(statement, Assign) else self._switch(statement)
        return body

    def _branch(self, test: Value, cases: list[tuple[Any, Body]], place: Any) -> Body:
        exact = not any("-" in pattern for patterns, _ in cases for pattern in patterns or ())
        if exact and len(cases) > 2:
            self._values.survey(test)
        arms = []
        for patterns, body in cases:
            if (condition := self._values.matches(test, patterns)) != ex.FALSE:
                labels = tuple(int(pattern or "0", 2) for pattern in patterns or ()) if exact else ()
                arms.append(Arm(condition, body, labels))
            if condition == ex.TRUE:
                break
        if not arms or arms[0].condition == ex.TRUE:
            return arms[0].body if arms else []
        subject = self._values.whole(test) if exact and len(arms) >= _FEWEST_CASES else None
        return [Branch(arms, subject, place)]

    def _switch(self, switch: Switch) -> Body:
        cases = [(patterns, self._body(body)) for patterns, body, _ in switch.cases]
        return self._branch(switch.test, cases, switch.src_loc)

    def _assignment(self, assign: Assign) -> Body:
        pieces = []
        for target in self._reader._targets(self._module, assign.lhs, 0, len(assign.lhs)):
            facts = self._reader.facts(target.signal, self._scope)
            for start, net in self._reader.nets(facts):
                low, high = max(target.low, start), min(target.high, start + net.width)
                # A wire is worked out range by range, so all its assignments are cut at the same places.
                cuts = [] if net.clock else sorted(edge for edge in facts.edges if low < edge < high)
                for first, end in itertools.pairwise([low, *cuts, high] if low < high else []):
                    self._defaults[net, first - start] = ex.const(target.signal.init >> first, end - first)
                    pieces.append(
                        (net, first - start, target.start + first - target.low, end - first, target)
                    )

        def stores(value: Value) -> Body:
            body: Body = []
            # From the top down, so that a wire for `value` is made wide enough at once.
            for net, low, start, width, target in reversed(pieces):
                part: Body = [
                    self._store(net, low, self._values.bits(value, start, start + width), assign.src_loc)
                ]
                for index, patterns in target.indices:
                    part = self._branch(index, [(patterns, part)], assign.src_loc)
                body[:0] = part
            return body

        value = assign.rhs
        if isinstance(value, SwitchValue) and len(value.cases) >= _FEWEST_CASES:
            cases = [(patterns, stores(case)) for patterns, case in (*value.cases, (None, _ZERO))]
            return self._branch(value.test, cases, assign.src_loc)
        return stores(value)

    def _store(self, net: Net, low: int, value: Expression, place: Any) -> Store | Branch:
        """A register that may keep its own value gets an `if`, unless that would let an earlier store through."""
        first = net not in self._stored
        self._stored.add(net)
        kept = ex.ref(net, low, low + value.width)
        if first and net.clock and value.operator == "mux" and kept in value.operands[1:]:
            condition, chosen, otherwise = value.operands
            enable, new = (condition, chosen) if otherwise == kept else (ex.invert(condition), otherwise)
            return Branch([Arm(enable, [Store(net, low, new)])], place=place)
        return Store(net, low, value, place)

    def _reset(self, domain: ClockDomain, body: Body) -> Body:
        """It comes last, so that it overrides all else."""
        registers = sorted({store.net for store in _stores(body)}, key=lambda net: net.rank)
        resets: Body = [
            Store(net, 0, ex.const(net.reset_value, net.width))
            for net in registers
            if net.reset_value is not None
        ]
        return self._branch(domain.rst, [(("1",), resets)], None) if resets and domain.rst is not None else []

    def _note_reads(self, body: Body, guards: list[Net]) -> None:
        for statement in body:
            if isinstance(statement, Store):
                net = statement.net
                net.reads += [*guards, *ex.nets(statement.value)]
                if net.value is None or ex.number(net.value) is not None:
                    net.value = statement.value
                continue
            seen = [*guards, *(ex.nets(statement.subject) if statement.subject else ())]
            for arm in statement.arms:
                seen = list(dict.fromkeys([*seen, *ex.nets(arm.condition)]))
                self._note_reads(arm.body, seen)

    def _evaluate(self, body: Body, known: ChainMap[tuple[Net, int], Expression]) -> Mapping[Any, Expression]:
        """The values that `body` gives to ranges of wires, which had those in `known`."""
        known = known.new_child()
        for statement in body:
            if isinstance(statement, Store):
                known[statement.net, statement.low] = statement.value
                continue
            outcomes = [(arm.condition, self._evaluate(arm.body, known)) for arm in statement.arms]
            for key in dict.fromkeys(key for _, changed in outcomes for key in changed):
                result = before = known[key]
                for condition, changed in reversed(outcomes):
                    result = ex.mux(condition, changed.get(key, before), result)
                known[key] = result
        return known.maps[0]

    def _settle(self, body: Body) -> None:
        """Wires get continuous assignments, since `always @*` need not run at time zero."""
        defaults = {key: value for key, value in self._defaults.items() if not key[0].clock}
        ranges: dict[Net, list[tuple[int, Expression]]] = defaultdict(list)
        for (net, low), value in {**defaults, **self._evaluate(body, ChainMap(defaults))}.items():
            ranges[net].append((low, value))
        for net, parts in ranges.items():
            net.value = ex.cat(value for _, value in sorted(parts, key=lambda part: part[0]))
            net.reads += ex.nets(net.value)

    def _memory(self, name: str, instance: MemoryInstance) -> Memory:
        def whole(value: Value, low: int = 0, high: int | None = None) -> Expression:
            """What drives a port, without the wire that only hands it on."""
            bits = self._values.bits(value, low, len(value) if high is None else high)
            net = bits.operands[0] if bits.operator == "ref" else None
            if net and net.driver is self._scope and not net.clock and net.width == bits.width:
                return net.value if net.value and net.value.operator in ("ref", "const") else bits
            return bits

        data = instance._data
        width = len(instance._read_ports[0]._data) if instance._read_ports else 0
        contents = None if instance._write_ports else [word % (1 << width) for word in data._init._raw]
        memory = Memory(name, width, data.depth, dict(instance._attrs), contents)
        if not width:
            return memory
        if data.depth < 2:
            raise UnsupportedError("a memory without an address")
        needs: list[Net] = []
        for port in instance._write_ports:
            clock = self._reader._clock(self._reader._domain(self._module, port._domain))
            lane_bits = width // len(port._en)
            for lane, low in enumerate(range(0, width, lane_bits)):
                enable = whole(port._en, lane, lane + 1)
                value = whole(port._data, low, low + lane_bits)
                memory.writes.append(write := Write(clock, enable, whole(port._addr), low, value))
                needs += [clock, *ex.nets(enable), *ex.nets(write.address), *ex.nets(value)]
        for port in instance._read_ports:
            ((_, net),) = self._reader.nets(self._reader.facts(port._data, self._scope))
            assert net.clock
            memory.reads.append(read := Read(net.clock, whole(port._en), whole(port._addr), net))
            net.reads += [*needs, *ex.nets(read.enable), *ex.nets(read.address)]
        return memory


_ZERO = Value.cast(0)


def _stores(body: Body) -> Iterator[Store]:
    for statement in body:
        if isinstance(statement, Store):
            yield statement
        else:
            for arm in statement.arms:
                yield from _stores(arm.body)


def _ports(design: Any, ports: Any) -> list[tuple[str, Value, str | None]]:
    if ports is None and isinstance(getattr(design, "signature", None), wiring.Signature):
        return [
            ("__".join(map(str, path)), Value.cast(port), "input" if member.flow == wiring.In else "output")
            for path, member, port in design.signature.flatten(design)
        ]
    if not isinstance(ports, list | tuple) or not all(isinstance(port, Signal) for port in ports):
        raise UnsupportedError("ports other than a list of signals")
    return [(port.name, port, None) for port in ports]


def read(design: Any, name: str, ports: Any = None) -> Scope:
    """The top module of `design`, with every net connected and named."""
    listed = _ports(design, ports)
    reader = _Reader(Fragment.get(design, None), name)
    reader.convert(listed)
    connect(reader.top)
    names.assign(reader.top)
    return reader.top
