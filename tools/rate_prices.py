"""Fit the prices by which `rate_control="exact"` estimates sizes: `python -m tools.rate_prices [CODEC]`.

It rewrites sw/skycodec/rate/exact_search/prices.py. A bad fit only slows the search down.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

import skycodec
from skycodec.encoding import plan
from skycodec.rate.exact_search import prices
from skycodec.rate.exact_search.corrections import corrector
from skycodec.rate.exact_search.estimate import KNOTS, Estimate, Prices
from skycodec.rate.exact_search.histograms import KINDS
from skycodec.rate.exact_search.pieces import pieces
from skycodec.rate.ladder import ladder
from skycodec_model.scenes import scene

from . import corpus

RATES = (0.12, 0.25, 0.4, 0.7, 1, 2, 4, 6)
#: The pieces' own errors count for this much beside that of their sum.
PIECE_WEIGHT = 0.5
#: Relative errors above this weigh less, so that no odd frame decides the fit.
USUAL_ERROR = 0.03
#: What makes `encode` use the coders whose names are not just a profile.
OPTIONS: dict[tuple[str, str], dict[str, Any]] = {("slcc", "chains"): {}, ("slcc", "tuned"): {"version": 1}}
TERMS = 2 + KINDS * len(KNOTS)


def _frames() -> Iterator[NDArray[Any]]:
    """Of each scene, a large part and, turned, a small one. Made-up edges tell apart what nature does not."""
    yield from (scene(240, 320, bands, seed=7) for bands in (1, 3))
    scenes = {path.stem.rstrip("0123456789"): path for path in corpus.paths()}
    for image in map(skycodec.imread, scenes.values()):
        yield image[:512, :768]
        yield image[-320:, -240:].swapaxes(0, 1)


def _prices(terms: NDArray[np.float64]) -> Prices:
    piece, sample, *rises = terms.tolist()
    return Prices(piece, sample, tuple(map(tuple, np.reshape(rises, (KINDS, -1)).tolist())))


def _cases(codec: str, profile: str) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """For each frame and rate, what each term adds to each piece, and the piece's real size."""
    for image in _frames():
        planned = plan.plan(image, codec=codec, step=1, **OPTIONS.get((codec, profile), {"profile": profile}))
        header = planned.header
        for bpp in RATES:
            frame = pieces(planned.image, header, ladder(header, bpp=bpp), 1)
            census = frame.census(whole=True)  # The noise of a sample would flatten the fit.
            guide = Estimate(header, census, prices.PRICES[codec, profile])
            size, ones = bpp * header.width * header.height / 8, np.ones(len(frame.pieces))
            rungs = (frame.ladder.nearest(guide.level(size, ones)),) * header.zones
            if not 0.5 < frame.size(rungs) / size < 2:  # The rate is out of this frame's reach.
                continue
            # A size is never quite zero, as its logarithm is taken.
            units = (
                Estimate(header, census, _prices(terms)._replace(piece=max(terms[0], 1e-3)))
                for terms in np.eye(TERMS)
            )
            terms = np.transpose([corrector(frame, unit).expected(rungs) for unit in units])
            yield terms, np.array(frame.sizes(rungs), np.float64)


def fit(codec: str, profile: str) -> Prices:
    cases = list(_cases(codec, profile))
    wholes = np.array([terms.sum(axis=0) / sizes.sum() for terms, sizes in cases])
    weights = [PIECE_WEIGHT * np.sqrt(sizes / sizes.sum()) for _, sizes in cases]
    parts = np.vstack([terms / sizes[:, None] for terms, sizes in cases])
    rows, scale = np.vstack([wholes, parts]), np.concatenate([np.ones(len(wholes)), *weights])
    errors = np.zeros(len(rows))
    for _ in range(10):
        robust = scale * (1 + (errors / USUAL_ERROR) ** 2) ** -0.25
        terms, _ = nnls(rows * robust[:, None], robust, maxiter=100 * TERMS)
        errors = rows @ terms - 1
    misses = np.percentile(abs(errors[: len(wholes)]), [50, 90, 100])
    print(
        f"{codec} {profile}: median error {misses[0]:.1%}, ninth decile {misses[1]:.1%}, worst {misses[2]:.1%}"
    )
    return _prices(np.array([float(f"{term:.3g}") for term in [max(terms[0], 8), *terms[1:]]]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codec", nargs="?", choices=("slcc", "dct", "chains"), help="(default: all)")
    only = parser.parse_args().codec
    lines = ['"""Written by `python -m tools.rate_prices`, from the sizes of real frames."""', ""]
    lines += ["from .estimate import Prices", "", "PRICES = {"]
    for codec, profile in prices.PRICES:
        piece, sample, rises = (
            fit(codec, profile) if only in (None, codec, profile) else prices.PRICES[codec, profile]
        )
        lines += [f'    ("{codec}", "{profile}"): Prices({piece:g}, {sample:g}, (']
        lines += [f"        ({', '.join(f'{rise:g}' for rise in row)})," for row in rises]
        lines += ["    )),"]
    Path(prices.__file__).write_text("\n".join([*lines, "}  # fmt: skip", ""]))


if __name__ == "__main__":
    main()
