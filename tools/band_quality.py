"""What the transform across bands gains: beside bands coded apart, CCSDS 123 and a KLT. Every byte counts."""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec import files, metrics

from . import corpus

Image = NDArray[Any]

#: Bits per sample of CCSDS 123.0-B-2: lossless, sample-adaptive, with full prediction from three bands.
CCSDS_123 = {
    "indian_pines": 6.57,
    "hyperion_paris": 6.37,
    "landsat8_clouds": 11.06,
    "sentinel2_spain": 6.56,
    "rededge_orchard": 8.72,
}


def lossless_rate(image: Image, **options: Any) -> float:
    data = skycodec.encode(image, lossless=True, **options)
    if not np.array_equal(skycodec.decode(data), image):
        raise SystemExit(f"a lossless file did not return its picture ({options})")
    return 8 * len(data) / image.size


def psnr_at(image: Image, bpp: float, **options: Any) -> float:
    return metrics.psnr(image, skycodec.decode(skycodec.encode(image, bpp=bpp, **options)))


def klt_psnr_at(image: Image, bpp: float) -> float:
    """The same coder after a KLT of all bands in floating point, whose matrix and means cost nothing."""
    mean = image.mean(axis=(0, 1))
    axes = np.linalg.eigh(np.cov(image.reshape(-1, image.shape[2]).T))[1]
    components = (image - mean) @ axes
    scale = 32000 / np.abs(components).max()
    data = skycodec.encode(np.rint(scale * components).astype(np.int16), bpp=bpp, colour=False)
    decoded = np.rint(skycodec.decode(data) / scale @ axes.T + mean)
    return metrics.psnr(image, decoded.clip(0, np.iinfo(image.dtype).max).astype(image.dtype))


def seconds(image: Image, **options: Any) -> tuple[float, float]:
    """The least processor time of five, to encode and to decode on one thread."""
    times = []
    for _ in range(5):
        start, data, middle = (
            time.process_time(),
            skycodec.encode(image, threads=1, **options),
            time.process_time(),
        )
        skycodec.decode(data, threads=1)
        times.append((middle - start, time.process_time() - middle))
    encoding, decoding = np.min(times, axis=0)
    return encoding, decoding


def table(heads: str, rows: Sequence[str]) -> None:
    print(
        f"| {heads} |", "| --- " * (heads.count("|") + 1) + "|", *(f"| {row} |" for row in rows), "", sep="\n"
    )


def report_bands(images: dict[str, Image]) -> None:
    rows, ratios = [], []
    for name, image in images.items():
        bands, rate, theirs = image.shape[2], lossless_rate(image), CCSDS_123.get(name)
        ratios += [rate / theirs] if theirs else []
        fitted, apart, klt = (
            psnr_at(image, bands),
            psnr_at(image, bands, colour=False),
            klt_psnr_at(image, bands),
        )
        rows.append(
            f"{name} | {bands} | {lossless_rate(image, colour=False):.2f} | {rate:.2f} | {theirs or ''} | "
            f"{fitted - apart:+.1f} | {fitted - klt:+.1f}"
        )
    table("picture | bands | lossless, apart | lossless | CCSDS 123 | dB over apart | dB over a KLT", rows)
    print(f"Lossless files average {np.mean(ratios):.3f} times the size of CCSDS 123's.\n")


def report_colour(images: dict[str, Image]) -> None:
    rows = []
    for name, image in images.items():
        size = lossless_rate(image, colour=skycodec.fit_bands(image)) / lossless_rate(image)
        gain = psnr_at(image, 1, colour=skycodec.fit_bands(image, bpp=1)) - psnr_at(image, 1)
        rows.append(f"{name} | {size:.3f} | {gain:+.2f}")
    table("RGB, fitted against the default | lossless size | dB at 1 bpp", rows)


def report_time(images: dict[str, Image]) -> None:
    rows = []
    for name, image in images.items():
        ratios = [
            ratio
            for options in ({}, {"bpp": image.shape[2]})
            for ratio in np.divide(seconds(image, **options), seconds(image, colour=False, **options))
        ]
        rows.append(" | ".join([name, *(f"{ratio:.1f}" for ratio in ratios)]))
    table("time over that of bands apart | lossless: encode | decode | lossy: encode | decode", rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--colour", action="store_true", help="also fit the RGB pictures")
    parser.add_argument("--time", action="store_true", help="also measure the time that the transform takes")
    args = parser.parse_args(argv)
    images = {path.stem: skycodec.imread(path) for path in corpus.paths("bands")}
    for page in files.pages(corpus.root() / "formats" / "canon_chart.dng", planes=True):
        images["canon_chart, Bayer planes"] = page.read()
    report_bands(images)
    if args.colour:
        pictures = {path.stem: skycodec.imread(path) for path in corpus.paths()}
        report_colour({name: image for name, image in pictures.items() if image.ndim == 3})
    if args.time:
        report_time(images)


if __name__ == "__main__":
    main()
