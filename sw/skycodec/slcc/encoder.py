"""Encoding a whole frame. Level by level, threads take segments, each in pieces that fit the cache."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet
from skycodec_model.slcc.geometry import Grid
from skycodec_model.slcc.parameters import Layout, Roi, layout

from ..runtime.memory import Arena, scratch
from ..runtime.threads import Schedule, Stage, thread_map
from ..stream.bulk import Coded
from . import colour, wavelet
from .chains import encoder as chained
from .levels import Level, coefficients
from .packetiser import Packetiser, Written, block_codes, in_stream_order

#: Samples in a piece of up to 8 bands: enough that threads seldom meet in Python, where one has to sleep.
_PIECE = 1 << 21
#: A frame with fewer samples is over before a thread has started.
THREAD_WORTHY = 1 << 17

#: Takes the next stripes, and their (subbands, rows, stride) coefficients from row 0.
Sink = Callable[[range, NDArray[Any]], None]
#: Makes the sink for whole segments of one track, given its band and grid and their stripes.
Sinks = Callable[[int, Grid, range], Sink]


def _spans(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))


def _runs(grid: Grid, length: int = 1) -> Iterator[range]:
    """A track's stripes in whole segments. Small ones are joined, since each task costs Python's time."""
    segments = max(length * THREAD_WORTHY // (2 * grid.segment * grid.block_height * grid.width), 1)
    return _spans(range(grid.stripes), segments * grid.segment)


def _analyse_segments(
    source: NDArray[Any], header: Header, grid: Grid, ll: NDArray[Any], sinks: Sinks, stripes: range,
    wait: Callable[[range], None],
) -> None:  # fmt: skip
    """One level's transform over whole segments. The source is the picture, or the finer level's LL planes."""
    shape, height = layout(header), grid.block_height
    levels = [Level(shape, grid.level, ll.dtype, stripes.start * height) for _ in range(shape.bands)]
    takers = [sinks(band, grid, stripes) for band in range(shape.bands)]
    most = max(_PIECE // (4 * height * grid.width * min(shape.bands, 8)), 1)
    size = math.ceil(len(stripes) / math.ceil(len(stripes) / most))
    details = coefficients(grid, size, ll.dtype)
    if grid.level == 1:
        planes = scratch((shape.bands, 2 * size * height + 12, wavelet.stride(shape.width)), ll.dtype)
    wait(range(levels[0].next_input, levels[0].inputs_for(stripes.stop * height)))
    for piece in _spans(stripes, size):
        first, stop, top = piece.start * height, min(piece.stop * height, grid.height), 0
        if grid.level == 1:
            top = levels[0].next_input
            if len(rows := source[top : levels[0].inputs_for(stop)]):
                colour.forward(rows, header, planes)
        for band, level in enumerate(levels):
            level.run(
                (planes if grid.level == 1 else source)[band], top, stop, ll[band, first:], details, first
            )
            takers[band](piece, details)


def _pass_on(ll: NDArray[Any], grid: Grid, sinks: Sinks, wait: Callable[[range], None]) -> None:
    """Resolution 0 is the last level's LL planes as they are."""
    wait(range(grid.height))
    for band in range(len(ll)):
        sinks(band, grid, range(grid.stripes))(range(grid.stripes), ll[band : band + 1])


def _analyse(image: NDArray[Any], header: Header, threads: int, sinks: Sinks) -> None:
    """Give every stripe to a sink."""
    shape, source, dtype = layout(header), image, colour.coefficient_type(header)
    schedule: Schedule[None] = Schedule()
    finer = Stage(schedule)
    for grid in shape.grids[:0:-1]:
        ll, stage = coefficients(grid, grid.stripes, dtype, shape.bands), Stage(schedule)
        for stripes in _runs(grid):
            task = partial(_analyse_segments, source, header, grid, ll, sinks, stripes, finer.wait)
            stage.add(task, stripes.start * grid.block_height)
        source, finer = ll, stage
    schedule.add(partial(_pass_on, source, shape.grids[0], sinks, finer.wait))
    schedule.run(threads if image.size > THREAD_WORTHY else 1)


def _codes(shape: Layout, grid: Grid, stripes: range, qualities: Sequence[int], roi: Sequence[Roi]) -> Any:
    own = qualities[shape.zone(grid, stripes[0]) : shape.zone(grid, stripes[-1]) + 1]
    if len(set(own)) == 1:
        return block_codes(shape, grid, stripes, [own[0]] * len(stripes), roi)
    return block_codes(shape, grid, stripes, [qualities[shape.zone(grid, n)] for n in stripes], roi)


def encode_batches(
    image: NDArray[Any],
    header: Header,
    qualities: Sequence[int],
    threads: int,
    roi: Sequence[Roi] | None = None,
) -> Coded:
    """The data packets of an (H, W, C) picture, given a step code for each zone."""
    if layout(header).chained:
        return chained.encode_batches(image, header, qualities, threads, roi or ())
    shape, itemsize = layout(header), np.dtype(colour.coefficient_type(header)).itemsize
    parts: list[Written] = []
    arena = Arena()

    @cache
    def codes_of(resolution: int) -> Any:
        grid = shape.grids[resolution]
        return _codes(shape, grid, range(grid.stripes), qualities, roi or ())

    def coding(band: int, grid: Grid, stripes: range) -> Sink:
        coder, codes = Packetiser(shape, band, grid, stripes.start), codes_of(grid.resolution)
        room = coder.room(len(stripes), itemsize, arena.take)

        def code(piece: range, rows: NDArray[Any]) -> None:
            coder.code(rows, 0, codes[piece.start : piece.stop], room)
            if piece.stop == stripes.stop:
                written, rest = coder.close(room)
                parts.extend(written)
                arena.give_back(rest)

        return code

    _analyse(image, header, threads, coding)
    return in_stream_order(shape, parts)


def encode(
    image: NDArray[Any],
    header: Header,
    qualities: Sequence[int],
    threads: int,
    roi: Sequence[Roi] | None = None,
) -> list[Packet]:
    """As `encode_batches`, packet by packet."""
    return encode_batches(image, header, qualities, threads, roi).packets()


@dataclass(frozen=True)
class Segment:
    """Whole segments of one track, which are coded without regard to any others."""

    band: int
    grid: Grid
    stripes: range
    #: The zones whose step codes it reads.
    zones: range
    samples: int


class Transform:
    """A frame's wavelet coefficients, kept so that rate control can try several steps on them.

    For a frame of chains, the class of this name in `chains.encoder` takes its place.
    """

    def __new__(cls, image: NDArray[Any], header: Header, *others: Any, **named: Any) -> Any:
        return (
            chained.Transform(image, header, *others, **named)
            if layout(header).chained
            else super().__new__(cls)
        )

    def __init__(
        self, image: NDArray[Any], header: Header, threads: int, roi: Sequence[Roi] | None = None
    ) -> None:
        self._shape = shape = layout(header)
        self._threads, self._roi, dtype = threads, roi or (), colour.coefficient_type(header)
        self._tracks = {
            (band, grid.resolution): coefficients(grid, grid.stripes, dtype)
            for band in range(shape.bands)
            for grid in shape.grids
        }
        _analyse(image, header, threads, lambda band, grid, _: partial(self._keep, band, grid))
        # Threads can share out the bands, so with several the runs are longer.
        self.segments = [
            self._segment(band, grid, stripes)
            for grid in shape.grids[::-1]
            for band in range(shape.bands)
            for stripes in _runs(grid, min(shape.bands, 4))
        ]
        #: The block codes of every trial, which the bands share.
        self._known_codes: dict[tuple[int, ...], NDArray[np.int16]] = {}

    def _keep(self, band: int, grid: Grid, stripes: range, rows: NDArray[Any]) -> None:
        top, height = stripes.start * grid.block_height, len(stripes) * grid.block_height
        self._tracks[band, grid.resolution][:, top : top + height] = rows[:, :height]

    def _segment(self, band: int, grid: Grid, stripes: range) -> Segment:
        zones = range(self._shape.zone(grid, stripes[0]), self._shape.zone(grid, stripes[-1]) + 1)
        rows = min(stripes.stop * grid.block_height, grid.height) - stripes.start * grid.block_height
        return Segment(band, grid, stripes, zones, grid.subbands * rows * grid.width)

    def _map(self, function: Callable[[Segment], Any]) -> list[Any]:
        worthy = self._shape.width * self._shape.height > THREAD_WORTHY
        return thread_map(function, self.segments, self._threads if worthy else 1)

    def track(self, segment: Segment) -> NDArray[Any]:
        """The (subbands, rows, stride) coefficients of the whole track that a segment is part of."""
        return self._tracks[segment.band, segment.grid.resolution]

    def code(self, segment: Segment, qualities: Sequence[int]) -> list[Written]:
        """One segment's packets, for each layer."""
        grid, stripes, rows = segment.grid, segment.stripes, self.track(segment)
        coder = Packetiser(self._shape, segment.band, grid, stripes.start)
        room = coder.room(len(stripes), rows.itemsize, lambda size: scratch((size,), np.uint8))
        key = grid.resolution, stripes.start, *qualities[segment.zones.start : segment.zones.stop]
        if key not in self._known_codes:
            self._known_codes[key] = _codes(self._shape, grid, stripes, qualities, self._roi)
        coder.code(rows, stripes.start * grid.block_height, self._known_codes[key], room)
        # Copies, so that a trial does not hold on to room for the worst case.
        return [
            Written(kind, band, np.frombuffer(data.tobytes(), np.uint8), cuts)
            for kind, band, data, cuts in coder.close(room)[0]
        ]

    def assemble(self, parts: Iterable[Iterable[Written]]) -> Coded:
        """Every segment's packets, in stream order."""
        return in_stream_order(self._shape, [layer for part in parts for layer in part])

    def encode(self, qualities: Sequence[int]) -> list[Packet]:
        """As `encode`, without the transform."""
        return self.assemble(self._map(lambda segment: self.code(segment, qualities))).packets()
