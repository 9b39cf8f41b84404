"""The last stage of profile `paper`, its section 3.5, which libraries do: LZ4."""

from typing import Any

import imagecodecs
import lz4.block

from ..errors import DamageError

LZ4_LEVEL = 2


def forward(tuples: Any) -> bytes:
    """One LZ4 block."""
    # Level 2 is twice as fast since LZ4 1.10, which imagecodecs has and the lz4 package has not yet.
    return bytes(imagecodecs.lz4_encode(tuples, level=LZ4_LEVEL, hc=True, header=False))


def inverse(data: bytes | memoryview, size: int) -> bytes:
    """The tuples, which must be `size` bytes. No more than that is allocated."""
    try:
        plain = lz4.block.decompress(data, uncompressed_size=size)
    except (lz4.block.LZ4BlockError, OverflowError) as error:
        raise DamageError(f"the packed bytes are invalid ({error})") from None
    if len(plain) != size:
        raise DamageError(f"the packed bytes give {len(plain)} bytes instead of {size}")
    return plain
