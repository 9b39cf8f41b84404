"""The peers that come with imagecodecs."""

import math
from functools import cached_property
from typing import Any, ClassVar

import imagecodecs
import numpy as np

from skycodec.arguments import integer
from skycodec.standard import jpeg
from skycodec_model.errors import Error

from .base import Image, Peer, Scale, geometric


class _Library(Peer):
    #: The codec's name in imagecodecs.
    binding: ClassVar[str]

    def _require(self) -> None:
        if not getattr(imagecodecs, self.binding).available:
            raise Error(f"this build of imagecodecs has no {self.label}")


class Jpeg2000(_Library):
    """OpenJPEG as a bare codestream: 9/7 with rate-distortion optimisation, or 5/3; a colour transform for
    three bands. The setting is its PSNR target against the full range."""

    name, label, binding = "jpeg2000", "JPEG 2000", "JPEG2K"
    bits, pictures_only = 24, False
    settings = (np.arange(100, 16000) / 100).tolist()
    settings_per_bit = 550

    def _precision(self, samples: Image) -> int:
        return self.depth if samples.itemsize > 2 else 8 * samples.itemsize

    def _first_guess(self, bpp: float) -> int:
        # A trial costs a whole encode, so start from what predicting along the lines would give.
        samples = self._lossy_samples
        activity = np.abs(np.diff(samples[::8].astype(float), axis=1, prepend=samples[::8, :1])).mean()
        decibels = 20 * math.log10(2 ** self._precision(samples) / (activity + 0.1))
        return round(100 * (decibels + 4) + self.settings_per_bit * self._straighten(bpp))

    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray:
        return imagecodecs.jpeg2k_encode(
            samples,
            setting,  # type: ignore[arg-type]  # Its stub says int, but it takes fractions.
            codecformat="j2k",
            planar=False,
            bitspersample=self._precision(samples),
            reversible=setting is None,
            mct=self.bands == 3,
            numthreads=1,
        )

    def _decode(self, data: bytes) -> Image:
        return imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1)


class Htj2k(_Library):
    """OpenJPH, with the same transforms. The setting is its base step as a share of the full range."""

    name, label, binding = "htj2k", "HTJ2K", "HTJ2K"
    bits, pictures_only = 32, False
    settings = geometric(0.5, 1e-5, 400)
    settings_per_bit = 400

    @cached_property
    def _lossy(self) -> Scale:
        if self.depth <= 16:
            return self._exact
        # The finest step is a share of 32 bits, so fill them, but for some room to overshoot.
        return Scale(np.dtype(np.uint32), self._low - self._span // 2, 2**31 / self._span)

    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray:
        lossless = setting is None
        return imagecodecs.htj2k_encode(
            samples, setting, reversible=lossless, rgb=self.bands == 3, planar=False
        )

    def _decode(self, data: bytes) -> Image:
        return imagecodecs.htj2k_decode(data, planar=False)


class JpegLs(_Library):
    """CharLS. The setting is the largest error allowed."""

    name, label, binding = "jpegls", "JPEG-LS", "JPEGLS"
    settings = range(255, 0, -1)
    settings_per_bit = 30

    def within(self, max_error: int) -> bytes:
        # Its NEAR parameter, in the units of samples that may have lost their zero low bits.
        near = int(integer("max_error", max_error, 0) * self._exact.gain)
        return self.encode(min(near, self.settings[0]))

    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray:
        near = min(int(setting or 0), np.iinfo(samples.dtype).max // 2)
        return imagecodecs.jpegls_encode(samples, near)

    def _decode(self, data: bytes) -> Image:
        return imagecodecs.jpegls_decode(data)


class Jpeg12(_Library):
    """libjpeg-turbo at 12 bits, 4:4:4, with optimised Huffman codes. The setting is its quality, which scales
    the standard's tables. At 1 they are flat; a setting below 1 divides that flat step."""

    name, label, binding = "jpeg12", "12-bit JPEG", "JPEG8"
    bits = 12
    settings = (*(255 / round(step) for step in geometric(8000, 262, 24)), *range(1, 101))
    settings_per_bit = 25

    def _first_guess(self, bpp: float) -> int:
        return self.settings.index(30)

    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray:
        if setting is not None and setting < 1:
            return self._coarse(samples, setting)
        mode: dict[str, Any] = {"lossless": True, "predictor": 7} if setting is None else {"level": setting}
        return imagecodecs.jpeg8_encode(samples, bitspersample=12, subsampling="444", optimize=True, **mode)

    def _coarse(self, samples: Image, gain: float) -> bytes | bytearray:
        """The binding's steps end at 255, a small step for 12 bits. So code a fainter picture with that step,
        and write the larger step into the tables: any decoder then restores the contrast."""
        faint = self._encode(np.rint((samples - 2048.0) * gain + 2048).astype(np.uint16), 1)
        table = round(255 / gain).to_bytes(2, "big") * 64
        segments = (
            b"\xff\xdb\0\x83" + bytes([0x10 | segment[4]]) + table if marker == jpeg.TABLE else segment
            for marker, segment in jpeg.segments(bytes(faint))
        )
        return jpeg.SOI + b"".join(segments)

    def _decode(self, data: bytes) -> Image:
        return imagecodecs.jpeg8_decode(data)


class JpegXl(_Library):
    """libjxl at its default effort. The setting is a perceptual distance: it does not aim at PSNR."""

    name, label, binding = "jpegxl", "JPEG XL", "JPEGXL"
    stretch = True
    settings = geometric(25, 0.01, 100)
    settings_per_bit = 130

    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray:
        return imagecodecs.jpegxl_encode(
            samples,
            distance=setting,
            lossless=setting is None,
            planar=False,
            usecontainer=False,
            numthreads=1,
        )

    def _decode(self, data: bytes) -> Image:
        return imagecodecs.jpegxl_decode(data, numthreads=1)


class Ccsds121(_Library):
    """libaec with its unit-delay predictor, band after band. It is lossless only."""

    name, label, binding = "ccsds121", "CCSDS 121", "AEC"
    bits, pictures_only = 32, False

    def _options(self) -> dict[str, int]:
        bits, flags = 8 * self._exact_samples.itemsize, imagecodecs.AEC.FLAG.DATA_PREPROCESS
        return {"bitspersample": bits, "flags": flags, "blocksize": 32, "rsi": 4096}

    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray:
        planes = np.moveaxis(np.atleast_3d(samples), 2, 0).tobytes()
        return imagecodecs.aec_encode(planes, out=2 * len(planes) + 1024, **self._options())

    def _decode(self, data: bytes) -> Image:
        samples = self._exact_samples
        # The stream does not know its length, and may end with a segment of 64 blocks.
        planes = imagecodecs.aec_decode(data, out=samples.nbytes + 2**14, **self._options())
        flat = np.frombuffer(planes, samples.dtype, samples.size)
        return np.moveaxis(flat.reshape(self.bands, *self.shape[:2]), 0, 2)
