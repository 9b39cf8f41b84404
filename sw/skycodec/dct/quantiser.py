"""Blocks of samples to levels and back, in place: the transform and the quantiser in one pass over memory."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel
from skycodec.runtime.simd import below, load, multiply_high, multiply_high_rounded, store
from skycodec_model.dct.matrices import MANTISSA_BITS, MIN_EXPONENT, Quality
from skycodec_model.dct.parameters import ROUNDING_BITS, Layout, check_quality, word_bits
from skycodec_model.dct.quantiser import factor_bits, factors, offsets

from . import transform
from .blocks import load_rows, store_rows

#: Spare bits of a coefficient's word. Magnitude and multiplier are moved up so far that the upper half of
#: their product is the quotient for the least exponent.
_HEADROOM = 7
_LEAST_SHIFT = MIN_EXPONENT + MANTISSA_BITS
_TABLE = 3 * 64


@kernel(_nrt=False)
def _fill_forward(tables: Any, dc_offset: int, offset: int) -> None:
    """Each table starts with its matrix's codes."""
    for table in tables:
        for index in range(64):
            exponent, mantissa = divmod(table[index], 1 << MANTISSA_BITS)
            multiplier = (2 << MANTISSA_BITS) - 1 - mantissa
            table[index] = multiplier << 8 * tables.itemsize - _HEADROOM - _LEAST_SHIFT + ROUNDING_BITS
            table[64 + index], table[128 + index] = exponent - MIN_EXPONENT, offset if index else dc_offset


@lru_cache(maxsize=1024)
def forward_tables(quality: Quality, frame: Layout) -> NDArray[Any]:
    """For luma and chroma: 64 multipliers, 64 further shifts and 64 rounding offsets."""
    check_quality(frame.header, quality)
    tables = np.empty(
        (len(quality.matrices), _TABLE), np.int32 if word_bits(frame.header.bits) == 32 else np.int64
    )
    tables[:, :64] = quality.matrices
    _fill_forward(tables, *offsets(frame)[:2])
    return tables.ravel()


@lru_cache(maxsize=1024)
def inverse_tables(quality: Quality, frame: Layout) -> NDArray[Any]:
    """For luma and chroma: each factor's nearest integer, and the rest as a signed fraction of a word."""
    bits = frame.header.bits
    word, point = word_bits(bits), factor_bits(bits)
    tables = []
    for matrix in quality.matrices:
        parts = [
            divmod(f + (1 << point - 1), 1 << point) for f in factors(matrix, frame.header.profile, bits)
        ]
        tables += [whole for whole, _ in parts]
        tables += [rest - (1 << point - 1) << word - point for _, rest in parts] + [0] * 64
    return np.array(tables, f"int{word}")


@kernel(no_cpython_wrapper=True, _nrt=False)
def forward(blocks: Any, stripes: Any, tables: Any) -> None:
    for stripe in range(len(stripes)):
        table = _TABLE * min(stripes[stripe, 0], 1)
        first, count = stripes[stripe, 2], stripes[stripe, 3]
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
        chroma, first = min(stripes[stripe, 0], 1), stripes[stripe, 2]
        table, shift = _TABLE * chroma, 3 + (chroma & subsampled)
        for block in range(first + (left >> shift), first + ((right - 1) >> shift) + 1):
            at = 64 * block
            for row in range(0, 64, 8):
                level = load(blocks, at + row, 8)
                rest = multiply_high_rounded(level, load(tables, table + 64 + row, 8))
                store(blocks, at + row, level * load(tables, table + row, 8) + rest)
            store_rows(blocks, at, transform.inverse(load_rows(blocks, at), tuned))
