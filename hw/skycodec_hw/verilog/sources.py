"""What the Python says and Amaranth does not keep: the names of variables, and comments."""

import ast
import functools
import linecache
from collections.abc import Iterator

from .netlist import Place

#: Calls that make one signal, whose place is that of the call.
_MAKERS = {"Signal", "like", "reg", "held", "delay", "shift_left", "shift_right"}
#: Calls that give an operator, and others that make no signal.
_OPERATORS = {"Mux", "any", "all", "bool", "xor", "matches"}
_HARMLESS = _OPERATORS | {"Cat", "Const", "fire", "replicate", "as_signed", "len", "range"}


@functools.cache
def _statements(file: str) -> dict[int, ast.stmt]:
    """The innermost statement on each line."""
    by_line = {}
    for node in ast.walk(ast.parse("".join(linecache.getlines(file)))):
        if isinstance(node, ast.stmt):
            by_line.update(dict.fromkeys(range(node.lineno, (node.end_lineno or 0) + 1), node))
    return by_line


def statement(place: Place) -> ast.stmt | None:
    return _statements(place[0]).get(place[1]) if place else None


def _identifier(node: ast.AST) -> str:
    """`x` of `x`, `self.x` and `x(...)`."""
    node = node.func if isinstance(node, ast.Call) else node
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _calls(node: ast.AST) -> Iterator[ast.Call]:
    """In the order in which Python makes them."""
    for child in ast.iter_child_nodes(node):
        yield from _calls(child)
    if isinstance(node, ast.Call):
        yield node


@functools.cache
def variable(place: Place) -> str:
    """The name in `name = a & b`, if that is the form of the statement at `place`."""
    node = statement(place)
    if not isinstance(node, ast.Assign) or any(_identifier(call) not in _HARMLESS for call in _calls(node)):
        return ""
    computed = isinstance(node.value, ast.BinOp | ast.UnaryOp | ast.Compare)
    return _identifier(node.targets[0]) if computed or _identifier(node.value) in _OPERATORS else ""


@functools.cache
def unpacked(place: Place) -> list[str]:
    """For `a, b = Signal(), reg(...)`, the variable of each signal that the line makes, or ""."""
    node = statement(place)
    if not (place and isinstance(node, ast.Assign)):
        return []
    targets, values = node.targets[0], node.value
    if isinstance(targets, ast.Tuple) and isinstance(values, ast.GeneratorExp):
        single = [call for call in _calls(values) if _identifier(call) in _MAKERS] == [values.elt]
        return [_identifier(target) for target in targets.elts] * single
    if not (isinstance(targets, ast.Tuple) and isinstance(values, ast.Tuple)):
        return []
    names = {value: _identifier(target) for target, value in zip(targets.elts, values.elts, strict=False)}
    made = [call for call in _calls(values) if _identifier(call) in _MAKERS and call.lineno == place[1]]
    return [names.get(call, "") for call in made]


@functools.cache
def comment(place: Place) -> tuple[str, ...]:
    """The lines of comment right above the statement at `place`, and the one at its end."""
    node = statement(place)
    if not (place and node):
        return ()
    lines: list[str] = []
    while (line := linecache.getline(place[0], node.lineno - 1 - len(lines)).strip()).startswith("#"):
        lines.insert(0, line.lstrip("#: "))
    _, mark, remark = linecache.getline(place[0], node.lineno).partition("  # ")
    return (*lines, *[remark.strip()] * bool(mark))
