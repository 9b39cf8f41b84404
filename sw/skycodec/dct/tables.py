"""The ANS tables of profile `tuned`, laid out for the kernels."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.ans import spread
from skycodec_model.dct import tables
from skycodec_model.dct.tables import PAIR_STATE_BITS, SIZE_STATE_BITS


class Encoding(NamedTuple):
    """From a state x that has its top bit, a symbol sheds n = (x + rules[2i]) >> 16 bits, and leads to the
    state successors[(x >> n) + rules[2i + 1]]. Here i counts the symbols of all tables, and a symbol
    that a table lacks has a first rule of `LACKING`."""

    rules: NDArray[np.int32]
    successors: NDArray[np.uint16]


LACKING = -(2**30)


def _lengths(numbers: NDArray[np.int64], bits: int) -> NDArray[np.int64]:
    """The bits that bring each number up to a whole state."""
    return bits + 1 - np.frexp(numbers)[1].astype(np.int64)


def _states(frequencies: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.stack([spread(row) for row in frequencies], axis=1)


def _encoding(frequencies: NDArray[np.int64], bits: int) -> Encoding:
    symbols, numbers = _states(frequencies)
    starts = np.cumsum(frequencies).reshape(frequencies.shape) - 2 * frequencies
    successors = np.empty(symbols.size, np.uint16)
    successors[np.take_along_axis(starts, symbols, axis=1) + numbers] = np.arange(1 << bits, 2 << bits)
    lengths = _lengths(frequencies, bits)
    shedding = np.where(frequencies, (lengths << 16) - (frequencies << lengths), LACKING)
    return Encoding(np.stack([shedding, starts], axis=2).astype(np.int32).ravel(), successors)


def _decoding(frequencies: NDArray[np.int64], bits: int, field: int, dtype: Any) -> NDArray[Any]:
    """For each state: from the low bits up, a `field` each for the symbol and for the count of bits to read,
    and the state to which they are added."""
    symbols, numbers = _states(frequencies)
    lengths = _lengths(numbers, bits)
    return (
        (symbols | (lengths << field) | (((numbers << lengths) - (1 << bits)) << (2 * field)))
        .astype(dtype)
        .ravel()
    )


@cache
def encoding() -> tuple[Encoding, Encoding]:
    """For sizes and for pairs."""
    return _encoding(tables.size_frequencies(), SIZE_STATE_BITS), _encoding(
        tables.pair_frequencies(), PAIR_STATE_BITS
    )


@cache
def decoding() -> tuple[NDArray[np.uint16], NDArray[np.uint32]]:
    """For sizes, in fields of 4 bits, and for pairs, in fields of 8."""
    return _decoding(tables.size_frequencies(), SIZE_STATE_BITS, 4, np.uint16), _decoding(
        tables.pair_frequencies(), PAIR_STATE_BITS, 8, np.uint32
    )
