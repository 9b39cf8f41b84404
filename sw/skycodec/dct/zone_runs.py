"""Several zones of profile `paper` in one kernel call.

They decode so fast that Python's work for each, during which it holds the GIL, would keep other threads waiting.
"""

from collections.abc import Iterator
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel
from skycodec.runtime.simd import lane, load, view
from skycodec.stream.bulk import END, START, Batch
from skycodec_model.dct.parameters import Layout
from skycodec_model.dct.zone import PACKED_HEAD
from skycodec_model.errors import DamageError

from . import colour, lz4, rle, scan, zone
from .blocks import Workspace
from .payload import MOST_PADDING, parse, tuple_size_limits

#: Where the count of padding bytes and the tuples' size are in PACKED_HEAD.
_PADDING, _SIZE = 3, 4


def _head_bytes(data: Any, start: int) -> int:
    return PACKED_HEAD.size + 2 * sum(data[start + 1 : start + _PADDING])


def groups(batch: Batch) -> Iterator[Batch]:
    """The runs of packed zones whose long size and matrices are the same."""
    data, first = batch.data.data, 0

    def shared_fields(start: int) -> bytes:
        return (
            bytes(data[start : start + _PADDING])
            + data[start + PACKED_HEAD.size : start + _head_bytes(data, start)]
        )

    for _, run in groupby(batch.table[:, START].tolist(), shared_fields):
        yield Batch(batch.data, batch.table[first : (first := first + len(list(run)))])


@cache
def _to_samples(coloured: bool) -> Any:
    one = zone.to_samples(False, coloured)

    @kernel(_nrt=False)
    def to_samples(
        data: Any, table: Any, head: int, least: int, largest: rle.Source, levels: Any, target: colour.Target
    ) -> bool:
        """Each zone has a head of `head` bytes, and from `least` to `largest.size` bytes of tuples."""
        count = len(target.samples) // len(table)
        for n in range(len(table)):
            start, end = table[n, START], table[n, END]
            if end - start < head:
                return False
            padding = data[start + _PADDING]
            size: Any = np.int64(lane(view(load(data, start + _SIZE, 4), np.uint32), 0))
            if padding > MOST_PADDING or not least <= size <= largest.size:
                return False
            if not lz4.inflate(data, start + head, end - padding, largest.data, size):
                return False
            source = rle.Source(largest.data, size, largest.long_bytes, largest.order, largest.blocks)
            if not one(source, levels, target, target.samples[n * count : (n + 1) * count]):
                return False
        return True

    return to_samples


def decode(batch: Batch, frame: Layout, samples: NDArray[Any], space: Workspace) -> bool:
    """Fill contiguous `samples` from one of the `groups`, of whole zones. Returns False if any may be invalid."""
    lines, first = frame.header.zone_lines, next(iter(batch))
    try:
        contents = parse(first, frame)
    except DamageError:
        return False
    blocks = space.blocks(frame, lines)
    least, most = tuple_size_limits(len(blocks) // 64, contents.long_bytes)
    tuples = space.take("tuples", most + 1 + lz4.SLACK, np.uint8)
    largest = rle.Source(tuples, most, contents.long_bytes, scan.ORDERS[frame.header.profile], blocks)
    levels, target = zone.to_pixels(blocks, lines, contents.quality, frame, 0, samples)
    data, head = np.frombuffer(batch.data.data.toreadonly(), np.uint8), _head_bytes(first.payload, 0)
    return bool(_to_samples(frame.header.colour)(data, batch.table, head, least, largest, levels, target))
