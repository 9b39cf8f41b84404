"""Rate tables: the matrices of `dct` that give each bit rate (the paper's section 3.3.2)."""

import math
import os
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from skycodec_model.errors import Error
from skycodec_model.header import MAX_BITS, Header

from . import curve, sheet

SHIPPED_BITS = (12, 16, 32)
COLUMNS = ("bits", "bpp", "gray_bpp", "luma_a", "luma_b", "chroma_a", "chroma_b")
#: The mean and the largest value of sqrt(x) + sqrt(y) in a block.
_MEAN_ROOTS = sum(map(math.sqrt, range(8))) / 4
_MOST_ROOTS = 2 * math.sqrt(7)
#: Rates and entries outside these bounds mean nothing at any depth, and would overflow when scaled.
_LEAST, _MOST = 1e-9, 1e18


class Equation(NamedTuple):
    """The matrix Q = a sqrt(x) + a sqrt(y) + b, in the paper's units: an entry Q is a step of 8Q."""

    a: float
    b: float

    @property
    def mean(self) -> float:
        return self.a * _MEAN_ROOTS + self.b

    @property
    def largest(self) -> float:
        return self.a * _MOST_ROOTS + self.b

    def scaled(self, factor: float, least: float = 0.0) -> "Equation":
        """Times a factor, with no entry below `least`."""
        b = max(self.b * factor, least)
        return Equation(max(self.largest * factor - b, 0) / _MOST_ROOTS if b == least else self.a * factor, b)


class Pair(NamedTuple):
    luma: Equation
    chroma: Equation

    def scaled(self, factor: float) -> "Pair":
        return Pair(self.luma.scaled(factor), self.chroma.scaled(factor))


class Entry(NamedTuple):
    """The rate of colour images with both matrices, and of gray ones with the luma matrix."""

    bpp: float
    gray_bpp: float
    pair: Pair


@dataclass(frozen=True)
class Table:
    """Entries for samples of one depth, in any order."""

    bits: int
    entries: tuple[Entry, ...]

    def lookup(self, header: Header, bpp: float) -> Pair:
        """The matrices for a frame at a rate, scaled to its depth.

        Between entries they are interpolated linearly. Beyond them a straight line would soon turn negative,
        so the nearest entry is scaled along the usual curve of rate against step.
        """
        samples, rate = (3, bpp) if header.colour else (1, bpp / header.bands)
        points = sorted(
            (entry.bpp if header.colour else entry.gray_bpp, entry.pair) for entry in self.entries
        )
        index = bisect_left([known for known, _ in points], rate)
        if 0 < index < len(points):
            (left, low), (right, high) = points[index - 1 : index + 1]
            share = (rate - left) / (right - left)
            luma, chroma = (
                Equation(p.a + share * (q.a - p.a), p.b + share * (q.b - p.b))
                for p, q in zip(low, high, strict=True)
            )
            pair, octaves = Pair(luma, chroma), 0.0
        else:
            known, pair = points[min(index, len(points) - 1)]
            octaves = min(max(curve.excess(known / samples) - curve.excess(rate / samples), -64), 64)
        return pair.scaled(2 ** (octaves + header.bits - self.bits))

    def text(self, comments: Sequence[str] = ()) -> str:
        """The table as CSV, below a line of each comment."""
        lines = [*(f"# {comment}" for comment in comments), ",".join(COLUMNS)]
        for bpp, gray_bpp, (luma, chroma) in sorted(self.entries):
            lines.append(",".join([str(self.bits), *map(sheet.spell, (bpp, gray_bpp, *luma, *chroma))]))
        return "\n".join(lines) + "\n"

    @classmethod
    def parse(cls, data: bytes, name: str) -> "Table":
        """Read `text` as an editor or a spreadsheet has saved it."""
        rows = sheet.read(data, COLUMNS, name)
        bits = rows[0].values["bits"]
        for line, values in rows:
            if values["bits"] != bits or bits not in range(8, MAX_BITS["dct"] + 1):
                raise Error(
                    f"{name}, line {line}: bits must be one whole number from 8 to {MAX_BITS['dct']} "
                    f"on every line, not {values['bits']:g}"
                )
            for column, value in values.items():
                least = 0 if column.endswith("_a") else _LEAST
                if not least <= value <= _MOST:
                    raise Error(
                        f"{name}, line {line}: {column} must be from {least:g} to {_MOST:g}, not {value:g}"
                    )
        entries: dict[float, Entry] = {}
        for line, values in rows:
            _, bpp, gray_bpp, *genes = (values[column] for column in COLUMNS)
            entry = Entry(bpp, gray_bpp, Pair(Equation(*genes[:2]), Equation(*genes[2:])))
            if entries.setdefault(bpp, entry) != entry:
                raise Error(f"{name}, line {line}: bpp {bpp:g} already has other matrices")
        return cls(int(bits), tuple(sorted(entries.values())))

    @staticmethod
    def of(table: "TableLike") -> "Table":
        """A table, or the one in a file."""
        if isinstance(table, Table):
            return table
        if not isinstance(table, str | os.PathLike):
            raise Error(f"table must be the path of a rate table, not {table!r}")
        try:
            with Path(table).open("rb") as file:
                data = file.read(sheet.MAX_BYTES + 1)
        except OSError as error:
            raise Error(f"cannot read the table {table}: {error.strerror}") from error
        except ValueError as error:  # A name that no file can have.
            raise Error(f"cannot read the table {table!r}: {error}") from error
        return _parsed(data, str(table))

    @staticmethod
    def shipped(bits: int) -> "Table":
        """The built-in table whose depth is nearest."""
        return _shipped(min(SHIPPED_BITS, key=lambda depth: abs(depth - bits)))


TableLike = Table | str | os.PathLike[str]

_parsed = lru_cache(maxsize=8)(Table.parse)


@lru_cache
def _shipped(bits: int) -> Table:
    name = f"dct-{bits}.csv"
    return Table.parse((resources.files(__package__) / "tables" / name).read_bytes(), name)
