"""Train the weights of dct's profile `tuned`, and print them as `skycodec_model.dct.weights` has them.

Those came from this tool with its default pictures, but they are part of the format and never change.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import skycodec
from skycodec.encoding.plan import plan
from skycodec_model.dct import codec, groups, parameters, tables

from . import corpus
from .slcc_tables import TRAINING, centre

Counts = NDArray[np.float64]

#: Steps as multiples of the mean difference between neighbours: from about 12 down to 0.1 bits per sample.
STEPS = (2**-10, 2**-8, 2**-6, 2**-4, 0.25, 0.5, 1, 2, 4, 8)
#: Blocks with nothing in them, as in areas that are saturated or have no data, for each block of the pictures.
FLAT = 0.25
#: A size rarer than this costs less as an escape than as one of its table's states.
RAREST = 1 / (tables.SIZE_BITS * np.log(2) * 2**tables.SIZE_STATE_BITS)
#: The row of digit weights for each place of the scan but the first.
ROWS = np.array([*range(7), *[7] * 8, *[8] * 48])


def packets(image: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The values of a picture at each of the steps, as if it had 32 bits so that the finest can be had."""
    deep = image.astype(np.uint32) << 10
    detail = float(np.abs(np.diff(deep.astype(np.int64), axis=1)).mean())
    for step in STEPS:
        job = plan(deep, codec="dct", step=max(detail * step, parameters.MIN_STEP))
        assert job.qualities
        yield codec.analyse(job.image, job.qualities[0], parameters.layout(job.header))


def count(values: NDArray[Any]) -> tuple[Counts, Counts]:
    """How often each size table meets each symbol, and each row and size each digit, per block."""
    size_counts = np.zeros((tables.SIZE_KINDS * tables.CONTEXTS, tables.SIZE_SYMBOLS))
    sizes = groups.sizes(*groups.split(values))
    known = sizes.tolist()
    for (row, block), size in np.ndenumerate(sizes):
        table, offset = groups.size_context(known, row, block)
        size_counts[table, size - offset if 0 <= size - offset < tables.ESCAPE else tables.ESCAPE] += 1
    digit_counts = np.zeros((ROWS.max() + 1, tables.PAIR_SIZES + 1, len(tables.DIGITS)))
    own = np.repeat(sizes[1:].T, groups.GROUP, axis=1)[:, 1:]
    np.add.at(
        digit_counts, (ROWS, np.minimum(own, tables.PAIR_SIZES), (values[:, 1:] >> groups.shed(own)) & 15), 1
    )
    return size_counts / len(values), digit_counts[:, 1:] / len(values)


def nearest_weights(counts: Counts, needed: Any) -> list[int]:
    """The nearest weights, with the largest at the top of the range. Those not `needed` are 0."""
    weights = np.log(tables.WEIGHT_SCALE[1:])
    wanted = np.log(np.maximum(counts / counts.max(), 1e-9)) + weights[-1]
    codes = 1 + np.abs(wanted[:, None] - weights).argmin(axis=1)
    return [tables.WEIGHT_SCALE[code] for code in codes * needed]


def size_weights(counts: Counts) -> list[list[int]]:
    contexts = np.arange(len(counts))[:, None] % tables.CONTEXTS
    # A context that the pictures hardly reach leans on its own mean.
    counts = counts + 1e-4 * 0.25 ** np.abs(np.arange(tables.SIZE_SYMBOLS) - contexts / 4)
    kept = counts >= RAREST * counts.sum(axis=1, keepdims=True)
    kept[:, tables.ESCAPE] = False
    counts[:, tables.ESCAPE] = (counts * ~kept).sum(axis=1)
    kept[:, tables.ESCAPE] = True
    return [nearest_weights(row, needed) for row, needed in zip(counts, kept, strict=True)]


def digit_weights(counts: Counts) -> list[list[list[int]]]:
    def of_size(size: int, own: Counts) -> list[int]:
        ranks = tables.ranks(size)
        return nearest_weights((np.bincount(ranks, own) / np.bincount(ranks))[: min(2**size, 8)] + 1e-9, True)

    return [[of_size(size, own) for size, own in enumerate(row, 1)] for row in counts]


def train(images: Sequence[NDArray[Any]]) -> tuple[list[list[int]], list[list[list[int]]]]:
    """SIZE_WEIGHTS and DIGIT_WEIGHTS."""
    found = [count(values) for image in tqdm(images, disable=None) for values in packets(centre(image))]
    found += [count(np.zeros((1, 64), np.int64))] * round(FLAT * len(found))
    size_counts, digit_counts = (np.sum(part, axis=0) for part in zip(*found, strict=True))
    return size_weights(size_counts), digit_weights(digit_counts)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", type=Path, help="of up to 16 bits (default: from the corpus)")
    paths = parser.parse_args(argv).images or [path for path in corpus.paths() if path.stem in TRAINING]
    try:
        sizes, digits = train([skycodec.imread(path) for path in paths])
    except (skycodec.Error, OSError) as error:
        raise SystemExit(f"error: {error}") from None
    print(*sizes, "", *digits, sep="\n")


if __name__ == "__main__":
    main()
