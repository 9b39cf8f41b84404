"""Named columns of numbers in a text file, as editors and spreadsheets of any locale save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from skycodec_model.errors import Error

MAX_BYTES = 1 << 20
#: UTF-32 comes first, since its mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
#: Not a spreadsheet's error value, such as #REF! or #N/A, which must not make its row vanish.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|#+$)")
#: A separator before exactly three digits may be a decimal mark, or may group thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    values: dict[str, float]


def spell(value: float) -> str:
    """Five significant digits, with no exponent and never in a form that looks like grouped thousands."""
    decimals = max(4 - int(f"{value:e}".partition("e")[2]), 0)
    return f"{value:.{decimals + (decimals == 3)}f}"


def _text(data: bytes) -> str:
    """Names and numbers are ASCII, so an unknown code page can only garble what is not read."""
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8", errors="replace")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\ufeff\u200b\x1a]", "", text)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]


def _find_heading(lines: list[str], columns: Sequence[str], name: str) -> tuple[int, str]:
    """The index of the line that names the columns, and its delimiter."""
    missing = list(columns)
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            names = _names(_cells(line, delimiter))
            if repeated := [column for column in columns if names.count(column) > 1]:
                raise Error(f"{name}, line {index + 1}: there are two columns {repeated[0]}")
            missing = min(missing, [column for column in columns if column not in names], key=len)
            if not missing:
                return index, delimiter
    raise Error(f"{name} is not a CSV file with the columns {', '.join(columns)}: it has no {missing[0]}")


def _numbers(cells: list[tuple[int, str, str]], name: str) -> list[float]:
    """The values of (line, column, text) cells. Those with only one reading settle the decimal mark."""
    marks = set()
    for line, column, cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise Error(f"{name}, line {line}: {column} must be a plain number, not {cell[:40]!r}")
        if not _GROUPED.fullmatch(cell):
            marks |= set(cell) & set(".,")
    for line, column, cell in cells:
        if _GROUPED.fullmatch(cell) and set(cell) & set(".,") != (marks or {"."}):
            raise Error(
                f"{name}, line {line}: {column} is {cell}, which may or may not group thousands; "
                "write numbers without grouping, and with one kind of decimal mark"
            )
    return [float(cell.replace(",", ".")) for _, _, cell in cells]


def read(data: bytes, columns: Sequence[str], name: str) -> list[Row]:
    """The rows, at least one. Other columns, lines above the heading, empty rows and comments are skipped."""
    if len(data) > MAX_BYTES:
        raise Error(f"{name} is too large to be a table: it has over {MAX_BYTES} bytes")
    lines = re.split(r"\r\n?|\n", _text(data))
    start, delimiter = _find_heading(lines, columns, name)
    names, found = _names(_cells(lines[start], delimiter)), []
    for line, text in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(text, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]) or _names(cells) == names:
            continue
        if any(cells[len(names) :]) or len(cells) <= max(map(names.index, columns)):
            raise Error(f"{name}, line {line}: the heading has {len(names)} cells, and this {len(cells)}")
        found += [(line, column, cells[names.index(column)]) for column in columns]
    if not found:
        raise Error(f"{name} has no rows below its heading")
    values, count = _numbers(found, name), len(columns)
    return [
        Row(found[at][0], dict(zip(columns, values[at : at + count], strict=True)))
        for at in range(0, len(found), count)
    ]
