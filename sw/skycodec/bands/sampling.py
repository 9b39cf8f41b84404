"""The part of a picture that a transform is fitted to: tiles from all over it, or all of a small one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIDE = 48
#: A sample is this share of its picture, within these numbers of tiles.
_SHARE, _FEWEST_TILES, _MOST_TILES = 1 / 32, 12, 48
#: Many bands get fewer tiles, down to two.
_MOST_SAMPLES = 1 << 21
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def take(blocks: Iterable[NDArray[Any]], height: int, width: int, bands: int) -> NDArray[Any]:
    """(C, tiles, rows, columns) samples of a picture that comes as (n, W, C) blocks of rows, of any sizes."""
    count = min(max(round(_SHARE * height * width / SIDE**2), _FEWEST_TILES), _MOST_TILES)
    pixels = SIDE**2 * max(min(count, _MOST_SAMPLES // (bands * SIDE**2)), 2)
    if height * width <= pixels:
        count, rows, columns = 1, height, width
    else:
        rows, columns = min(height, SIDE), min(width, SIDE)
        count = min(pixels // (rows * columns), _MOST_TILES)
    # Evenly down the picture, and across it by a sequence that leaves no wide gap. Even corners keep the
    # wavelet's phase, which matters to bands that were enlarged by repetition.
    turns = np.arange(count) + 0.5
    tops = (turns / count * (height - rows)).astype(int) // 2 * 2
    lefts = (turns * _GOLDEN_RATIO % 1 * (width - columns)).astype(int) // 2 * 2
    tiles, row = None, 0
    for block in blocks:
        if tiles is None:
            tiles = np.empty((bands, count, rows, columns), block.dtype)
        for tile, (top, left) in enumerate(zip(tops.tolist(), lefts.tolist(), strict=True)):
            first, stop = max(top, row), min(top + rows, row + len(block))
            if first < stop:
                part = block[first - row : stop - row, left : left + columns]
                tiles[:, tile, first - top : stop - top] = part.transpose(2, 0, 1)
        row += len(block)
    assert tiles is not None
    return tiles
