"""The 8-bit encoders behind the split codecs, and the interface for plugging in a real one."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from skycodec.standard import h264, jpeg, png
from skycodec_model.errors import Error

Plane = NDArray[np.uint8]
PRESETS = ("ultrafast", "veryslow")


@runtime_checkable
class Vpu(Protocol):
    """A video processing unit: it turns a C-contiguous (H, W) plane of bytes into a standard stream."""

    def lossy(self, plane: Plane, quality: int) -> bytes:
        """For `split-jpeg`, a sequential gray JPEG at a quality of 1 to 100. For `split-x264`, one IDR
        picture of H.264 in Annex B form, at a QP of 0 to 51, whose luma is the plane in full range."""

    def lossless(self, plane: Plane) -> bytes:
        """An 8-bit gray PNG."""


class SoftwareJpeg:
    """libjpeg-turbo and libpng."""

    def lossy(self, plane: Plane, quality: int) -> bytes:
        return jpeg.encode(plane, quality)

    def lossless(self, plane: Plane) -> bytes:
        return png.encode(plane)


@dataclass(frozen=True)
class SoftwareX264:
    """libx264 and libpng."""

    preset: str = "ultrafast"

    def __post_init__(self) -> None:
        if self.preset not in PRESETS:
            raise Error(f"preset must be one of {', '.join(PRESETS)}, not {self.preset!r}")

    def lossy(self, plane: Plane, quality: int) -> bytes:
        return h264.encode(plane, quality, self.preset)

    def lossless(self, plane: Plane) -> bytes:
        return png.encode(plane)
