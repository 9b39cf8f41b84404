"""A frame as a browser can show it."""

import base64
import math
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

#: Larger frames are thinned out to this many pixels a side.
MAX_SIDE = 1280


def _png(picture: NDArray[np.uint8]) -> str:
    data = imagecodecs.png_encode(np.ascontiguousarray(picture), level=1)
    return "data:image/png;base64," + base64.b64encode(data).decode()


class Preview:
    """Keeps a small copy. The rest of the work is done only when someone looks."""

    def __init__(self, image: NDArray[Any], mask: NDArray[np.bool_] | None) -> None:
        stride = math.ceil(max(image.shape[:2]) / MAX_SIDE)
        shown = image if image.ndim == 2 or image.shape[2] == 3 else image[..., 0]
        self._image, self._mask = shown[::stride, ::stride].copy(), mask
        if mask is not None and stride > 1:  # Thinning must not hide a damaged line.
            for axis in (0, 1):
                mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], stride), axis)
            self._mask = mask

    def rendered(self) -> dict[str, Any]:
        """The picture, stretched between `black` and `white`, and an overlay that is opaque where it is damaged."""
        samples = self._image.astype(np.float64)
        sound = samples if self._mask is None or self._mask.all() else samples[~self._mask]
        sound = sound[np.isfinite(sound)]
        black, white = map(float, np.percentile(sound, (0.5, 99.5))) if sound.size else (0.0, 0.0)
        shares = np.nan_to_num(np.clip((samples - black) / ((white - black) or 1), 0, 1))
        overlay = None
        if self._mask is not None:
            overlay = _png(np.repeat(self._mask[..., None] * np.uint8(255), 2, axis=2))
        picture = _png(np.rint(255 * shares**0.8).astype(np.uint8))
        return {"picture": picture, "overlay": overlay, "black": black, "white": white}
