"""Train the entropy tables of slcc's profile `tuned` on some pictures, and judge them on others.

The result is a JSON file for `encode(tables=...)`, which copies it into each frame's header. With its default
pictures and `--module`, this tool writes the standard tables of chains, which are part of the format.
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
from skycodec_model.slcc import codec, context, runs, tables, wavelet

from . import corpus

#: None is a thermal picture, or shares its source with any of the gray 16-bit pictures that `make quality` reports.
TRAINING = (
    "sentinel2_sahara_rgb",
    "drone_building_site",
    "drone_farm",
    "drone_park",
    "banana_flower",
    "canon_chart",
    "golden_gate",
    "mt_tam",
)
CROP = 512
#: Steps as multiples of the finest details' mean magnitude: from about 2.5 down to 0.1 bits per sample.
STEPS = (0.7, 1.5, 2.5, 4, 10, 25)
#: A symbol rarer than this costs less as an escape, at about 5 extra bits, than as one state in 512.
RAREST = 1 / (5 * np.log(2) * tables.STATES)


def codings(image: NDArray[Any]) -> Iterator[dict[str, Any]]:
    """Options that code a picture losslessly and at each of the steps."""
    plane = np.atleast_3d(image)[..., 0].astype(np.int64)
    detail = max(float(np.abs(wavelet.forward_level(plane, True)[1]).mean()), 0.5)
    yield {"lossless": True}
    yield from ({"step": detail * step} for step in STEPS)


def _symbols(block: NDArray[np.int64], pairs: int) -> NDArray[np.int64]:
    """64 times the table plus the symbol, for each coded pair of a block that has all its neighbours."""
    sums = np.abs(block).sum(axis=2).T
    count = max(len(block) - 2 * pairs, 0)
    later = (sums[:, distance : distance + count] for distance in (1, pairs, pairs + 1, 2 * pairs))
    contexts = np.array(runs.expected(*later)).T
    coded = (contexts[:, 0] > 0) | sums[:, :count].any(axis=0)
    distinct, places = np.unique(contexts[coded], return_inverse=True)
    choices = np.array([context.choose(context.classify(value)) for value in distinct.tolist()], np.int64)
    table, raw = choices.reshape(-1, 2)[places.ravel()].T
    tops = runs.fold(block[:count][coded].reshape(-1, 2), raw[:, None]) >> raw[:, None]
    upper, lower = np.searchsorted(tables.BIN_STARTS, tops, side="right").T - 1
    return tables.SYMBOLS * table + np.where(
        tops.max(axis=1) < tables.BIN_LIMIT, 8 * upper + lower, tables.ESCAPE
    )


def count_symbols(image: NDArray[Any], options: dict[str, Any]) -> NDArray[np.float64]:
    """How often each table meets each symbol, per pair that is not zero.

    Every file then counts about alike, whatever its rate. Per sample, the fine steps would decide the low tables
    too, and they have fewer sudden edges.
    """
    job = plan(image, codec="slcc", block=(1024, 4), **options)
    assert job.qualities is not None
    blocks = codec.analyse(job.image, job.header, job.qualities)
    symbols = [_symbols(block.layers[0], 2) for block in blocks if block.stripe.grid.resolution]
    counts = np.bincount(np.concatenate(symbols), minlength=tables.TABLES * tables.SYMBOLS)
    by_table = counts.reshape(tables.TABLES, tables.SYMBOLS)
    return by_table / max(int(by_table[:, 1:].sum()), 1)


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
    """The middle of a picture's first band."""
    top, left = (max(side - CROP, 0) // 2 for side in image.shape[:2])
    return np.atleast_3d(image)[top : top + CROP, left : left + CROP, 0]


def train(images: Sequence[NDArray[Any]]) -> tables.Tables:
    work = [(crop, options) for crop in map(centre, images) for options in codings(crop)]
    counts = np.array([count_symbols(*job) for job in tqdm(work, desc="training", disable=None)])
    every, exact = counts.sum(axis=0), counts[["lossless" in options for _, options in work]].sum(axis=0)
    # The tables that go with raw low bits make up most of a lossless file, and little of any other.
    scaled = [number >= context.SCALED_CLASS and row.any() for number, row in enumerate(exact)]
    return tables.check([frequencies(row) for row in np.where(np.c_[scaled], exact, every)])


def as_module(trained: tables.Tables) -> str:
    """The text of skycodec_model.slcc.chain_tables."""
    lines = [
        '"""The standard frequency tables of chains, as `make tables` fits them. They are part of the format.',
        "",
        "A table holds the frequency of each symbol: 8 * the upper sample's bin + the lower sample's.",
        '"""',
        "",
        "CHAIN_TABLES = (",
    ]
    for number, row in enumerate(trained):
        rows = ("       " + "".join(f"{f:4}," for f in row[start : start + 16]) for start in range(0, 64, 16))
        lines += [f"    (  # {number}", *rows, "    ),"]
    return "\n".join([*lines, ")  # fmt: skip", ""])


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
    parser.add_argument("--module", type=Path, help="also write the tables as the model's Python module")
    args = parser.parse_args(argv)
    training = args.train or [path for path in corpus.paths() if path.stem in TRAINING]
    if args.test is None:
        args.test = [] if args.train else [path for path in corpus.paths() if path.stem not in TRAINING]
    try:
        trained = train([skycodec.imread(path) for path in training])
        args.out.parent.mkdir(parents=True, exist_ok=True)
        text = "[\n" + ",\n".join(json.dumps(row) for row in trained) + "\n]\n"
        write_bytes(args.out, text.encode(), [*training, *args.test])
        print(f"Wrote {args.out}")
        if args.module:
            write_bytes(args.module, as_module(trained).encode())
        if args.test:
            report(args.test, trained)
    except (skycodec.Error, OSError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
