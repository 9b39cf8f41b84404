"""Generated pictures for demos, tests and simulation. The same arguments give the same samples anywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Error

CONTENTS = ("terrain", "noise", "checker", "black", "white", "impulses")


def _smooth_noise(rng: np.random.RandomState, height: int, width: int, cell: int) -> NDArray[np.int64]:
    """Random 12-bit values on a grid of `cell` pixels, interpolated in integers."""
    grid = rng.randint(-2048, 2048, (height // cell + 2, width // cell + 2), dtype=np.int64)
    (y, fy), (x, fx) = np.divmod(np.arange(height), cell), np.divmod(np.arange(width), cell)
    rows = grid[y] * (cell - fy)[:, None] + grid[y + 1] * fy[:, None]
    return (rows[:, x] * (cell - fx) + rows[:, x + 1] * fx) // cell**2


def _terrain(rng: np.random.RandomState, height: int, width: int, bands: int) -> NDArray[np.int64]:
    """Hills, a flat lake, buildings and sensor noise, in 16 bits."""
    ground = sum(_smooth_noise(rng, height, width, 2**n) * 2**n for n in range(1, 8)) // 16
    ground = np.maximum(ground, -5000) + 24000
    for _ in range(height * width // 4000):
        y, x, tall, wide = rng.randint(0, (height, width, 24, 24), dtype=np.int64)
        ground[y : y + tall + 4, x : x + wide + 4] = rng.randint(12000, 60000)
    tints = [_smooth_noise(rng, height, width, 32) * (bands > 1) for _ in range(bands)]
    noise = rng.randint(-24, 25, (height, width, bands), dtype=np.int64)
    return np.clip(ground[..., None] + np.stack(tints, axis=-1) + noise, 0, 65535)


def scene(
    height: int = 512,
    width: int = 640,
    bands: int = 1,
    *,
    bits: int = 16,
    signed: bool = False,
    content: str = "terrain",
    seed: int = 0,
) -> NDArray[Any]:
    """An (H, W) or, with several bands, (H, W, C) picture in the smallest type that holds `bits`."""
    rng = np.random.RandomState(seed)  # The legacy generator's output is frozen across NumPy releases.
    shape, top = (height, width, bands), (1 << bits) - 1
    if content == "terrain":
        image = _terrain(rng, *shape) << bits >> 16
        image += rng.randint(0, 1 << max(bits - 16, 0), shape, dtype=np.int64)
    elif content == "noise":
        image = rng.randint(0, top + 1, shape, dtype=np.int64)
    elif content == "checker":
        image = np.indices(shape).sum(axis=0) % 2 * top
    elif content in ("black", "white"):
        image = np.full(shape, top * (content == "white"))
    elif content == "impulses":
        image = (rng.randint(0, 97, shape) == 0) * top
    else:
        raise Error(f"content must be one of {', '.join(CONTENTS)}, not {content!r}")
    size = next(size for size in (8, 16, 32, 64) if size >= bits)
    image = (image - (signed << (bits - 1))).astype(f"{'int' if signed else 'uint'}{size}")
    return image[..., 0] if bands == 1 else image
