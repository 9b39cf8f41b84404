"""A nodata value that the user gives, in place of the file's."""

import numbers
import re
from typing import Any

import numpy as np

from skycodec_model.errors import Error

from .page import Metadata

#: In place of a value: there is none.
NONE = "none"


def as_sample(nodata: object, dtype: np.dtype[Any]) -> int | None:
    """The integer sample that a nodata value, or its text, stands for; None if there is no such sample."""
    text = str(nodata).strip()
    try:
        value = int(text) if re.fullmatch(r"[-+]?[0-9]+", text) else float(text)
    except ValueError:
        return None
    limits = np.iinfo(dtype)
    return int(value) if limits.min <= value <= limits.max and value == int(value) else None


def as_text(nodata: object) -> str:
    """NONE, or the value as the metadata holds it."""
    if isinstance(nodata, str) and nodata == NONE:
        return NONE
    if isinstance(nodata, str | numbers.Real) and not isinstance(nodata, bool):
        if re.fullmatch(r"[-+]?[0-9]{1,20}", str(nodata)):
            return str(int(str(nodata)))
        try:
            return repr(float(nodata)).removesuffix(".0")
        except (ValueError, OverflowError):
            pass
    raise Error(f"nodata must be a number or none, not {nodata!r}")


def applied(metadata: Metadata | None, nodata: object, dtype: np.dtype[Any]) -> Metadata:
    """The metadata of samples of this type, with this nodata value unless it is None."""
    if nodata is None:
        return metadata or {}
    text, others = as_text(nodata), {key: value for key, value in (metadata or {}).items() if key != "nodata"}
    if text == NONE:
        return others
    if dtype.kind in "iu" and as_sample(text, dtype) is None:
        raise Error(f"nodata must be a value of {dtype.name}, not {text}")
    return {**others, "nodata": text}
