"""slcc beside its peers on the corpus, counting every byte: PSNR, lossless and near-lossless size, and options."""

import argparse
import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import skycodec
from skycodec import metrics
from skycodec.output import write_bytes
from skycodec.peers import PEERS

from . import corpus

Image = NDArray[Any]
Pictures = dict[str, Image]

RATES = (0.1, 0.25, 0.5, 1, 2)
#: The mean is over these.
LINK_RATES = slice(1, None)
BOUNDS = (1, 2, 4)
#: Each option's cost is measured at these rates, and in the lossless size.
OPTIONS: tuple[dict[str, Any], ...] = (
    {"packet_bytes": 1400},
    {"packet_bytes": 256},
    {"packet_bytes": 256, "block": (32, 4)},
    {"latency": 260},
    {"latency": 128},
    {"progressive": True},
    {"version": 1},
)
OPTION_RATES = (0.25, 1, 2)
#: The peers take nearly all of the time, and their results depend on nothing of ours.
CACHE = Path("build/peers")
#: Further frames of one drive, which outweigh the other scenes.
REPEATS = tuple(f"drive_seq_0{n}" for n in range(1, 8))
#: 12-bit counts times 16, for whose low bits the peers pay.
PADDED = ("rededge_orchard_nir", "rededge_orchard_red")

GROUPS: dict[str, Callable[[Image], bool]] = {
    "gray16": lambda image: image.ndim == 2 and image.itemsize == 2,
    "rgb16": lambda image: image.ndim == 3,
    "gray8": lambda image: image.itemsize == 1,
}


def _cached(image: Image, name: str, measure: Callable[[], float]) -> float:
    key = hashlib.sha256(repr((image.shape, imagecodecs.__version__)).encode() + image.tobytes())
    path = CACHE / f"{name}-{key.hexdigest()[:24]}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        write_bytes(path, json.dumps(measure()).encode())
    return float(json.loads(path.read_bytes()))


def openjpeg_psnr(image: Image, rates: Iterable[float]) -> list[float]:
    peer = PEERS["jpeg2000"](image)
    return [_cached(image, f"jpeg2000-{bpp}bpp", partial(peer.psnr_at, bpp)) for bpp in rates]


def peer_size(image: Image, name: str, bound: int = 0) -> float:
    peer: Any = PEERS[name](image)
    return _cached(
        image, f"{name}-within{bound}", lambda: len(peer.within(bound) if bound else peer.lossless())
    )


def psnr_at(image: Image, bpp: float, **options: Any) -> float:
    """A file that rate control left short of the rate is not credited for it."""
    return metrics.psnr(image, skycodec.decode(skycodec.encode(image, bpp=bpp, **options)))


def size(image: Image, **options: Any) -> int:
    """Of a file that is checked to be exact, or within its `max_error`."""
    data = skycodec.encode(image, **options)
    if np.abs(skycodec.decode(data) - image.astype(np.int64)).max() > options.get("max_error", 0):
        raise SystemExit(f"a file did not return its picture ({options})")
    return len(data)


def lossy_row(image: Image, profile: str) -> list[float]:
    gaps = np.subtract([psnr_at(image, bpp, profile=profile) for bpp in RATES], openjpeg_psnr(image, RATES))
    return [*gaps, gaps[LINK_RATES].mean()]


def exact_row(image: Image, profile: str) -> list[float]:
    own, theirs = size(image, profile=profile), peer_size(image, "jpeg2000")
    return [
        own / theirs,
        own / peer_size(image, "jpegxl"),
        own / size(image, profile=profile, version=1),
        size(image, profile=profile, lossless=True, bpp=1) / theirs,
    ]


def bounded_row(image: Image) -> list[float]:
    return [size(image, max_error=bound) / peer_size(image, "jpegls", bound) for bound in BOUNDS]


def option_rows(image: Image) -> NDArray[np.float64]:
    """By option: decibels against the default at each rate, then the change of the lossless size in percent."""
    found = [[*(psnr_at(image, bpp, **o) for bpp in OPTION_RATES), size(image, **o)] for o in ({}, *OPTIONS)]
    default, *others = np.array(found)
    return np.array([[*(row - default)[:-1], 100 * (row[-1] / default[-1] - 1)] for row in others])


def _print_table(head: Sequence[str], rows: dict[str, Any], form: str) -> None:
    print("\n| " + " | ".join(head) + " |\n" + "| --- " * len(head) + "|")
    for name, values in rows.items():
        print(f"| {name} | " + " | ".join(f"{value:{form}}" for value in values) + " |", flush=True)


def _summary(
    pictures: Pictures, measure: Callable[[Image], list[float]], without: Sequence[str], each: bool
) -> dict[str, Any]:
    """The mean, the mean without some pictures, and the lowest and highest of each column."""
    results = {name: measure(image) for name, image in tqdm(pictures.items(), disable=None, leave=False)}
    rows = {f"mean of {len(results)}": np.mean(list(results.values()), axis=0)}
    others = [values for name, values in results.items() if name not in without]
    if len(others) < len(results):
        rows[f"mean of {len(others)}"] = np.mean(others, axis=0)
    rows |= {"lowest": np.min(others, axis=0), "highest": np.max(others, axis=0)}
    return rows | results if each else rows


def report(pictures: Pictures, part: str, profile: str, each: bool) -> None:
    if part == "lossy":
        rows = _summary(pictures, partial(lossy_row, profile=profile), REPEATS, each)
        _print_table(["dB above OpenJPEG", *(f"{bpp} bpp" for bpp in RATES), "0.25 to 2"], rows, "+.2f")
    elif part == "lossless":
        rows = _summary(pictures, partial(exact_row, profile=profile), PADDED, each)
        _print_table(
            ["size over", "OpenJPEG", "JPEG XL", "version 1", "OpenJPEG, in two layers"], rows, ".3f"
        )
    elif part == "bounded" and profile == "tuned":
        rows = _summary(pictures, bounded_row, PADDED, each)
        _print_table(["size over JPEG-LS", *(f"max_error {bound}" for bound in BOUNDS)], rows, ".3f")
    elif part == "options" and profile == "tuned":
        scenes = [image for name, image in pictures.items() if name not in REPEATS]
        results = np.array([option_rows(image) for image in tqdm(scenes, disable=None, leave=False)])
        names = [", ".join(f"`{key}={value}`" for key, value in options.items()) for options in OPTIONS]
        rows = dict(zip(names, np.c_[results.mean(axis=0), results[:, :, -2].min(axis=0)], strict=True))
        head = [*(f"dB at {bpp} bpp" for bpp in OPTION_RATES), "lossless size, %", "worst dB at 2 bpp"]
        _print_table([f"mean of {len(scenes)}", *head], rows, "+.2f")


def main(argv: Sequence[str] | None = None) -> None:
    parser, parts = argparse.ArgumentParser(description=__doc__), ("lossy", "lossless", "bounded", "options")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=["gray16"])
    parser.add_argument("--profile", nargs="+", choices=("tuned", "paper"), default=["tuned"])
    parser.add_argument("--each", action="store_true", help="also print a row for each picture")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="of the groups' pictures, just these")
    args = parser.parse_args(argv)
    images = {
        path.stem: skycodec.imread(path) for path in corpus.paths() if path.stem in (args.only or [path.stem])
    }
    for group, profile in itertools.product(args.groups, args.profile):
        pictures = {name: image for name, image in images.items() if GROUPS[group](image)}
        print(f"\n## {group}, profile {profile}: {len(pictures)} pictures")
        for part in args.parts if pictures else ():
            report(pictures, part, profile, args.each)


if __name__ == "__main__":
    main()
