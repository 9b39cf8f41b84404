"""The 8x8 DCT on vectors. A block is a tuple of eight rows, so one pass transforms all eight columns."""

from typing import Any

from skycodec.runtime.jit import inline
from skycodec.runtime.simd import transpose
from skycodec_model.dct.transform import EVEN, ODD, ODD_EXCESS, ODD_INVERSE

_PAPER, _TUNED = ODD_INVERSE["paper"], ODD_INVERSE["tuned"]


@inline
def _times(factor: Any, x: Any) -> Any:
    return (x * factor[0]) >> factor[1]


@inline
def _rotate_even(i0: Any, i1: Any) -> Any:
    shared = _times(EVEN[0], i0 + i1)
    return shared + _times(EVEN[1], i1), shared - _times(EVEN[2], i0)


@inline
def _rotate_odd(rotator: Any, i0: Any, i1: Any) -> Any:
    shared = _times(rotator[0], i0 + i1)
    return shared - _times(rotator[1], i1), shared - _times(rotator[2], i0)


@inline
def _forward_pass(rows: Any) -> Any:
    x0, x1, x2, x3, x4, x5, x6, x7 = rows
    s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    d7, d6, d5, d4 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    e0, e1 = s0 + s3, s1 + s2
    c2, c6 = _rotate_even(s1 - s2, s0 - s3)
    t4, t7 = _rotate_odd(ODD, d4, d7)
    p, q = t7 + d5, t4 + d6
    return e0 + e1, p + q, c2, t7 - d5, e0 - e1, t4 - d6, c6, p - q


@inline
def _inverse_pass(rows: Any, tuned: bool) -> Any:
    z0, z1, z2, z3, z4, z5, z6, z7 = rows
    e0, e1 = z0 + z4, z0 - z4
    e3, e2 = _rotate_even(z6, z2)
    s0, s1, s2, s3 = e0 + e3, e1 + e2, e1 - e2, e0 - e3
    p, q = z1 + z7, z1 - z7
    d5, d6 = p - z3, q - z5
    if tuned:
        d7, d4 = _rotate_odd(_TUNED, p + z3, q + z5)
        d5, d6 = d5 + _times(ODD_EXCESS, d5), d6 + _times(ODD_EXCESS, d6)
    else:
        d7, d4 = _rotate_odd(_PAPER, p + z3, q + z5)
    return s0 + d7, s1 + d6, s2 + d5, s3 + d4, s3 - d4, s2 - d5, s1 - d6, s0 - d7


@inline
def forward(rows: Any) -> Any:
    return transpose(_forward_pass(transpose(_forward_pass(rows))))


@inline
def inverse(rows: Any, tuned: bool) -> Any:
    return _inverse_pass(transpose(_inverse_pass(transpose(rows), tuned)), tuned)
