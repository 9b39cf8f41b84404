"""What the ground filter gains over plain decoding of the same file, on pictures that it was not trained on."""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec import metrics
from skycodec_model.scenes import scene

from . import corpus
from .enhance_examples import TRAINING

Image = NDArray[Any]

RATES = (0.25, 0.5, 1)


def trained_on(name: str) -> bool:
    """The frames of one drive count as one picture."""
    return name in TRAINING or name.startswith("thermal/drive")


def gain(image: Image, **options: Any) -> float:
    data = skycodec.encode(image, **options)
    plain, enhanced = (metrics.psnr(image, skycodec.decode(data, enhance=on)) for on in (False, True))
    return enhanced - plain


def seconds() -> float:
    """The least processor time of five, for a 640x512 frame on one thread."""
    data, times = skycodec.encode(scene(), bpp=0.5), []
    for _ in range(5):
        start = time.process_time()
        skycodec.decode(data, enhance=True, threads=1)
        times.append(time.process_time() - start)
    return min(times)


def row(name: str, gains: Any) -> str:
    """From the gains of some pictures at each rate."""
    means = " | ".join(f"{mean:+.2f}" for mean in (*np.mean(gains, axis=0), np.mean(gains)))
    return f"| {name} | {means} | {np.min(gains):+.2f} |"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--versions", type=int, nargs="+", default=(2, 1), help="of the stream")
    parser.add_argument("--rates", type=float, nargs="+", default=RATES)
    parser.add_argument("--all", action="store_true", help="also the other kinds, and the training pictures")
    parser.add_argument("--each", action="store_true", help="also print a row for each picture")
    args = parser.parse_args(argv)
    groups: dict[str, dict[str, Image]] = {}
    for path in corpus.paths(*corpus.FOLDERS, "bands"):
        image, trained = skycodec.imread(path), trained_on(f"{path.parent.name}/{path.stem}")
        kind = (
            f"gray {8 * image.itemsize}-bit"
            if image.ndim == 2
            else "RGB"
            if image.shape[2] == 3
            else "multiband"
        )
        if args.all or (kind == "gray 16-bit" and not trained):
            groups.setdefault(f"{kind}, trained on" if trained else kind, {})[path.stem] = image
    print("| pictures | " + " | ".join(f"{rate} bpp" for rate in args.rates) + " | mean | least |")
    print("| --- " * (len(args.rates) + 3) + "|")
    for version in args.versions:
        for kind, images in groups.items():
            gains = {
                name: [gain(image, bpp=rate * samples_counted(image), version=version) for rate in args.rates]
                for name, image in images.items()
            }
            print(row(f"Version {version}, {len(gains)} {kind}", list(gains.values())), flush=True)
            for name in gains if args.each else ():
                print(row(name, [gains[name]]))
    print(f"\nDecoding 640x512 with the filter takes {seconds():.2f} s on one thread.")


def samples_counted(image: Image) -> int:
    """A multiband picture gets the rate for each band."""
    return image.shape[2] if image.ndim == 3 and image.shape[2] > 3 else 1


if __name__ == "__main__":
    main()
