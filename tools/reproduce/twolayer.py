"""Okuda and Adami: raw images as a JPEG and a ratio image."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

import skycodec
from skycodec import metrics
from skycodec.standard import jpeg
from skycodec.twolayer import curves, layout, prediction
from tools import corpus

from .findings import Findings, Image, centre, rate, seconds

#: The paper's size.
SHAPE = (512, 768)
BASE_QUALITY = 75
#: On top of the base layer, which is the same for all variants.
RATES = (0.25, 0.75, 2)
PAPER, COLOUR = "polynomial", "polynomial, colour residuals"
VARIANTS: dict[str, dict[str, Any]] = {
    PAPER: {},
    "look-up table": {"mapping": "lut"},
    "plain ratio": {"mapping": "none"},
    "difference": {"residual": "difference"},
    "no smoothing": {"smoothing": False},
    "order 3": {"order": 3},
    COLOUR: {"colour_residuals": True},
    "look-up table, colour residuals": {"mapping": "lut", "colour_residuals": True},
    "plain ratio, colour residuals": {"mapping": "none", "colour_residuals": True},
}
#: Each measure's name, and its sign if larger is better.
MEASURES = {"CIELAB error": -1, "PU21-PSNR": 1, "L\\* error": -1}


def images() -> dict[str, tuple[Image, Image]]:
    """Each raw image with its rendition."""

    def read(path: Any) -> Image:
        return centre(skycodec.imread(path), *SHAPE)

    return {path.stem: (read(path), read(path.with_suffix(".ldr.png"))) for path in corpus.paths("raw")}


def _gray(image: Image) -> Image:
    return np.rint(prediction.luminance(image)).astype(np.int64)


def _scores(raw: Image, back: Image) -> tuple[float, ...]:
    lightness = metrics.cielab_error(_gray(raw), _gray(back))
    return metrics.cielab_error(raw, back), metrics.pu21_psnr(raw, back), lightness


def _is_monotonic(data: bytes) -> bool:
    return bool((np.diff(curves.table(layout.read(data).parameters.curves[0], "polynomial")) >= 0).all())


def measure(pictures: dict[str, tuple[Image, Image]]) -> Findings:
    found, monotonic, times = defaultdict(list), 0, []
    for raw, ldr in tqdm(pictures.values(), unit=" images", desc="twolayer"):
        base = rate(raw, jpeg.encode(ldr, BASE_QUALITY))
        encode = partial(skycodec.encode, raw, "twolayer", ldr=ldr, base_quality=BASE_QUALITY, threads=1)
        for name, options in VARIANTS.items():
            options = {"colour_residuals": False} | options
            files = [encode(bpp=base + bpp, **options) for bpp in RATES]
            found[name].append([_scores(raw, skycodec.decode(data, threads=1)) for data in files])
            monotonic += name == PAPER and _is_monotonic(files[0])
        times.append(seconds(partial(encode, bpp=base + 1), 1))
    # By rate and measure, averaged over the images.
    means = {name: np.mean(scores, axis=0) for name, scores in found.items()}
    findings = Findings()

    def compare(claim: str, better: str, worse: str, rates: slice = slice(None)) -> None:
        a, b = (means[name][rates].mean(axis=0) for name in (better, worse))
        result = "; ".join(
            f"{name} {x:.2f} against {y:.2f}" for name, x, y in zip(MEASURES, a, b, strict=True)
        )
        wins = (a - b) * list(MEASURES.values()) > 0
        findings.claim(claim, "better in CIELAB error and PU21-PSNR", result, *wins[:2])

    compare("The polynomial beats the look-up table", PAPER, "look-up table")
    compare("The same, with colour residuals", COLOUR, "look-up table, colour residuals")
    compare("The polynomial beats the plain ratio", PAPER, "plain ratio")
    compare("The same, with colour residuals", COLOUR, "plain ratio, colour residuals")
    compare("The ratio beats the difference", PAPER, "difference")
    compare("Smoothing improves compression", PAPER, "no smoothing")
    compare(f"At low rates, luminance alone is best ({RATES[0]} bpp)", PAPER, COLOUR, slice(1))
    compare(f"At high rates, coding colour is better ({RATES[-1]} bpp)", COLOUR, PAPER, slice(-1, None))
    third, fifth = (means[name][:, 0].mean() for name in ("order 3", PAPER))
    result = f"{third:.2f} at order 3, {fifth:.2f} at order 5"
    findings.claim(
        "Orders 3 to 5 all serve", "CIELAB errors within 10%", result, abs(third / fifth - 1) < 0.1
    )
    count = len(pictures)
    findings.claim(
        "The curve is mostly monotonic",
        "luminance curve of most images",
        f"{monotonic} of {count}",
        monotonic > count / 2,
    )
    findings.claim(
        "A 768x512 image takes a few seconds",
        "under 5 s to encode",
        f"at most {max(times):.2f} s",
        max(times) < 5,
    )

    head = ("variant", *(f"{name} at {', '.join(map(str, RATES))}" for name in MEASURES))
    rows = [
        (name, *(", ".join(f"{x:.2f}" for x in column) for column in mean.T)) for name, mean in means.items()
    ]
    findings.table("Means over the images, by the second layer's rate in bpp:", head, rows)
    return findings
