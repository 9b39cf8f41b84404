"""What the decoder does to finished pixels: halving them for `reduce`, and filling in lost rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Samples blended at a time, to bound the memory that a long gap takes.
_CHUNK_SAMPLES = 2**18


def reduce(pixels: NDArray[Any], steps: int) -> NDArray[Any]:
    """(H, W, C) pixels, `steps` times replaced by the rounded mean of each 2x2. Odd edges are repeated."""
    for _ in range(steps):
        height, width, bands = pixels.shape
        if height % 2 or width % 2:
            pixels = np.pad(pixels, ((0, height % 2), (0, width % 2), (0, 0)), mode="edge")
        rows = np.add(
            pixels[0::2], pixels[1::2], dtype=np.int32 if pixels.itemsize <= 2 else np.int64, casting="unsafe"
        )
        halved = np.empty((len(rows), rows.shape[1] // 2, bands), pixels.dtype)
        for band in range(bands):  # NumPy is slow along a short last axis.
            halved[..., band] = (rows[:, 0::2, band] + rows[:, 1::2, band] + 2) >> 2
        pixels = halved
    return pixels


def conceal(plane: NDArray[Any], first: int, end: int, middle: int) -> None:
    """Fill rows `first` up to `end` by blending the rows around them, or with `middle` if there are none."""
    around = [plane[row].astype(np.float64) for row in (first - 1, end) if 0 <= row < len(plane)]
    if len(around) < 2:
        plane[first:end] = around[0] if around else middle
        return
    above, below = around
    chunk = 1 + _CHUNK_SAMPLES // plane.shape[1]
    for top in range(first, end, chunk):
        share = (np.arange(top, min(top + chunk, end)) - first + 1) / (end - first + 1)
        plane[top : top + len(share)] = np.rint(above + (below - above) * share[:, None])
