"""Which samples of a picture are no measurement."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..files import geotiff, masks
from ..files.nodata import as_sample
from ..files.page import Metadata, Page

#: What pipelines call their planes of flags or classes: a FITS extension, or a band that GDAL describes.
_LABEL_NAME = re.compile(
    r"(?i)(^|[^a-z])((pixel|group)?dq|[a-z]{0,4}masks?|flags?|qual|quality|qa|bpm|badpix|seg|segmap|segmentation"
    r"|ctx|con|scl|class|classes|classification)([^a-z]|$)"
)
_FITS_NAME = re.compile(r"(EXTNAME|EXTTYPE) *= *'([^']*)'")
_BAND_WITH_CLASSES = re.compile(
    r'<PAMRasterBand band="([0-9]{1,9})"[^>]*>(?:(?!</PAMRasterBand).)*<CategoryNames'
)
_ALPHA_KINDS = (1, 2)
#: How many hidden pixels are looked at to find their usual colour.
_COLOUR_SAMPLES = 1024


class Strip(NamedTuple):
    """(n, W, C) samples, and which of them are to be kept exact."""

    samples: NDArray[Any]
    exact: NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What makes a sample exact. Rules that say nothing are false."""

    #: Ascending. No measurement may come back as one of these.
    nodata: Sequence[int] = ()
    #: Other values to keep.
    values: Sequence[int] = ()
    #: Bands of flags or classes.
    labels: Sequence[int] = ()
    #: The band in which 0 hides a pixel.
    alpha: int | None = None
    #: Further hidden pixels, as `masks.pack` gives them.
    mask: str | None = None
    #: Hidden pixels need not keep their colour.
    repaint: bool = False

    def __bool__(self) -> bool:
        return bool(self.nodata or self.labels or self.mask or self.alpha is not None)

    def without_nodata(self, samples: NDArray[Any]) -> NDArray[Any]:
        """The samples with 0 for nodata, which is the one kind of hole that may lie outside their bits."""
        return np.where(np.isin(samples, self.nodata), 0, samples) if self.nodata else samples

    def masks(self, shape: tuple[int, ...], lines: int) -> Iterator[NDArray[np.bool_]]:
        """What `strip` needs of the mask, for each strip of this height; nothing if there is no mask."""
        return iter(masks.unpack_rows(self.mask, shape[:2], lines) if self.mask else ())

    def strips(self, page: Page, lines: int) -> Iterator[Strip]:
        hidden = self.masks(page.shape, lines)
        return (self.strip(np.atleast_3d(rows), next(hidden, None)) for rows in page.rows(lines))

    def strip(self, samples: NDArray[Any], hidden: NDArray[np.bool_] | None) -> Strip:
        exact = np.zeros(samples.shape, np.bool_)
        if self.alpha is not None:
            alpha = samples[..., self.alpha]
            exact[..., self.alpha] = (alpha == 0) | (alpha == alpha.max())
            hidden = alpha == 0 if hidden is None else hidden | (alpha == 0)
        if hidden is not None and hidden.any():
            samples = self._hide(samples, hidden, exact)
        for value in (*self.nodata, *self.values):
            exact |= samples == value
        exact[..., list(self.labels)] = True
        return Strip(samples, exact)

    def _hide(
        self, samples: NDArray[Any], hidden: NDArray[np.bool_], exact: NDArray[np.bool_]
    ) -> NDArray[Any]:
        """Hidden pixels of one flat colour are holes. A real picture under a mask is coded like the rest."""
        bands = [band for band in range(samples.shape[2]) if band != self.alpha and band not in self.labels]
        rows, columns = np.nonzero(hidden)
        stride = 1 + len(rows) // _COLOUR_SAMPLES
        some = np.sort(samples[rows[::stride], columns[::stride]], axis=0)
        colour, flat = some[len(some) // 2], hidden.copy()
        for band in bands:
            flat &= samples[..., band] == colour[band]
        if 2 * np.count_nonzero(flat) < len(rows):
            return samples
        if self.repaint:  # The rest is the fringe that an earlier lossy coding left.
            samples, flat = samples.copy(), hidden
            for band in bands:
                samples[..., band][hidden] = colour[band]
        exact[..., bands] |= flat[..., None]
        return samples


def stated_nodata(metadata: Metadata, dtype: np.dtype[Any]) -> list[int]:
    """The samples that stand for no data. Under a scale, these are the codes of NaN and the like."""
    if "scale" in metadata:
        values = [code for _, code in metadata["scale"].get("codes", ())]
    else:
        values = [metadata.get("nodata")]
    return sorted({sample for value in values if (sample := as_sample(value, dtype)) is not None})


def stated_labels(metadata: Metadata, bands: int) -> list[int]:
    """The bands that the metadata shows to hold flags or classes."""
    if "scale" in metadata:
        return []
    names = (
        found[2] for card in metadata.get("fits", {}).get("cards", ()) if (found := _FITS_NAME.match(card))
    )
    if any(map(_LABEL_NAME.search, names)):
        return list(range(bands))
    if metadata.get("tiff", {}).get("classes"):
        return list(range(bands))
    labels = {0} if "colormap" in metadata.get("tiff", {}) else set()
    section = metadata.get("geotiff", {})
    for item in geotiff.items(section.get("gdal", "")):
        named = item.role == "description" and len(item.value.split()) <= 2 and _LABEL_NAME.search(item.value)
        if item.sample is not None and (named or item[:2] == ("LAYER_TYPE", "thematic")):
            labels.add(item.sample)
    labels |= {int(band) - 1 for band in _BAND_WITH_CLASSES.findall(section.get("pam", ""))}
    return sorted(labels.intersection(range(bands)))


def stated_alpha(metadata: Metadata, bands: int) -> int | None:
    extra = metadata.get("tiff", {}).get("extra_samples", [])
    places = (bands - len(extra) + place for place, kind in enumerate(extra) if kind in _ALPHA_KINDS)
    return next((band for band in places if band > 0), None)


def ends_in_binary_alpha(blocks: Iterable[NDArray[Any]], *, constant: bool) -> bool:
    """Whether the last band is 0 or else 255, 65535 or the like. `constant` says if it counts without a 0."""
    opaque, transparent = 0, False
    for block in blocks:
        for alpha in (block[0, :, -1], block[1:, :, -1]):  # The first row settles it for most pictures.
            opaque = opaque or int(alpha.max(initial=0))
            zeros = alpha == 0
            if 0 < opaque < 255 or opaque & (opaque + 1) or not np.all(zeros | (alpha == opaque)):
                return False
            transparent = transparent or bool(zeros.any())
    return bool(opaque) and (transparent or constant)
