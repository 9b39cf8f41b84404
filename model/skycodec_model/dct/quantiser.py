"""Coefficients to levels by the premultiplied matrices, and back (the paper's section 3.3.1)."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .matrices import FRACTION_BITS, Matrix, reciprocal
from .parameters import ROUNDING_BITS, ROUNDINGS, Layout, word_bits
from .transform import INVERSE_SCALES, OUTPUT_FRACTION_BITS

_SCALES = {
    profile: [(v * u).as_integer_ratio() for v in scales for u in scales]
    for profile, scales in INVERSE_SCALES.items()
}


def offsets(frame: Layout) -> list[int]:
    """The rounding offset of each entry. `tuned` rounds DC to the nearest, so that means have no bias."""
    return [ROUNDINGS["nearest"] if frame.tuned else frame.rounding] + [frame.rounding] * 63


def factor_bits(bits: int) -> int:
    """Fraction bits of the dequantiser's factors: enough for the largest level."""
    return bits + 8


@lru_cache(maxsize=1024)
def factors(matrix: Matrix, profile: str, bits: int) -> tuple[int, ...]:
    """The premultiplied matrix for dequantisation (D' of equation 3), in fixed point."""
    point = factor_bits(bits) + OUTPUT_FRACTION_BITS - FRACTION_BITS
    return tuple(
        (top << (shift + point)) // (bottom * multiplier)
        for (multiplier, shift), (top, bottom) in zip(map(reciprocal, matrix), _SCALES[profile], strict=True)
    )


def forward(coefficients: NDArray[np.int64], matrix: Matrix, frame: Layout) -> NDArray[np.int64]:
    """Levels of (..., 8, 8) coefficients: each magnitude over its divisor, plus the offset, truncated."""
    multiplier, shift = np.array([reciprocal(code) for code in matrix], np.int64).T.reshape(2, 8, 8)
    quotient = (np.abs(coefficients) * multiplier) >> (shift - ROUNDING_BITS)
    return np.sign(coefficients) * ((quotient + np.reshape(offsets(frame), (8, 8))) >> ROUNDING_BITS)


def inverse(levels: NDArray[Any], matrix: Matrix, frame: Layout) -> NDArray[Any]:
    """(..., 8, 8) coefficients for the inverse transform, in the decoder's word size."""
    profile, bits = frame.header.profile, frame.header.bits
    word, point = word_bits(bits), factor_bits(bits)
    # At 41 bits a product has 100, so this takes Python's integers.
    table = np.array(factors(matrix, profile, bits), object).reshape(8, 8)
    values = (levels.astype(f"int{word}").astype(object) * table + (1 << (point - 1))) >> point
    return (values % 2**word).astype(f"uint{word}").view(f"int{word}")
