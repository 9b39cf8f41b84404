"""Encoding a whole frame of chains: once, or again and again from one transform."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet
from skycodec_model.slcc import chains
from skycodec_model.slcc.geometry import Grid, reach
from skycodec_model.slcc.parameters import Layout, Roi

from ...runtime.memory import scratch
from ...runtime.threads import thread_map
from ...stream.bulk import Batch, Coded
from .layouts import LAST_KEY, RESOLUTION_KEYS, coefficients, describe, place_windows
from .stages import Cascade, Writer

#: Samples of up to 8 bands that go through the wavelet and the coder at a time: few enough to stay in the cache,
#: and enough that threads seldom meet in Python, where one has to sleep.
_BATCH = 1 << 19
#: A thread's share of a frame has at least so many samples, since it repeats the wavelet above its first line.
_LEAST_SHARE = 1 << 17


def assemble(parts: Iterable[Iterable[Batch]]) -> Coded:
    batches = [batch for part in parts for batch in part]
    return Coded(batches, np.arange(sum([len(batch.table) for batch in batches])))


def _segment_lines(shape: Layout) -> range:
    """The lines with which the segments after the first begin, in a frame that is not progressive."""
    low = shape.grids[0]
    return range(low.due(shape.segment_stripes - 1) + 1, shape.height + 1, shape.segment_stripes * low.period)


def _shares(shape: Layout, threads: int) -> list[range]:
    """For each thread, the keys of some whole segments."""
    if threads == 1:
        return [range(LAST_KEY)]
    starts = _segment_lines(shape)
    count = min(threads, len(starts) + 1, shape.width * shape.height * shape.bands // _LEAST_SHARE)
    nearest = (round((shape.height * n / count - starts.start) / starts.step) for n in range(1, count))
    cuts = sorted({starts[min(max(n, 0), len(starts) - 1)] for n in nearest})
    return [range(first, stop) for first, stop in pairwise([0, *cuts, LAST_KEY])]


def _batch_lines(shape: Layout) -> int:
    return max(_BATCH // (shape.width * min(shape.bands, 8)), 16)


def _start(header: Header, shape: Layout, keys: range) -> Cascade:
    """A cascade that starts high enough for the stripes with these keys not to notice."""
    row = _stripes_below(replace(shape, progressive=False), shape.grids[0], keys.start) if keys.start else 0
    row *= shape.block_height
    for level in range(shape.levels if row else 0, 0, -1):
        row = 2 * (row - reach(shape.profile, level))
    return Cascade(header, _batch_lines(shape), (max(row, 0) >> shape.levels) << shape.levels)


def _feed(levels: Cascade, image: NDArray[Any], keys: range) -> Iterator[int]:
    """Push lines until the stripes with these keys are complete, and after each batch yield the key reached."""
    stop, lines = min(keys.stop, len(image)), _batch_lines(levels.described.shape)
    while levels.line < stop:
        levels.push(image[levels.line : min(levels.line + lines, stop)])
        yield min(levels.stop_key, keys.stop)


def encode_batches(
    image: NDArray[Any], header: Header, qualities: Sequence[int], threads: int, roi: Sequence[Roi] = ()
) -> Coded:
    """The data packets of an (H, W, C) picture, given a step code for each zone."""
    shape, codes = describe(header).shape, np.array(qualities, np.int64)
    if shape.progressive:
        return Transform(image, header, threads, roi).encode_batches(qualities)

    def work(keys: range) -> list[Batch]:
        levels = _start(header, shape, keys)
        writer = Writer(levels, roi, keys.start)
        for key in _feed(levels, image, keys):
            writer.code(key, codes)
        return writer.take(last=True)

    return assemble(thread_map(work, _shares(shape, threads), threads))


class Piece(NamedTuple):
    """Whole segments, which are coded without regard to any others."""

    keys: range
    #: By resolution, the stripes of each band.
    stripes: tuple[range, ...]
    #: The zones whose step codes it reads.
    zones: range
    samples: int


def _stripes_below(shape: Layout, grid: Grid, key: int) -> int:
    count = (
        key - grid.resolution * RESOLUTION_KEYS
        if shape.progressive
        else -((grid.first_due - key) // grid.period)
    )
    return min(max(count, 0), grid.stripes)


@lru_cache(maxsize=16)
def _pieces(header: Header) -> list[Piece]:
    shape = describe(header).shape
    if shape.progressive:
        size = chains.PROGRESSIVE_STRIPES
        starts = [g.resolution * RESOLUTION_KEYS + n for g in shape.grids for n in range(0, g.stripes, size)]
    else:
        lines = _segment_lines(shape)
        # Small segments are joined, since each piece costs Python's time.
        joined = max(_LEAST_SHARE // (lines.step * shape.width * shape.bands), 1)
        starts = [0, *lines[joined - 1 :: joined]]
    pieces = []
    for first, stop in pairwise([*starts, LAST_KEY]):
        stripes = tuple(
            range(_stripes_below(shape, g, first), _stripes_below(shape, g, stop)) for g in shape.grids
        )
        own = [(grid, part) for grid, part in zip(shape.grids, stripes, strict=True) if part]
        zones = [shape.zone(grid, stripe) for grid, part in own for stripe in (part[0], part[-1])]
        samples = sum(
            g.subbands * g.width * (min(part.stop * g.block_height, g.height) - part.start * g.block_height)
            for g, part in own
        )
        pieces.append(
            Piece(range(first, stop), stripes, range(min(zones), max(zones) + 1), shape.bands * samples)
        )
    return pieces


class Transform:
    """A frame's wavelet coefficients, kept so that rate control can try several steps on them."""

    def __init__(
        self, image: NDArray[Any], header: Header, threads: int, roi: Sequence[Roi] | None = None
    ) -> None:
        self.header, self._threads, self._roi, self.pieces = header, threads, roi or (), _pieces(header)
        self.described = shape, dtype, *_ = describe(header)
        if header.height <= _batch_lines(shape):
            levels = Cascade(header, header.height)
            levels.push(image)
            self.windows, self.store = levels.windows, levels.store
            return
        self.windows, size, _ = place_windows(
            shape, [(range(g.stripes), range(g.columns)) for g in shape.grids]
        )
        self.store = scratch((shape.bands, size), dtype)
        thread_map(self._keeper(image, replace(shape, progressive=False)), _shares(shape, threads), threads)

    def _keeper(self, image: NDArray[Any], shape: Layout) -> Callable[[range], None]:
        def by_band(store: NDArray[Any], window: Any) -> NDArray[Any]:
            return store[:, window["at"] : window["history"]].reshape(
                len(store), -1, window["rows"], window["pitch"]
            )

        def keep(keys: range) -> None:
            levels, done = _start(self.header, shape, keys), keys.start
            for key in _feed(levels, image, keys):
                for grid, window, whole in zip(shape.grids, levels.windows, self.windows, strict=True):
                    first, stop = (
                        grid.block_height * _stripes_below(shape, grid, k) for k in (done, max(key, done))
                    )
                    rows = by_band(levels.store, window)[:, :, first - window["top"] :][:, :, : stop - first]
                    by_band(self.store, whole)[:, :, first:stop] = rows
                done = max(key, done)

        return keep

    def track(self, band: int, resolution: int) -> NDArray[Any]:
        """The (subbands, rows, stride) coefficients of a track."""
        return coefficients(self.store, band, self.windows[resolution])

    def writer(self, first_key: int = 0) -> Writer:
        """In a frame that is not progressive, a key is a line: zone n ends at key (n + 1) * zone_lines, and the last
        zone at LAST_KEY."""
        return Writer(self, self._roi, first_key)

    def code(self, piece: Piece, qualities: Sequence[int]) -> tuple[list[Batch], NDArray[np.int64]]:
        """One piece's packets, and the bits of those in layer 1 by band and resolution."""
        writer = self.writer(piece.keys.start)
        codes = np.array(qualities[piece.zones.start : piece.zones.stop], np.int64)
        writer.code(piece.keys.stop, codes, piece.zones.start)
        return writer.take(), writer.bits

    assemble = staticmethod(assemble)

    def encode_batches(self, qualities: Sequence[int]) -> Coded:
        threads = self._threads if self.store.size > _LEAST_SHARE else 1
        return assemble(thread_map(lambda piece: self.code(piece, qualities)[0], self.pieces, threads))

    def encode(self, qualities: Sequence[int]) -> list[Packet]:
        """As `encode`, without the transform."""
        return self.encode_batches(qualities).packets()
