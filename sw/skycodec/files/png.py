"""PNG of any depth, through libpng. Palettes and transparency are expanded; animation frames are pages."""

import logging
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import Frame, Page, check_size, dimensions
from .sink import BaseSink, require_unsigned
from .source import Source

_BEST_DEFLATE_RATIO = 1032

# libpng says this of every interlaced file, and then reads it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


def decode(data: bytes, max_samples: int) -> list[NDArray[Any]]:
    """Every picture of a PNG file."""
    chunks: dict[bytes, int] = {}
    at = 8
    while b"IEND" not in chunks:
        end = at + 12 + int.from_bytes(data[at : at + 4], "big")
        if end > len(data):
            raise Error("the PNG is cut short")
        # libpng would carry on without a damaged chunk of transparency.
        if zlib.crc32(data[at + 4 : end - 4]) != int.from_bytes(data[end - 4 : end], "big"):
            raise Error(f"the PNG is corrupt: the chunk at byte {at} fails its CRC")
        chunks.setdefault(data[at + 4 : at + 8], at + 8)
        at = end
    width, height, depth, colour_type = struct.unpack_from(">IIBB", data, 16)
    check_size((height, width, 3) if colour_type & 2 else (height, width), max_samples)
    if width * height * depth > 8 * _BEST_DEFLATE_RATIO * len(data):
        raise Error(f"{len(data)} bytes of PNG cannot hold {dimensions((height, width))} pixels")
    if b"acTL" not in chunks:
        return [imagecodecs.png_decode(data)]
    (frames,) = struct.unpack_from(">I", data, chunks[b"acTL"])
    check_size((height, width, frames), max_samples)
    # A still picture that comes before the first frame's control chunk is not part of the animation.
    frames += chunks[b"IDAT"] < chunks[b"fcTL"]
    pictures = imagecodecs.apng_decode(data)
    return list(pictures) if frames > 1 else [pictures]


def pages(source: Source) -> Iterator[Page]:
    for image in decode(source.rest(), source.max_samples):
        yield Page.of(Frame(image))


class Sink(BaseSink):
    def add(self, page: Page) -> None:
        if self.first:
            raise Error("PNG holds one frame, and there are more: use TIFF")
        self.first = page
        require_unsigned(page, "PNG", (1, 2, 3, 4))
        # Flattening sets the strides of axes of length 1 too, which the encoder insists on.
        self.file.write(imagecodecs.png_encode(page.read().ravel().reshape(page.shape)))
