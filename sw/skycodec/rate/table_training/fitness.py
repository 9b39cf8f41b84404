"""The training images, and how well a pair of matrices does on them (the paper's equation 5)."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import colour, parameters
from skycodec_model.header import Header, Packet

from ... import dct, metrics
from ..exact_search.pieces import layer1_bytes
from ..excerpt import mosaic
from ..ladder import matrices
from ..table import Pair

#: Large enough that few of the windows of UIQ straddle two tiles.
_TILE = 64
#: Packing works better on long zones, so an excerpt is as wide as its pixels allow, up to this.
_WIDTH = 2048


class Measures(NamedTuple):
    """The arguments of the fitness, each a mean over the images."""

    bpp: float
    #: From 0 to 1, as in the paper.
    uiq: float
    psnr: float
    colours: float


class Individual(NamedTuple):
    """Genes, and the rate that they are bred for."""

    target: float
    pair: Pair


class Judged(NamedTuple):
    """An individual's matrices at its rate, and what they achieve."""

    pair: Pair
    measures: Measures


def fitness(measures: Measures, target: float) -> float:
    """Equation 5."""
    ratio = measures.bpp / target if measures.bpp <= target else 0
    return math.sqrt(ratio**2 * measures.uiq * max(measures.psnr, 0) ** 2 * math.sqrt(measures.colours))


def excerpts(image: NDArray[Any], pixels: int) -> Iterator[NDArray[Any]]:
    """About `pixels` pixels from all over an image. Unless it has three bands, each band comes alone."""
    image = np.atleast_3d(image)
    if image.shape[0] * image.shape[1] > pixels:
        width = min(max(pixels // _TILE, _TILE), _WIDTH, image.shape[1])
        image = mosaic(image, max(round(pixels / width / _TILE), 1) * _TILE, width, (_TILE, _TILE))
    bands = image.shape[2]
    yield from [image] if bands == 3 else np.split(image, bands, axis=2)


def _at_depth(image: NDArray[Any], own: int, bits: int) -> NDArray[Any]:
    wide = image.astype(np.int64) << max(bits - own, 0) >> max(own - bits, 0)
    return wide.astype(f"{image.dtype.kind}{next(size for size in (1, 2, 4, 8) if 8 * size >= bits)}")


@dataclass(frozen=True)
class TrainingSet:
    """(H, W, 1) and (H, W, 3) images of one depth."""

    images: tuple[NDArray[Any], ...]
    bits: int
    profile: str

    @classmethod
    def of(cls, images: Iterable[tuple[NDArray[Any], int]], bits: int | None, profile: str) -> "TrainingSet":
        """From images and their own depths, which are shifted to `bits`: by default, to the greatest."""
        given = list(images)
        depth = bits or max(own for _, own in given)
        return cls(tuple(_at_depth(image, own, depth) for image, own in given), depth, profile)

    @property
    def has_colour(self) -> bool:
        return any(image.shape[2] == 3 for image in self.images)

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.bits, self.profile)).encode())
        for image in self.images:
            digest.update(repr((image.shape, image.dtype)).encode() + image.tobytes())
        return digest.hexdigest()[:16]

    def _header(self, image: NDArray[Any]) -> Header:
        height, width, bands = image.shape
        header = Header(
            codec="dct",
            profile=self.profile,
            width=width,
            height=height,
            bands=bands,
            bits=self.bits,
            signed=image.dtype.kind == "i",
            itemsize=image.itemsize,
        )
        return parameters.configure(header)

    def _encode(self, image: NDArray[Any], pair: Pair) -> tuple[Header, list[Packet], float]:
        header = self._header(image)
        packets = dct.encode(image, header, [matrices(header, pair)] * header.zones, 1)
        return header, packets, 8 * layer1_bytes(packets) / (header.width * header.height)

    def rate(self, pair: Pair) -> float:
        return fmean(self._encode(image, pair)[2] for image in self.images)

    def measure(self, pair: Pair) -> Measures:
        """Every image through the codec and back."""
        results = []
        for image in self.images:
            header, packets, bpp = self._encode(image, pair)
            back = dct.decode(header, packets, header.full_view, salvage=False, threads=1).image
            # An exact image counts as one with a single error of 1, so that the mean stays finite.
            psnr = min(metrics.psnr(image, back), 10 * math.log10(image.size * metrics.peak(image) ** 2))
            results.append((bpp, (1 + metrics.uiq(image, back)) / 2, psnr, metrics.unique_colours(back)))
        return Measures(*map(fmean, zip(*results, strict=True)))

    def _luma(self, image: NDArray[Any]) -> NDArray[Any]:
        if image.shape[2] == 1:
            return image
        header = self._header(image)
        centred = colour.forward(image, parameters.layout(header))[0] >> colour.FRACTION_BITS
        low, high = header.sample_range
        return np.clip(centred + (low + high + 1) // 2, low, high).astype(image.dtype)[..., None]

    def table_rates(self, pair: Pair) -> tuple[float, float]:
        """The mean rate of the colour images, and that of every image's luma alone."""
        gray = fmean(self._encode(self._luma(image), pair)[2] for image in self.images)
        coloured = [self._encode(image, pair)[2] for image in self.images if image.shape[2] == 3]
        return fmean(coloured) if coloured else gray, gray
