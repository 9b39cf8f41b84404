"""The holes of floating-point samples as integer codes, which the encoder then keeps like any nodata value.

The codes are the largest values of the integer type. `metadata.scale.codes` says what each stands for.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .advice import warn_if_flattened
from .masks import unpack
from .page import Frame, Metadata, Page, block_lines
from .scale import check_rounded, holes_by_value, narrowest, rounded

#: NaN, two infinities and the nodata value.
_MOST_CODES = 4
#: Of a picture that is not held whole, about this many samples show whether its scale flattens it.
_PROBE_SAMPLES = 1 << 20


def _codes(dtype: np.dtype[Any], largest: int, values: list[str]) -> tuple[np.dtype[Any], dict[str, int]]:
    """A type with room for the codes above the largest sample, and the code of each value."""
    if values and largest > np.iinfo(dtype).max - _MOST_CODES:
        dtype = np.dtype(f"{dtype.kind}{min(2 * dtype.itemsize, 8)}")
    return dtype, {value: int(np.iinfo(dtype).max) - place for place, value in enumerate(sorted(values))}


def _with_codes(metadata: Metadata, section: Metadata, codes: dict[str, int]) -> Metadata:
    # An empty list still tells the decoder to keep measurements off the nodata value.
    if codes or "nodata" in metadata:
        section = {**section, "codes": [list(pair) for pair in codes.items()]}
    return {**metadata, "scale": section}


def from_masks(frame: Frame) -> Frame:
    """What `to_integer` gave, with codes in place of its masks."""
    section, image = dict(frame.metadata["scale"]), frame.image
    if "codes" in section:
        return frame
    masks = dict(section.pop("holes", ()))
    dtype, codes = _codes(image.dtype, int(image.max()) if masks else 0, list(masks))
    image = image.astype(dtype, copy=bool(masks))
    for value, mask in masks.items():
        image[unpack(mask, image.shape)] = codes[value]
    bits = frame.bits or (8 * frame.image.itemsize if image.itemsize > frame.image.itemsize else None)
    return Frame(image, _with_codes(frame.metadata, section, codes), bits)


def by_rows(page: Page, scale: float) -> Page:
    """The same for a floating-point page that can be read twice, without holding it whole."""
    nodata, lines = page.metadata.get("nodata", ""), block_lines(page.shape, page.dtype)
    stride = 1 + int(np.prod(page.shape, dtype=float)) // _PROBE_SAMPLES
    low, high, found, probes = 0.0, 0.0, set[str](), []
    for block in page.rows(lines):
        holes = holes_by_value(block, nodata)
        measured = block[~np.logical_or.reduce(list(holes.values()))] if holes else block.ravel()
        found |= holes.keys()
        if measured.size:
            extremes = np.array([measured.min(), measured.max()])
            probes += [extremes, measured[::stride].copy()]
            low, high = min(low, rounded(extremes, scale)[0]), max(high, rounded(extremes, scale)[1])
    probe = np.concatenate([np.zeros(0, page.dtype), *probes])
    check_rounded(low, high, scale, probe)
    warn_if_flattened(probe, scale)
    narrow, bits = narrowest(int(low), int(high))
    dtype, codes = _codes(narrow, int(high), list(found))

    def blocks() -> Iterator[NDArray[Any]]:
        for block in page.rows(lines):
            with np.errstate(invalid="ignore"):
                integers = rounded(block, scale).astype(dtype)
            for value, mask in holes_by_value(block, nodata).items():
                integers[mask] = codes[value]
            yield integers

    metadata = _with_codes(page.metadata, {"factor": float(scale), "dtype": page.dtype.name}, codes)
    return replace(page, dtype=dtype, blocks=blocks, metadata=metadata, bits=bits)
