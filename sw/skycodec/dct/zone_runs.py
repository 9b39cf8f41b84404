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
from skycodec_model.dct.zone import PACKED_HEAD, read, tuple_sizes
from skycodec_model.errors import DamageError

from . import colour, lz4, quantiser, scan, zone
from .blocks import Workspace, stripes

#: Where the count of padding bytes and the tuples' size are in PACKED_HEAD.
_PADDING, _SIZE = 3, 4


def _head_bytes(data: Any, start: int) -> int:
    return PACKED_HEAD.size + 2 * sum(data[start + 1 : start + _PADDING])


def groups(batch: Batch) -> Iterator[Batch]:
    """The runs of packed zones whose long size and matrices are the same."""
    data, first = batch.data.data, 0

    def likeness(start: int) -> bytes:
        return (
            bytes(data[start : start + _PADDING])
            + data[start + PACKED_HEAD.size : start + _head_bytes(data, start)]
        )

    for _, run in groupby(batch.table[:, START].tolist(), likeness):
        yield Batch(batch.data, batch.table[first : (first := first + len(list(run)))])


@cache
def _to_samples(coloured: bool) -> Any:
    one = zone.to_samples(False, coloured)

    @kernel(_nrt=False)
    def to_samples(
        data: Any, table: Any, head: int, least: int, source: Any, levels: Any, target: Any
    ) -> bool:
        """`source` has the largest valid size. The seventh argument in `target` is the samples."""
        tuples, most = source[:2]
        count = len(target[6]) // len(table)
        for n in range(len(table)):
            start, end = table[n, START], table[n, END]
            if end - start < head:
                return False
            padding, size = (
                data[start + _PADDING],
                np.int64(lane(view(load(data, start + _SIZE, 4), np.uint32), 0)),
            )
            if padding > 3 or not least <= size <= most:
                return False
            if not lz4.inflate(data, start + head, end - padding, tuples, size):
                return False
            samples = target[6][n * count : (n + 1) * count]
            if not one((tuples, size) + source[2:], levels, target[:6] + (samples,) + target[7:]):  # noqa: RUF005
                return False
        return True

    return to_samples


def decode(batch: Batch, frame: Layout, samples: NDArray[Any], space: Workspace) -> bool:
    """Fill contiguous `samples` from one of the `groups`, of whole zones. Returns False if any may be invalid."""
    lines, first = frame.header.zone_lines, next(iter(batch))
    try:
        contents = read(first, frame, lambda *_: b"")
    except DamageError:
        return False
    blocks, places = space.blocks(frame, lines), stripes(frame, lines)
    sizes, tables = (
        tuple_sizes(len(blocks) // 64, contents.long_bytes),
        quantiser.inverse_tables(contents.quality, frame),
    )
    tuples = space.take("tuples", sizes.stop + lz4.SLACK, np.uint8)
    source = tuples, sizes[-1], contents.long_bytes, scan.ORDERS[frame.header.profile], blocks
    levels = blocks, places, tables, frame.tuned, frame.subsampled, 0, samples.shape[1]
    target = colour.inverse_arguments(blocks, frame, places, 0, samples)
    data, head = np.frombuffer(batch.data.data.toreadonly(), np.uint8), _head_bytes(first.payload, 0)
    return bool(_to_samples(frame.header.colour)(data, batch.table, head, sizes[0], source, levels, target))
