"""A program written against a release keeps working: its modules import, with their names and arguments.

`python -m tests.test_releases TREE > tests/fixtures/releases/COMMIT.txt` lists a new release from its source tree.
"""

import ast
import importlib
import inspect
import pickle
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import skycodec
from skycodec import aliases

RELEASED = defaultdict(list)
for listing in sorted((Path(__file__).parent / "fixtures" / "releases").glob("*.txt")):
    for line in listing.read_text().splitlines():
        path, *entries = line.split()
        RELEASED[path] += entries
#: The insides of the Kalman filter that the integer controller replaced. Their module paths still import.
for part in ("contrast", "outlook", "tuning", "zones"):
    RELEASED[f"skycodec.rate.{part}"] = []
RELEASED["skycodec.rate.forecast"].remove("Forecast")


def accepts(function, arguments):
    """Whether a call that worked with these arguments still does. Those after `*` were keywords only."""
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters
    named = [p for p in parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    positional, keywords = (part.split(",") if part else [] for part in arguments.split("*"))
    open_ended = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
    return (
        [p.name for p in named if p.kind != p.KEYWORD_ONLY][: len(positional)] == positional
        and (open_ended or set(keywords) <= set(parameters))
        and all(p.default is not p.empty or p.name in positional + keywords for p in named)
    )


def is_kept(module, entry):
    name, is_function, arguments = entry.rstrip(")").partition("(")
    if not hasattr(module, name):
        return False
    return not is_function or accepts(getattr(module, name), arguments)


@pytest.mark.parametrize("package", sorted({path.partition(".")[0] for path in RELEASED}))
def test_released_modules_keep_their_names_and_arguments(package):
    lost = [
        f"{path}.{entry}"
        for path, entries in RELEASED.items()
        if path.partition(".")[0] == package
        for module in [importlib.import_module(path)]
        for entry in entries
        if not is_kept(module, entry)
    ]
    assert lost == []


def test_every_alias_is_a_released_path_of_the_same_module():
    for old, new in aliases.MODULES.items():
        assert f"skycodec.{old}" in RELEASED
        module = importlib.import_module(f"skycodec.{old}")
        assert module is importlib.import_module(f"skycodec.{new}")
        assert module.__spec__.name == f"skycodec.{new}"


def test_a_pickle_that_names_an_old_path_loads():
    assert pickle.loads(b"cskycodec.limits\nLimits\n.") is skycodec.Limits


def public_entries(tree):
    """Classes, constants, and functions with their arguments. Helpers that only kernels can call are left out."""
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            decorators = " ".join(map(ast.unparse, node.decorator_list))
            positional = ",".join(a.arg for a in node.args.posonlyargs + node.args.args)
            if not any(word in decorators for word in ("inline", "intrinsic", "overload", "cocotb")):
                yield f"{node.name}({positional}*{','.join(a.arg for a in node.args.kwonlyargs)})"
        elif isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (
                    name.id for name in getattr(target, "elts", [target]) if isinstance(name, ast.Name)
                )


if __name__ == "__main__":
    for folder in ("model", "hw", "sim", "sw"):
        for source in sorted(Path(sys.argv[1], folder).glob("skycodec*/**/[!_]*.py")):
            parts = source.relative_to(Path(sys.argv[1], folder)).with_suffix("").parts
            entries = public_entries(ast.parse(source.read_text()))
            if "drivers" not in parts:  # These load only inside a running simulator.
                print(".".join(parts), *(entry for entry in entries if not entry.startswith("_")))
