"""The signature of pixels, as `skycodec_model.signature` defines it, at the speed of memory."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import MARK_ROWS, SIGNATURE_POLYNOMIAL, SIGNATURE_SEED

from ..runtime.threads import thread_map
from . import kernels

#: A thread's share. Less is over before the thread has started.
_PART_BYTES = 1 << 22


def _multiply(a: int, b: int) -> int:
    product = 0
    for bit in reversed(range(32)):
        feedback = SIGNATURE_POLYNOMIAL if product >> 31 else 0
        product = ((product << 1) & 0xFFFFFFFF) ^ feedback ^ (a * ((b >> bit) & 1))
    return product


@lru_cache(maxsize=256)
def _power(exponent: int) -> int:
    """The factor by which so many samples of zero multiply the register."""
    if exponent < 32:
        return 1 << exponent
    return _multiply(_power(exponent // 2), _power(exponent - exponent // 2))


def _signed(rows: NDArray[Any], first_rows: int, bits: int, register: int, threads: int) -> tuple[int, int]:
    """The register after the first rows, and after all."""
    if not (rows.flags.c_contiguous and rows.dtype.isnative and sys.byteorder == "little"):
        rows = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<"))
    # Read-only, so that one compiled kernel serves every array.
    data, itemsize = np.frombuffer(rows.data.toreadonly(), np.uint8), rows.itemsize
    first, mask = min(first_rows, len(rows)) * (len(data) // max(len(rows), 1)), (1 << min(bits, 32)) - 1
    if threads == 1 or len(data) <= first + _PART_BYTES:
        return kernels.sign(data, first, itemsize, mask, register)
    top = register = kernels.sign(data[:first], first, itemsize, mask, register)[0]
    parts = [data[at : at + _PART_BYTES] for at in range(first, len(data), _PART_BYTES)]
    signed = thread_map(lambda part: kernels.sign(part, 0, itemsize, mask, 0)[1], parts, threads)
    for part, own in zip(parts, signed, strict=True):
        register = _multiply(register, _power(len(part) // itemsize)) ^ own
    return top, register


def signature(rows: NDArray[Any], bits: int, register: int = SIGNATURE_SEED, threads: int = 1) -> int:
    """The register after these rows."""
    return _signed(rows, 0, bits, register, threads)[1]


def top_and_whole(image: NDArray[Any], bits: int, threads: int = 1) -> tuple[int, int]:
    """The signatures of a picture's first MARK_ROWS rows, and of all of it."""
    return _signed(image, MARK_ROWS, bits, SIGNATURE_SEED, threads)
