"""Two-size run-length coding. Each tuple moves as one 8-byte word, so byte buffers end in SLACK."""

from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel
from skycodec.runtime.simd import lane, load, nonzero_bits, store, trailing_zeros, view
from skycodec_model.dct.rle import LONG_FLAG, MAX_SKIP, least_long_bytes
from skycodec_model.errors import DamageError

from .blocks import Workspace

SLACK = 8
_RUN = MAX_SKIP + 1


@kernel(_nrt=False)
def _write(blocks: Any, long_bytes: int, out: Any) -> tuple[int, int]:
    """Returns the bytes written, and the OR of the magnitudes, from which the caller sees if they fitted."""
    size, place, seen = 0, 0, 0
    for block in range(len(blocks) // 64):
        at = 64 * block
        pending = nonzero_bits(load(blocks, at, 64))
        while pending:
            index = at + trailing_zeros(pending)
            pending &= pending - np.uint64(1)
            skip = index - place
            while skip > MAX_SKIP:
                store(out, size, view(np.uint16(MAX_SKIP), np.uint8))
                size, skip = size + 2, skip - _RUN
            value: Any = np.int64(blocks[np.uint64(index)])
            magnitude = value ^ (value >> 63)
            long = (127 - magnitude) >> 63
            store(out, size, view((value << 8) | (long & LONG_FLAG) | skip, np.uint8))
            size += 2 + (long & (long_bytes - 1))
            place, seen = index + 1, seen | magnitude
    for _ in range((len(blocks) - place) // _RUN):
        store(out, size, view(np.uint16(MAX_SKIP), np.uint8))
        size += 2
    return size, seen


@kernel(_nrt=False)
def read(data: Any, size: int, long_bytes: int, order: Any, blocks: Any) -> bool:
    """Whether the first `size` bytes were exactly the zone's tuples."""
    start, place, count, unused = 0, 0, len(blocks), 56 - 8 * long_bytes
    for index in range(count):
        blocks[index] = 0
    while start < size:
        word = lane(view(load(data, start, 8), np.int64), 0)
        place += word & MAX_SKIP
        if place >= count:
            return False
        long = word & LONG_FLAG
        value = (word << unused) >> (unused + 8) if long else (word << 48) >> 56
        blocks[np.uint64((place & -64) + order[place & 63])] = value
        start += 1 + long_bytes if long else 2
        place += 1
    return start == size and count - place <= MAX_SKIP


def forward(blocks: NDArray[Any], space: Workspace) -> tuple[memoryview, int]:
    """The tuples of blocks read row by row, and the size of their long values."""
    long_bytes = least_long_bytes(0, 0)
    while True:
        out = space.take("tuples", len(blocks) * (1 + long_bytes) + SLACK, np.uint8)
        size, seen = _write(blocks, long_bytes, out)
        if least_long_bytes(0, seen) == long_bytes:
            return out[:size].data, long_bytes
        long_bytes = least_long_bytes(0, seen)


def inflate(space: Workspace, data: Any, size: int) -> NDArray[np.uint8]:
    """The `size` bytes of tuples in an LZ4 block, put where `read_arguments` wants them, without the GIL."""
    tuples = space.take("tuples", size + SLACK, np.uint8)
    try:
        found = len(imagecodecs.lz4_decode(data, header=False, out=tuples.data[:size]))
    except (imagecodecs.Lz4Error, ValueError) as error:
        raise DamageError(f"the packed bytes are invalid ({error})") from None
    if found != size:
        raise DamageError(f"the packed bytes give {found} bytes instead of {size}")
    return tuples[:size]


class Source(NamedTuple):
    """The arguments of `read`."""

    data: NDArray[np.uint8]
    size: int
    long_bytes: int
    order: NDArray[np.uint8]
    blocks: NDArray[Any]


def read_arguments(
    data: Any, long_bytes: int, order: NDArray[np.uint8], blocks: NDArray[Any], space: Workspace
) -> Source:
    """For `read` to fill `blocks` from tuples, which are bytes or what `inflate` gave."""
    padded = space.take("tuples", len(data) + SLACK, np.uint8)
    if not isinstance(data, np.ndarray):
        padded.data[: len(data)] = data
    return Source(padded, len(data), long_bytes, order, blocks)
