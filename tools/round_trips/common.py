"""What the checks share. Each runs in an empty folder of its own, and raises `Mismatch` if it fails."""

import contextlib
import io
import shlex
import subprocess
from collections.abc import Callable
from typing import Any

import numpy as np

from skycodec import cli

Checks = dict[str, Callable[[], None]]


class Mismatch(Exception):
    """The witness sees something else after the round trip."""


def run(command: str) -> str:
    """The output of another program."""
    done = subprocess.run(shlex.split(command), capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise Mismatch(f"{command} failed: {done.stderr.strip()}")
    return done.stdout


def skycodec(command: str) -> str:
    """Run one of our commands, and return its warnings."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        status = cli.main(shlex.split(command))
    if status:
        raise Mismatch(f"skycodec {command}: {said.getvalue().strip()}")
    return "".join(line for line in said.getvalue().splitlines(keepends=True) if "warning" in line)


def round_trip(source: str, target: str, options: str = "") -> None:
    """Encode to a.sky and decode, which must have nothing to warn of."""
    if said := skycodec(f"encode {source} a.sky {options}") + skycodec(f"decode a.sky {target}"):
        raise Mismatch(said.strip())


def same(what: str, before: Any, after: Any, tolerance: float = 0) -> None:
    """Compare values, arrays, or lists and dictionaries of them."""
    if isinstance(before, dict) and isinstance(after, dict):
        for key in sorted({*before, *after}):
            same(f"{what}.{key}", before.get(key), after.get(key), tolerance)
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for index, pair in enumerate(zip(before, after, strict=True)):
            same(f"{what}[{index}]", *pair, tolerance=tolerance)
    elif isinstance(before, np.ndarray | float | int) and isinstance(after, np.ndarray | float | int):
        if np.shape(before) != np.shape(after):
            raise Mismatch(f"{what} had the shape {np.shape(before)}, and has {np.shape(after)}")
        if not (close := np.isclose(before, after, rtol=1e-12, atol=tolerance, equal_nan=True)).all():
            detail = f"in {np.sum(~close)} places" if np.ndim(close) else f"from {before} to {after}"
            raise Mismatch(f"{what} changed {detail}")
    elif type(before) is not type(after) or before != after:
        raise Mismatch(f"{what} was {before!r:.200}, and is {after!r:.200}")
