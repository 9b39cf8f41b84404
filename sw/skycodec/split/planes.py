"""Samples to byte planes and back (equations 1 to 3), and what coding a plane at each quality costs."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import Header

from .streams import LOSSY_FORMAT, Format, Stream
from .vpu import Plane, Vpu

#: A JPEG quality or an H.264 QP. None asks for PNG.
Quality = int | None
#: The paper's, best first.
QUALITIES = {"split-jpeg": range(100, 0, -1), "split-x264": range(52)}
#: The last of these zeroes the plane. That of H.264 is our addition: noise is dear even at QP 51.
LSB_QUALITIES = {"split-jpeg": range(100, 0, -1), "split-x264": range(53)}


def top_msb(header: Header) -> int:
    """The largest value of the MSB plane."""
    return (1 << (header.bits - 8)) - 1


def separate(image: NDArray[Any], header: Header) -> tuple[Plane, Plane]:
    """The MSB and LSB planes of an (H, W, C) image, each as (C, H, W)."""
    counts = np.moveaxis(image, 2, 0).astype(np.int32, order="C") - header.sample_range[0]
    return (counts >> 8).astype(np.uint8), counts.astype(np.uint8)


def combine(msb: Plane, lsb: Plane, header: Header) -> NDArray[Any]:
    """The samples that two decoded planes stand for."""
    counts = (np.minimum(msb, top_msb(header)).astype(np.int32) << 8) | lsb
    return (counts + header.sample_range[0]).astype(header.dtype)


class Trials:
    """The MSB or the LSB planes of all bands. Each quality is coded at most once, when first needed."""

    def __init__(self, planes: Plane, header: Header, vpu: Vpu, *, lsb: bool, threads: int = 1) -> None:
        self.planes, self._vpu, self._threads = planes, vpu, threads
        self._format, self._framing_bytes = LOSSY_FORMAT[header.codec], header.framing_bytes
        self._top = 255 if lsb else top_msb(header)
        self.qualities = (LSB_QUALITIES if lsb else QUALITIES)[header.codec]
        self._zeroing = self.qualities[-1] if lsb else None
        self._coded: dict[Quality, list[Stream]] = {
            None: [Stream(Format.PNG, None, bytes(vpu.lossless(plane))) for plane in planes]
        }

    def _code(self, quality: int) -> list[Stream]:
        streams = []
        for plane, exact in zip(self.planes, self._coded[None], strict=True):
            png, setting = exact.data, quality
            if quality == self._zeroing:
                # At the best quality zeros stay exact, and cost next to nothing.
                plane, setting = np.zeros_like(plane), self.qualities[0]
                png = bytes(self._vpu.lossless(plane))
            lossy = bytes(self._vpu.lossy(plane, setting))
            form, data = (self._format, lossy) if len(lossy) < len(png) else (Format.PNG, png)
            streams.append(Stream(form, quality, data))
        return streams

    def prepare(self, qualities: Iterable[Quality]) -> None:
        """Code these qualities, on several threads if allowed."""
        missing = [quality for quality in qualities if quality is not None and quality not in self._coded]
        if self._threads > 1 and len(missing) > 1:
            with ThreadPoolExecutor(self._threads) as pool:
                self._coded.update(zip(missing, pool.map(self._code, missing), strict=True))
        else:
            self._coded.update(zip(missing, map(self._code, missing), strict=True))

    def streams(self, quality: Quality) -> list[Stream]:
        """For each band, the shorter of the lossy stream and the PNG."""
        self.prepare([quality])
        return self._coded[quality]

    def size(self, quality: Quality) -> int:
        return sum(stream.framed_size(self._framing_bytes) for stream in self.streams(quality))

    def is_png(self, quality: Quality) -> bool:
        """Whether this quality comes out as the exact PNG in every band."""
        pairs = zip(self.streams(quality), self._coded[None], strict=True)
        return all(stream.data == exact.data for stream, exact in pairs)

    def errors(self, quality: Quality) -> NDArray[np.int16]:
        """The original less the decoded planes, flattened."""
        try:
            decoded = np.stack([stream.decode(*self.planes.shape[1:]) for stream in self.streams(quality)])
        except DamageError as error:
            raise Error(f"the VPU returned a stream that cannot be used: {error}") from error
        return np.subtract(self.planes, np.minimum(decoded, self._top), dtype=np.int16).ravel()
