"""What all peers share: fitting an image's range to theirs, and the search for a bit rate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from skycodec import metrics
from skycodec_model.errors import Error

Image = NDArray[Any]
#: A peer with fewer bits still takes images of up to this many, scaled down, for lossy coding.
SCALED_BITS = 16
_SECANT_STEPS = 7


@dataclass(frozen=True)
class Scale:
    """The map `(sample - offset) * gain` from an image to what a peer is given."""

    dtype: Any
    offset: int = 0
    gain: float = 1

    def apply(self, image: Image) -> Image:
        if self == Scale(image.dtype):
            return image
        return np.rint((image - float(self.offset)) * self.gain).astype(self.dtype)

    def undo(self, samples: Image, dtype: Any) -> Image:
        if self == Scale(dtype):
            return samples.astype(dtype, copy=False)
        limits = np.iinfo(dtype)
        return np.clip(np.rint(samples / self.gain + self.offset), limits.min, limits.max).astype(dtype)


def geometric(coarse: float, fine: float, per_octave: int) -> list[float]:
    """Settings from `coarse` down to `fine` in equal ratios."""
    return np.geomspace(coarse, fine, round(per_octave * math.log2(coarse / fine)) + 1).tolist()


class Peer(ABC):
    """A codec bound to one image. Construction raises `Error` if it is missing or cannot hold the image."""

    name: ClassVar[str]
    label: ClassVar[str]
    #: The widest samples that it holds.
    bits: ClassVar[int] = 16
    #: It takes only gray and RGB.
    pictures_only: ClassVar[bool] = True
    #: Its quantiser is tied to the full range, so that narrow images are better stretched.
    stretch: ClassVar[bool] = False
    #: It works on the caller's thread, not on one of its own or in another process.
    on_this_thread: ClassVar[bool] = True
    #: The values of its quality control, coarsest first, and roughly how many of them span 6 dB.
    settings: ClassVar[Sequence[float]] = ()
    settings_per_bit: ClassVar[float] = 1

    def __init__(self, image: Image) -> None:
        self.image = image
        self.shape = image.shape[:2] if image.shape[2:] == (1,) else image.shape
        self.bands = math.prod(image.shape[2:])
        self._require()
        if self.pictures_only and self.bands not in (1, 3):
            raise Error(f"{self.label} holds 1 or 3 bands, not {self.bands}")
        self._low = int(image.min())
        self._span = int(image.max()) - self._low
        self._shift = 0
        if self._span >> self.bits:
            used = int(np.bitwise_or.reduce(image.astype(np.int64) - self._low, axis=None))
            self._shift = (used & -used).bit_length() - 1
        #: The bits that the image's range needs.
        self.depth = (self._span >> self._shift).bit_length()
        if self.depth > max(self.bits, SCALED_BITS):
            raise self._too_deep()
        self._tried: dict[int, bytes] = {}

    def _too_deep(self) -> Error:
        return Error(f"{self.label} holds {self.bits} bits, and the image's range needs {self.depth}")

    @abstractmethod
    def _require(self) -> None:
        """Raise `Error` if the codec is not installed."""

    @abstractmethod
    def _encode(self, samples: Image, setting: float | None) -> bytes | bytearray: ...

    @abstractmethod
    def _decode(self, data: bytes) -> Image: ...

    @cached_property
    def _exact(self) -> Scale:
        if self.depth > self.bits:
            raise self._too_deep()
        if self.bits >= 16 and self.image.dtype in (np.uint8, np.uint16):
            return Scale(self.image.dtype)
        return Scale(np.dtype(np.uint16 if self.depth <= 16 else np.uint32), self._low, 2.0**-self._shift)

    @cached_property
    def _lossy(self) -> Scale:
        if self.stretch or self.depth > self.bits:
            return Scale(np.dtype(np.uint16), self._low, (2**self.bits - 1) / max(self._span, 1))
        return self._exact

    @cached_property
    def _exact_samples(self) -> Image:
        return np.ascontiguousarray(self._exact.apply(self.image)).reshape(self.shape)

    @cached_property
    def _lossy_samples(self) -> Image:
        return np.ascontiguousarray(self._lossy.apply(self.image)).reshape(self.shape)

    @property
    def note(self) -> str:
        """What a reader of the lossy results should know."""
        return f"a range of {self.depth} bits was scaled to {self.bits}" if self.depth > self.bits else ""

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Error:
            raise
        except (RuntimeError, ValueError) as error:
            raise Error(f"{self.label} failed: {error}") from error

    def encode(self, setting: float | None) -> bytes:
        """One call of the encoder, at one of `settings`, or lossless for None."""
        with self._failures():
            return bytes(
                self._encode(self._exact_samples if setting is None else self._lossy_samples, setting)
            )

    def decode_raw(self, data: bytes) -> Image:
        """One call of the decoder, whose samples are not yet scaled back."""
        with self._failures():
            return self._decode(data)

    def decode(self, data: bytes, *, lossless: bool = False) -> Image:
        """The picture, in the image's shape and type."""
        scale = self._exact if lossless else self._lossy
        return scale.undo(self.decode_raw(data), self.image.dtype).reshape(self.image.shape)

    def lossless(self) -> bytes:
        return self.encode(None)

    def within(self, max_error: int) -> bytes:
        """A stream in which no sample is off by more than `max_error`, if the codec can promise that."""
        raise Error(f"{self.label} cannot bound the error")

    def bpp(self, data: bytes) -> float:
        return 8 * len(data) / (self.shape[0] * self.shape[1])

    def setting_for(self, bpp: float, *, tolerance: float = 0.01) -> float:
        """A setting that is not above `bpp`: within `tolerance` of it, or else the finest."""
        return self.settings[self._search(bpp, tolerance)]

    def at_rate(self, bpp: float, *, tolerance: float = 0.01) -> bytes:
        """The stream of `setting_for(bpp)`."""
        return self._tried[self._search(bpp, tolerance)]

    def psnr_at(self, bpp: float) -> float:
        """The PSNR at exactly this rate, interpolated between the streams on either side of it."""
        streams = [self.at_rate(bpp, tolerance=0.03)]
        if not any(bpp < self.bpp(data) < 1.1 * bpp for data in self._tried.values()):
            self._search(1.06 * bpp, 0.05)
        streams += sorted((data for data in self._tried.values() if self.bpp(data) > bpp), key=len)[:1]
        qualities = [metrics.psnr(self.image, self.decode(data)) for data in streams]
        if math.inf in qualities:
            return qualities[0]
        return float(np.interp(math.log(bpp), [math.log(self.bpp(data)) for data in streams], qualities))

    def _first_guess(self, bpp: float) -> int:
        return len(self.settings) // 2

    def _straighten(self, bpp: float) -> float:
        """A function of the rate that is nearly linear in decibels, at low rates as at high."""
        rate = bpp / self.bands
        return rate + math.log2(-math.expm1(-rate * math.log(2)))

    def _guess(self, bpp: float, rates: dict[int, float]) -> float:
        """Where the secant through the two nearest results meets `bpp`."""
        gaps = {index: self._straighten(rate) - self._straighten(bpp) for index, rate in rates.items()}
        nearest = sorted(gaps, key=lambda index: abs(gaps[index]))[:2]
        if not nearest:
            return self._first_guess(bpp)
        a, b = nearest[0], nearest[-1]
        if a == b:
            return a - gaps[a] * self.settings_per_bit
        slope = (gaps[a] - gaps[b]) / (a - b)
        return a - gaps[a] / slope if slope > 0 else math.copysign(math.inf, -gaps[a])

    def _search(self, bpp: float, tolerance: float) -> int:
        if not self.settings:
            raise Error(f"{self.label} has no lossy mode")
        if not 0 < bpp < math.inf:
            raise Error(f"bpp must be a positive number, not {bpp}")
        known = len(self._tried)
        while True:
            rates = {index: self.bpp(data) for index, data in self._tried.items()}
            low = max((index for index in rates if rates[index] <= bpp), default=-1)
            high = min((index for index in rates if index > low), default=len(self.settings))
            if low >= 0 and (high == low + 1 or rates[low] >= bpp * (1 - tolerance)):
                return low
            if high == 0:
                raise Error(f"{self.label} cannot go below {min(rates.values()):.3g} bpp on this image")
            secant = len(rates) - known < _SECANT_STEPS
            guess = self._guess(bpp * (1 - tolerance / 2), rates) if secant else (low + high) / 2
            index = round(min(max(guess, low + 1), high - 1))
            self._tried[index] = self.encode(self.settings[index])
