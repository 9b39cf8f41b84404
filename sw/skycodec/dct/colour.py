"""Samples to blocks of planes and back: the colour transform, subsampling and edge padding in one pass.

Samples are handled as unsigned, so signed types need no kernels of their own: flipping bit `bits` - 1 of a
sample, and dropping the bits above, adds half the range to a signed value.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import inline, kernel
from skycodec.runtime.simd import convert, gather, join, lane, load, maximum, minimum, shuffler, store
from skycodec_model.dct.colour import INVERSE_WEIGHTS, TUNED_WEIGHTS, U_WEIGHTS, V_WEIGHTS, Y_WEIGHTS
from skycodec_model.dct.matrices import FRACTION_BITS
from skycodec_model.dct.parameters import Layout
from skycodec_model.dct.transform import OUTPUT_FRACTION_BITS

from .blocks import COUNT, FIRST, PLANE, ROW

_LANES = np.arange(8, dtype=np.int32)
_red, _green, _blue = (shuffler(range(band, 24, 3)) for band in range(3))
_even, _odd = shuffler(range(0, 16, 2)), shuffler(range(1, 16, 2))
#: LLVM shuffles 24 lanes one by one, so the interleaved pixels are made as 32 lanes, and stored as 16 and 8.
_interleave = shuffler([*np.arange(24).reshape(3, 8).T.ravel(), *range(24, 32)])
_head, _tail = shuffler(range(16)), shuffler(range(16, 24))
_double = shuffler(np.arange(8) // 2)


@inline
def _weigh(weights: Any, pixels: Any) -> Any:
    return pixels[0] * weights[0] + pixels[1] * weights[1] + pixels[2] * weights[2]


@inline
def _luma(pixels: Any, centre: int, tuned: bool) -> Any:
    if tuned:
        return _weigh(TUNED_WEIGHTS[0], pixels) - (centre << FRACTION_BITS)
    return (((_weigh(Y_WEIGHTS, pixels) + 128) >> 8) - centre) << FRACTION_BITS


@inline
def _chroma(pixels: Any, centre: int, tuned: bool) -> Any:
    if tuned:
        return _weigh(TUNED_WEIGHTS[1], pixels), _weigh(TUNED_WEIGHTS[2], pixels)
    u = minimum((_weigh(U_WEIGHTS, pixels) + 128) >> 8, centre - 1)
    return u << FRACTION_BITS, ((_weigh(V_WEIGHTS, pixels) + 128) >> 8) << FRACTION_BITS


@inline
def _unsigned(samples: Any, like: Any, centre: int, flip: int) -> Any:
    return (convert(samples, like) ^ flip) & (2 * centre - 1)


@inline
def _load_pixels(samples: Any, at: int, like: Any, centre: int, flip: int) -> Any:
    both = load(samples, at, 24)
    return (
        _unsigned(_red(both), like, centre, flip),
        _unsigned(_green(both), like, centre, flip),
        _unsigned(_blue(both), like, centre, flip),
    )


@inline
def _gather_pixels(samples: Any, at: int, columns: Any, like: Any, centre: int, flip: int) -> Any:
    return (
        _unsigned(gather(samples, at, columns * 3), like, centre, flip),
        _unsigned(gather(samples, at + 1, columns * 3), like, centre, flip),
        _unsigned(gather(samples, at + 2, columns * 3), like, centre, flip),
    )


@inline
def _pair_means(left: Any, right: Any) -> Any:
    both = join((left, right))
    return (_even(both) + _odd(both)) >> 1


@kernel(no_cpython_wrapper=True, _nrt=False)
def forward_gray(samples: Any, centre: int, flip: int, blocks: Any) -> None:
    lines, width, _ = samples.shape
    at = 0
    for top in range(0, lines, 8):
        for x in range(0, width, 8):
            for row in range(8):
                start = min(top + row, lines - 1) * width + x
                if x + 8 <= width:
                    values = load(samples, start, 8)
                else:
                    values = gather(samples, start, minimum(load(_LANES, 0, 8), width - 1 - x))
                store(blocks, at, (_unsigned(values, blocks, centre, flip) - centre) << FRACTION_BITS)
                at += 8


@kernel(no_cpython_wrapper=True, _nrt=False)
def forward_colour(
    samples: Any, centre: int, flip: int, tuned: bool, subsampled: bool, stripes: Any, blocks: Any
) -> None:
    lines, width, _ = samples.shape
    lanes = load(_LANES, 0, 8)
    for stripe in range(len(stripes)):
        plane, top, at = stripes[stripe, PLANE], 8 * stripes[stripe, ROW], 64 * stripes[stripe, FIRST]
        next_stripe = 64 * stripes[stripe, COUNT]
        if plane == 0:
            for x in range(0, width, 8):
                for row in range(8):
                    start = 3 * (min(top + row, lines - 1) * width + x)
                    if x + 8 <= width:
                        pixels = _load_pixels(samples, start, blocks, centre, flip)
                    else:
                        pixels = _gather_pixels(
                            samples, start, minimum(lanes, width - 1 - x), blocks, centre, flip
                        )
                    store(blocks, at, _luma(pixels, centre, tuned))
                    if not subsampled:
                        u, v = _chroma(pixels, centre, tuned)
                        store(blocks, at + next_stripe, u)
                        store(blocks, at + 2 * next_stripe, v)
                    at += 8
        elif plane == 1 and subsampled:
            for x in range(0, width, 16):
                for row in range(8):
                    start = 3 * (2 * min(top + row, (lines - 1) >> 1) * width + x)
                    if x + 16 <= width:
                        a = _load_pixels(samples, start, blocks, centre, flip)
                        b = _load_pixels(samples, start + 24, blocks, centre, flip)
                        pixels = _pair_means(a[0], b[0]), _pair_means(a[1], b[1]), _pair_means(a[2], b[2])
                    else:
                        even = minimum(lanes, (width - 1 - x) >> 1) * 2
                        a = _gather_pixels(samples, start, even, blocks, centre, flip)
                        b = _gather_pixels(
                            samples, start, minimum(even + 1, width - 1 - x), blocks, centre, flip
                        )
                        pixels = (a[0] + b[0]) >> 1, (a[1] + b[1]) >> 1, (a[2] + b[2]) >> 1
                    u, v = _chroma(pixels, centre, tuned)
                    store(blocks, at, u)
                    store(blocks, at + next_stripe, v)
                    at += 8


@inline
def _round(plane: Any) -> Any:
    return (plane + (1 << (OUTPUT_FRACTION_BITS - 1))) >> OUTPUT_FRACTION_BITS


@inline
def _clamp(values: Any, centre: int, flip: int, like: Any) -> Any:
    return convert(minimum(maximum(values, -centre), centre - 1) + (centre - flip), like)


@inline
def _store_part(samples: Any, at: int, values: Any, count: int) -> None:
    for place in range(count):
        samples[at + place] = lane(values, place)


@kernel(no_cpython_wrapper=True, _nrt=False)
def inverse_gray(
    blocks: Any, stripes: Any, left: int, width: int, centre: int, flip: int, samples: Any
) -> None:
    lines = len(samples) // width
    for stripe in range(len(stripes)):
        for row in range(min(8, lines - 8 * stripe)):
            at, start = 64 * stripes[stripe, FIRST] + 8 * (left + row), (8 * stripe + row) * width
            for x in range(0, width, 8):
                values = _clamp(_round(load(blocks, at + 8 * x, 8)), centre, flip, samples)
                if x + 8 <= width:
                    store(samples, start + x, values)
                else:
                    _store_part(samples, start + x, values, width - x)


@kernel(no_cpython_wrapper=True, _nrt=False)
def inverse_colour(
    blocks: Any,
    stripes: Any,
    left: int,
    width: int,
    centre: int,
    flip: int,
    samples: Any,
    tuned: bool,
    subsampled: bool,
) -> None:
    lines = len(samples) // (3 * width)
    for stripe in range(len(stripes)):
        if stripes[stripe, PLANE]:
            continue
        top, chroma = 8 * stripes[stripe, ROW], stripe + 1
        while stripes[chroma, PLANE] == 0:
            chroma += 1
        next_stripe = 64 * stripes[chroma, COUNT]
        for line in range(top, min(top + 8, lines)):
            luma_at = 64 * stripes[stripe, FIRST] + 8 * (line & 7)
            chroma_at = 64 * stripes[chroma, FIRST] + 8 * ((line >> subsampled) & 7)
            for x in range(0, width, 8):
                column = left + x
                y = load(blocks, luma_at + 8 * column, 8)
                if subsampled:
                    at = chroma_at + 64 * (column >> 4) + ((column >> 1) & 4)
                    u, v = _double(load(blocks, at, 4)), _double(load(blocks, at + next_stripe, 4))
                else:
                    at = chroma_at + 8 * column
                    u, v = load(blocks, at, 8), load(blocks, at + next_stripe, 8)
                if tuned:
                    r, g, b = _round(y - v + u), _round(y + v), _round(y - v - u)
                else:
                    y, u, v = _round(y), _round(u), _round(v)
                    r = y + ((u * INVERSE_WEIGHTS[0][0] + v * INVERSE_WEIGHTS[0][1]) >> 8)
                    g = y + ((u * INVERSE_WEIGHTS[1][0] + v * INVERSE_WEIGHTS[1][1]) >> 8)
                    b = y + ((u * INVERSE_WEIGHTS[2][0] + v * INVERSE_WEIGHTS[2][1]) >> 8)
                values = _interleave(_clamp(join((r, g, b, b)), centre, flip, samples))
                if x + 8 <= width:
                    store(samples, 3 * (line * width + x), _head(values))
                    store(samples, 3 * (line * width + x) + 16, _tail(values))
                else:
                    _store_part(samples, 3 * (line * width + x), values, 3 * (width - x))


def _range(frame: Layout) -> tuple[int, int]:
    """Half the range, and the bit to flip."""
    centre = 1 << (frame.header.bits - 1)
    return centre, centre * frame.header.signed


def forward_arguments(
    samples: NDArray[Any], frame: Layout, stripes: NDArray[np.int64], blocks: NDArray[Any]
) -> tuple[Any, ...]:
    """For a forward kernel to fill `blocks` from a packet's (lines, W, 1) or colour (lines, W, 3) samples."""
    unsigned = np.ascontiguousarray(samples).view(f"u{samples.itemsize}")
    unsigned.flags.writeable = False  # Writable and read-only arrays would be compiled for apart.
    if frame.header.colour:
        return unsigned, *_range(frame), frame.tuned, frame.subsampled, stripes, blocks
    return unsigned, *_range(frame), blocks


class Target(NamedTuple):
    """The arguments of `inverse_colour`. `inverse_gray` takes all but the last two."""

    blocks: NDArray[Any]
    stripes: NDArray[np.int64]
    left: int
    width: int
    centre: int
    flip: int
    samples: NDArray[Any]
    tuned: bool
    subsampled: bool


def inverse_arguments(
    blocks: NDArray[Any], frame: Layout, stripes: NDArray[np.int64], left: int, samples: NDArray[Any]
) -> Target:
    """For an inverse to fill contiguous `samples` with the pixel columns from `left` on, a multiple of 8."""
    flat = samples.view(f"u{samples.itemsize}").ravel()
    return Target(
        blocks, stripes, left, samples.shape[1], *_range(frame), flat, frame.tuned, frame.subsampled
    )
