"""The payloads of a zone: unpacked, as a core emits it, and packed, as the host stores it."""

from typing import Any

from numpy.typing import NDArray

from . import rle
from .matrices import Quality, write_codes
from .parameters import Layout, long_bytes

#: Ends the tuples of an unpacked zone, so that the zeros that pad the packet are not read as tuples.
END_MARK = 0xFF


def write_unpacked(values: NDArray[Any], quality: Quality, frame: Layout) -> bytes:
    """The size of long values as a word, every matrix code, the tuples and END_MARK."""
    size = long_bytes(frame.header.bits)
    codes = write_codes(quality.luma + quality.chroma)
    return size.to_bytes(4, "little") + codes + rle.forward(values, size) + bytes([END_MARK])
