"""Rate-distortion curves as SVG."""

import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skycodec import extras

from .contenders import CONTENDERS
from .study import Study

STYLE = {
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#98a2b3",
    "axes.grid": True,
    "grid.color": "#e7eaef",
    "xtick.color": "#475467",
    "ytick.color": "#475467",
}
#: Below this many dB, the plot of differences cuts a curve off instead of squeezing all the others.
_LOWEST_GAP = -10


class Curve(NamedTuple):
    name: str
    label: str
    colour: str
    #: Ours are drawn solid, and the peers dashed.
    ours: bool
    #: Rate and PSNR, by rising rate.
    points: Sequence[tuple[float, float]]


def _draw(axes: Any, curve: Curve) -> None:
    style = {"lw": 2, "marker": "o", "zorder": 3} if curve.ours else {"lw": 1.3, "marker": "s", "ls": "--"}
    if curve.points:
        axes.plot(
            *np.transpose(curve.points),
            color=curve.colour,
            markersize=3.5,
            gid=f"curve-{curve.name}",
            **style,
        )


def gaps(curve: Any, anchor: Any) -> list[tuple[float, float]]:
    """The curve less the anchor, which is extended a little to reach rates just beyond its own."""
    if len(anchor) < 2 or len({rate for rate, _ in anchor}) < len(anchor):
        return []
    rates, psnrs = np.transpose(anchor)
    spline = extras.require("scipy.interpolate", "compare").PchipInterpolator(np.log(rates), psnrs)
    return [(r, psnr - float(spline(np.log(r)))) for r, psnr in curve if 0.8 * rates[0] < r < 1.1 * rates[-1]]


def _svg(figure: Any) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    svg = re.sub(r'<g id="curve-([\w-]+)"', r'<g class="curve" data-codec="\1"', svg[svg.index("<svg") :])
    return re.sub(r'<g id="[^"]*"', "<g", svg)  # Names of groups would repeat from plot to plot.


def plot(curves: Sequence[Curve], rates: Sequence[float], anchor: Curve | None = None) -> str | None:
    """PSNR against rate, less the `anchor`'s if there is one; or None if there is no point to show."""
    matplotlib, figures = (extras.require(name, "compare") for name in ("matplotlib", "matplotlib.figure"))
    if anchor:
        curves = [curve._replace(points=gaps(curve.points, anchor.points)) for curve in curves]
    points = [point for curve in curves for point in curve.points]
    if not points:
        return None
    with matplotlib.rc_context(STYLE):
        figure = figures.Figure(figsize=(5.6, 4))
        axes = figure.add_axes((0.16, 0.125, 0.825, 0.86))
        for curve in curves:
            _draw(axes, curve)
        label = f"dB against {anchor.label}" if anchor else "PSNR, dB"
        axes.set(xscale="log", xlabel="bits per pixel", ylabel=label)
        axes.set_xticks(rates, [f"{rate:g}" for rate in rates])
        axes.minorticks_off()
        axes.set_xlim(min(rates[0], *(rate for rate, _ in points)) / 1.1, rates[-1] * 1.1)
        if anchor and axes.get_ylim()[0] < _LOWEST_GAP:
            axes.set_ylim(_LOWEST_GAP, 0.5 + max(gap for _, gap in points))
        return _svg(figure)


def curves(study: Study, image: str) -> list[str]:
    """PSNR against rate, and the same less the anchor's; each only if it has a point to show."""
    lines = {
        name: Curve(name, codec.label, codec.colour, bool(codec.options), study.curve(image, name))
        for name, codec in ((name, CONTENDERS[name]) for name in study.codecs)
    }
    plots = (plot(list(lines.values()), study.rates, anchor) for anchor in (None, lines[study.anchor]))
    return [svg for svg in plots if svg]
