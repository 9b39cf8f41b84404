"""Blocks of samples to levels and back, in place: the transform and the quantiser in one pass over memory."""

import itertools
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel
from skycodec.runtime.simd import below, load, multiply_high, multiply_high_rounded, store
from skycodec_model.dct.matrices import FRACTION_BITS, MANTISSA_BITS, MIN_EXPONENT, Quality
from skycodec_model.dct.parameters import ROUNDING_BITS, ROUNDINGS, Layout, check_quality, word_bits
from skycodec_model.dct.quantiser import factor_bits
from skycodec_model.dct.transform import INVERSE_SCALES, OUTPUT_FRACTION_BITS

from . import transform
from .blocks import COUNT, FIRST, PLANE, load_rows, store_rows

#: Spare bits of a coefficient's word. Magnitude and multiplier are moved up so far that the upper half of
#: their product is the quotient for the least exponent.
_HEADROOM = 7
_LEAST_SHIFT = MIN_EXPONENT + MANTISSA_BITS
_TABLE = 3 * 64
_MANTISSA = (1 << MANTISSA_BITS) - 1
_LARGEST_MULTIPLIER = (2 << MANTISSA_BITS) - 1


@kernel(_nrt=False)
def _fill_forward(tables: Any, dc_offset: int, offset: int) -> None:
    """Each table starts with its matrix's codes."""
    for table in tables:
        for index in range(64):
            exponent, mantissa = divmod(table[index], 1 << MANTISSA_BITS)
            multiplier = _LARGEST_MULTIPLIER - mantissa
            table[index] = multiplier << (8 * tables.itemsize - _HEADROOM - _LEAST_SHIFT + ROUNDING_BITS)
            table[64 + index], table[128 + index] = exponent - MIN_EXPONENT, offset if index else dc_offset


@lru_cache(maxsize=1024)
def forward_tables(quality: Quality, frame: Layout) -> NDArray[Any]:
    """For luma and chroma: 64 multipliers, 64 further shifts and 64 rounding offsets."""
    check_quality(frame.header, quality)
    tables = np.empty(
        (len(quality.matrices), _TABLE), np.int32 if word_bits(frame.header.bits) == 32 else np.int64
    )
    tables[:, :64] = quality.matrices
    _fill_forward(tables, ROUNDINGS["nearest"] if frame.tuned else frame.rounding, frame.rounding)
    return tables.ravel()


@cache
def _scales(profile: str) -> list[tuple[int, int]]:
    """What the inverse transform leaves out of each of the 64 coefficients, as numerator and denominator."""
    return [(v * u).as_integer_ratio() for v, u in itertools.product(INVERSE_SCALES[profile], repeat=2)]


@lru_cache(maxsize=1024)
def inverse_tables(quality: Quality, frame: Layout) -> NDArray[Any]:
    """For luma and chroma: each factor's nearest integer, and the rest as a signed fraction of a word."""
    word, point = word_bits(frame.header.bits), factor_bits(frame.header.bits)
    half, lift = 1 << (point - 1), point + OUTPUT_FRACTION_BITS - FRACTION_BITS + MANTISSA_BITS
    tables = []
    for matrix in quality.matrices:
        wholes, fractions = [], []
        for code, (top, bottom) in zip(matrix, _scales(frame.header.profile), strict=True):
            exponent, multiplier = code >> MANTISSA_BITS, _LARGEST_MULTIPLIER - (code & _MANTISSA)
            factor = (top << (lift + exponent)) // (bottom * multiplier)
            wholes.append(whole := (factor + half) >> point)
            fractions.append((factor - (whole << point)) << (word - point))
        tables += wholes + fractions + [0] * 64
    return np.array(tables, f"int{word}")


class Levels(NamedTuple):
    """The arguments of `inverse`."""

    blocks: NDArray[Any]
    stripes: NDArray[np.int64]
    tables: NDArray[Any]
    tuned: bool
    subsampled: bool
    left: int
    right: int


@kernel(no_cpython_wrapper=True, _nrt=False)
def forward(blocks: Any, stripes: Any, tables: Any) -> None:
    for stripe in range(len(stripes)):
        table = _TABLE * min(stripes[stripe, PLANE], 1)
        first, count = stripes[stripe, FIRST], stripes[stripe, COUNT]
        for block in range(first, first + count):
            at = 64 * block
            store_rows(blocks, at, transform.forward(load_rows(blocks, at)))
            for row in range(0, 64, 8):
                coefficient = load(blocks, at + row, 8)
                sign = below(coefficient, 0)
                magnitude = ((coefficient ^ sign) - sign) << _HEADROOM
                quotient = multiply_high(magnitude, load(tables, table + row, 8))
                quotient = quotient >> load(tables, table + 64 + row, 8)
                level = (quotient + load(tables, table + 128 + row, 8)) >> ROUNDING_BITS
                store(blocks, at + row, (level ^ sign) - sign)


@kernel(no_cpython_wrapper=True, _nrt=False)
def inverse(
    blocks: Any, stripes: Any, tables: Any, tuned: bool, subsampled: bool, left: int, right: int
) -> None:
    """Only the blocks under the pixel columns from `left` up to `right` are done."""
    for stripe in range(len(stripes)):
        chroma, first = min(stripes[stripe, PLANE], 1), stripes[stripe, FIRST]
        table, shift = _TABLE * chroma, 3 + (chroma & subsampled)
        for block in range(first + (left >> shift), first + ((right - 1) >> shift) + 1):
            at = 64 * block
            for row in range(0, 64, 8):
                level = load(blocks, at + row, 8)
                rest = multiply_high_rounded(level, load(tables, table + 64 + row, 8))
                store(blocks, at + row, level * load(tables, table + row, 8) + rest)
            store_rows(blocks, at, transform.inverse(load_rows(blocks, at), tuned))
