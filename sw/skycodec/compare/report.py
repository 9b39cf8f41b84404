"""results.csv and index.html."""

import base64
import csv
import dataclasses
import io
import math
from collections import defaultdict
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from skycodec import __version__, extras
from skycodec.output import PathLike, write_bytes
from skycodec_model.errors import Error

from . import crops, plots
from .contenders import CONTENDERS
from .measure import Row
from .study import Study

FILES = ("index.html", "results.csv")
#: A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ERROR_COLOURS = "inferno"


def prepare(folder: PathLike) -> None:
    """Make the folder, and find out before the long run whether the page can be drawn."""
    for module in ("jinja2", "matplotlib", "scipy"):
        extras.require(module, "compare")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise Error(f"cannot write into {folder}: it is not a folder")
    Path(folder).mkdir(parents=True, exist_ok=True)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.7g}"
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _csv(study: Study) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in dataclasses.fields(Row))
    writer.writerows(map(_cell, dataclasses.astuple(row)) for row in study.rows)
    return text.getvalue()


def _png(picture: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(imagecodecs.png_encode(picture)).decode()


def _heat(shares: Any) -> str:
    colours = extras.require("matplotlib", "compare").colormaps[_ERROR_COLOURS]
    return _png(np.ascontiguousarray(colours(np.minimum(shares, 1), bytes=True)[..., :3]))


def _gallery(study: Study, image: str) -> dict[str, Any]:
    """The crops and their error maps, best first, all on one scale."""
    original = study.windows[image].cut(study.images[image])
    rows = [
        r for codec in study.codecs for r in study.results(image, codec) if r.target_bpp == study.crop_bpp
    ]
    rows.sort(key=lambda row: -(row.psnr or 0))
    parts = [study.crops[image, row.codec] for row in rows]
    errors = [crops.errors(part, original) for part in parts]
    scale = max(math.ceil(1.5 * np.median([np.percentile(error, 99) for error in errors] or 0)), 1)
    tiles = [
        {"row": row, "picture": _png(crops.displayed(part, original)), "errors": _heat(error / scale)}
        for row, part, error in zip(rows, parts, errors, strict=True)
    ]
    return {"original": _png(crops.displayed(original, original)), "tiles": tiles, "scale": scale}


def _remarks(study: Study, image: str) -> list[tuple[str, str, str]]:
    """Codec, the rates concerned, and the reason or note."""
    found = defaultdict(list)
    for row in study.rows:
        if row.image == image and row.note:
            found[row.codec, row.status, row.note].append(row)
    remarks = []
    for (codec, status, note), rows in found.items():
        where = []
        if rates := ", ".join(f"{row.target_bpp:g}" for row in rows if row.mode == "lossy"):
            where.append(f"{rates} bpp")
        if any(row.mode == "lossless" for row in rows):
            where.append("lossless")
        if bounds := ", ".join(str(row.max_error) for row in rows if row.mode == "bounded"):
            where.append(f"errors up to {bounds}")
        remarks.append((codec, ("skipped: " if status == "skipped" else "") + " and ".join(where), note))
    return remarks


def _figure(value: float | None, form: str) -> str:
    if value is None:
        return "\N{EN DASH}"
    return "\N{INFINITY}" if value == math.inf else format(value, form).replace("-", "\N{MINUS SIGN}")


def _page(study: Study) -> str:
    jinja2 = extras.require("jinja2", "compare")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["figure"] = _figure
    template = environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    sections = [
        {
            "name": name,
            "image": image,
            "standings": study.standings([name]),
            "plots": plots.curves(study, name),
            "window": study.windows[name],
            "gallery": _gallery(study, name),
            "remarks": _remarks(study, name),
            "rows": [row for row in study.rows if row.image == name and row.status == "ok"],
        }
        for name, image in study.images.items()
    ]
    page: str = template.render(
        study=study,
        sections=sections,
        contenders=CONTENDERS,
        heat_scale=_heat(np.linspace(0, 1, 64)[None]),
        version=__version__,
    )
    return page


def write_report(study: Study, folder: PathLike, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write `FILES` into `folder`, replacing none of `inputs`, and return their paths."""
    prepare(folder)
    paths, inputs = [Path(folder, name) for name in FILES], list(inputs)
    for path, text in zip(paths, (_page(study), _csv(study)), strict=True):
        write_bytes(path, text.encode(errors="backslashreplace"), inputs)  # File names need not be Unicode.
    return paths
