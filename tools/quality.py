"""slcc beside OpenJPEG on the corpus: lossless size, and PSNR at the same bit rate, counting every byte."""

import argparse
import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import skycodec
from skycodec import metrics, peers
from skycodec.output import write_bytes

from . import corpus

RATES = (0.5, 1, 2)
#: OpenJPEG takes nearly all of the time, and its results depend on nothing of ours.
CACHE = Path("build/openjpeg")
Image = NDArray[Any]


def reference(image: Image) -> list[float]:
    """OpenJPEG's lossless size in bytes, then its PSNR at each rate."""
    key = hashlib.sha256(repr((image.shape, RATES, imagecodecs.jpeg2k_version())).encode() + image.tobytes())
    path = CACHE / f"{key.hexdigest()[:24]}.json"
    if not path.exists():
        peer = peers.PEERS["jpeg2000"](image)
        CACHE.mkdir(parents=True, exist_ok=True)
        write_bytes(path, json.dumps([len(peer.lossless()), *map(peer.psnr_at, RATES)]).encode())
    return list(json.loads(path.read_bytes()))


def lossless_size(image: Image, **options: Any) -> int:
    data = skycodec.encode(image, lossless=True, **options)
    if not np.array_equal(skycodec.decode(data), image):
        raise SystemExit(f"a lossless file did not return its picture ({options})")
    return len(data)


def measure(image: Image, profile: Literal["tuned", "paper"]) -> list[float]:
    """Lossless size over OpenJPEG's, in one layer and in two; then decibels above OpenJPEG at each rate.

    A file that rate control left short of the rate is not credited for it.
    """
    size, *qualities = reference(image)
    files = (skycodec.encode(image, profile=profile, bpp=rate) for rate in RATES)
    gaps = [
        metrics.psnr(image, skycodec.decode(data)) - theirs
        for data, theirs in zip(files, qualities, strict=True)
    ]
    return [
        lossless_size(image, profile=profile) / size,
        lossless_size(image, profile=profile, bpp=1) / size,
        *gaps,
    ]


GROUPS: dict[str, Callable[[Image], bool]] = {
    "gray 16-bit": lambda image: image.ndim == 2 and image.itemsize == 2,
    "RGB 16-bit": lambda image: image.ndim == 3,
    "gray 8-bit": lambda image: image.itemsize == 1,
}


def row(name: str, values: Sequence[float]) -> str:
    one, two, *gaps = values
    return (
        f"| {name} | {one:.3f} | {two:.3f} | "
        + " | ".join(f"{gap:+.2f}" for gap in (*gaps, np.mean(gaps)))
        + " |"
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", nargs="+", choices=("tuned", "paper"), default=("tuned", "paper"))
    parser.add_argument("--each", action="store_true", help="also print a row for each picture")
    args = parser.parse_args(argv)
    images = {path.stem: skycodec.imread(path) for path in corpus.paths()}
    print(
        "| pictures | lossless | in two layers | " + " | ".join(f"{rate} bpp" for rate in RATES) + " | mean |"
    )
    print("| --- " * (len(RATES) + 4) + "|")
    for profile in args.profile:
        results = {
            name: measure(image, profile) for name, image in tqdm(images.items(), desc=profile, disable=None)
        }
        for group, belongs in GROUPS.items():
            members = {name: values for name, values in results.items() if belongs(images[name])}
            if members:
                print(row(f"`{profile}`, {len(members)} {group}", np.mean(list(members.values()), axis=0)))
            for name, values in members.items() if args.each else ():
                print(row(name, values))


if __name__ == "__main__":
    main()
