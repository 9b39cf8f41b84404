"""Planes to 8x8 blocks in the order in which a line buffer yields them, and back.

Every eight lines give a stripe of luma blocks, left to right, and then a stripe of each chroma plane.
Subsampled chroma follows every second luma stripe, and the last.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .parameters import Layout


def owners(frame: Layout, lines: int) -> NDArray[np.intp]:
    """The plane of each block of a packet of `lines` lines."""
    return np.concatenate([np.full(frame.columns(plane), plane) for plane, _ in frame.stripes(lines)])


def forward(planes: list[NDArray[Any]], frame: Layout) -> NDArray[Any]:
    """(N, 8, 8) blocks. Each plane repeats its own last column and line to fill whole blocks."""
    padded = [np.pad(plane, [(0, -size % 8) for size in plane.shape], mode="edge") for plane in planes]
    stripes = [padded[plane][8 * row : 8 * row + 8] for plane, row in frame.stripes(len(planes[0]))]
    return np.concatenate([stripe.reshape(8, -1, 8).swapaxes(0, 1) for stripe in stripes])


def inverse(blocks: NDArray[Any], frame: Layout, lines: int) -> list[NDArray[Any]]:
    """The planes of `lines` lines of the frame, without their padding."""
    owner = owners(frame, lines)
    planes = []
    for plane in range(owner.max() + 1):
        columns = frame.columns(plane)
        padded = blocks[owner == plane].reshape(-1, columns, 8, 8).swapaxes(1, 2).reshape(-1, 8 * columns)
        planes.append(padded[: frame.plane_size(plane, lines), : frame.plane_size(plane, frame.header.width)])
    return planes
