"""Histograms of a sample of a frame's coefficients, or of the `whole`, one row for each piece.

A magnitude is counted at the step, in sample units, that would make it one. Its bin is the top bits of its
float, so there are four to an octave. The first bin holds the zeros.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import colour, matrices, parameters
from skycodec_model.header import Header
from skycodec_model.slcc.geometry import Grid

from ...dct import transform
from ...dct.blocks import load_rows, store_rows
from ...runtime.jit import inline, kernel
from ...runtime.simd import below, convert, gather, load, maximum, minimum, store
from ...runtime.words import get, magnitude
from ...slcc.encoder import Transform
from ..table import Equation, Pair

#: Every coefficient is counted. So is the largest of each tile, which for `dct` is a block without its DC:
#: once (for `slcc`, once for each sample), and again by how many others come near it.
COEFFICIENTS, PEAKS, CROWDS = range(3)
#: The last kind is for `dct` the step from one DC to the next, and for `slcc` the largest in a tile's column.
DC_STEPS = COLUMNS = 3
KINDS = 4
LOWEST, BINS = -8, 4 * 56
MAGNITUDES = LOWEST + np.arange(BINS) // 4 + np.log2(1.125 + np.arange(BINS) % 4 / 4)
_FIRST_BIN = 4 * (127 + LOWEST)
Counts = NDArray[np.int32]

_LANES = np.arange(8, dtype=np.int32)
#: A tile of `slcc` is a codeblock of profile `paper`.
_TILE_WIDTH, _TILE_HEIGHT = 32, 4
#: One tile in sqrt(samples / this) is looked at, by codec, but at least one in _SPARSEST.
_SAMPLES = {"dct": 8000, "slcc": 1500}
_SPARSEST = 16

_ROOTS = np.add.outer(np.sqrt(np.arange(8)), np.sqrt(np.arange(8))).ravel()
_NORMS = np.divide(matrices.Q_MUL, matrices.Q_DIV)
_DCT_GAINS = np.outer(_NORMS, _NORMS).ravel() * matrices.STEP_PER_RAW / 2**matrices.FRACTION_BITS
#: Bands are mixed in 256ths.
_ALONE = np.array([256])
_MIXES = {
    "paper": np.array([colour.Y_WEIGHTS, colour.U_WEIGHTS, colour.V_WEIGHTS]),
    "tuned": 64 * np.array(colour.TUNED_WEIGHTS),
}


def empty(pieces: int) -> Counts:
    return np.zeros((pieces, KINDS, BINS), np.int32)


def _stride(codec: str, samples: int) -> int:
    """Of so many tiles, one is looked at."""
    return min(max(math.isqrt(samples // _SAMPLES[codec]), 1), _SPARSEST)


@inline
def _pick(turn: int, count: int) -> int:
    """A number below `count`. Turns follow the golden ratio, which no picture's pattern does."""
    return (((turn * 2654435769) & 0xFFFFFFFF) * count) >> 32


@inline
def _to_bins(bits: Any, count: int) -> None:
    """Replace the bits of floats by their bins."""
    for index in range(0, count, 8):
        store(bits, index, minimum(maximum((load(bits, index, 8) >> 21) - _FIRST_BIN, 0), BINS - 1))


@inline
def _tally(bins: Any, first: int, stop: int, counts: Any, start: int, weight: int) -> None:
    """Count some bins in the histogram that begins at `start`."""
    for index in range(first, stop):
        counts[np.uint64(start + get(bins, index))] += weight


@inline
def _highest(bins: Any, first: int, stop: int) -> int:
    highest = 0
    for index in range(first, stop):
        highest = max(highest, get(bins, index))
    return highest


@inline
def _crowd(bins: Any, count: int, peak: int) -> int:
    """Four for each bin in the octave of `peak`, two for each in the octave below, and one in the next."""
    total = np.int32(0)
    for index in range(count):
        total += np.int32(4) >> np.int32(min((peak >> 2) - (bins[np.uint64(index)] >> 2), 3))
    return int(total)


@inline
def _load_block(image: Any, top: int, left: int, band: int, mix: Any, gap: int, centre: int, to: Any) -> None:
    """A block of the plane that `mix` makes of the bands from `band` on, subsampled if `gap` is 2."""
    height, width, bands = image.shape
    if bands == 1 and left + 8 <= width:
        for y in range(8):
            row = convert(load(image, min(top + y, height - 1) * width + left, 8), to)
            store(to, 8 * y, (row - centre) << matrices.FRACTION_BITS)
        return
    for y in range(8):
        start, total = min(top + gap * y, height - 1) * width * bands + band, load(to, 0, 8) & 0
        for x in range(left, left + gap):
            columns = minimum(load(_LANES, 0, 8) * gap + x, width - 1) * bands
            for part in range(len(mix)):
                total = total + convert(gather(image, start + part, columns), to) * get(mix, part)
        store(to, 8 * y, (total >> (7 + gap - matrices.FRACTION_BITS)) - (centre << matrices.FRACTION_BITS))


@kernel
def _count_blocks(
    image: Any, band: int, mix: Any, gap: int, centre: int, a: float, b: float, lines: int, stride: int,
    block: Any, counts: Any,
) -> None:  # fmt: skip
    """Count one pair of neighbouring blocks in `stride`, zone by zone, relative to the matrix of `a` and `b`."""
    height, width, _ = image.shape
    columns, flat, sizes = -(-width // (8 * gap)), counts.reshape(-1), np.empty(64, np.float32)
    bins, pairs, gains = sizes.view(np.int32), (columns + 1) // 2, np.empty(64, np.float32)
    for index in range(64):
        gains[index] = _DCT_GAINS[index] / (a * _ROOTS[index] + b)
    for zone in range(len(counts)):
        start, tiles = zone * KINDS * BINS, pairs * -(-min(lines, height - zone * lines) // (8 * gap))
        for first in range(0, tiles, stride):
            weight = min(stride, tiles - first)
            row, pair = divmod(first + _pick(zone * tiles + first // stride, weight), pairs)
            before = 0
            for column in range(2 * pair, min(2 * pair + 2, columns)):
                top, left = zone * lines + 8 * gap * row, 8 * gap * column
                _load_block(image, top, left, band, mix, gap, centre, block)
                store_rows(block, 0, transform.forward(load_rows(block, 0)))
                block[0], before = block[0] - before, block[0]
                for index in range(64):
                    sizes[index] = abs(np.float32(block[index])) * gains[index]
                _to_bins(bins, 64)
                counts[zone, DC_STEPS, bins[0]] += column % 2 * 2 * weight
                bins[0] = 0
                peak = _highest(bins, 0, 64)
                _tally(bins, 1, 64, flat, start + COEFFICIENTS * BINS, weight)
                counts[zone, PEAKS, peak] += weight
                counts[zone, CROWDS, peak] += weight * _crowd(bins, 64, peak)


def of_blocks(image: NDArray[Any], header: Header, pair: Pair | None, whole: bool) -> Counts:
    """The DCT coefficients of each zone, relative to their entries of the matrices."""
    frame = parameters.layout(header)
    gap, centre = 1 + frame.subsampled, 0 if header.signed else 1 << (header.bits - 1)
    luma, chroma = pair or (Equation(0, 1), Equation(0, 1 / gap))
    # Rounding moves the edge below which a coefficient becomes zero.
    scale = luma.mean / (1 - frame.rounding / 2**parameters.ROUNDING_BITS)
    scale *= math.sqrt(3) if header.colour else 1
    first, second = ((matrix.a / scale, matrix.b / scale) for matrix in (luma, chroma))
    if header.colour:
        y, u, v = _MIXES[header.profile]
        planes = [(0, y, 1, centre, *first), (0, u, gap, 0, *second), (0, v, gap, 0, *second)]
    else:
        planes = [(band, _ALONE, 1, centre, *first) for band in range(header.bands)]
    counts, source = empty(header.zones), np.ascontiguousarray(image).view()
    source.flags.writeable = False  # Or there would be two kernels to compile.
    block = np.zeros(64, np.int32 if parameters.word_bits(header.bits) == 32 else np.int64)
    stride = 1 if whole else _stride("dct", image.size)
    for plane in planes:
        _count_blocks(source, *plane, header.zone_lines, stride, block, counts)
    return counts


@kernel
def _count_tiles(
    track: Any, top: int, height: int, width: int, gains: tuple[float, float, float], stride: int,
    counts: Any, piece: int,
) -> None:  # fmt: skip
    """Count one tile in `stride` of the rows from `top` on."""
    subbands, rows, pitch = track.shape
    area, flat, start = _TILE_WIDTH * _TILE_HEIGHT, counts.reshape(-1), piece * KINDS * BINS
    tile, sizes = np.empty(area + _TILE_WIDTH, track.dtype), np.empty(area + _TILE_WIDTH, np.float32)
    bins, columns = sizes.view(np.int32), -(-width // _TILE_WIDTH)
    tiles = columns * -(-height // _TILE_HEIGHT)
    for subband in range(subbands):
        for first in range(0, tiles, stride):
            weight = min(stride, tiles - first)
            row, column = divmod(first + _pick(subband * tiles + first // stride, weight), columns)
            y, left = _TILE_HEIGHT * row, _TILE_WIDTH * column
            tile[:] = 0
            for x in range(0, min(_TILE_WIDTH, width - left), 8):
                inside = convert(below(load(_LANES, 0, 8), width - left - x), tile)
                for line in range(min(_TILE_HEIGHT, height - y)):
                    at = (subband * rows + top + y + line) * pitch + left + x
                    values = magnitude(load(track, at, 8)) & inside
                    store(tile, line * _TILE_WIDTH + x, values)
                    store(tile, area + x, maximum(values, load(tile, area + x, 8)))
            gain = np.float32(gains[subband])
            for index in range(area + _TILE_WIDTH):
                sizes[index] = np.float32(tile[index]) * gain
            _to_bins(bins, area + _TILE_WIDTH)
            _tally(bins, 0, area, flat, start + COEFFICIENTS * BINS, weight)
            _tally(bins, area, area + _TILE_WIDTH, flat, start + COLUMNS * BINS, weight)
            peak = _highest(bins, area, area + _TILE_WIDTH)
            counts[piece, CROWDS, peak] += weight * _crowd(bins, area, peak)
            samples = min(_TILE_WIDTH, width - left) * min(_TILE_HEIGHT, height - y)
            counts[piece, PEAKS, peak] += weight * samples


def add_stripes(
    counts: Counts,
    piece: int,
    track: NDArray[Any],
    grid: Grid,
    stripes: range,
    units: Sequence[float],
    whole: bool,
) -> None:
    """Count some stripes of a track of `slcc` for a piece.

    `units` has, by subband, the logarithm of the step that is one unit of its coefficients.
    """
    top = stripes.start * grid.block_height
    if (height := min(stripes.stop * grid.block_height, grid.height) - top) > 0:
        gains = 2.0 ** units[0], 2.0 ** units[0], 2.0 ** units[-1]
        stride = 1 if whole else _stride("slcc", height * grid.subbands * grid.width)
        _count_tiles(track, top, height, grid.width, gains, stride, counts, piece)


def of_segments(wavelet: Transform, units: Sequence[Sequence[float]], whole: bool) -> Counts:
    """The coefficients of each segment of a `slcc.Transform`, given the units of each."""
    counts = empty(len(units))
    for piece, (segment, own) in enumerate(zip(wavelet.segments, units, strict=True)):
        add_stripes(counts, piece, wavelet.track(segment), segment.grid, segment.stripes, own, whole)
    return counts
