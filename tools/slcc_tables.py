"""Train the entropy tables of slcc's profile `tuned` on some pictures, and judge them on others.

The result is a JSON file for `encode(tables=...)`, which copies it into each frame's header. The standard tables
came from this tool with its default pictures, but they are part of the format and never change.
"""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import skycodec
from skycodec.encoding.plan import plan
from skycodec.output import write_bytes
from skycodec_model.slcc import ans, codec, context, parameters, tables, wavelet

from . import corpus

#: One or two pictures from half of the corpus's sources.
TRAINING = (
    "drive_seq_00",
    "e60_car",
    "e60_floor_heating",
    "landsat8_australia",
    "landsat8_tokyo_rgb",
    "drone_farm",
    "mt_tam",
)
#: Pictures from the same camera, or the same collection, as one of those.
RELATED = ("drive_", "e60_", "landsat8_", "drone_farm", "mt_tam", "golden_gate", "banana_flower")
CROP = 384
#: Steps as multiples of the finest details' mean magnitude: from about 2.5 down to 0.1 bits per sample.
STEPS = (0.7, 1.5, 2.5, 4, 10)
#: A symbol rarer than this costs less as an escape, at about 9 extra bits, than as one state in 512.
RAREST = 1 / (9 * np.log(2) * tables.STATES)


def codings(image: NDArray[Any]) -> Iterator[dict[str, Any]]:
    """Options that code a picture losslessly and at each of the steps."""
    plane = np.atleast_3d(image)[..., 0].astype(np.int64)
    detail = max(float(np.abs(wavelet.forward_level(plane, True)[1]).mean()), 0.5)
    yield {"lossless": True}
    yield from ({"step": detail * step} for step in STEPS)


def count_symbols(image: NDArray[Any], options: dict[str, Any]) -> NDArray[np.float64]:
    """How often each table meets each symbol, per sample, so that every picture counts alike."""
    job = plan(image, codec="slcc", **options)
    assert job.qualities is not None
    counts = np.zeros((tables.TABLES, tables.SYMBOLS))
    pairs = parameters.layout(job.header).block_height // 2
    for block in codec.analyse(job.image, job.header, job.qualities):
        magnitudes = np.abs(block.layers[0])
        sums = magnitudes.sum(axis=2).tolist()
        seed = context.seed(sums[-1])
        for slot, values in enumerate(magnitudes.tolist()):
            for (upper, lower), context_class in zip(
                values, context.classes(sums, slot, pairs, seed), strict=True
            ):
                table, raw = context.choose(context_class)
                counts[table, ans.symbol_of(upper, lower, raw)] += 1
    return counts / image.size


def frequencies(counts: NDArray[np.float64]) -> list[int]:
    """The whole-number frequencies that code these counts in the fewest bits."""
    share = counts / max(counts.sum(), 1e-300)
    kept = share >= RAREST
    kept[[0, tables.ESCAPE]] = True
    share[tables.ESCAPE] += share[~kept].sum()
    result = kept.astype(np.int64)
    while result.sum() < tables.STATES:
        gain = np.where(kept, share * np.log1p(1 / np.maximum(result, 1)), -1)
        gain[1:][result[1:] == 255] = -1
        result[gain.argmax()] += 1
    return [int(frequency) for frequency in result]


def centre(image: NDArray[Any]) -> NDArray[Any]:
    top, left = (max(side - CROP, 0) // 2 for side in image.shape[:2])
    return image[top : top + CROP, left : left + CROP]


def train(images: Sequence[NDArray[Any]]) -> tables.Tables:
    work = [(crop, options) for crop in map(centre, images) for options in codings(crop)]
    counts = np.sum([count_symbols(*job) for job in tqdm(work, desc="training", disable=None)], axis=0)
    return tables.check([frequencies(row) for row in counts])


def report(paths: Sequence[Path], trained: tables.Tables) -> None:
    print("Bytes with the new tables over bytes with the standard ones, not counting the tables themselves:")
    print(f"{'picture':28}lossless  from high to low rate")
    for path in paths:
        image = skycodec.imread(path)
        ratios = [
            (len(skycodec.encode(image, tables=trained, **options)) - 2 * tables.PACKED_BYTES)
            / len(skycodec.encode(image, **options))
            for options in codings(image)
        ]
        print(f"{path.stem:28}" + "".join(f"{ratio:<10.4f}" for ratio in ratios))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--train", nargs="+", type=Path, help="pictures to train on (default: from the corpus)"
    )
    parser.add_argument(
        "--test", nargs="*", type=Path, help="pictures to report on (default: its other sources)"
    )
    parser.add_argument("--out", type=Path, default=Path("build/slcc-tables.json"))
    args = parser.parse_args(argv)
    training = args.train or [path for path in corpus.paths() if path.stem in TRAINING]
    if args.test is None:
        args.test = (
            [] if args.train else [path for path in corpus.paths() if not path.stem.startswith(RELATED)]
        )
    try:
        trained = train([skycodec.imread(path) for path in training])
        args.out.parent.mkdir(parents=True, exist_ok=True)
        text = "[\n" + ",\n".join(json.dumps(row) for row in trained) + "\n]\n"
        write_bytes(args.out, text.encode(), [*training, *args.test])
        print(f"Wrote {args.out}")
        if args.test:
            report(args.test, trained)
    except (skycodec.Error, OSError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
