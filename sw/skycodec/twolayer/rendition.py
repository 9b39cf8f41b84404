"""The 8-bit picture that viewers see."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

_MID_GRAY = 0.18
_GAMMA = 2.2
#: The share of samples, in percent, that may clip at either end. Dead and hot pixels then set no limit.
_CLIPPED = 0.02


def tone_map(image: NDArray[Any]) -> NDArray[np.uint8]:
    """The built-in rendition: the image's own range, exposed for mid-gray, through Reinhard's extended curve
    and a gamma of up to 2.2. All bands share the curve."""
    black, white = np.percentile(image.astype(np.float64), (_CLIPPED, 100 - _CLIPPED))
    light = np.clip((image - black) / max(white - black, 1), 0, 1)
    exposure = max(_MID_GRAY / max(float(light.mean()), 1e-4), 1)
    light = light * (exposure + light) / (1 + exposure * light)
    # Thermal counts are not linear light, and the full gamma would wash them out.
    gamma = np.clip(np.log(max(float(light.mean()), 1e-4)) / np.log(_MID_GRAY ** (1 / _GAMMA)), 1, _GAMMA)
    return np.rint(255 * light ** (1 / gamma)).astype(np.uint8)


def checked(ldr: Any, height: int, width: int) -> NDArray[np.uint8]:
    """A user's rendition as (H, W) or (H, W, 3)."""
    if not isinstance(ldr, np.ndarray):
        raise Error(f"ldr must be an array, not {type(ldr).__name__}; skycodec.imread reads files")
    if ldr.dtype != np.uint8:
        raise Error(f"ldr must be an 8-bit picture (uint8), not {ldr.dtype}")
    if ldr.shape[:2] != (height, width) or ldr.shape[2:] not in ((), (1,), (3,)):
        raise Error(
            f"ldr must be gray or RGB of the image's {height} rows and {width} columns, not {ldr.shape}"
        )
    return np.ascontiguousarray(ldr[..., 0] if ldr.shape[2:] == (1,) else ldr)
