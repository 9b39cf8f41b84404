"""The two stages of an encoder, which keep their state from one batch of lines to the next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Kind
from skycodec_model.slcc import chains
from skycodec_model.slcc.parameters import Layout, Roi, refinements
from skycodec_model.slcc.tables import STATES

from ...runtime.memory import scratch
from ...stream.bulk import Batch
from .. import ans_encoder, bounded, colour, wavelet
from . import cascade, packet_writer
from .layouts import LAST_KEY, Described, describe, place_windows

#: The room for finished packets is taken in parts of up to twice this many bytes.
_OUTPUT_BYTES = 1 << 22
_NO_REGIONS = np.empty(0, packet_writer.REGION)


@lru_cache(maxsize=16)
def _sliding_windows(header: Header, lines: int, origin: int) -> tuple[Described, NDArray[Any], int]:
    """Windows for the rows that so many lines make, with what is left of the last and all that the end flushes."""
    described, parts = describe(header), []
    for grid in described.shape.grids:
        first = (origin >> grid.level) // grid.block_height
        count = ((lines >> grid.level) + 7) // grid.block_height + 2
        parts.append((range(first, min(first + count, grid.stripes)), range(grid.columns)))
    return described, *place_windows(described.shape, parts)[:2]


class Cascade:
    """All levels of the wavelet, for up to `lines` at a time. It keeps each stripe until the next lines come."""

    def __init__(self, header: Header, lines: int, origin: int = 0) -> None:
        """The picture is taken to start at line `origin`."""
        self.header, self.line, self._origin = header, origin, origin
        self.described, windows, size = _sliding_windows(header, lines, origin)
        self.windows, self.store = windows.copy(), scratch((header.bands, size), self.described.dtype)

    def push(self, rows: NDArray[Any]) -> None:
        header, (shape, dtype, frame, tracks, _) = self.header, self.described
        planes_shape = header.bands, len(rows), wavelet.stride(header.width)
        lows_shape = 2, len(rows) // 2 + 8, wavelet.stride((header.width + 1) // 2)
        room = scratch(((split := math.prod(planes_shape)) + math.prod(lows_shape),), dtype)
        planes, lows = room[:split].reshape(planes_shape), room[split:].reshape(lows_shape)
        colour.forward(bounded.forward(rows, header) if shape.max_error else rows, header, planes)
        top, self.line = self.line - self._origin, self.line + len(rows)
        cascade.analyse(
            planes, header.width, self._origin, top, top + len(rows), frame, tracks, self.windows, lows, self.store
        )  # fmt: skip

    def set_height(self, height: int) -> None:
        """End the picture at this height, before its last lines are pushed."""
        self.header = replace(self.header, height=height)
        self.described = describe(self.header)

    @property
    def stop_key(self) -> int:
        """The stripes that are complete have keys below this."""
        return self.line if self.line < self.header.height else LAST_KEY


class Source(Protocol):
    """Coefficients, as a `Cascade` has them."""

    header: Header
    described: Described
    windows: NDArray[Any]
    store: NDArray[Any]


class _Blank(NamedTuple):
    """A frame's chains before their first block, and the coder's tables."""

    open_packets: NDArray[Any]
    states: NDArray[np.int64]
    tables: tuple[NDArray[Any], ...]
    #: The most bytes of an open packet; and the most bytes and packets that one stripe of all bands can finish.
    body_bytes: int
    stripe_bytes: int
    stripe_packets: int


@lru_cache(maxsize=16)
def _blank(header: Header) -> _Blank:
    shape = describe(header).shape
    count = -(-shape.bands // shape.group_bands) * shape.layers
    blank = np.zeros(count, packet_writer.CHAIN)
    blank["kind"] = np.resize((Kind.SLCC_LAYER1, Kind.SLCC_LAYER2)[: shape.layers], count)
    blank["band"], blank["code"] = np.arange(count) // shape.layers * shape.group_bands, -1
    block_bytes, blocks = shape.block_bits // 8 + 1, shape.layers * shape.bands * shape.grids[-1].columns
    size = count * chains.PACKET_BITS // 8 + blocks * block_bytes
    packets = blocks + (8 * size // shape.slice_bits if shape.slice_bits else 0)
    return _Blank(
        blank,
        np.full((count, chains.CHAIN_STATES), STATES),
        ans_encoder.prepare(shape.tables),
        chains.PACKET_BITS // 8 + block_bytes + 2 * packet_writer.SLACK,
        size + (chains.TRAILER_BYTES + 4) * packets + packet_writer.SLACK,
        packets,
    )


def _regions(shape: Layout, roi: Sequence[Roi]) -> NDArray[Any]:
    rows = [
        (grid.resolution, stripes.start, stripes.stop, columns.start, columns.stop, drop)
        for grid in shape.grids
        for stripes, columns, drop in refinements(shape, grid, roi)
    ]
    return np.array(rows, packet_writer.REGION)


class Writer:
    """Codes stripes in their order, from the start of a segment on.

    `bits` adds up layer 1, with framing, by band and resolution. `bucket` is a guard's fill, drain and limit.
    """

    def __init__(self, source: Source, roi: Sequence[Roi] = (), first_key: int = 0) -> None:
        self._source, shape, blank = source, source.described.shape, _blank(source.header)
        self._open_packets, self._states, self._tables = (
            blank.open_packets.copy(),
            blank.states.copy(),
            blank.tables,
        )
        self._bodies = np.empty((len(blank.states), blank.body_bytes), np.uint8)
        self.bits = np.zeros((shape.bands, shape.levels + 1), np.int64)
        self.bucket = np.array([0, 0, LAST_KEY])
        self._progress = np.array([(first_key, shape.levels, 0, 0)], packet_writer.PROGRESS)
        self._regions = _regions(shape, roi) if roi else _NO_REGIONS
        self._batches: list[Batch] = []
        half = max(blank.stripe_bytes, min(source.store.nbytes // 2, _OUTPUT_BYTES))
        self._out = scratch((2 * half,), np.uint8)
        self._table = np.empty((2 * blank.stripe_packets + half // 1024, 5), np.int64)

    def _finished(self, copied: bool) -> Batch:
        key, finest, size, count = self._progress.item()
        self._progress[0] = key, finest, 0, 0
        data, table = self._out[:size], self._table[:count]
        if copied:
            data, table = scratch((size,), np.uint8), table.copy()
            data[:] = self._out[:size]
        data.flags.writeable = False
        return Batch(data, table)

    def code(self, stop_key: int, qualities: NDArray[np.int64], first_zone: int = 0) -> None:
        """Go on to the first stripe with this key. `qualities` are the step codes of the zones from `first_zone`."""
        source, (_, _, frame, tracks, offsets) = self._source, self._source.described
        while not packet_writer.write_stripes(
            frame, tracks, offsets, source.windows, source.store, self._regions, self._open_packets, self._states,
            self._bodies, *self._tables, self.bits, self.bucket, self._progress, self._out, self._table, stop_key,
            qualities, first_zone,
        ):  # fmt: skip
            self._batches.append(self._finished(copied=False))
            self._out, self._table = scratch(self._out.shape, np.uint8), np.empty_like(self._table)

    def take(self, last: bool = False) -> list[Batch]:
        """The packets that have ended since the last call, in order. The `last` keep the writer's room."""
        batches, self._batches = [*self._batches, self._finished(copied=not last)], []
        return batches

    @property
    def level_bits(self) -> NDArray[np.int64]:
        """`bits` by level, from the finest. LL counts with the last level."""
        by_resolution: NDArray[np.int64] = self.bits.sum(axis=0)
        by_resolution[1] += by_resolution[0]
        return by_resolution[:0:-1].copy()
