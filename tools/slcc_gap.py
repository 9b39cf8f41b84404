"""Where profile `paper` loses its decibels to JPEG 2000, on the corpus's 8-bit aerial pictures."""

from collections.abc import Iterable
from typing import Any

import imagecodecs
import numpy as np
from scipy.interpolate import PchipInterpolator

import skycodec
from skycodec import metrics

from . import corpus
from .quality import Image, openjpeg_psnr

RATES = (0.5, 1, 2)
STEPS = (2, 4, 8, 16, 32, 64)


def at_rates(image: Image, points: Iterable[tuple[bytes | bytearray, Image]]) -> Image:
    """The PSNR at RATES, on a smooth curve through some files and their pictures."""
    curve = sorted((8 * len(data) / image.size, metrics.psnr(image, picture)) for data, picture in points)
    rates, qualities = np.array([point for point in curve if np.isfinite(point[1])]).T
    return np.asarray(PchipInterpolator(np.log(rates), qualities)(np.log(RATES)))


def gaps(image: Image) -> dict[str, Image]:
    best = np.array(openjpeg_psnr(image, RATES))
    targets = np.linspace(best[0] - 1, best[-1] + 2, 6)
    theirs = [
        imagecodecs.jpeg2k_encode(image, level, codecformat="j2k", reversible=True) for level in targets
    ]
    curves = {
        "OpenJPEG with the reversible 5/3": at_rates(
            image, ((d, imagecodecs.jpeg2k_decode(d)) for d in theirs)
        )
    }
    variants: dict[str, list[dict[str, Any]]] = {
        "`paper`, whole planes, 32x32 codeblocks": [{"step": step, "block": (32, 32)} for step in STEPS],
        "`paper`, whole planes": [{"step": step} for step in STEPS],
        "`paper`, with `bpp`": [{"bpp": rate} for rate in RATES],
    }
    for name, settings in variants.items():
        files = (skycodec.encode(image, profile="paper", version=1, **options) for options in settings)
        curves[name] = at_rates(image, ((data, skycodec.decode(data)) for data in files))
    return {name: curve - best for name, curve in curves.items()}


def main() -> None:
    results = [gaps(skycodec.imread(path)) for path in corpus.paths("aerial8")]
    print("| dB against OpenJPEG (9/7) | " + " | ".join(f"{rate} bpp" for rate in RATES) + " |")
    print("| --- " * (len(RATES) + 1) + "|")
    for name in results[0]:
        means = np.mean([result[name] for result in results], axis=0)
        print(f"| {name} | " + " | ".join(f"{gap:+.2f}" for gap in means) + " |")


if __name__ == "__main__":
    main()
