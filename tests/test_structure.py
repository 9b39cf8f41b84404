"""The rules of docs/architecture.md that a program can check."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts): ast.parse(path.read_bytes())
    for folder in ("model", "hw", "sim", "sw")
    for path in (ROOT / folder).glob("skycodec*/**/*.py")
}
SHIFTS, MASKS = (ast.LShift, ast.RShift), (ast.BitAnd, ast.BitOr, ast.BitXor)
ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.FloorDiv, ast.Mod)


def imported(name):
    """Our modules that a module imports anywhere in its text. A package stands for its `__init__`."""
    found = set()
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom):
            base = ".".join([*name.split(".")[: -node.level], *filter(None, [node.module])])
            for alias in node.names:
                places = (f"{base}.{alias.name}", f"{base}.{alias.name}.__init__", base, f"{base}.__init__")
                found.update([place for place in places if place in TREES][:1])
    return found - {name}


def test_the_top_of_the_host_package_has_few_modules():
    assert len(list((ROOT / "sw" / "skycodec").glob("*.py"))) <= 16


def test_no_imports_go_round_in_a_circle():
    # The package's own `__init__` names the public calls, and loads each on first use.
    TopologicalSorter({name: imported(name) for name in TREES if name != "skycodec.__init__"}).prepare()


@pytest.mark.parametrize(
    ("package", "allowed"),
    [
        ("skycodec_model", ()),
        ("skycodec_hw", ("skycodec_model",)),
        ("skycodec_sim", ("skycodec_model", "skycodec_hw")),
    ],
)
def test_each_package_imports_only_those_below_it(package, allowed):
    used = {other.partition(".")[0] for name in TREES if name.startswith(package) for other in imported(name)}
    assert used <= {package, *allowed}


def bare_operands(node):
    """The operands of a shift or mask that need the precedence table: sums, products and shifts in no brackets."""
    inner = (
        ARITHMETIC
        if isinstance(node.op, SHIFTS)
        else ARITHMETIC + SHIFTS
        if isinstance(node.op, MASKS)
        else ()
    )
    starts_alike = (node.left.lineno, node.left.col_offset) == (node.lineno, node.col_offset)
    ends_alike = (node.right.end_lineno, node.right.end_col_offset) == (node.end_lineno, node.end_col_offset)
    sides = [node.left] * starts_alike + [node.right] * ends_alike
    return [side for side in sides if isinstance(side, ast.BinOp) and isinstance(side.op, inner)]


def test_shifts_and_masks_have_parentheses_around_mixed_operators():
    assert bare_operands(ast.parse("near + 2 >> 2", mode="eval").body)
    operations = [
        (name, node) for name, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, ast.BinOp)
    ]
    assert [f"{name}:{node.lineno}" for name, node in operations if bare_operands(node)] == []
