"""Quantisation matrices as 16-bit codes, and their short forms in a packed zone.

A code is a premultiplied divisor (Q' of the paper's equation 3) in floating point. Its mantissa is that of
the reciprocal, so dividing by it exactly takes one multiplication and one shift. Larger codes divide by more.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter

from ..errors import DamageError

#: Fraction bits of the samples that enter the transform.
FRACTION_BITS = 2
MANTISSA_BITS = 10
MIN_EXPONENT = 3
MIN_CODE = MIN_EXPONENT << MANTISSA_BITS
#: Equation 3: the transform leaves out a factor of 45/32, its square root of two, at frequencies 3 and 5.
Q_MUL = (1, 1, 1, 45, 1, 45, 1, 1)
Q_DIV = (8, 8, 8, 256, 8, 256, 8, 8)
#: An entry of one of the paper's raw matrices is a step of this many sample units.
STEP_PER_RAW = 8

#: 64 codes, row by row: entry 8v + u has vertical frequency v and horizontal frequency u.
Matrix = tuple[int, ...]
#: An exact fraction: numerator and denominator.
Ratio = tuple[int, int]

#: What equation 3 multiplies each raw entry by.
_GAINS = [((Q_DIV[v] * Q_DIV[u]) << FRACTION_BITS, Q_MUL[v] * Q_MUL[u]) for v in range(8) for u in range(8)]
_FLOAT_GAINS = [top / bottom for top, bottom in _GAINS]
#: Rate control builds several matrices for a frame, so only entries that can differ are worked out: in a flat
#: matrix one for each gain, and in a symmetric one a triangle.
_UNLIKE = sorted({_GAINS.index(gain) for gain in _GAINS})
_fill_flat = itemgetter(*(_UNLIKE.index(_GAINS.index(gain)) for gain in _GAINS))
_TRIANGLE = [(v, u) for v in range(8) for u in range(v, 8)]
_fill_symmetric = itemgetter(*(_TRIANGLE.index((min(v, u), max(v, u))) for v in range(8) for u in range(8)))
_INNER = [(v, u, _FLOAT_GAINS[8 * v + u]) for v, u in _TRIANGLE[8:]]
#: A multiplier in floating point is good to 1e-11, so its rounding is sure unless it is this close to a half.
_TIE = 1e-7


@dataclass(frozen=True)
class Quality:
    """The matrices of one zone, as a core's registers hold them. `chroma` is empty without colour."""

    luma: Matrix
    chroma: Matrix = ()

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        return (self.luma, self.chroma) if self.chroma else (self.luma,)


def max_code(bits: int) -> int:
    """The largest code, which turns every coefficient of a `bits`-bit picture into zero."""
    return ((bits + FRACTION_BITS + 8) << MANTISSA_BITS) - 1


def reciprocal(code: int) -> tuple[int, int]:
    """The multiplier and shift of a code, whose divisor is 2**shift / multiplier."""
    exponent, mantissa = divmod(code, 1 << MANTISSA_BITS)
    return (2 << MANTISSA_BITS) - 1 - mantissa, exponent + MANTISSA_BITS


def to_code(raw: Ratio, index: int, bits: int) -> int:
    """Premultiply entry `index` of a raw matrix, and return the nearest code in range."""
    top, bottom = raw[0] * _GAINS[index][0], raw[1] * _GAINS[index][1]
    if top <= 0:
        return MIN_CODE
    exponent = ((top - 1) // bottom).bit_length()  # The least whose power of two is not below the divisor.
    multiplier = ((bottom << (exponent + MANTISSA_BITS + 1)) + top) // (2 * top)
    code = ((exponent + 2) << MANTISSA_BITS) - 1 - multiplier
    return min(max(code, MIN_CODE), max_code(bits))


def _quick_codes(divisors: list[float], bits: int) -> list[int]:
    """What `to_code` makes of premultiplied entries, or nothing if one is near a tie or out of range."""
    codes, one = [], 1 << MANTISSA_BITS
    for fraction, exponent in map(math.frexp, divisors):
        multiplier = one / fraction + 0.5
        if not _TIE < multiplier % 1 < 1 - _TIE:
            return []
        codes.append((exponent + 2) * one - 1 - math.floor(multiplier))
    return codes if min(codes) >= MIN_CODE and max(codes) <= max_code(bits) else []


def to_codes(raw: Sequence[float], bits: int) -> tuple[int, ...]:
    """The codes of a raw matrix's first entries, which are positive."""
    divisors = [min(entry * gain, 1e300) for entry, gain in zip(raw, _FLOAT_GAINS, strict=False)]
    exact = (to_code(entry.as_integer_ratio(), index, bits) for index, entry in enumerate(raw))
    return tuple(_quick_codes(divisors, bits) or exact)


def to_raw(code: int, index: int) -> Ratio:
    """The raw matrix entry that a code stands for at `index`."""
    (top, bottom), (multiplier, shift) = _GAINS[index], reciprocal(code)
    return bottom << shift, multiplier * top


@lru_cache(maxsize=1024)
def expand(codes: tuple[int, ...], bits: int) -> Matrix:
    """The matrix that 1, 8 or 64 codes stand for.

    One code gives the same step everywhere. Eight are the first row of a matrix whose raw entries are
    Q[v][u] = Q[0][v] + Q[0][u] - Q[0][0], as those of the paper's equation 4 are.
    """
    if len(codes) == 64:
        return codes
    if len(codes) == 1:
        return tuple(_fill_flat([to_code(to_raw(codes[0], 0), index, bits) for index in _UNLIKE]))
    row = list(map(to_raw, codes, range(8)))
    near = [top / bottom for top, bottom in row]
    first = near[0]
    # A row that falls can make the sum cancel, and lose the precision of floating point.
    if min(near) > 0.75 * first:
        inner = _quick_codes([(near[v] + near[u] - first) * gain for v, u, gain in _INNER], bits)
        if inner:
            return tuple(_fill_symmetric([*codes, *inner]))
    e, f = row[0]
    entries = [(a * d * f + c * b * f - e * b * d, b * d * f) for a, b in row for c, d in row]
    return tuple(to_code(raw, index, bits) for index, raw in enumerate(entries))


@lru_cache(maxsize=1024)
def shorten(matrix: Matrix, bits: int) -> tuple[int, ...]:
    """The fewest codes that expand to `matrix`."""
    counts = (1, 8, 64) if matrix[0] == matrix[1] else (8, 64)
    return next(matrix[:count] for count in counts if expand(matrix[:count], bits) == matrix)


def write_codes(codes: tuple[int, ...]) -> bytes:
    return struct.pack(f"<{len(codes)}H", *codes)


def read_matrix(data: bytes | memoryview, start: int, count: int, bits: int) -> tuple[Matrix, int]:
    """The matrix whose `count` codes are at `start`, and where they end."""
    end = start + 2 * count
    if count not in (1, 8, 64) or end > len(data):
        raise DamageError(f"a matrix of {count} codes is invalid or cut off")
    codes = struct.unpack_from(f"<{count}H", data, start)
    if min(codes) < MIN_CODE or max(codes) > max_code(bits):
        raise DamageError(f"matrix codes from {min(codes)} to {max(codes)} are out of range")
    return expand(codes, bits), end
