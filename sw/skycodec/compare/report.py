"""results.csv and index.html."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from skycodec import extras
from skycodec.output import PathLike, write_bytes
from skycodec_model.errors import Error

from . import crops, markup, plots
from .contenders import CONTENDERS
from .measure import Row
from .study import Study

FILES = ("index.html", "results.csv")


def prepare(folder: PathLike) -> None:
    """Make the folder, and find out before the long run whether the page can be drawn."""
    for module in ("jinja2", "matplotlib", "scipy"):
        extras.require(module, "compare")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise Error(f"cannot write into {folder}: it is not a folder")
    Path(folder).mkdir(parents=True, exist_ok=True)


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
        {
            "row": row,
            "picture": markup.png(crops.displayed(part, original)),
            "errors": markup.heat(error / scale),
        }
        for row, part, error in zip(rows, parts, errors, strict=True)
    ]
    return {"original": markup.png(crops.displayed(original, original)), "tiles": tiles, "scale": scale}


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


def _page(study: Study) -> str:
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
    return markup.render(
        "compare/page.html",
        study=study,
        sections=sections,
        contenders=CONTENDERS,
        heat_scale=markup.heat(np.linspace(0, 1, 64)[None]),
    )


def write_report(study: Study, folder: PathLike, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write `FILES` into `folder`, replacing none of `inputs`, and return their paths."""
    prepare(folder)
    paths, inputs = [Path(folder, name) for name in FILES], list(inputs)
    for path, text in zip(paths, (_page(study), markup.table(Row, study.rows)), strict=True):
        write_bytes(path, text.encode(errors="backslashreplace"), inputs)  # File names need not be Unicode.
    return paths
