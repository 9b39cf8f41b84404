"""Plot the quality that salvage recovers against a link's error rate, and measure what one error costs."""

import argparse
import math
import random
import statistics
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec import channel, metrics
from skycodec.extras import require
from skycodec.output import atomic_path
from skycodec_model.scenes import scene

Damage = Callable[[bytes, float, int], bytes]

CODECS = ("slcc", "dct")
LINKS: dict[str, tuple[Damage, NDArray[Any]]] = {
    "bit error rate": (channel.flip_bits, np.logspace(-7, -3, 9)),
    "32-byte bursts per byte": (channel.add_bursts, np.logspace(-7, -3, 9)),
    "share of packets lost": (channel.lose_packets, np.logspace(-4, -0.5, 8)),
}


def salvaged(data: bytes) -> NDArray[Any] | None:
    """The picture, or None if the frame is lost."""
    try:
        return skycodec.decode(data, salvage=True, threads=1)
    except skycodec.Error:
        return None


def quartiles(image: NDArray[Any], data: bytes, damage: Damage, rate: float, trials: int) -> list[float]:
    """Of the PSNR. A lost frame counts as a flat picture."""
    flat = np.full_like(image, int(image.mean()))
    pictures = (salvaged(damage(data, rate, seed)) for seed in range(trials))
    scores = [metrics.psnr(image, flat if picture is None else picture) for picture in pictures]
    return statistics.quantiles(scores, method="inclusive")


def plot(image: NDArray[Any], bpp: float, trials: int, path: Path) -> None:
    figure = require("matplotlib.figure", "compare").Figure(figsize=(10, 3.2), layout="constrained")
    panels = figure.subplots(1, len(LINKS), sharey=True)
    for codec in CODECS:
        data = skycodec.encode(image, codec, bpp=bpp)
        for panel, (name, (damage, rates)) in zip(panels, LINKS.items(), strict=True):
            low, middle, high = zip(*(quartiles(image, data, damage, r, trials) for r in rates), strict=True)
            panel.semilogx(rates, middle, marker=".", label=codec)
            panel.fill_between(rates, low, high, alpha=0.2)
            panel.set_xlabel(name)
            panel.grid(True, alpha=0.3)
    panels[0].set_ylabel(f"PSNR after salvage at {bpp:g} bpp (dB)")
    panels[0].legend()
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=90)


def _flip(data: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(len(data))
    return data[:at] + bytes([data[at] ^ (1 << rng.randrange(8))]) + data[at + 1 :]


def _burst(data: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(len(data) - 4)
    return data[:at] + rng.randbytes(4) + data[at + 4 :]


def single_errors(image: NDArray[Any], trials: int) -> None:
    """Print the share of pixels that one error at a random place leaves as they were."""
    print("| codec | bpp | one flipped bit: median (worst) | four random bytes: median (worst) |")
    print("| --- | --- | --- | --- |")
    for codec in CODECS:
        for bpp in (0.5, 2, 4):
            data, rng = skycodec.encode(image, codec, bpp=bpp), random.Random(0)
            clean, cells = skycodec.decode(data), []
            for damage in (_flip, _burst):
                shares = [float(np.mean(salvaged(damage(data, rng)) == clean)) for _ in range(trials)]
                cells.append(f"{statistics.median(shares):.1%} ({math.floor(100 * min(shares))}%)")
            print(f"| `{codec}` | {bpp} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", help="by default, a generated 1024x1024 scene")
    parser.add_argument("--bpp", type=float, default=2.0)
    parser.add_argument(
        "--trials", type=int, default=15, help="per point of the plot; three times as many per cell"
    )
    parser.add_argument("--out", type=Path, default=Path("docs/channel.png"))
    args = parser.parse_args()
    image = skycodec.imread(args.image) if args.image else scene(1024, 1024)
    warnings.simplefilter("ignore", skycodec.DamageWarning)
    single_errors(image, 3 * args.trials)
    plot(image, args.bpp, args.trials, args.out)
    print(f"wrote {args.out}")


if __name__ == "__main__":
    main()
