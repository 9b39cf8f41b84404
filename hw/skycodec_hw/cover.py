"""Named corners that a bench must reach. They add no logic to a core that is not under test."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from amaranth import Module, Signal, Value

_corners: ContextVar[dict[str, list[Signal]] | None] = ContextVar("corners", default=None)


def cover(m: Module, name: str, condition: Any = 1) -> None:
    """Count the corner `name` as reached in any cycle where `condition` and the enclosing `m.If`s hold."""
    if (corners := _corners.get()) is not None:
        hit = Signal()
        m.d.comb += hit.eq(Value.cast(condition).any())
        corners.setdefault(name, []).append(hit)


@contextmanager
def collect() -> Iterator[dict[str, list[Signal]]]:
    """Gather the corners of everything that is elaborated inside the block."""
    corners: dict[str, list[Signal]] = {}
    token = _corners.set(corners)
    try:
        yield corners
    finally:
        _corners.reset(token)
