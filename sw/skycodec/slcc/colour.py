"""Samples to centred planes and back, with the colour transforms or a transform across bands."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header
from skycodec_model.slcc.parameters import layout
from skycodec_model.slcc.steps import RECIPROCAL_MAX_BITS

from ..runtime.jit import inline, kernel
from ..runtime.simd import convert, load, maximum, minimum, store
from .bands import lift, program

_NONE, _RCT, _YCOCG = range(3)
#: Pixels that are sorted into their bands at a time, so that they stay in the cache.
_RUN = 64


def coefficient_type(header: Header) -> type[np.signedinteger[Any]]:
    """16-bit samples grow to 26 bits with fraction, bands and wavelet, and to 31 inside a lifting step."""
    return np.int32 if header.bits <= RECIPROCAL_MAX_BITS else np.int64


@lru_cache(maxsize=16)
def _settings(header: Header) -> tuple[int, int, int, int]:
    transform = _NONE if not header.colour else _YCOCG if header.profile == "tuned" else _RCT
    centre = 0 if header.signed else 1 << (header.bits - header.shift - 1)
    return transform, header.shift, centre, layout(header).fraction


@lru_cache(maxsize=16)
def _program(header: Header, coded: Sequence[int], inverse: bool) -> NDArray[np.int32]:
    return program(layout(header).band_transform, coded, inverse=inverse)


@inline
def _centred(planes: Any, sample: int, shift: int, centre: int, fraction: int) -> int:
    cast = planes.dtype.type
    return cast(cast(cast(cast(sample) >> (shift & 31)) - centre) << (fraction & 7))


@kernel
def _forward(rows: Any, planes: Any, transform: int, shift: int, centre: int, fraction: int) -> None:
    bands, cast = len(planes), planes.dtype.type
    width = rows.shape[1] // bands
    for y in range(len(rows)):
        row = rows[y]
        if bands == 1 and width >= 16:
            for start in range(0, width, 16):
                x = min(start, width - 16)
                values = convert(load(rows, y * width + x, 16), planes) >> shift
                store(planes, y * planes.shape[2] + x, (values - centre) << fraction)
        elif transform == _NONE:
            for start in range(0, width, _RUN):
                for band in range(bands):
                    own, samples = planes[band, y, start:], row[bands * start + band :]
                    for x in range(min(_RUN, width - start)):
                        own[x] = _centred(planes, samples[np.uint64(bands * x)], shift, centre, fraction)
        else:
            luma, first, second = planes[0, y], planes[1, y], planes[2, y]
            for x in range(width):
                red = _centred(planes, row[np.uint64(3 * x)], shift, centre, fraction)
                green = _centred(planes, row[np.uint64(3 * x + 1)], shift, centre, fraction)
                blue = _centred(planes, row[np.uint64(3 * x + 2)], shift, centre, fraction)
                purple = cast(red + blue) >> 1
                rct = transform == _RCT
                luma[x] = cast(red + 2 * green + blue) >> 2 if rct else cast(green + purple) >> 1
                first[x] = blue - green if rct else red - blue
                second[x] = red - green if rct else green - purple


def forward(rows: NDArray[Any], header: Header, planes: NDArray[Any]) -> None:
    """Write (n, W, C) samples to the first rows and columns of (C, rows, stride) planes."""
    flat = np.ascontiguousarray(rows).reshape(len(rows), -1).view()
    flat.flags.writeable = False  # One compiled version then serves read-only arrays too.
    _forward(flat, planes, *_settings(header))
    if header.bands > 1 and layout(header).band_section:
        lift(planes, len(rows), 0, rows.shape[1], _program(header, range(header.bands), False))


@inline
def _sample(planes: Any, value: int, half: int, shift: int, centre: int, fraction: int) -> int:
    cast = planes.dtype.type
    rounded = cast(cast(value + ((1 << fraction) >> 1)) >> (fraction & 7))
    return cast(cast(min(max(rounded, cast(-half)), cast(half - 1)) + centre) << (shift & 31))


@kernel
def _inverse(
    planes: Any, left: int, rows: Any, half: int, transform: int, shift: int, centre: int, fraction: int
) -> None:
    bands, cast = len(planes), planes.dtype.type
    width = rows.shape[1] // bands
    for y in range(len(rows)):
        row = rows[y]
        if bands == 1 and width >= 16:
            for start in range(0, width, 16):
                x = min(start, width - 16)
                values = (
                    load(planes, y * planes.shape[2] + left + x, 16) + ((1 << fraction) >> 1)
                ) >> fraction
                store(rows, y * width + x, (minimum(maximum(values, -half), half - 1) + centre) << shift)
        elif transform == _NONE:
            for start in range(0, width, _RUN):
                for band in range(bands):
                    own, samples = planes[band, y, left + start :], row[bands * start + band :]
                    for x in range(min(_RUN, width - start)):
                        samples[np.uint64(bands * x)] = _sample(planes, own[x], half, shift, centre, fraction)
        else:
            luma, first, second = planes[0, y, left:], planes[1, y, left:], planes[2, y, left:]
            for x in range(width):
                rct = transform == _RCT
                base = luma[x] - (cast(first[x] + second[x]) >> 2 if rct else second[x] >> 1)
                blue = base + first[x] if rct else base - (first[x] >> 1)
                red = base + second[x] if rct else blue + first[x]
                green = base if rct else base + second[x]
                row[np.uint64(3 * x)] = _sample(planes, red, half, shift, centre, fraction)
                row[np.uint64(3 * x + 1)] = _sample(planes, green, half, shift, centre, fraction)
                row[np.uint64(3 * x + 2)] = _sample(planes, blue, half, shift, centre, fraction)


def inverse(
    planes: NDArray[Any], left: int, header: Header, rows: NDArray[Any], coded: Sequence[int] | None = None
) -> None:
    """Fill C-contiguous (n, W, C) rows from the planes' first rows, from column `left` on, and spoil the planes.

    `coded` names the planes' bands, if they are not all of the frame's.
    """
    if header.bands > 1 and layout(header).band_section:
        steps = _program(header, tuple(coded or range(header.bands)), True)
        lift(planes, len(rows), left, left + rows.shape[1], steps)
    _inverse(
        planes, left, rows.reshape(len(rows), -1), 1 << (header.bits - header.shift - 1), *_settings(header)
    )
