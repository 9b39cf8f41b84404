"""Planes to 8x8 blocks in the order in which a line buffer yields them, and back.

Units go left to right, then down. A unit is one block of each plane; with subsampling it is four luma blocks
(top left, top right, bottom left, bottom right) and one of each chroma plane.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .parameters import Layout


def forward(planes: list[NDArray[Any]], frame: Layout) -> NDArray[Any]:
    """(N, 8, 8) blocks. Each plane repeats its own last column and line to fill whole units."""
    rows, columns = (-(-size // frame.unit) for size in planes[0].shape)
    parts = []
    for index, plane in enumerate(planes):
        side = 1 if index else frame.unit // 8
        padding = (0, 8 * side * rows - plane.shape[0]), (0, 8 * side * columns - plane.shape[1])
        tiles = np.pad(plane, padding, mode="edge").reshape(rows, side, 8, columns, side, 8)
        parts.append(tiles.transpose(0, 3, 1, 4, 2, 5).reshape(rows * columns, side * side, 8, 8))
    return np.concatenate(parts, axis=1).reshape(-1, 8, 8)


def inverse(blocks: NDArray[Any], frame: Layout, lines: int) -> list[NDArray[Any]]:
    """The planes of `lines` lines of the frame, without their padding."""
    units = blocks.reshape(-1, frame.columns, len(frame.planes), 8, 8)
    planes = []
    for index in sorted(set(frame.planes)):
        side = 1 if index else frame.unit // 8
        tiles = units[:, :, np.equal(frame.planes, index)].reshape(-1, frame.columns, side, side, 8, 8)
        plane = tiles.transpose(0, 2, 4, 1, 3, 5).reshape(-1, 8 * side * frame.columns)
        scale = frame.unit // (8 * side)
        planes.append(plane[: -(-lines // scale), : -(-frame.header.width // scale)])
    return planes
