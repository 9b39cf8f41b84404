"""One pass over a picture, which gives its HOLES payloads and what its filling needs to know beforehand."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..files.page import Page
from . import payload
from .boxes import Box
from .fill import Filler
from .rules import Rules

#: A strip is a multiple of this many lines, and at least that, but otherwise no larger than _STRIP_SAMPLES.
_STRIP_LINES, _STRIP_SAMPLES = 64, 1 << 20


def _strip_lines(page: Page) -> int:
    return _STRIP_LINES * max(1, _STRIP_SAMPLES // (_STRIP_LINES * page.shape[1] * page.bands))


@dataclass
class Survey:
    """What `survey` found."""

    page: Page
    rules: Rules
    payloads: list[bytes]
    #: How many samples are measurements, the low bits that are zero in all of them, and the mean of each band's.
    measured: int
    shift: int
    means: dict[int, float]

    def filled_rows(self, *, exact_codec: bool) -> Iterator[NDArray[Any]]:
        """The picture for the codec, in blocks of rows."""
        filler = Filler(exact_codec=exact_codec, shift=self.shift, background=self.means)
        for rows in filler.fill_all(self.rules.strips(self.page, _strip_lines(self.page))):
            yield rows.reshape(-1, *self.page.shape[1:])


def survey(page: Page, rules: Rules, max_payload_bytes: int) -> Survey:
    payloads: list[bytes] = []
    nodata, top, set_bits = list(rules.nodata), 0, 0
    sums, counts = np.zeros(page.bands), np.zeros(page.bands, np.int64)
    strips = rules.strips(page, _strip_lines(page))
    for has_holes, run in itertools.groupby(strips, lambda strip: strip.exact.any()):
        first = top
        for samples, exact in run:
            if has_holes:
                payloads += payload.write(samples, exact, (top, 0, 0), nodata, max_payload_bytes)
                samples = samples * ~exact
                counts -= exact.sum(axis=0).sum(axis=0)
            counts += samples.shape[0] * samples.shape[1]
            sums += samples.sum(axis=0, dtype=np.float64).sum(axis=0)
            set_bits |= int(np.bitwise_or.reduce(samples, axis=None))
            top += len(samples)
        if not has_holes:
            payloads.append(
                payload.without_holes(Box(first, 0, 0, top - first, page.shape[1], page.bands), nodata)
            )
    means = {int(band): float(sums[band] / counts[band]) for band in np.flatnonzero(counts)}
    shift = max((set_bits & -set_bits).bit_length() - 1, 0)
    return Survey(page, rules, payloads, int(counts.sum()), shift, means)
