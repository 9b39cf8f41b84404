"""The part of an image that the page shows, and its pictures."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Image = NDArray[Any]
SIDE = 96


class Window(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def cut(self, image: Image) -> Image:
        return image[self.y : self.y + self.height, self.x : self.x + self.width]


def busiest(image: Image) -> Window:
    """The window with the most detail, which is where codecs differ."""
    gray = np.atleast_3d(image)[..., 0]
    height, width = (min(SIDE, size) for size in gray.shape)
    windows = (
        Window(x, y, width, height)
        for y in range(0, gray.shape[0] - height + 1, SIDE // 2)
        for x in range(0, gray.shape[1] - width + 1, SIDE // 2)
    )

    def detail(window: Window) -> float:
        part = window.cut(gray).astype(np.float64)
        # The root keeps one hard edge from outweighing a field of texture.
        return sum(float(np.sqrt(np.abs(np.diff(part, axis=axis))).sum()) for axis in (0, 1))

    return max(windows, key=detail)


def displayed(part: Image, original: Image) -> NDArray[np.uint8]:
    """Stretched to the range of `original`. Three bands show as RGB, and of any other number, the first."""
    if part.ndim == 3 and part.shape[2] != 3:
        part, original = part[..., 0], original[..., 0]
    black, white = np.percentile(original.astype(np.float64), (0.5, 99.5))
    return np.rint(255 * np.clip((part - black) / max(white - black, 1), 0, 1) ** 0.8).astype(np.uint8)


def errors(part: Image, original: Image) -> Image:
    """Each pixel's largest error in any band."""
    return np.abs(np.atleast_3d(part).astype(np.float64) - np.atleast_3d(original)).max(axis=2)
