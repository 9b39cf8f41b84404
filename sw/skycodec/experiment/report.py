"""An experiment's index.html and results.csv."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec.compare import crops, markup, plots
from skycodec.compare.report import FILES, prepare
from skycodec.output import PathLike, write_bytes

from .trial import MODEL, PEER, PRODUCT, Experiment, Point

#: Larger pictures are thinned out to this many pixels a side.
_MAX_SIDE = 1280
_CODERS = {
    PEER: plots.Curve(PEER, "JPEG 2000", "#111111", False, ()),
    PRODUCT: plots.Curve(PRODUCT, "the product", "#0b57d0", True, ()),
    MODEL: plots.Curve(MODEL, "your model", "#e8590c", True, ()),
}


class _Panel(NamedTuple):
    title: str
    picture: str
    #: The colour bar, and the value at its right end.
    scale: str = ""
    top: str = ""


def _thinned(picture: NDArray[Any]) -> NDArray[Any]:
    stride = math.ceil(max(picture.shape[:2]) / _MAX_SIDE)
    return picture[::stride, ::stride]


def _top(values: NDArray[Any], least: float) -> float:
    """The end of a colour scale, which a few large values do not stretch."""
    return max(float(f"{np.percentile(values, 99.5):.2g}"), least)


def _panel(title: str, values: NDArray[Any], top: float, colours: str, *, log: bool = False) -> _Panel:
    values = _thinned(values)
    shares = np.log1p(values) / math.log1p(top) if log else values / top
    scale = markup.heat(np.linspace(0, 1, 64)[None], colours)
    return _Panel(title, markup.heat(shares, colours), scale, f"{top:g}{', log scale' * log}")


def _panels(found: Experiment, name: str) -> list[_Panel]:
    image, stages = found.images[name], found.stages[name]
    coefficients, indices = np.abs(stages.coefficients), np.abs(stages.indices)
    own, theirs = (crops.errors(found.pictures[name, coder], image) for coder in (MODEL, PRODUCT))
    worst = _top(theirs, 1)
    return [
        _panel("Subbands: magnitudes", coefficients, _top(coefficients, 1), "gray", log=True),
        _panel("Quantised: magnitudes", indices, _top(indices, 2), "gray", log=True),
        _panel(
            f"Bits per coefficient, by {stages.unit}",
            stages.bits,
            _top(stages.bits, 0.01),
            "viridis",
            log=True,
        ),
        _Panel(
            "Decoded by your model", markup.png(crops.displayed(_thinned(found.pictures[name, MODEL]), image))
        ),
        _panel("Your model's error, in counts", own, worst, "inferno"),
        _panel("The product's error, in counts", theirs, worst, "inferno"),
    ]


def _section(found: Experiment, name: str) -> dict[str, Any]:
    curves = {coder: curve._replace(points=found.curve(name, coder)) for coder, curve in _CODERS.items()}
    drawn = (
        plots.plot(list(curves.values()), found.rates),
        plots.plot(list(curves.values()), found.rates, curves[PEER]),
        plots.plot([curves[PRODUCT], curves[MODEL]], found.rates, curves[PRODUCT]),
    )
    rows = [
        [found.point(name, coder, target) for coder in (MODEL, PRODUCT, PEER)]
        for target in (*found.rates, None)
    ]
    return {
        "name": name,
        "image": found.images[name],
        "plots": [svg for svg in drawn if svg],
        "panels": _panels(found, name),
        "shares": found.stages[name].shares,
        "rows": [row for row in rows if row[0]],
    }


def write_report(found: Experiment, folder: PathLike, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write the page and the table into `folder`, replacing none of `inputs`, and return their paths."""
    prepare(folder)
    sections = [_section(found, name) for name in found.images]
    page = markup.render("experiment/page.html", found=found, sections=sections, coders=_CODERS)
    paths, inputs = [Path(folder, name) for name in FILES], list(inputs)
    for path, text in zip(paths, (page, markup.table(Point, found.points)), strict=True):
        write_bytes(path, text.encode(errors="backslashreplace"), inputs)  # File names need not be Unicode.
    return paths
