"""HEVC at 12 bits, through x265."""

import numpy as np

from skycodec.standard import video
from skycodec_model.errors import Error

from .base import Image, Peer

#: Luma and two opponent colours. Each stays in range, and an error in any costs nearly the same in RGB.
_TO_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [1 / 2, 0, -1 / 2], [-1 / 4, 1 / 2, -1 / 4]])
_CENTRE = np.array([0, 2047.5, 2047.5])
_FIXED = "ipratio=1:keyint=1:info=0:log-level=none:pools=none:frame-threads=1"
_SMALLEST = 16


class Hevc(Peer):
    """One intra picture at preset slow, tuned for PSNR, in 4:0:0 or 4:4:4. The setting is the QP."""

    name, label = "hevc", "12-bit HEVC"
    bits, stretch, on_this_thread = 12, True, False
    settings = range(51, -1, -1)
    settings_per_bit = 6

    def _require(self) -> None:
        video.require("libx265")
        if min(self.shape[:2]) < _SMALLEST:
            raise Error(f"x265 needs {_SMALLEST} pixels a side, not {min(self.shape[:2])}")

    def _first_guess(self, bpp: float) -> int:
        return round(34 + self.settings_per_bit * self._straighten(bpp))

    def _encode(self, samples: Image, setting: float | None) -> bytes:
        if self.bands == 3 and setting is not None:
            samples = np.rint(samples @ _TO_OPPONENT.T + _CENTRE).astype(np.uint16)
        rate = "lossless=1" if setting is None else f"qp={setting}"
        options = {"preset": "slow", "tune": "psnr", "x265-params": f"{rate}:{_FIXED}"}
        planes = list(np.moveaxis(np.atleast_3d(samples), 2, 0))
        return video.encode(planes, "libx265", "yuv444p12le" if self.bands == 3 else "gray12le", options)

    def _decode(self, data: bytes) -> Image:
        return np.dstack(video.decode(data, "hevc", np.uint16, *self.shape[:2]))

    def decode(self, data: bytes, *, lossless: bool = False) -> Image:
        if lossless or self.bands == 1:
            return super().decode(data, lossless=lossless)
        rgb = (self.decode_raw(data) - _CENTRE) @ np.linalg.inv(_TO_OPPONENT).T
        return self._lossy.undo(rgb, self.image.dtype)
