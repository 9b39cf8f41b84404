"""An identifier for every net in every module. What has no name in the Python is named after what it holds."""

import re
from collections.abc import Iterator

from . import expressions as ex
from .expressions import Expression
from .netlist import Net, Scope

#: The reserved words of SystemVerilog, which include those of Verilog.
KEYWORDS = frozenset(
    """accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before begin
    bind bins binsof bit break buf bufif0 bufif1 byte case casex casez cell chandle checker class clocking cmos
    config const constraint context continue cover covergroup coverpoint cross deassign default defparam design
    disable dist do edge else end endcase endchecker endclass endclocking endconfig endfunction endgenerate
    endgroup endinterface endmodule endpackage endprimitive endprogram endproperty endsequence endspecify
    endtable endtask enum event eventually expect export extends extern final first_match for force foreach
    forever fork forkjoin function generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins
    implements implies import incdir include initial inout input inside instance int integer interconnect
    interface intersect join join_any join_none large let liblist library local localparam logic longint
    macromodule matches medium modport module nand negedge nettype new nexttime nmos nor noshowcancelled not
    notif0 notif1 null or output package packed parameter pmos posedge primitive priority program property
    protected pull0 pull1 pulldown pullup pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase
    randsequence rcmos real realtime ref reg reject_on release repeat restrict return rnmos rpmos rtran rtranif0
    rtranif1 s_always s_eventually s_nexttime s_until s_until_with scalared sequence shortint shortreal
    showcancelled signed small soft solve specify specparam static string strong strong0 strong1 struct super
    supply0 supply1 sync_accept_on sync_reject_on table tagged task this throughout time timeprecision timeunit
    tran tranif0 tranif1 tri tri0 tri1 triand trior trireg type typedef union unique unique0 unsigned until
    until_with untyped use uwire var vectored virtual void wait wait_order wand weak weak0 weak1 while wildcard
    wire with within wor xnor xor""".split()  # noqa: SIM905
)
#: Words that Icarus or Verilator treat as their own.
_TOOLS_WORDS = {"bool", "wreal", "wone", "process", "mailbox", "semaphore"}

#: For each operator: the word between two operands, and the one after the first if that would be too long.
_WORDS = {
    "+": ("plus", "sum"),
    "-": ("minus", "difference"),
    "*": ("times", "product"),
    "&": ("and", "masked"),
    "|": ("or", "merged"),
    "^": ("xor", "parity"),
    "<<": ("shl", "shifted"),
    ">>": ("shr", "shifted"),
    "==": ("is", "matches"),
    "!=": ("is_not", "differs"),
    "<": ("below", "below"),
    "<=": ("within", "within"),
    ">": ("above", "above"),
    ">=": ("reaches", "reached"),
    "cat": ("with", "bits"),
    "mux": ("else", "chosen"),
    "part": ("at", "selected"),
}
_PREFIXES = {"~": "not", "r|": "any", "r&": "all", "r^": "parity_of", "repeat": "mask_of"}
_LONGEST = 32


def unique(name: str, taken: set[str], *, reserved: bool = True) -> str:
    """A legal identifier like `name` that is not in `taken`, which it joins."""
    stem = re.sub(r"[\W_]+", "_", name, flags=re.ASCII).strip("_")
    stem = stem if stem[:1].isalpha() else f"is_{stem}"
    candidate, copy = stem + "_" * (reserved and (stem in KEYWORDS or stem in _TOOLS_WORDS)), 1
    while candidate in taken:
        copy += 1
        candidate = f"{stem}_n{copy}"
    taken.add(candidate)
    return candidate


class _Namer:
    def __init__(self, top: Scope) -> None:
        self._own: dict[Net, str] = {}
        self._taken: dict[Scope, set[str]] = {scope: set() for scope in top.walk()}
        #: The named wire that only repeats a net.
        self._repeats: dict[Net, Net] = {}
        driven = sorted((net for scope in top.walk() for net in scope.driven), key=lambda net: net.rank)
        for net in driven:
            if net.name:
                self._name(net)
            if net.name and not net.clock and net.value and net.value.operator == "ref":
                self._repeats.setdefault(net.value.operands[0], net)

    def seen_from(self, net: Net, scope: Scope) -> str:
        """A net's name, after those of the instances that lead to its home."""
        path, home = scope.path, net.home.path
        below = [each.name for each in home if each not in path]
        return "_".join([*(below if scope in home else below[-1:]), self._name(net)])

    def _name(self, net: Net) -> str:
        if net not in self._own:
            self._own[net] = "unnamed"  # For a register that is worked out from itself.
            name = self._given(net) if net.name else self._derived(net)
            is_port = net.home.parent is None and net in net.home.ports
            self._own[net] = (
                name if is_port else unique(name, self._taken.get(net.home, set()), reserved=False)
            )
        return self._own[net]

    def _given(self, net: Net) -> str:
        stem = net.name
        if net.member and net.member not in ("valid", "ready"):
            stem = stem.removesuffix("__payload")
        return f"{stem}_{net.member}"

    def _origin(self, value: Expression, scope: Scope) -> str:
        """The nearest name from the Python among the nets that `value` comes from."""
        pending = list(_subjects(value))
        for net in pending:
            if net.name:
                return self.seen_from(net, scope)
            pending += [each for each in _subjects(net.value or ex.FALSE) if each not in pending]
        return "constant"

    def _operand(self, value: Expression, scope: Scope) -> str | None:
        """A name for a small number, or for bits of a net that is named in the Python, however delayed."""
        if value.operator == "const":
            return str(value.operands[0]) if value.operands[0] < 1000 else None
        sources = set(ex.nets(value))
        if len(sources) != 1 or any(
            part.operator not in ("const", "ref", "repeat") for part in _parts(value)
        ):
            return None
        net = first = sources.pop()
        for _ in range(_LONGEST):
            if net.name or not net.value or net.value.operator != "ref":
                break
            net = net.value.operands[0]
        return self.seen_from(first, scope) if net.name else None

    def _derived(self, net: Net) -> str:
        value, scope = net.value, net.driver
        assert scope
        if value is None:
            return "read_data"
        if value.operator == "const":
            return "set_once" if net.clock else self._origin(net.index or value, scope) + "_table"
        if value.operator == "ref":
            source, low = value.operands
            name = self.seen_from(source, scope)
            if value.width < source.width and (low or value.width == 1):
                name += f"_bit{low}" if value.width == 1 else f"_from{low}"
            delayed = re.fullmatch(r"(.+)_d(\d+)", name)
            return f"{delayed[1]}_d{int(delayed[2]) + 1}" if delayed else f"{name}_d1"
        if net in self._repeats and self._repeats[net].driver is scope:
            return self.seen_from(self._repeats[net], scope) + ("_reg" if net.clock else "_full")
        if alone := self._operand(value, scope):
            return alone + "_padded"
        origin, operator = self._origin(value, scope), value.operator.removeprefix("s")
        if operator in _PREFIXES:
            return f"{_PREFIXES[operator]}_{self._operand(value.operands[0], scope) or origin}"
        if all(part.operator == "const" or _is_lookup(part) for part in _parts(value)):
            return origin + "_decoded"
        between, noun = _WORDS[operator]
        words = [self._operand(operand, scope) or "" for operand in value.operands[operator == "mux" :]]
        phrase = f"_{between}_".join(words)
        if len(words) == 2 and all(words) and len(phrase) <= _LONGEST and phrase[0].isalpha():
            return phrase
        return f"{origin}_{noun}"


def _parts(value: Expression) -> tuple[Expression, ...]:
    return value.operands if value.operator == "cat" else (value,)


def _is_lookup(value: Expression) -> bool:
    return value.operator == "part" and value.operands[0].operands[0].index is not None


def _subjects(value: Expression) -> Iterator[Net]:
    """The nets in `value`, with those that it chooses between before those that choose."""
    if value.operator == "ref":
        yield value.operands[0]
    elif value.operator != "const":
        for operand in (
            (*value.operands[1:], value.operands[0]) if value.operator == "mux" else value.operands
        ):
            yield from _subjects(operand)


def assign(top: Scope) -> None:
    """Fill in each module's `identifiers`. The top module's ports keep their names exactly."""
    namer = _Namer(top)
    for scope in top.walk():
        taken = {f"u_{child.name}" for child in scope.children}
        if scope is top:
            scope.identifiers = {net: net.name for net in top.ports}
            taken |= set(scope.identifiers.values())
        for memory in scope.memories:
            memory.name = unique(f"{scope.name}_{memory.name}", taken)
        visible = {*scope.ports, *scope.driven, *(net for child in scope.children for net in child.ports)}
        # Ports and the Python's own names have the first choice.
        for net in sorted(visible, key=lambda net: (net not in scope.ports, not net.name, net.rank)):
            if net not in scope.identifiers:
                scope.identifiers[net] = unique(namer.seen_from(net, scope), taken)
