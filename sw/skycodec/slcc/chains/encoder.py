"""Encoding a frame of chains: whole, zone by zone, or again and again from one transform."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import Header, Kind, Packet
from skycodec_model.slcc import chains
from skycodec_model.slcc.geometry import Grid, reach
from skycodec_model.slcc.parameters import Layout, Roi, refinements
from skycodec_model.slcc.tables import STATES

from ...runtime.memory import scratch
from ...runtime.threads import thread_map
from ...stream.bulk import Batch, Coded
from .. import ans_encoder, bounded, colour, wavelet
from . import cascade, packet_writer
from .layouts import LAST_KEY, RESOLUTION_KEYS, coefficients, describe, place_windows

#: Samples of up to 8 bands that go through the wavelet and the coder at a time: few enough to stay in the cache,
#: and enough that threads seldom meet in Python, where one has to sleep.
_BATCH = 1 << 19
#: A thread's share of a frame has at least so many samples, since it repeats the wavelet above its first line.
_LEAST_SHARE = 1 << 17
#: The room for finished packets is taken in parts of about this many bytes.
_OUTPUT_BYTES = 1 << 22
_NO_REGIONS = np.empty(0, packet_writer.REGION)


@lru_cache(maxsize=16)
def _sliding_windows(header: Header, lines: int, origin: int) -> tuple[NDArray[Any], int]:
    """Windows for the rows that so many lines make, with what is left of the last and all that the end flushes."""
    shape, parts = describe(header).shape, []
    for grid in shape.grids:
        first, count = (
            (origin >> grid.level) // grid.block_height,
            ((lines >> grid.level) + 7) // grid.block_height + 2,
        )
        parts.append((range(first, min(first + count, grid.stripes)), range(grid.columns)))
    return place_windows(shape, parts)[:2]


class Cascade:
    """All levels of the wavelet, for up to `lines` at a time. It keeps each stripe until the next lines come."""

    def __init__(self, header: Header, lines: int, origin: int = 0) -> None:
        """The picture is taken to start at line `origin`."""
        self.header, self.described, self.line, self._origin = header, describe(header), origin, origin
        windows, size = _sliding_windows(header, lines, origin)
        self.windows, self.store = windows.copy(), scratch((header.bands, size), self.described.dtype)

    def push(self, rows: NDArray[Any]) -> None:
        header, (shape, dtype, frame, tracks, _) = self.header, self.described
        planes = scratch((header.bands, len(rows), wavelet.stride(header.width)), dtype)
        lows = scratch((2, len(rows) // 2 + 8, wavelet.stride(shape.grids[-1].width)), dtype)
        colour.forward(bounded.forward(rows, header) if shape.max_error else rows, header, planes)
        top, self.line = self.line - self._origin, self.line + len(rows)
        cascade.analyse(
            planes,
            header.width,
            self._origin,
            top,
            top + len(rows),
            frame,
            tracks,
            self.windows,
            lows,
            self.store,
        )

    @property
    def stop_key(self) -> int:
        """The stripes that are complete have keys below this."""
        return self.line if self.line < self.header.height else LAST_KEY


@lru_cache(maxsize=16)
def _blank(header: Header) -> tuple[NDArray[Any], int, int, int]:
    """A frame's chains before their first block; and the most bytes of an open packet, and the most bytes and
    packets that one stripe of all bands can finish."""
    shape = describe(header).shape
    kinds = (Kind.SLCC_LAYER1, Kind.SLCC_LAYER2)[: shape.layers]
    blank = np.zeros(-(-shape.bands // shape.group_bands) * shape.layers, packet_writer.CHAIN)
    blank["kind"], blank["code"] = np.resize(kinds, len(blank)), -1
    blank["band"] = np.arange(len(blank)) // shape.layers * shape.group_bands
    block_bytes, blocks = shape.block_bits // 8 + 1, shape.layers * shape.bands * shape.grids[-1].columns
    size = len(blank) * chains.PACKET_BITS // 8 + blocks * block_bytes
    packets = blocks + (8 * size // shape.slice_bits if shape.slice_bits else 0)
    body = chains.PACKET_BITS // 8 + block_bytes + 2 * packet_writer.SLACK
    return blank, body, size + (chains.TRAILER_BYTES + 4) * packets + packet_writer.SLACK, packets


class Writer:
    """Codes stripes in their order, from the start of a segment on.

    `bits` adds up layer 1, with framing, by band and resolution. `bucket` is a guard's fill, drain and limit.
    """

    def __init__(
        self, header: Header, source: "Cascade | Transform", roi: Sequence[Roi] = (), first_key: int = 0
    ) -> None:
        self.described = shape, *_ = describe(header)
        self._source = source
        blank, body, stripe_bytes, stripe_packets = _blank(header)
        self.open_packets, self.states = blank.copy(), np.full((len(blank), chains.CHAIN_STATES), STATES)
        self.bodies = np.empty((len(blank), body), np.uint8)
        self.bits, self.bucket = (
            np.zeros((shape.bands, shape.levels + 1), np.int64),
            np.array([0, 0, LAST_KEY]),
        )
        self.progress = np.array([(first_key, shape.levels, 0, 0)], packet_writer.PROGRESS)
        self.tables = ans_encoder.prepare(shape.tables)
        self._regions = _regions(shape, roi) if roi else _NO_REGIONS
        self._batches: list[Batch] = []
        half = max(stripe_bytes, min(source.store.nbytes // 2, _OUTPUT_BYTES))
        self.out = scratch((2 * half,), np.uint8)
        self.table = np.empty((2 * stripe_packets + half // 1024, 5), np.int64)

    def _empty(self) -> Batch:
        """The finished packets. Their room is free for the next ones."""
        key, finest, size, count = self.progress.item()
        self.progress[0] = key, finest, 0, 0
        data = scratch((size,), np.uint8)
        data[:], data.flags.writeable = self.out[:size], False
        return Batch(data, self.table[:count].copy())

    def code(self, stop_key: int, qualities: NDArray[np.int64], first_zone: int = 0) -> None:
        """Go on to the first stripe with this key. `qualities` are the step codes of the zones from `first_zone`."""
        while not packet_writer.write_stripes(
            self.described.frame, self.described.tracks, self.described.offsets, self._source.windows,
            self._source.store, self._regions, self.open_packets, self.states, self.bodies, *self.tables, self.bits,
            self.bucket, self.progress, self.out, self.table, stop_key, qualities, first_zone,
        ):  # fmt: skip
            self._batches.append(self._empty())

    def take(self) -> list[Batch]:
        """The packets that have ended since the last call, in order."""
        batches, self._batches = [*self._batches, self._empty()], []
        return batches

    @property
    def level_bits(self) -> NDArray[np.int64]:
        """`bits` by level, from the finest. LL counts with the last level."""
        by_resolution = self.bits.sum(axis=0)
        by_resolution[1] += by_resolution[0]
        return by_resolution[:0:-1].copy()


def _regions(shape: Layout, roi: Sequence[Roi]) -> NDArray[Any]:
    rows = [
        (grid.resolution, stripes.start, stripes.stop, columns.start, columns.stop, drop)
        for grid in shape.grids
        for stripes, columns, drop in refinements(shape, grid, roi)
    ]
    return np.array(rows, packet_writer.REGION)


def assemble(parts: Iterable[Iterable[Batch]]) -> Coded:
    batches = [batch for part in parts for batch in part]
    return Coded(batches, np.arange(sum([len(batch.table) for batch in batches])))


def _segment_lines(shape: Layout) -> range:
    """The lines with which the segments after the first begin, in a frame that is not progressive."""
    low = shape.grids[0]
    return range(low.due(shape.segment_stripes - 1) + 1, shape.height + 1, shape.segment_stripes * low.period)


def _shares(shape: Layout, threads: int) -> list[range]:
    """For each thread, the keys of some whole segments."""
    starts = _segment_lines(shape)
    count = min(threads, len(starts) + 1, shape.width * shape.height * shape.bands // _LEAST_SHARE)
    nearest = (round((shape.height * n / count - starts.start) / starts.step) for n in range(1, count))
    cuts = sorted({starts[min(max(n, 0), len(starts) - 1)] for n in nearest})
    return [range(first, stop) for first, stop in pairwise([0, *cuts, LAST_KEY])]


def _batch_lines(shape: Layout) -> int:
    return max(_BATCH // (shape.width * min(shape.bands, 8)), 16)


def _start(header: Header, keys: range) -> Cascade:
    """A cascade that starts high enough for the stripes with these keys not to notice."""
    shape = describe(header).shape
    row = max(-((shape.grids[0].first_due - keys.start) // shape.grids[0].period), 0) * shape.block_height
    for level in range(shape.levels, 0, -1):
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
        levels = _start(header, keys)
        writer = Writer(header, levels, roi, keys.start)
        for key in _feed(levels, image, keys):
            writer.code(key, codes)
        return writer.take()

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
        self._header, self._threads, self._roi, self.pieces = header, threads, roi or (), _pieces(header)
        shape, dtype, *_ = describe(header)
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
            levels, done = _start(self._header, keys), keys.start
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
        return Writer(self._header, self, self._roi, first_key)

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


class ZoneEncoder:
    """Codes a frame zone by zone, and counts each zone's bytes as a core does."""

    def __init__(self, header: Header, roi: Sequence[Roi] | None = None) -> None:
        if describe(header).shape.progressive:
            raise Error("progressive needs the whole frame at once, so it cannot be coded as its rows come")
        self._levels = Cascade(header, header.zone_lines)
        self.writer = Writer(header, self._levels, roi or ())
        self._bits = 0

    def __copy__(self) -> "ZoneEncoder":
        """A snapshot from which a zone can be coded again."""
        constants = self._levels.header, self._levels.described, self.writer.tables
        return copy.deepcopy(self, {id(constant): constant for constant in constants})

    def set_height(self, height: int) -> None:
        """End the frame at this height instead of the header's. Call it before the last zone is pushed."""
        self._levels.header = replace(self._levels.header, height=height)
        self._levels.described = self.writer.described = describe(self._levels.header)

    def push(self, rows: NDArray[Any], quality: int) -> tuple[list[Packet], int]:
        """Take a zone's rows. Returns the packets that they complete, and the bytes of layer 1 coded.

        `writer.bits` then has this zone's bits.
        """
        levels, writer = self._levels, self.writer
        zone = levels.line // levels.header.zone_lines
        levels.push(rows)
        writer.bits[:] = 0
        writer.code(levels.stop_key, np.array([quality], np.int64), zone)
        packets = assemble([writer.take()]).packets()
        before, self._bits = self._bits, self._bits + int(writer.bits.sum())
        return packets, self._bits // 8 - before // 8
