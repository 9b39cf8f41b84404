"""Draw quality against rate on the corpus's gray 16-bit pictures, for slcc and dct beside the peers."""

import argparse
import hashlib
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from tqdm import tqdm

import skycodec
from skycodec import metrics
from skycodec.compare import CONTENDERS, plots
from skycodec.extras import require
from skycodec.output import atomic_path, write_bytes
from skycodec.peers import PEERS

from . import corpus

Image = NDArray[Any]
#: PSNR by picture and rate: NaN where the codec cannot go so low, and infinite where it is exact.
Table = NDArray[np.float64]

RATES = (0.1, 0.25, 0.5, 1, 2, 4)
ANCHOR = "jpeg2000"
OURS = {"slcc-tuned": "slcc", "dct-tuned": "dct"}
OTHERS = ("hevc", "htj2k", "jpegxl", "jpeg12")
#: The peers take nearly all of the time, and their results depend on nothing of ours.
CACHE = Path("build/peers")
#: The other peers are coded somewhere below each of these rates, which enclose RATES, and interpolated.
_SWEEP, _SWEEP_TOLERANCE = (0.1, 0.28, 0.55, 1.1, 2.2, 3.3, 5.4), 0.25
_LOWEST_GAP = -4


def _ours(image: Image, codec: str, bpp: float) -> float:
    """A file that is short of its rate gets no credit for that."""
    try:
        return metrics.psnr(image, skycodec.decode(skycodec.encode(image, codec, bpp=bpp)))
    except skycodec.Error:
        return math.nan


def _swept(image: Image, name: str) -> list[float]:
    peer, points = PEERS[name](image), {}

    def add(bpp: float, tolerance: float) -> None:
        with suppress(skycodec.Error):  # It cannot go so low.
            data = peer.at_rate(bpp, tolerance=tolerance)
            points[peer.bpp(data)] = metrics.psnr(image, peer.decode(data))

    for bpp in _SWEEP:
        add(bpp, _SWEEP_TOLERANCE)
    for bpp in RATES:
        if bpp > max(points, default=0):  # Near its finest setting a peer's rate may fall again.
            add(1.1 * bpp, 0.08)
    rates = sorted(rate for rate, psnr in points.items() if math.isfinite(psnr))
    if len(rates) < 2:
        return [math.nan] * len(RATES)
    curve = PchipInterpolator(np.log(rates), [points[rate] for rate in rates], extrapolate=False)
    return list(curve(np.log(np.minimum(RATES, rates[-1]))))  # Past its finest setting it gains nothing.


def _peer(image: Image, name: str) -> list[float]:
    key = hashlib.sha256(repr((image.shape, RATES, imagecodecs.__version__)).encode() + image.tobytes())
    path = CACHE / f"{name}-{key.hexdigest()[:24]}.json"
    if not path.exists():
        found = list(map(PEERS[name](image).psnr_at, RATES)) if name == ANCHOR else _swept(image, name)
        CACHE.mkdir(parents=True, exist_ok=True)
        write_bytes(path, json.dumps(found).encode())
    return list(json.loads(path.read_bytes()))


def measure(images: Sequence[Image], name: str) -> Table:
    rows = (
        [_ours(image, OURS[name], bpp) for bpp in RATES] if name in OURS else _peer(image, name)
        for image in tqdm(images, desc=name, disable=None)
    )
    return np.array(list(rows))


def summarise(tables: dict[str, Table]) -> tuple[NDArray[Any], dict[str, NDArray[Any]], NDArray[Any]]:
    """By rate: the anchor's mean PSNR, each codec's mean gain over it, and the number of pictures counted.

    A picture that ours or the anchor code exactly at a rate is left out from there up, and the anchor's mean goes
    on by the mean rise of the rest. A codec has no figure at a rate that it misses on a counted picture.
    """
    anchor = tables[ANCHOR]
    exact = np.any([np.isinf(tables[name]) for name in (ANCHOR, *OURS)], axis=0)
    counted = ~np.logical_or.accumulate(exact, axis=1)
    with np.errstate(invalid="ignore"):
        levels = np.cumsum(np.mean(np.diff(anchor, prepend=0), axis=0, where=counted))
        gains = {name: np.mean(table - anchor, axis=0, where=counted) for name, table in tables.items()}
    return levels, gains, counted.sum(axis=0)


def draw(levels: NDArray[Any], gains: dict[str, NDArray[Any]], pictures: int, path: Path) -> None:
    matplotlib, figures = (require(name, "compare") for name in ("matplotlib", "matplotlib.figure"))
    with matplotlib.rc_context(plots.STYLE):
        figure = figures.Figure(figsize=(10, 4.1), layout="constrained")
        absolute, relative = figure.subplots(1, 2)
        for name, gain in gains.items():
            style = (
                {"lw": 2.4, "marker": "o", "zorder": 3}
                if name in OURS
                else {"lw": 1.2, "marker": "s", "ls": "--"}
            )
            style |= {"color": CONTENDERS[name].colour, "markersize": 4 if name in OURS else 3}
            absolute.plot(RATES, levels + gain, label=OURS.get(name, CONTENDERS[name].label), **style)
            relative.plot(RATES, gain, **style)
        for axes in (absolute, relative):
            axes.set(xscale="log", xlabel="bits per pixel, counting every byte")
            axes.set_xticks(RATES, [f"{rate:g}" for rate in RATES])
            axes.minorticks_off()
        absolute.set_title(f"Mean PSNR of {pictures} gray 16-bit sensor pictures, dB", loc="left")
        relative.set_title("The same, less JPEG 2000 (OpenJPEG, 9/7), dB", loc="left")
        relative.set_ylim(max(relative.get_ylim()[0], _LOWEST_GAP), 0.4 + np.nanmax(list(gains.values())))
        absolute.legend(edgecolor="none", framealpha=1)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=110)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/quality.png"))
    args = parser.parse_args(argv)
    images = [
        image for image in map(skycodec.imread, corpus.paths()) if image.ndim == 2 and image.itemsize == 2
    ]
    levels, gains, counts = summarise({name: measure(images, name) for name in (*OURS, ANCHOR, *OTHERS)})
    draw(levels, gains, len(images), args.out)
    print("| dB against JPEG 2000 | " + " | ".join(f"{rate:g} bpp" for rate in RATES) + " |")
    print("| --- " * (len(RATES) + 1) + "|")
    for name in (*OURS, *OTHERS):
        cells = (f"{gain:+z.2f}" if math.isfinite(gain) else "" for gain in gains[name])
        print(f"| `{name}` | {' | '.join(cells)} |")
    print(f"| pictures | {' | '.join(map(str, counts))} |")


if __name__ == "__main__":
    main()
