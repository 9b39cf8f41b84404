"""Encoding and decoding a frame as its rows or packets come, with memory that depends on the width only.

For a frame of chains, the classes of the same names in `chains` take the place of these.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet, View
from skycodec_model.slcc.geometry import Grid
from skycodec_model.slcc.parameters import Layout, Roi, layout

from . import colour, wavelet
from .chains import rows as chained
from .decoder import reconstruct
from .index import Index
from .levels import Level, coefficients
from .packetiser import Finished, Packetiser, block_codes, in_order

#: Lines that the decoder gives out at a time. Each batch repeats the coarse levels' work under its margins.
_BATCH_LINES = 256


class _Stripes:
    """A track's coefficient rows, waiting until they make whole stripes that are due."""

    def __init__(self, shape: Layout, band: int, grid: Grid, dtype: Any) -> None:
        self.coder, self.grid = Packetiser(shape, band, grid), grid
        self.rows, self._filled = coefficients(grid, 0, dtype), 0

    @property
    def top(self) -> int:
        return self.coder.stripe * self.grid.block_height

    def extend(self, stop: int) -> None:
        """Make room for the subband rows before `stop`."""
        if stop - self.top > self.rows.shape[1]:
            larger = coefficients(self.grid, -((self.top - stop) // self.grid.block_height), self.rows.dtype)
            larger[:, : self._filled] = self.rows[:, : self._filled]
            self.rows = larger
        self._filled = max(stop - self.top, self._filled)

    def code(self, zone: int, quality: int, roi: Sequence[Roi]) -> list[Finished]:
        shape, grid, first = self.coder.shape, self.grid, self.coder.stripe
        stop = first
        while stop < grid.stripes and shape.zone(grid, stop) <= zone:
            stop += 1
        if stop == first:
            return []
        codes = block_codes(shape, grid, range(first, stop), [quality] * (stop - first), roi)
        finished, used = self.coder.push(self.rows, 0, codes), (stop - first) * grid.block_height
        self._filled = max(self._filled - used, 0)
        self.rows[:, : self._filled] = self.rows[:, used : used + self._filled]
        return finished


class _Band:
    """The cascade of levels of one band."""

    def __init__(self, shape: Layout, band: int, dtype: Any) -> None:
        self.tracks = [_Stripes(shape, band, grid, dtype) for grid in shape.grids]
        self._levels = [Level(shape, level + 1, dtype) for level in range(shape.levels)]
        #: For each level, the input rows that it has not read: it takes them in twos.
        self._unread = [np.empty((0, wavelet.stride(shape.size(n)[0])), dtype) for n in range(shape.levels)]

    def reshape(self, shape: Layout) -> None:
        for number, level in enumerate(self._levels, 1):
            level.reshape(shape, number)
        for track, grid in zip(self.tracks, shape.grids, strict=True):
            track.grid = grid
            track.coder.reshape(shape, grid)

    def push(self, rows: NDArray[Any]) -> None:
        for number, (level, track) in enumerate(zip(self._levels, self.tracks[:0:-1], strict=True)):
            source, top = np.concatenate([self._unread[number], rows]), level.next_input
            stop = level.rows_from(top + len(source))
            rows = np.empty((max(stop - level.row, 0), wavelet.stride(track.grid.width)), source.dtype)
            track.extend(stop)
            level.run(source, top, stop, rows, track.rows, track.top)
            self._unread[number] = source[level.next_input - top :].copy()
        low, stop = self.tracks[0], self._levels[-1].row
        low.extend(stop)
        low.rows[0, stop - len(rows) - low.top : stop - low.top] = rows


class ZoneEncoder:
    """Codes a frame zone by zone, and counts each zone's bytes as a core does."""

    def __new__(cls, header: Header | None = None, roi: Sequence[Roi] | None = None) -> Any:
        return chained.ZoneEncoder(header, roi) if header and layout(header).chained else super().__new__(cls)

    def __init__(self, header: Header, roi: Sequence[Roi] | None = None) -> None:
        self._header, self._roi, self._dtype = header, roi or (), colour.coefficient_type(header)
        self._bands = [_Band(layout(header), band, self._dtype) for band in range(header.bands)]
        self._zone = self._bytes = 0

    def __copy__(self) -> "ZoneEncoder":
        """A snapshot from which a zone can be coded again."""
        shape = self._bands[0].tracks[0].coder.shape
        return copy.deepcopy(
            self, {id(constant): constant for constant in (self._header, shape, *shape.grids)}
        )

    def set_height(self, height: int) -> None:
        """End the frame at this height instead of the header's. Call it before the last zone is pushed."""
        self._header = replace(self._header, height=height)
        for band in self._bands:
            band.reshape(layout(self._header))

    def push(self, rows: NDArray[Any], quality: int) -> tuple[list[Packet], int]:
        """Take a zone's rows. Returns the packets that they complete, and the bytes of layer 1 coded."""
        planes = np.empty((len(self._bands), len(rows), wavelet.stride(self._header.width)), self._dtype)
        colour.forward(rows, self._header, planes)
        finished = []
        for band, plane in zip(self._bands, planes, strict=True):
            band.push(plane)
            for track in band.tracks:
                finished += track.code(self._zone, quality, self._roi)
        total = sum(track.coder.bits for band in self._bands for track in band.tracks) // 8
        self._zone, self._bytes, size = self._zone + 1, total, total - self._bytes
        return in_order(finished), size


class RowDecoder:
    """Keeps packets until the lines that need them are out."""

    def __new__(cls, header: Header | None = None, layers: int | None = None) -> Any:
        return (
            chained.RowDecoder(header, layers) if header and layout(header).chained else super().__new__(cls)
        )

    def __init__(self, header: Header, layers: int | None = None) -> None:
        self._header, self._shape = header, layout(header)
        self._index = Index(self._shape, layers, colour.coefficient_type(header))
        self._nothing = np.empty((0, header.width, header.bands), header.dtype)
        self._top = 0
        self._plan()

    def _plan(self) -> None:
        """Find the next batch of lines, and the block that each track must reach for it."""
        header, shape = self._header, self._shape
        lines = min(_BATCH_LINES, header.height - self._top)
        self._view = View(0, (0, self._top, header.width, lines), tuple(range(header.bands)))
        self._waiting = []
        for grid, window in zip(shape.grids, shape.windows(self._view), strict=True):
            stripes = grid.covering(window)[0]
            for band in range(header.bands):
                self._index.forget(band, grid, stripes.start * grid.columns)
                self._waiting.append((band, grid, stripes.stop * grid.columns))

    def _ready(self) -> bool:
        while self._waiting and self._index.reached(*self._waiting[-1][:2]) >= self._waiting[-1][2]:
            self._waiting.pop()
        return not self._waiting

    def _rows(self, *, ended: bool) -> NDArray[Any]:
        batches = []
        while self._top < self._header.height and (ended or self._ready()):
            batches.append(reconstruct(self._index, self._header, self._view, 1))
            self._top += len(batches[-1])
            self._plan()
        return batches[0] if len(batches) == 1 else np.concatenate([self._nothing, *batches])

    def push(self, packet: Packet) -> NDArray[Any]:
        """Take a data packet, and return the (n, W, C) rows that it completes."""
        self._index.add([packet])
        return self._rows(ended=False)

    def finish(self) -> NDArray[Any]:
        """The remaining rows."""
        return self._rows(ended=True)
