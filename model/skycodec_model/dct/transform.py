"""The 8x8 DCT: Loeffler's graph with the factors of the paper's Table 1 (its section 3.2).

Both profiles share the forward transform, whose gain is at most 8 in each direction. Profile `paper` has the
paper's approximate inverse and `tuned` the exact one. Scale factors are left to the quantiser.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .matrices import Q_DIV, Q_MUL

#: Fraction bits of the dequantised coefficients, and so of the inverse transform's result.
OUTPUT_FRACTION_BITS = 6

#: A factor (n, k) turns x into (n * x) >> k. A rotator's factors are a, b - a and a + b.
Factor = tuple[int, int]
Rotator = tuple[Factor, Factor, Factor]
EVEN: Rotator = (1, 1), (53, 6), (117, 6)
ODD: Rotator = (3, 2), (1, 4), (45, 5)
ODD_INVERSE: dict[str, Rotator] = {"paper": ((3, 2), (3, 5), (45, 5)), "tuned": ((3, 2), (3, 5), (23, 4))}
#: ODD's determinant is 1 + 7/512. The exact inverse gives the two unrotated terms the same gain.
ODD_EXCESS: Factor = (7, 9)

_D = [Fraction(23, 16) if k in (3, 5) else 1 for k in range(8)]
_ODD, _EVEN = Fraction(512, 519), Fraction(8192, 8249)
#: What the dequantiser multiplies frequency k by, in each direction, ahead of the inverse graph.
INVERSE_SCALES = {
    "paper": [Fraction(Q_MUL[k], Q_DIV[k]) * _D[k] for k in range(8)],
    "tuned": [Fraction(s) / 8 for s in (1, _ODD, _EVEN, 2 * _ODD, 1, 2 * _ODD, _EVEN, _ODD)],
}


def _times(factor: Factor, x: NDArray[Any]) -> NDArray[Any]:
    return (factor[0] * x) >> factor[1]


def _rotate_even(i0: NDArray[Any], i1: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    shared = _times(EVEN[0], i0 + i1)
    return shared + _times(EVEN[1], i1), shared - _times(EVEN[2], i0)


def _rotate_odd(rotator: Rotator, i0: NDArray[Any], i1: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Here b - a is negative, and the rotator holds its magnitude."""
    shared = _times(rotator[0], i0 + i1)
    return shared - _times(rotator[1], i1), shared - _times(rotator[2], i0)


def forward_1d(samples: NDArray[Any], axis: int = -1) -> NDArray[Any]:
    """The 8-point transform along an axis."""
    x = np.moveaxis(samples, axis, 0)
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    d7, d6, d5, d4 = x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4]
    e0, e1 = s0 + s3, s1 + s2
    x2, x6 = _rotate_even(s1 - s2, s0 - s3)
    t4, t7 = _rotate_odd(ODD, d4, d7)
    p, q = t7 + d5, t4 + d6
    return np.stack([e0 + e1, p + q, x2, t7 - d5, e0 - e1, t4 - d6, x6, p - q], axis=axis)


def inverse_1d(coefficients: NDArray[Any], profile: str, axis: int = -1) -> NDArray[Any]:
    """The 8-point inverse of coefficients that were multiplied by INVERSE_SCALES."""
    z = np.moveaxis(coefficients, axis, 0)
    e0, e1 = z[0] + z[4], z[0] - z[4]
    e3, e2 = _rotate_even(z[6], z[2])
    s0, s1, s2, s3 = e0 + e3, e1 + e2, e1 - e2, e0 - e3
    p, q = z[1] + z[7], z[1] - z[7]
    d7, d4 = _rotate_odd(ODD_INVERSE[profile], p + z[3], q + z[5])
    d5, d6 = p - z[3], q - z[5]
    if profile == "tuned":
        d5, d6 = d5 + _times(ODD_EXCESS, d5), d6 + _times(ODD_EXCESS, d6)
    return np.stack([s0 + d7, s1 + d6, s2 + d5, s3 + d4, s3 - d4, s2 - d5, s1 - d6, s0 - d7], axis=axis)


def forward(blocks: NDArray[Any]) -> NDArray[Any]:
    """(..., 8, 8) samples to coefficients [v, u]: down the columns, then along the rows."""
    return forward_1d(forward_1d(blocks, axis=-2), axis=-1)


def inverse(coefficients: NDArray[Any], profile: str) -> NDArray[Any]:
    """Dequantised (..., 8, 8) coefficients to samples: along the rows, then down the columns."""
    return inverse_1d(inverse_1d(coefficients, profile, axis=-1), profile, axis=-2)
