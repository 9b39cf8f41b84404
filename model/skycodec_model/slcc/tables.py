"""The alphabet of profile `tuned`, its frequency tables, and the ANS states that follow from them."""

import json
import os
from collections.abc import Sequence
from functools import lru_cache

from ..errors import Error

STATE_BITS = 9
STATES = 1 << STATE_BITS
TABLES = 16
#: A magnitude without its raw low bits falls in one of these bins; its place there is sent as further raw bits.
BIN_STARTS = (0, 1, 2, 3, 4, 6, 8, 16)
BIN_BITS = (0, 0, 0, 0, 1, 1, 3, 4)
BIN_LIMIT = 32
#: A symbol is 8 * the upper sample's bin + the lower sample's. The last one escapes to raw magnitudes.
SYMBOLS = 64
ESCAPE = SYMBOLS - 1
WIDTH_BITS = 6
SEED_BITS = 7
#: In a chain: the bits of an escape's width if it is one of the usual few, and the order of the Exp-Golomb code.
NEAR_WIDTH_BITS = 2
COUNT_ORDER = 2
#: Tables in a frame header: one byte for each symbol but the first, which takes what is left of STATES.
PACKED_BYTES = TABLES * (SYMBOLS - 1)

Tables = tuple[tuple[int, ...], ...]


def near_width(raw: int) -> int:
    """The first of an escape's usual widths. Tables that go with raw low bits lack only the largest symbols."""
    return raw + 4 if raw else 2


def check(rows: Sequence[Sequence[int]]) -> Tables:
    """The rows as tables, if an encoder can code everything with them."""
    if not isinstance(rows, list | tuple) or len(rows) != TABLES:
        raise Error(f"slcc tables must be a list of {TABLES} rows")
    for number, row in enumerate(rows):
        if not isinstance(row, list | tuple) or len(row) != SYMBOLS or any(type(f) is not int for f in row):
            raise Error(f"slcc table {number} must be a list of {SYMBOLS} whole numbers")
        if sum(row) != STATES or min(row) < 0 or max(row[1:]) > 255 or not row[0] or not row[ESCAPE]:
            raise Error(
                f"slcc table {number} must sum to {STATES}, start and end with a frequency above 0, "
                "and hold only frequencies from 0 to 255 after the first"
            )
    return tuple(tuple(row) for row in rows)


def load(path: str | os.PathLike[str]) -> Tables:
    """Tables from a JSON file, as `make tables` writes."""
    try:
        with open(path, "rb") as file:
            rows = json.loads(file.read())
    except (OSError, ValueError, RecursionError) as error:
        raise Error(f"cannot read slcc tables from {path}: {error}") from error
    return check(rows)


def pack(tables: Tables) -> bytes:
    return b"".join(bytes(row[1:]) for row in tables)


def unpack(data: bytes) -> Tables:
    rows = [data[start : start + SYMBOLS - 1] for start in range(0, len(data), SYMBOLS - 1)]
    return check([(STATES - sum(row), *row) for row in rows])


@lru_cache(maxsize=4 * TABLES)
def spread(frequencies: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """For each ANS state from STATES up: its symbol and its number."""
    from .. import ans  # Reading a header needs this module, and should not load NumPy.

    return tuple(zip(*(part.tolist() for part in ans.spread(frequencies)), strict=True))
