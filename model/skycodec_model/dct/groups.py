"""The byte streams of profile `tuned`, in place of tuples.

Zstandard has one Huffman table per block of input and no contexts, so this stage sorts the values into
streams of like statistics. Each eight values of the scan are a group, and its largest value picks its class.
Four streams carry the classes, and each class has a stream for its values. Small values share a byte, which
lets a Huffman code spend less than a bit on each.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError

GROUP = 8
#: The largest folded value of classes 0 to 6. Class 7, WIDE, holds any.
PEAKS = (0, 2, 6, 14, 30, 78, 254)
WIDE = len(PEAKS)
#: For classes 1 to 6, the base and the number of the digits in a byte, least significant first.
DIGITS = {1: (3, 4), 2: (16, 2), 3: (16, 2), 4: (256, 1), 5: (256, 1), 6: (256, 1)}
#: A class symbol is MORE * (another symbol follows for this block) + 8 * second class + first class.
MORE = 64
PAIRS = 4


def fold(values: NDArray[Any]) -> NDArray[Any]:
    """0, -1, 1, -2, 2... as 0, 1, 2, 3, 4..."""
    return np.where(values < 0, -2 * values - 1, 2 * values)


def unfold(folded: NDArray[Any]) -> NDArray[Any]:
    return np.where(folded % 2, -(folded + 1) // 2, folded // 2)


def forward(values: NDArray[Any]) -> tuple[list[bytes], int]:
    """The streams of (N, 64) values, and the bytes per value of class WIDE."""
    groups = fold(values).reshape(-1, 2 * PAIRS, GROUP)
    classes = np.searchsorted(PEAKS, groups.max(axis=-1))
    streams, present = [], np.ones(len(groups), bool)
    for pair in range(PAIRS):
        more = classes[:, 2 * pair + 2 :].any(axis=1)
        streams.append((MORE * more + 8 * classes[:, 2 * pair + 1] + classes[:, 2 * pair])[present])
        present = more
    for index, (base, digits) in DIGITS.items():
        streams.append(groups[classes == index].reshape(-1, digits) @ base ** np.arange(digits))
    wide = groups[classes == WIDE].ravel()
    long_bytes = max(1, -(-int(wide.max(initial=0)).bit_length() // 8))
    streams += [(wide >> 8 * byte) & 255 for byte in range(long_bytes)]
    return [stream.astype(np.uint8).tobytes() for stream in streams], long_bytes


def inverse(data: bytes, long_bytes: int, blocks: int) -> NDArray[np.int64]:
    """The (blocks, 64) values of the joined streams. Each stream's length follows from those before it."""
    rest = np.frombuffer(data, np.uint8).astype(np.int64)

    def take(count: int) -> NDArray[np.int64]:
        nonlocal rest
        if count > len(rest):
            raise DamageError("the streams end before the zone does")
        stream, rest = rest[:count], rest[count:]
        return stream

    classes, present = np.zeros((blocks, 2 * PAIRS), np.int64), np.arange(blocks)
    for pair in range(PAIRS):
        symbols = take(len(present))
        if np.any(symbols >= (MORE if pair == PAIRS - 1 else 2 * MORE)):
            raise DamageError("a class symbol is invalid")
        classes[present, 2 * pair], classes[present, 2 * pair + 1] = symbols % 8, symbols // 8 % 8
        present = present[symbols >= MORE]
    groups = np.zeros((blocks, 2 * PAIRS, GROUP), np.int64)
    for index, (base, digits) in DIGITS.items():
        stream = take(int(np.sum(classes == index)) * GROUP // digits)
        groups[classes == index] = (stream[:, None] // base ** np.arange(digits) % base).reshape(-1, GROUP)
    for byte in range(long_bytes):
        groups[classes == WIDE] += take(int(np.sum(classes == WIDE)) * GROUP).reshape(-1, GROUP) << 8 * byte
    if len(rest):
        raise DamageError("the streams overrun the zone")
    return unfold(groups).reshape(-1, 64)
