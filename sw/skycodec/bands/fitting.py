"""From a sample of a picture to the transform across its bands that pays best, or to none."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import OPEN_HEIGHT, Header
from skycodec_model.slcc import steps
from skycodec_model.slcc.band_groups import MAX_GROUP, BandTransform, Group, Term
from skycodec_model.slcc.parameters import layout

from . import estimate, sampling, search
from .estimate import UNIT_DISTORTION, Array, Level

#: A term is a word in the frame's first packet and another in its last.
_TERM_BITS = 64
#: Each term takes time, so it must also save this many bits for each pixel.
_LEAST_SAVING = 0.003
#: The estimate can be this far off, in bits for each sample and for each band. A smaller saving is not taken.
_DOUBT_PER_SAMPLE, _DOUBT_PER_BAND = 0.004, 32
#: Terms for each band at most, and for the frame, whose parameters have room for 65,535 words.
_BAND_TERMS, _FRAME_TERMS = 8, 60_000
#: The height that a frame of open height is taken to have.
_OPEN_LINES = 4096
#: The variance that one rounding adds.
_ROUNDING = 1 / 12
_YCOCG = np.array([[0.25, 0.5, 0.25], [1, 0, -1], [-0.5, 1, -0.5]])
_YCOCG_ROUNDING = np.array([_ROUNDING, 0, _ROUNDING])


class Target(NamedTuple):
    """The quality of a lossy frame or of layer 1, by one of these."""

    step: float | None = None
    bpp: float | None = None
    psnr: float | None = None


class _Use(NamedTuple):
    """One way in which the frame will be decoded: exactly, or from a quantised layer."""

    distortion: float
    exact: bool


class Fitter:
    """Judges transforms for the frame of `header` on a picture of `height` rows, which come as (n, W, C) blocks."""

    def __init__(self, header: Header, blocks: Iterable[NDArray[Any]], height: int, target: Target) -> None:
        shape = layout(header)
        self._bands, self._pixels = (
            header.bands,
            header.width * (_OPEN_LINES if header.height == OPEN_HEIGHT else header.height),
        )
        self._rounding_scale = 4.0**-shape.fraction
        tiles = sampling.take(blocks, height, header.width, header.bands)
        unit = (2 * (shape.max_error >> header.shift) + 1) << header.shift
        samples: NDArray[Any] = tiles.astype(np.float32 if header.bits <= 16 else np.float64)
        self._levels = estimate.analyse(samples / unit, self._pixels)
        self._uses = [_Use(self._distortion(header, target), False)] if shape.quantised else []
        self._uses += [] if shape.mode == "lossy" else [_Use(UNIT_DISTORTION, True)]
        self._price = _TERM_BITS + _LEAST_SAVING * self._pixels

    def _distortion(self, header: Header, target: Target) -> float:
        if target.bpp:
            groups = [estimate.of_bands(self._levels, bands) for bands in self._groups(MAX_GROUP)]
            return estimate.distortion_at(groups, target.bpp * self._pixels)
        if target.psnr:
            return max(4.0 ** (header.bits - header.shift) * 0.1 ** (target.psnr / 10), UNIT_DISTORTION)
        return UNIT_DISTORTION * min(max((target.step or 0) / (1 << header.shift), 1), 2.0**40) ** 2

    def _groups(self, size: int) -> list[range]:
        return [range(first, min(first + size, self._bands)) for first in range(0, self._bands, size)]

    def _savings(self, levels: Sequence[Level], use: _Use, matrix: Array, rounding: Array) -> Array:
        after = estimate.costs(levels, use.distortion, matrix, rounding * self._rounding_scale)
        return estimate.costs(levels, use.distortion) - after

    def _doubt(self, terms: Sequence[Term], bands: int) -> float:
        """The bits that these terms on so many bands must save to be sure to pay."""
        return _TERM_BITS * len(terms) + bands * (_DOUBT_PER_SAMPLE * self._pixels + _DOUBT_PER_BAND)

    def colour_pays(self) -> bool:
        """Whether three bands are no worse for the fixed transform of red, green and blue."""
        weighted = _YCOCG * 2 ** (np.array(steps.COLOUR_GAINS["tuned"])[:, None] / steps.OCTAVE)
        return all(
            self._savings(self._levels, use, _YCOCG if use.exact else weighted, _YCOCG_ROUNDING).sum() >= 0
            for use in self._uses
        )

    def _predicted(self, levels: Sequence[Level], most: int) -> tuple[Group, float]:
        size = len(levels[0].details)
        covariance = estimate.covariance(
            np.concatenate([level.details for level in levels], 1), UNIT_DISTORTION
        )
        covariance += np.diag(_ROUNDING / 2 + 1e-12 * covariance.diagonal())
        offers = [
            search.predictors(covariance, band, self._pixels, self._price, most // size)
            for band in range(size)
        ]
        matrix = np.eye(size)
        for target, source, gain in (term for terms in offers for term in terms):
            matrix[target, source] = -gain / search.ONE
        savings = self._savings(levels, self._uses[0], matrix, np.full(size, _ROUNDING))
        profits = savings - [self._doubt(terms, 1) for terms in offers]
        kept = (term for terms, profit in zip(offers, profits, strict=True) if profit > 0 for term in terms)
        return Group(size, False, tuple(kept)), float(profits.clip(0).sum())

    def _rotated(self, levels: Sequence[Level], most: int) -> tuple[Group, float]:
        size, distortion = len(levels[0].details), self._uses[0].distortion
        covariances = np.stack([estimate.covariance(level.details, distortion) for level in levels])
        counts = np.array([level.coefficients for level in levels])
        terms = search.rotations(covariances + distortion * np.eye(size), counts, self._price, most)
        matrix, rounding = np.eye(size), np.zeros(size)
        for target, source, gain in terms:
            pair, turn = [target, source], search.turn(gain)
            matrix[pair] = turn @ matrix[pair]
            rounding[pair] = turn**2 @ rounding[pair] + (2 * _ROUNDING, _ROUNDING)
        saving = min(self._savings(levels, use, matrix, rounding).sum() for use in self._uses)
        profit = float(saving) - self._doubt(terms, int(np.count_nonzero(rounding)))
        return (Group(size, True, tuple(terms)), profit) if profit > 0 else (Group(size, False, ()), 0)

    def transform(self, group: int = MAX_GROUP) -> BandTransform:
        """Predictions for a lossless frame, and rotations for one that is quantised, in groups of this size."""
        fit = self._predicted if self._uses[0].exact else self._rotated
        per_band = min(_BAND_TERMS, _FRAME_TERMS / self._bands)
        fits = [
            fit(estimate.of_bands(self._levels, bands), int(per_band * len(bands)))
            for bands in self._groups(group)
        ]
        groups, profits = zip(*fits, strict=True)
        return BandTransform(groups if sum(profits) > _TERM_BITS * len(groups) else ())
