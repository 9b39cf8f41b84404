"""Checks on single arguments, with messages that name the argument and the bad value."""

import math
import numbers
import operator
from collections.abc import Collection, Hashable
from typing import Any

from skycodec_model.errors import Error

from .runtime.executors import cores

ENGINES = ("fast", "model")


def integer(name: str, value: Any, least: int | None = None) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, numbers.Integral)):
        raise Error(f"{name} must be an integer, not {value!r}")
    if least is not None and operator.index(value) < least:
        raise Error(f"{name} must be at least {least}, not {value}")
    return operator.index(value)


def integers(name: str, values: Any, count: int | None = None) -> tuple[int, ...]:
    try:
        result = tuple(integer(name, value) for value in values)
    except (TypeError, Error):
        result = ()
    if not result or count not in (None, len(result)):
        raise Error(f"{name} must be {count or 'one or more'} integers, not {values!r}")
    return result


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise Error(f"{name} must be a positive number, not {value!r}")
    return float(value)


def choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if (type(value) is not str and not isinstance(value, Hashable)) or value not in choices:
        raise Error(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def thread_count(threads: Any) -> int:
    """One thread per core unless the caller says otherwise."""
    return cores() if threads is None else integer("threads", threads, 1)
