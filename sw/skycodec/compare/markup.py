"""What the reports are made of: templates, embedded pictures and CSV."""

import base64
import csv
import dataclasses
import io
import math
from collections.abc import Iterable
from typing import Any

import imagecodecs
import numpy as np

from skycodec import __version__, extras

#: A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.7g}"
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def table(kind: Any, rows: Iterable[Any]) -> str:
    """CSV with a column for each field of the dataclass `kind`."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in dataclasses.fields(kind))
    writer.writerows(map(_cell, dataclasses.astuple(row)) for row in rows)
    return text.getvalue()


def png(picture: Any) -> str:
    """An 8-bit picture as the `src` of an image."""
    data = imagecodecs.png_encode(np.ascontiguousarray(picture))
    return "data:image/png;base64," + base64.b64encode(data).decode()


def heat(shares: Any, colours: str = "inferno") -> str:
    """Values from 0 to 1 in one of Matplotlib's colour maps, as the `src` of an image."""
    colour_map = extras.require("matplotlib", "compare").colormaps[colours]
    return png(colour_map(np.minimum(shares, 1.0), bytes=True)[..., :3])


def _figure(value: float | None, form: str) -> str:
    if value is None:
        return "\N{EN DASH}"
    return "\N{INFINITY}" if value == math.inf else format(value, form).replace("-", "\N{MINUS SIGN}")


def render(template: str, **values: Any) -> str:
    """Fill in a template, whose path is counted from the package's folder. Values are escaped."""
    jinja2 = extras.require("jinja2", "compare")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skycodec", "."),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["figure"] = _figure
    page: str = environment.get_template(template).render(version=__version__, **values)
    return page
