"""Choosing parts that stand for the whole, without random numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_GOLDEN = (math.sqrt(5) - 1) / 2


def scattered(count: int) -> NDArray[np.intp]:
    """The numbers below `count`, in an order whose every beginning is spread evenly over them."""
    return np.argsort(np.arange(count) * _GOLDEN % 1, kind="stable")


def mosaic(image: NDArray[Any], height: int, width: int, tile: tuple[int, int]) -> NDArray[Any]:
    """Tiles from all over an (H, W, C) image, joined into one of at most this size. Tiles keep their grid."""
    tall, wide = min(tile[0], height, image.shape[0]), min(tile[1], width, image.shape[1])
    rows, columns = image.shape[0] // tall, image.shape[1] // wide
    down, across = min(height // tall, rows), min(width // wide, columns)
    tiles = image[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide, -1)
    # Each tile comes from its own cell of a coarse grid, so that none is taken twice.
    edges_y, edges_x = np.arange(down + 1) * rows // down, np.arange(across + 1) * columns // across
    turn = (np.arange(down * across).reshape(down, across) * _GOLDEN + 0.5) % 1
    y = edges_y[:-1, None] + (turn * np.diff(edges_y)[:, None]).astype(np.intp)
    x = edges_x[:-1] + (turn * 7 % 1 * np.diff(edges_x)).astype(np.intp)
    return np.ascontiguousarray(tiles[y, :, x].swapaxes(1, 2)).reshape(down * tall, across * wide, -1)
