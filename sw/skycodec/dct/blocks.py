"""Where a packet's blocks lie in the buffer that every stage works on.

The buffer holds 64 words for each block, row by row, with the blocks in stream order. It is int32 up to
16 bits per sample, so that eight words fill an AVX2 register.
"""

import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import inline
from skycodec.runtime.memory import scratch
from skycodec.runtime.simd import load, store
from skycodec.runtime.threads import tapered
from skycodec_model.dct.parameters import Layout, word_bits
from skycodec_model.header import Header

#: The most pixels that a thread takes at a time.
_RUN_PIXELS = 1 << 21
#: The columns of `stripes`.
PLANE, ROW, FIRST, COUNT = range(4)


def runs(count: int, header: Header, threads: int) -> Iterator[range]:
    """So many zones, in the runs that threads take."""
    return tapered(range(count), threads, 1, _RUN_PIXELS // (header.zone_lines * header.width))


class Workspace(threading.local):
    """Each thread's buffers, kept from zone to zone because fresh memory costs more than coding it."""

    def __init__(self) -> None:
        self._buffers: dict[str, NDArray[Any]] = {}

    def take(self, name: str, count: int, dtype: Any) -> NDArray[Any]:
        """`count` elements, with any contents."""
        buffer = self._buffers.get(name)
        if buffer is None or len(buffer) < count or buffer.dtype != dtype:
            buffer = self._buffers[name] = scratch((count,), dtype)
        return buffer[:count]

    def blocks(self, frame: Layout, lines: int) -> NDArray[Any]:
        return self.take("blocks", *_block_buffer(frame, lines))


@lru_cache(maxsize=64)
def _block_buffer(frame: Layout, lines: int) -> tuple[int, np.dtype[Any]]:
    return 64 * frame.blocks(lines), np.dtype(f"int{word_bits(frame.header.bits)}")


@lru_cache(maxsize=64)
def stripes(frame: Layout, lines: int) -> NDArray[np.int64]:
    """For each stripe in stream order: its plane, its block row, its first block and its number of blocks."""
    table, first = [], 0
    for plane, row in frame.stripes(lines):
        table.append((plane, row, first, frame.columns(plane)))
        first += frame.columns(plane)
    return np.array(table, np.int64)


@inline
def load_rows(blocks: Any, at: int) -> Any:
    return (
        load(blocks, at, 8),
        load(blocks, at + 8, 8),
        load(blocks, at + 16, 8),
        load(blocks, at + 24, 8),
        load(blocks, at + 32, 8),
        load(blocks, at + 40, 8),
        load(blocks, at + 48, 8),
        load(blocks, at + 56, 8),
    )


@inline
def store_rows(blocks: Any, at: int, rows: Any) -> None:
    store(blocks, at, rows[0])
    store(blocks, at + 8, rows[1])
    store(blocks, at + 16, rows[2])
    store(blocks, at + 24, rows[3])
    store(blocks, at + 32, rows[4])
    store(blocks, at + 40, rows[5])
    store(blocks, at + 48, rows[6])
    store(blocks, at + 56, rows[7])
