"""The order of a block's coefficients. Both coders take them as vertical pairs, one pair a clock in a core.

A block's last row, and in `paper` its last column, is followed by zeros if it has no partner.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.int64]


def scan_shape(shape: tuple[int, ...], tuned: bool) -> tuple[int, int, int]:
    """The shape that `forward` gives a (subbands, rows, columns) block."""
    subbands, rows, columns = shape
    pairs = (rows + 1) // 2
    return (columns * pairs, subbands, 2) if tuned else (subbands, (columns + 1) // 2 * pairs, 4)


def forward(block: Array, tuned: bool) -> Array:
    """A (subbands, rows, columns) block in coding order.

    `tuned` gives (slots, subbands, 2): slots go down each column, then right, and hold a pair of each subband.
    `paper` gives (subbands, quads, 4): quads go down, then right, and hold their left pair, then their right.
    """
    subbands, rows, columns = block.shape
    padded = np.pad(block, ((0, 0), (0, rows % 2), (0, 0 if tuned else columns % 2)))
    pairs = padded.reshape(subbands, (rows + 1) // 2, 2, -1, 1 if tuned else 2)
    ordered = pairs.transpose(3, 1, 0, 4, 2) if tuned else pairs.transpose(0, 3, 1, 4, 2)
    return ordered.reshape(scan_shape(block.shape, tuned))


def inverse(scanned: Array, shape: tuple[int, ...], tuned: bool) -> Array:
    """The block of this shape, without its padding."""
    numbers = forward(np.arange(1, 1 + np.prod(shape)).reshape(shape), tuned)
    block = np.zeros(1 + np.prod(shape), np.int64)
    block[numbers] = scanned
    return block[1:].reshape(shape)
