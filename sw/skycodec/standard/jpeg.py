"""Sequential 8-bit JPEG: its segments, and libjpeg-turbo's integer coding of it."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error

SOI = b"\xff\xd8"
TABLE, APP0, APP14, APP15, COMMENT = 0xDB, 0xE0, 0xEE, 0xEF, 0xFE
#: The limit of libjpeg.
MAX_SIDE = 65500
_FRAMES, _TABLES, _SCAN = (0xC0, 0xC1), (0xC4, TABLE, 0xDD), 0xDA
_EOI = b"\xff\xd9"


def segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each marker after SOI with its segment's bytes. The last is the first scan with all that follows."""
    if not data.startswith(SOI):
        raise DamageError("the JPEG stream has no start marker")
    at = len(SOI)
    while True:
        while data[at : at + 2] == b"\xff\xff":  # Fill bytes.
            at += 1
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4], "big")
        if not at + 4 <= end <= len(data) or data[at] != 0xFF:
            raise DamageError(f"the JPEG stream has no valid segment at byte {at}")
        if data[at + 1] == _SCAN:
            yield _SCAN, data[at:]
            return
        yield data[at + 1], data[at:end]
        at = end


def encode(image: NDArray[Any], quality: int) -> bytes:
    """Gray, or RGB as 4:2:0, with optimised Huffman tables."""
    import imagecodecs

    if max(image.shape[:2]) > MAX_SIDE:
        raise Error(f"JPEG holds up to {MAX_SIDE} pixels a side, not {max(image.shape[:2])}")
    return bytes(imagecodecs.jpeg8_encode(image, quality, optimize=True))


def decode(data: bytes, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """A picture that must have this shape, (H, W) or (H, W, 3)."""
    import imagecodecs

    frames = []
    for marker, segment in segments(data):
        if marker in _FRAMES:
            frames.append(segment[4:10])
        elif marker not in (*_TABLES, _SCAN, COMMENT) and not APP0 <= marker <= APP15:
            raise DamageError(f"the JPEG stream is not sequential: it has marker {marker:#04x}")
    height, width, components = (*shape, 1)[:3]
    if max(height, width) > MAX_SIDE or frames != [struct.pack(">BHHB", 8, height, width, components)]:
        raise DamageError(f"the JPEG stream is not 8-bit of {width}x{height} with {components} components")
    if not data.rstrip(b"\0").endswith(_EOI):
        raise DamageError("the JPEG stream is cut")
    try:
        return imagecodecs.jpeg8_decode(data, outcolorspace="RGB" if components == 3 else "GRAYSCALE")
    except (RuntimeError, ValueError) as error:
        raise DamageError(f"the JPEG stream does not decode: {error}") from error
