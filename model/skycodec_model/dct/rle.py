"""Two-size run-length coding (the paper's section 3.4).

A tuple is a skip byte and a little-endian signed value. The skip byte's low seven bits count the zeros before
the value; its top bit says that the value is long instead of one byte. The 128th zero of a run is itself
coded as a value, and zeros after the last tuple are implied.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError

MAX_SKIP = 127
LONG_FLAG = 0x80


def least_long_bytes(low: int, high: int) -> int:
    """The size of long values in a packed zone: the paper's two bytes, or as many as its extremes need."""
    return max(2, max(~low, high).bit_length() // 8 + 1)


def tuples(values: NDArray[Any]) -> list[tuple[int, int]]:
    """The (skip, value) pairs of a sequence."""
    pairs, skip = [], 0
    for value in values.ravel().tolist():
        if value or skip == MAX_SKIP:
            pairs.append((skip, value))
            skip = 0
        else:
            skip += 1
    return pairs


def to_bytes(pairs: Iterable[tuple[int, int]], long_bytes: int) -> bytes:
    out = bytearray()
    for skip, value in pairs:
        short = -128 <= value <= 127
        out.append(skip if short else skip | LONG_FLAG)
        out += value.to_bytes(1 if short else long_bytes, "little", signed=True)
    return bytes(out)


def forward(values: NDArray[Any], long_bytes: int) -> bytes:
    return to_bytes(tuples(values), long_bytes)


def inverse(data: bytes, long_bytes: int, count: int) -> NDArray[np.int64]:
    """The `count` values that `data` codes."""
    values = np.zeros(count, np.int64)
    start = place = 0
    while start < len(data):
        end = start + 1 + (long_bytes if data[start] & LONG_FLAG else 1)
        place += data[start] & MAX_SKIP
        if end > len(data) or place >= count:
            raise DamageError("the tuples are cut off or overrun the zone")
        values[place] = int.from_bytes(data[start + 1 : end], "little", signed=True)
        start, place = end, place + 1
    if count - place > MAX_SKIP:
        raise DamageError("the tuples end before the zone does")
    return values
