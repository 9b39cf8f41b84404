"""The last stage, which libraries do: LZ4 for profile `paper` (its section 3.5), Zstandard for `tuned`."""

import threading
from collections.abc import Sequence
from typing import Any

import imagecodecs
import lz4.block
import zstandard

from ..errors import DamageError

LZ4_LEVEL = 2
#: The gain is in the Huffman codes, so the search for matches is the shortest that Zstandard has.
ZSTD_PARAMETERS = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, min_match=7, hash_log=8, window_log=17
)
#: Up to this many bytes do not pay for a Huffman table, and share the next stream's.
SHARED_TABLE_BYTES = 200


class _Contexts(threading.local):
    """Zstandard's working memory, which is slow to make and cannot be shared between threads."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(compression_params=ZSTD_PARAMETERS)
        self.decompressor = zstandard.ZstdDecompressor()


_contexts = _Contexts()


def forward(streams: Sequence[Any], profile: str) -> bytes:
    """One LZ4 block of the one stream, or one Zstandard frame with a new block after each stream."""
    if profile == "paper":
        (tuples,) = streams
        # Level 2 is twice as fast since LZ4 1.10, which imagecodecs has and the lz4 package has not yet.
        return bytes(imagecodecs.lz4_encode(tuples, level=LZ4_LEVEL, hc=True, header=False))
    left = sum(map(len, streams))
    frame = _contexts.compressor.compressobj(size=left)
    parts, pending = [], 0
    for stream in filter(len, streams):
        parts.append(frame.compress(stream))
        pending, left = pending + len(stream), left - len(stream)
        if pending > SHARED_TABLE_BYTES and left:
            parts.append(frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
            pending = 0
    return b"".join([*parts, frame.flush()])


def inverse(data: bytes | memoryview, profile: str, size: int) -> bytes:
    """The joined streams, which must be `size` bytes. No more than that is allocated."""
    try:
        if profile == "paper":
            plain = lz4.block.decompress(data, uncompressed_size=size)
        elif zstandard.frame_content_size(data) == size:
            plain = _contexts.decompressor.decompress(data, allow_extra_data=False)
        else:
            raise DamageError(f"the Zstandard frame does not hold the stated {size} bytes")
    except (lz4.block.LZ4BlockError, zstandard.ZstdError, OverflowError) as error:
        raise DamageError(f"the packed bytes are invalid ({error})") from None
    if len(plain) != size:
        raise DamageError(f"the packed bytes give {len(plain)} bytes instead of {size}")
    return plain
