"""Decoding a view of a frame of chains. Threads take strips, and each reads the packets that hold its blocks."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError
from skycodec_model.header import Header, Packet, View, is_layer2
from skycodec_model.slcc import chains
from skycodec_model.slcc.geometry import Grid, Window

from ...runtime.memory import result, scratch
from ...runtime.threads import thread_map
from ...stream.bulk import Batch
from .. import bounded, colour, conceal, wavelet
from . import block_decoder, cascade, packet_reader
from .layouts import Described, coefficients, describe, place_windows

#: A strip has at least so many lines and samples, since each also decodes the blocks under its margins.
_STRIP_LINES, _STRIP_SAMPLES = 512, 1 << 21
#: Samples that go through the last inverse level and the colour transform at a time, to stay in the cache.
_PIECE = 1 << 17
#: Fewer packets are decoded before a thread has started.
_THREAD_WORTHY = 8
#: Lost LL blocks are concealed from others up to so many stripes above and below a view.
_CONCEAL_STRIPES = 1024

#: The stripes and block columns of one resolution.
Part = tuple[range, range]
#: Takes (bands, rows, stride) planes, the column at which a view starts in them, and which of its rows they hold.
Finish = Callable[[NDArray[Any], int, slice], None]


@lru_cache(maxsize=16)
def _prepared(header: Header) -> tuple[Described, NDArray[np.int32]]:
    return describe(header), block_decoder.prepare(describe(header).shape.tables)


class Index:
    """A frame's packets, sorted by chain and block. With `salvage`, those that are invalid are left out."""

    def __init__(
        self, header: Header, packets: Iterable[Packet], layers: int | None, salvage: bool = False
    ) -> None:
        self.header, self.salvage = header, salvage
        self.described, self.entries = _prepared(header)
        shape, _, frame, tracks, _ = self.described
        self.layers = min(layers or 2, shape.layers)
        batch = packets if isinstance(packets, Batch) else _as_batch(list(packets))
        self.data, table = batch.data, batch.table
        keys, found = np.empty(len(table), np.int64), np.empty(len(table), packet_reader.PACKET)
        count, bad, why = packet_reader.index(self.data, table, frame, tracks, keys, found)
        if count < 0:
            table = table[np.argsort(keys, kind="stable")]
            count, bad, why = packet_reader.index(self.data, table, frame, tracks, keys, found)
        self.packets = found[:count]
        if bad >= 0 and not salvage:
            kind, band, position, *_ = table[bad].tolist()
            if why == packet_reader.FOREIGN:
                raise DamageError(f"a packet of kind {kind:#04x} and band {band} is not part of this frame")
            fault = "repeats blocks" if why == packet_reader.REPEATED else "has an invalid trailer"
            raise DamageError(f"{_name(position, band, is_layer2(kind))} {fault}")
        #: Pixels that concealed blocks can change.
        self.damaged: set[Window] = set()


def _name(position: int, band: int, layer: int) -> str:
    return f"the packet at block {position} of band {band}, layer {layer + 1}"


def _as_batch(packets: list[Packet]) -> Batch:
    rows, end = [], 0
    for packet in packets:
        rows.append((packet.kind, packet.band, packet.position, end, end := end + len(packet.payload)))
    data = np.frombuffer(b"".join([packet.payload for packet in packets]), np.uint8)
    return Batch(data, np.array(rows, np.int64).reshape(-1, 5))


class _Plan(NamedTuple):
    """Where a view's coefficients go, and how they become its planes."""

    bands: list[int]
    slots: NDArray[np.int64]
    parts: list[Part]
    windows: NDArray[Any]
    #: Coefficients and blocks of each band.
    size: int
    blocks: int
    merges: NDArray[Any] = np.empty(0, cascade.MERGE)
    #: The column and the rows of the last level's output, or of LL if there is no level, that are the view's.
    left: int = 0
    rows: range = range(0)
    #: The shape of the planes through which those rows go, part by part.
    piece: tuple[int, int, int] = (0, 0, 0)


@lru_cache(maxsize=16)
def band_slots(count: int, bands: tuple[int, ...]) -> NDArray[np.int64]:
    """For each of a frame's bands, its place among these, or -1."""
    slots = np.full(count, -1)
    slots[list(bands)] = np.arange(len(bands))
    return slots


@lru_cache(maxsize=64)
def _plan(header: Header, view: View) -> _Plan:
    shape = describe(header).shape
    needed, bands = shape.windows(view), shape.coded_bands(view)
    parts = [grid.covering(window) for grid, window in zip(shape.grids, needed, strict=False)]
    windows, size, blocks = place_windows(shape, parts)
    pitches: list[int] = windows["pitch"].tolist()
    corners = [
        (top % shape.block_height) * pitch + left % shape.block_width
        for (left, top, _, _), pitch in zip(needed, pitches, strict=False)
    ]
    # Each level reads a plane of LL, and all but the last write the next one's, after the windows.
    first, left = divmod(corners[0], pitches[0])
    rows, pitch, merges = range(first, first + view.shape[0]), pitches[0], []
    low = corners[0], 0, int(windows[0]["rows"]), pitch
    for resolution, made in enumerate([*needed[2:], view.window][: len(needed) - 1], 1):
        x, y, right, bottom = needed[resolution]
        left, rows = made[0] - 2 * x, range(made[1] - 2 * y, made[3] - 2 * y)
        merges.append((right - x, bottom - y, corners[resolution], *low, rows.start, rows.stop))
        pitch = wavelet.stride(2 * (right - x))
        low = left, size, len(rows), pitch
        size += len(rows) * pitch if resolution + 1 < len(needed) else 0
    piece = len(bands), min(max(_PIECE // (pitch * len(bands)), 32), len(rows)), pitch
    slots = band_slots(shape.bands, tuple(bands))
    return _Plan(
        bands, slots, parts, windows, size, blocks, np.array(merges, cascade.MERGE), left, rows, piece
    )


class Blocks:
    """The coefficients that a plan asks for, and each block's step code by layer: -1 where it is lost."""

    def __init__(self, index: Index, plan: _Plan, threads: int = 1) -> None:
        self._index, self.plan, bands, packets = index, plan, len(plan.bands), index.packets
        room = scratch((bands * plan.size + math.prod(plan.piece),), index.described.dtype)
        self.store, self.planes = room[: bands * plan.size].reshape(bands, -1), room[bands * plan.size :]
        self.codes = np.empty((index.layers, bands, plan.blocks), np.int16)
        self.codes.fill(-1)
        every, threads = range(len(packets)), min(threads, len(packets) // _THREAD_WORTHY)
        if threads <= 1:
            found = self._read(every)
        else:
            found, second = 0, int(np.searchsorted(packets["layer"], 1))
            for layer in (every[:second], every[second:]):
                size = len(layer) // threads + 1
                found += sum(
                    thread_map(self._read, [layer[n : n + size] for n in range(0, len(layer), size)], threads)
                )
        self.complete = found == self.codes.size

    def _read(self, numbers: range) -> int:
        index, (_, _, frame, tracks, offsets) = self._index, self._index.described
        found, bad = packet_reader.read_packets(
            index.data, index.packets, numbers.start, numbers.stop, frame, tracks, offsets, self.plan.windows,
            self.plan.slots, index.entries, self.store, self.codes,
        )  # fmt: skip
        if bad >= 0 and not index.salvage:
            packet = index.packets[bad]
            raise DamageError(f"{_name(packet['position'], packet['band'], packet['layer'])} does not decode")
        return int(found)

    def codes_of(self, resolution: int) -> NDArray[np.int16]:
        """By layer, band, stripe and column."""
        (stripes, columns), first = self.plan.parts[resolution], self.plan.windows[resolution]["first_block"]
        own = self.codes[..., first : first + len(stripes) * len(columns)]
        return own.reshape(*own.shape[:2], len(stripes), len(columns))

    def track(self, slot: int, resolution: int) -> NDArray[Any]:
        return coefficients(self.store, slot, self.plan.windows[resolution])


class _Picture:
    """Makes the planes of a view, strip by strip."""

    def __init__(self, index: Index, view: View) -> None:
        self._index, self._view, self._shape = index, view, index.described.shape
        self.plan = _plan(index.header, view)

    def strip(self, plan: _Plan, top: int, finish: Finish, threads: int) -> Blocks:
        """Make the rows of a plan, which are the view's from `top` on."""
        blocks, rows = Blocks(self._index, plan, threads), plan.rows
        if not blocks.complete:
            for grid in self._shape.grids[: len(plan.parts)]:
                self._conceal(blocks, grid)
        if not len(plan.merges):
            planes = np.concatenate(
                [blocks.track(slot, 0)[:, rows.start :] for slot in range(len(plan.bands))]
            )
            finish(planes, plan.left, slice(top, top + len(rows)))
            return blocks
        planes, begin, tracks = blocks.planes.reshape(plan.piece), 1, self._index.described.tracks
        for first in rows[:: plan.piece[1]]:
            stop = min(first + plan.piece[1], rows.stop)
            cascade.synthesise(blocks.store, tracks, plan.windows, plan.merges, begin, first, stop, planes)
            finish(planes, plan.left, slice(top + first - rows.start, top + stop - rows.start))
            begin = len(plan.merges)
        return blocks

    def run(self, finish: Finish, threads: int) -> None:
        view, height = self._view, len(self.plan.rows)
        count = height // max(_STRIP_LINES, _STRIP_SAMPLES // (self.plan.piece[0] * self.plan.piece[2]))
        if count <= 1:
            self.strip(self.plan, 0, finish, threads)
            return
        count -= count % threads if count > threads else 0
        lines, (x, _, width, _) = -(-height // count), view.region

        def work(top: int) -> None:
            region = x, (view.window[1] + top) << view.reduce, width, min(lines, height - top) << view.reduce
            self.strip(_plan(self._index.header, replace(view, region=region)), top, finish, threads // count)

        thread_map(work, range(0, height, lines), threads)

    def _conceal(self, blocks: Blocks, grid: Grid) -> None:
        """Lost details become zero, which blurs. Lost LL blocks are made from their neighbours."""
        lost, (stripes, columns) = blocks.codes_of(grid.resolution) < 0, blocks.plan.parts[grid.resolution]
        if not lost.any():
            return
        if not self._index.salvage:
            layer, slot, stripe, column = np.argwhere(lost)[0].tolist()
            band, stripe = self.plan.bands[slot], stripes[stripe]
            number = chains.block_number(self._shape, band, grid, stripe, columns[column])
            raise DamageError(
                f"block {number} (near line {stripe * grid.period}) of band {band}, resolution {grid.resolution}, "
                f"layer {layer + 1} is missing"
            )
        anywhere = np.asarray(lost.any(axis=(0, 1)))
        self._index.damaged |= conceal.footprints(self._shape, grid, stripes, columns, anywhere)
        for slot in np.flatnonzero(lost[0].any(axis=(1, 2))).tolist():
            rows = blocks.track(slot, grid.resolution)
            if grid.resolution:
                conceal.blank(rows, grid, lost[0, slot])
            else:
                whole = self._concealed_low
                top = (stripes.start - whole.plan.parts[0][0].start) * grid.block_height
                rows[:] = whole.track(slot, 0)[:, top : top + rows.shape[1]]

    @cached_property
    def _concealed_low(self) -> Blocks:
        """LL in the view's columns, for all strips, so that the result does not depend on where they meet."""
        grid = self._shape.grids[0]
        stripes, columns = grid.covering(self._shape.windows(self._view)[0])
        stripes = range(
            max(stripes.start - _CONCEAL_STRIPES, 0), min(stripes.stop + _CONCEAL_STRIPES, grid.stripes)
        )
        windows, size, count = place_windows(self._shape, [(stripes, columns)])
        plan = _Plan(self.plan.bands, self.plan.slots, [(stripes, columns)], windows, size, count)
        blocks = Blocks(self._index, plan)
        for slot, codes in enumerate(blocks.codes_of(0)[0]):
            conceal.interpolate(blocks.track(slot, 0)[0], grid, stripes, columns, codes < 0)
        return blocks


def copy_planes(out: NDArray[Any], planes: NDArray[Any], left: int, rows: slice) -> None:
    """A `Finish` that keeps the planes as they are."""
    out[:, rows] = planes[:, : rows.stop - rows.start, left : left + out.shape[2]]


def coded_planes(index: Index, view: View, threads: int) -> tuple[NDArray[Any], list[NDArray[np.int16]]]:
    """A view's (bands, rows, columns) planes before the colour transform, with their fraction bits; and by
    resolution, the (bands, stripes, columns) step codes of its blocks. An empty block has that of one before it."""
    picture = _Picture(index, view)
    plan = picture.plan
    out = np.empty((len(plan.bands), *view.shape[:2]), index.described.dtype)
    blocks = picture.strip(plan, 0, partial(copy_planes, out), threads)
    return out, [blocks.codes_of(resolution)[0] for resolution in range(len(plan.parts))]


def reconstruct(index: Index, view: View, threads: int) -> NDArray[Any]:
    """The (H, W, C) pixels of a view."""
    picture, header = _Picture(index, view), index.header
    bands = picture.plan.bands
    image = result((*view.shape[:2], len(bands)), header.dtype)

    def finish(planes: NDArray[Any], left: int, rows: slice) -> None:
        colour.inverse(planes, left, header, image[rows], bands)
        if index.described.shape.max_error:
            bounded.inverse(image[rows], header)

    picture.run(finish, threads)
    if list(view.components) == bands:
        return image
    return image.take([bands.index(component) for component in view.components], axis=2)
