"""An 8-bit plane as a gray PNG."""

import struct
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CHUNK = struct.Struct(">I4s")
_CRC_BYTES = 4
#: The default limit of libpng.
_MAX_SIDE = 1_000_000


def encode(plane: NDArray[Any]) -> bytes:
    """The shorter of two Deflate strategies. On sensor data, run lengths alone usually beat level 9."""
    if max(plane.shape) > _MAX_SIDE:
        raise Error(f"PNG holds up to {_MAX_SIDE} pixels a side, not {max(plane.shape)}")
    strategies = imagecodecs.PNG.STRATEGY.RLE, imagecodecs.PNG.STRATEGY.DEFAULT
    return min((bytes(imagecodecs.png_encode(plane, 6, strategy=s)) for s in strategies), key=len)


def decode(data: bytes, height: int, width: int) -> NDArray[np.uint8]:
    """A picture that must be 8-bit gray of this size. Ancillary chunks have no say in its values."""
    if not data.startswith(_SIGNATURE + _CHUNK.pack(13, b"IHDR") + struct.pack(">IIBB", width, height, 8, 0)):
        raise DamageError(f"the PNG stream is not 8-bit gray of {width}x{height}")
    essential, at, name = [_SIGNATURE], len(_SIGNATURE), b""
    while name != b"IEND":
        if at + _CHUNK.size + _CRC_BYTES > len(data):
            raise DamageError("the PNG stream is cut")
        length, name = _CHUNK.unpack_from(data, at)
        end = at + _CHUNK.size + length + _CRC_BYTES
        if name in (b"IHDR", b"IDAT", b"IEND"):
            essential.append(data[at:end])
        at = end
    try:
        return imagecodecs.png_decode(b"".join(essential))
    except (RuntimeError, ValueError) as error:
        raise DamageError(f"the PNG stream does not decode: {error}") from error
