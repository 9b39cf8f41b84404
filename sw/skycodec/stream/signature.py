"""The signature of pixels, as `skycodec_model.signature` defines it, at the speed of memory."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import SIGNATURE_POLYNOMIAL, SIGNATURE_SEED

from ..runtime.threads import thread_map
from . import kernels

#: A thread's share. Less is over before the thread has started.
_PART_BYTES = 1 << 22
_RING_BYTES = kernels.RING_VECTORS * kernels.VECTOR_BYTES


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


def signature(rows: NDArray[Any], bits: int, register: int = SIGNATURE_SEED, threads: int = 1) -> int:
    """The register after these rows."""
    data = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    data.flags.writeable = False  # So that one compiled kernel serves every array.
    mask = (1 << min(bits, 32)) - 1

    def sign(part: NDArray[np.uint8], start: int = 0) -> int:
        space = np.zeros((2, _RING_BYTES), np.uint8)
        return int(kernels.sign(part, rows.itemsize, mask, start, space[0], space[1]))

    if threads == 1 or len(data) <= _PART_BYTES:
        return sign(data, register)
    parts = [data[at : at + _PART_BYTES] for at in range(0, len(data), _PART_BYTES)]
    for part, own in zip(parts, thread_map(sign, parts, threads), strict=True):
        register = _multiply(register, _power(len(part) // rows.itemsize)) ^ own
    return register
