"""Rate-distortion curves as SVG."""

import io
import re
from typing import Any

import numpy as np

from skycodec import extras

from .contenders import CONTENDERS
from .study import Study

_STYLE = {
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


def _draw(axes: Any, codec: str, points: Any) -> None:
    contender = CONTENDERS[codec]
    style = (
        {"lw": 2, "marker": "o", "zorder": 3} if contender.options else {"lw": 1.3, "marker": "s", "ls": "--"}
    )
    if len(points):
        axes.plot(
            *np.transpose(points), color=contender.colour, markersize=3.5, gid=f"curve-{codec}", **style
        )


def _gaps(curve: Any, anchor: Any) -> list[tuple[float, float]]:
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


def curves(study: Study, image: str) -> list[str]:
    """PSNR against rate, and the same less the anchor's; each only if it has a point to show."""
    matplotlib, figures = (extras.require(name, "compare") for name in ("matplotlib", "matplotlib.figure"))
    absolute = {codec: study.curve(image, codec) for codec in study.codecs}
    relative = {codec: _gaps(curve, absolute[study.anchor]) for codec, curve in absolute.items()}
    plots = []
    for label, lines in (("PSNR, dB", absolute), (f"dB against {CONTENDERS[study.anchor].label}", relative)):
        if not any(lines.values()):
            continue
        with matplotlib.rc_context(_STYLE):
            figure = figures.Figure(figsize=(5.6, 4))
            axes = figure.add_axes((0.115, 0.125, 0.87, 0.86))
            for codec, points in lines.items():
                _draw(axes, codec, points)
            axes.set(xscale="log", xlabel="bits per pixel", ylabel=label)
            axes.set_xticks(study.rates, [f"{rate:g}" for rate in study.rates])
            axes.minorticks_off()
            axes.set_xlim(
                min(study.rates[0], *(p[0][0] for p in lines.values() if p)) / 1.1, study.rates[-1] * 1.1
            )
            if lines is relative and axes.get_ylim()[0] < _LOWEST_GAP:
                axes.set_ylim(_LOWEST_GAP, 0.5 + max(gap for points in lines.values() for _, gap in points))
            plots.append(_svg(figure))
    return plots
