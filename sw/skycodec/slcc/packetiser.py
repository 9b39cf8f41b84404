"""Stripes of one track to packets: the step code of each block, the block coder, and the stream's order."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Kind, Packet
from skycodec_model.slcc import steps
from skycodec_model.slcc.geometry import Grid
from skycodec_model.slcc.parameters import PACKET_BITS, Layout, Roi, refinements

from ..runtime.memory import scratch
from ..stream.bulk import BAND, END, KIND, POSITION, START, Batch, Coded
from . import ans_encoder, bitplane_encoder, tracks

#: A packet with the key that sorts it into stream order.
Finished = tuple[tuple[int, ...], Packet]

#: No sample's code is longer than its coefficient's type. These bytes hold a block's own fields and a trailer.
_BLOCK_SPARE = 64


def in_order(finished: Iterable[Finished]) -> list[Packet]:
    return [packet for _, packet in sorted(finished, key=itemgetter(0))]


class Written(NamedTuple):
    """Whole packets of one layer of a track, one after the other, and the block coder's cuts."""

    kind: int
    band: int
    data: NDArray[np.uint8]
    cuts: NDArray[np.int64]


def in_stream_order(shape: Layout, parts: Sequence[Written]) -> Coded:
    """As `in_order`, in bulk."""
    counts = [len(part.cuts) for part in parts]
    bounds = [0, *accumulate(counts)]
    ends, firsts, lasts = np.concatenate([part.cuts for part in parts]).T
    table = np.empty((len(ends), 5), np.int64)
    table[:, KIND : BAND + 1] = np.array([part[:2] for part in parts]).repeat(counts, axis=0)
    table[:, POSITION], table[1:, START], table[:, END] = firsts, ends[:-1], ends
    table[bounds[:-1], START] = 0
    batches = [
        Batch(part.data, table[low:high]) for part, (low, high) in zip(parts, pairwise(bounds), strict=True)
    ]
    resolutions, layers = table[:, KIND] & 0x0F, table[:, KIND] >= Kind.SLCC_LAYER2
    grids = np.array([(grid.first_due, grid.period, grid.columns) for grid in shape.grids])
    first_due, period, columns = (column[resolutions] for column in grids.T)
    stripes, places = np.divmod(lasts, columns)
    # The layout's `rank`, the block and the layer, as the digits of one number.
    digits = first_due + stripes * period, shape.levels - resolutions, table[:, BAND], places, layers
    sizes = int(digits[0].max()) + 1, shape.levels + 1, shape.bands, shape.grids[-1].columns, 2
    return Coded(batches, np.argsort(np.ravel_multi_index(digits, sizes), kind="stable"))


@lru_cache(maxsize=32)
def _turns(columns: int) -> NDArray[np.int16]:
    """The dither of each block of the stripes before it repeats."""
    places = np.arange(columns) + 5 * np.arange(steps.OCTAVE)[:, None]
    return np.array(steps.TURNS, np.int16)[places % steps.OCTAVE]


def block_codes(
    shape: Layout, grid: Grid, stripes: range, qualities: Sequence[int], roi: Sequence[Roi]
) -> NDArray[np.int16]:
    """The step code of each block of these stripes, given each stripe's zone's."""
    if not shape.quantised:
        return np.zeros((len(stripes), grid.columns), np.int16)
    codes = np.array(qualities, np.int16)[:, None].repeat(grid.columns, axis=1)
    if roi:
        drops = np.zeros(codes.shape, np.int64)
        for rows, columns, drop in refinements(shape, grid, roi):
            first, stop = (max(row - stripes.start, 0) for row in (rows.start, rows.stop))
            part = drops[first:stop, columns.start : columns.stop]
            np.maximum(part, drop, out=part)
        codes = np.maximum(codes - drops, 0).astype(np.int16)
    if not shape.tuned:
        codes += _turns(grid.columns).take(
            np.arange(stripes.start, stripes.stop, stripes.step), 0, mode="wrap"
        )
        codes = np.minimum(codes, steps.MAX_CODE) & -steps.OCTAVE
    return codes


class Room(NamedTuple):
    """A block coder's output and its cuts, with a row for each layer, and its tables if it has any."""

    #: `out` is the start of this.
    memory: NDArray[np.uint8]
    out: NDArray[np.uint8]
    cuts: NDArray[np.int64]
    tables: tuple[NDArray[Any], ...]


class Packetiser:
    """Codes consecutive stripes of a track, in both its layers, starting at a segment's first."""

    def __init__(
        self, shape: Layout, band: int, grid: Grid, stripe: int = 0, layers: int | None = None
    ) -> None:
        self.band, self.stripe = band, stripe
        self.reshape(shape, grid)
        self._records = np.zeros((layers or shape.layers, tracks.RECORD), np.int64)
        self._records[:, tracks.FIRST] = stripe * grid.columns
        self._open, self._sent = [b""] * len(self._records), 0

    def reshape(self, shape: Layout, grid: Grid) -> None:
        """Take the frame's size, whose height can change until its last stripes come."""
        self.shape, self.grid, self._track = shape, grid, tracks.describe(shape, self.band, grid)

    @property
    def bits(self) -> int:
        """Of layer 1 so far, with framing."""
        return 8 * self._sent + int(self._records[0, tracks.WRITTEN])

    def push(self, rows: NDArray[Any], top: int, codes: NDArray[np.int16]) -> list[Finished]:
        """Code the stripes that start at row `top` of (subbands, rows, stride) coefficients."""
        room = self.room(len(codes), rows.itemsize, lambda size: scratch((size,), np.uint8))
        for layer, started in enumerate(self._open):
            room.out[layer].data[: len(started)] = started
        self.code(rows, top, codes, room)
        return [packet for layer in range(len(self._records)) for packet in self._collect(layer, room)]

    def room(self, stripes: int, itemsize: int, take: Callable[[int], NDArray[np.uint8]]) -> Room:
        """Buffers for the next stripes. `take` gives at least so many bytes."""
        grid, layers, blocks = self.grid, len(self._records), stripes * self._track.columns
        block_bytes = grid.subbands * grid.block_width * grid.block_height * itemsize + _BLOCK_SPARE
        size = layers * (blocks * block_bytes + PACKET_BITS // 8 + _BLOCK_SPARE)
        memory, cuts = take(size), np.empty((layers, 3 * blocks), np.int64)
        tables = ans_encoder.prepare(self.shape.tables) if self.shape.tuned else ()
        return Room(memory, memory[:size].reshape(layers, -1), cuts, tables)

    def code(self, rows: NDArray[Any], top: int, codes: NDArray[np.int16], room: Room) -> None:
        """As `push`, but the packets stay in `room`."""
        self._pad(rows, top, len(codes))
        encode = ans_encoder.encode if self.shape.tuned else bitplane_encoder.encode
        encode(rows, top, self._track, self.stripe, codes, *room.tables, room.out, self._records, room.cuts)
        self.stripe += len(codes)

    def close(self, room: Room) -> tuple[list[Written], NDArray[np.uint8]]:
        """After a segment's last stripe: each layer's packets, and the rest of the room's memory."""
        parts, rest = [], room.memory
        for layer in range(len(self._records)):
            size = int(self._records[layer, tracks.WRITTEN]) // 8
            data, rest = rest[:size], rest[size:]
            if layer:
                data[:] = room.out[layer, :size]
            data.flags.writeable = False
            parts.append(Written(self._kind(layer), self.band, data, self._cuts(layer, room)))
        return parts, rest

    def _kind(self, layer: int) -> int:
        return (Kind.SLCC_LAYER2 if layer else Kind.SLCC_LAYER1) + self.grid.resolution

    def _cuts(self, layer: int, room: Room) -> NDArray[np.int64]:
        return room.cuts[layer, : 3 * self._records[layer, tracks.CUTS]].reshape(-1, 3)

    def _pad(self, rows: NDArray[Any], top: int, stripes: int) -> None:
        """Give a last row or column without a partner its zeros."""
        grid = self.grid
        if grid.width % 2 and not self.shape.tuned:
            rows[:, top : top + stripes * grid.block_height, grid.width] = 0
        if grid.height % 2 and self.stripe + stripes == grid.stripes:
            rows[:, top + grid.height - self.stripe * grid.block_height] = 0

    def _collect(self, layer: int, room: Room) -> list[Finished]:
        """Take the finished packets out of the coder's buffer, and keep the start of the next."""
        grid, record = self.grid, self._records[layer]
        data = room.out[layer, : (record[tracks.WRITTEN] + 7) // 8].tobytes()
        kind, columns = self._kind(layer), grid.columns
        finished: list[Finished] = []
        band, start, stripe, rank = self.band, 0, -1, (0, 0, 0)
        for end, first, last in self._cuts(layer, room).tolist():
            if last // columns != stripe:
                stripe = last // columns
                rank = self.shape.rank(band, grid, stripe)
            finished.append(((*rank, last, layer), Packet(kind, band, first, data[start:end])))
            start = end
        if layer == 0:
            self._sent += start + self.shape.framing_bytes * len(finished)
        record[tracks.WRITTEN] -= 8 * start
        record[tracks.START] = record[tracks.CUTS] = 0
        self._open[layer] = data[start:]
        return finished
