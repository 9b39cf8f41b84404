"""A FITS header as its lines, which stay as they were written unless they are changed here.

Astropy warns of every card that bends the standard, and a warning cannot be silenced for one thread alone.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from skycodec_model.errors import Error

CARD_BYTES = 80
BLOCK_BYTES = 2880
_CARD = re.compile(r" *(?P<key>[\w-]{1,8}) *= *(?P<value>'(?:[^']|'')*'|[^/]*?) *(?P<comment>/.*)?")
_REAL = re.compile(r"[-+]? *(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?", re.IGNORECASE)
_MOST_AXES = 999


def lines_of(text: str) -> list[str]:
    """The cards of a header's text, in printable ASCII and without their padding."""
    text = re.sub(r"[^ -~]", "?", text.replace("\0", " "))
    return [text[at : at + CARD_BYTES].rstrip() for at in range(0, len(text), CARD_BYTES)]


def keyword(line: str) -> str:
    """The keyword of a card."""
    return line.lstrip()[:8].partition("=")[0].strip().upper() if line[:8].strip() else ""


def _value(text: str) -> Any:
    if text.startswith("'"):
        return text[1:-1].replace("''", "'").rstrip()
    if not _REAL.fullmatch(text):
        return {"T": True, "F": False}.get(text, text)
    text = text.replace(" ", "").upper().replace("D", "E")
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _spelt(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value:<8}'"
    if isinstance(value, float) and not math.isfinite(value):
        raise Error(f"a FITS header cannot hold the number {value}")
    return f"{repr(value).upper()[: 1 if isinstance(value, bool) else None]:>20}"


class Header:
    """Values by keyword. Where a keyword is repeated, the first counts."""

    def __init__(self, lines: Iterable[str] = ()) -> None:
        self.lines = list(lines)
        self._index()

    def _index(self) -> None:
        self._places: dict[str, int] = {}
        for place, line in enumerate(self.lines):
            if card := _CARD.fullmatch(line):
                self._places.setdefault(card["key"].upper(), place)

    def _card(self, key: str) -> re.Match[str] | None:
        return _CARD.fullmatch(self.lines[self._places[key]]) if key in self._places else None

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._places))

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def get(self, key: str, default: Any = None) -> Any:
        card = self._card(key)
        return _value(card["value"]) if card and card["value"] else default

    def __setitem__(self, key: str, value: Any) -> None:
        card = self._card(key)
        line = f"{key:<8}= {_spelt(value)} {(card and card['comment']) or ''}"[:CARD_BYTES].rstrip()
        if card:
            self.lines[self._places[key]] = line
        else:
            self._places[key] = len(self.lines)
            self.lines.append(line)

    def remove(self, pattern: re.Pattern[str]) -> list[str]:
        """Remove the cards whose keywords match, and return those keywords."""
        removed = dict.fromkeys(key for key in map(keyword, self.lines) if pattern.fullmatch(key))
        self.lines = [line for line in self.lines if keyword(line) not in removed]
        self._index()
        return list(removed)

    def count(self, key: str, default: int | None = None, most: float = math.inf) -> int:
        """A value that must be a whole number from 0."""
        value = self.get(key, default)
        if type(value) is not int or not 0 <= value <= most:
            raise Error(f"its header lacks {key}" if value is None else f"its header says {key} = {value}")
        return value

    def shape(self, prefix: str = "") -> tuple[int, ...]:
        """The lengths of the axes, slowest first. With the prefix "Z", those of a tile-compressed image."""
        axes = self.count(f"{prefix}NAXIS", most=_MOST_AXES)
        return tuple(self.count(f"{prefix}NAXIS{axis}") for axis in range(axes, 0, -1))

    def bitpix(self, prefix: str = "") -> int:
        """The bits of a sample, negative for floating point."""
        bitpix = self.get(f"{prefix}BITPIX")
        if type(bitpix) is not int or bitpix not in (8, 16, 32, 64, -32, -64):
            raise Error(f"its header says {prefix}BITPIX = {bitpix}")
        return bitpix

    @property
    def has_groups(self) -> bool:
        """Whether the data are the random groups of interferometry."""
        return self.get("GROUPS") is True and self.get("NAXIS1") == 0

    @property
    def data_bytes(self) -> int:
        """The size of the data that follow, without their padding."""
        shape = self.shape()[: -1 if self.has_groups else None]
        extra, groups = (0, 1)
        if "XTENSION" in self or self.has_groups:
            extra, groups = self.count("PCOUNT", 0), self.count("GCOUNT", 1)
        return (abs(self.bitpix()) // 8) * groups * (extra + math.prod(shape)) if shape else 0

    def encode(self) -> bytes:
        """The header as a file holds it."""
        text = "".join(line.ljust(CARD_BYTES) for line in [*self.lines, "END"])
        return (text + " " * (-len(text) % BLOCK_BYTES)).encode()
