"""The text of an ENVI header: `key = value` lines, where a value in braces is a list and may span lines."""

import math
import re
from pathlib import Path

from skycodec_model.errors import Error

from . import formats
from .sidecars import beside, read_text

Fields = dict[str, str]

_FIELD = re.compile(r"^[ \t]*([^;=\s][^=\n]*?)[ \t]*=[ \t]*(\s*\{[^}]*\}?|[^\n]*)", re.MULTILINE)
#: These hold free text, in which a line may look like a field.
_PROSE = ("description", "history")


def find(data: Path) -> Path | None:
    """The ENVI header that is named after this file, if there is one."""
    for header in (beside(data, ".hdr", added=True), beside(data, ".hdr")):
        if header:
            with header.open("rb") as file:
                if formats.identify(file.read(formats.HEAD_BYTES)) == "envi":
                    return header
    return None


def read(path: Path) -> Fields:
    """The fields, with their keys in lower case and with single spaces."""
    text = "\n".join(
        line.rstrip() for line in read_text(path).replace("\N{NO-BREAK SPACE}", " ").splitlines()
    )
    fields: Fields = {}
    for name, value in _FIELD.findall(text):
        key, value = " ".join(name.lower().replace("_", " ").split()), value.strip()
        if value.startswith("{") and (not value.endswith("}") or ("{" in value[1:] and key not in _PROSE)):
            raise Error(f"in {path.name}, the list of {key!r} has no closing brace")
        if fields.setdefault(key, value) != value:
            raise Error(f"{path.name} gives {key!r} twice: as {fields[key][:30]!r} and as {value[:30]!r}")
    return fields


def text(fields: Fields) -> bytes:
    return "".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in fields.items())]).encode(
        errors="replace"
    )


def unbraced(value: str) -> str:
    return value.removeprefix("{").removesuffix("}").strip()


def members(value: str) -> list[str]:
    """A list's members. A comma at its end adds none."""
    inside = unbraced(value).removesuffix(",")
    return [" ".join(member.split()) for member in inside.split(",")] if inside else []


def braced(values: list[str] | list[float] | list[int]) -> str:
    """A list. The format cannot quote, so the commas and braces of its members are replaced."""
    safe = (str(value).translate(str.maketrans(",{}\n\r", ";()  ")) for value in values)
    return "{" + ", ".join(safe) + "}"


def number(key: str, word: str) -> float:
    try:
        value = float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Error(f"the header's {key!r} holds {word[:30]!r}, which is not a number")
    return value


def scalar(value: str) -> str:
    """A single value, less a comment after it."""
    return unbraced(value.partition(";")[0].strip())
