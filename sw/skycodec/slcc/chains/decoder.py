"""Decoding a view of a frame of chains. Threads take strips, and each reads the packets that hold its blocks."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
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
from .layouts import coefficients, describe, place_windows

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


class Index:
    """A frame's packets, sorted by chain and block. With `salvage`, those that are invalid are left out."""

    def __init__(
        self, header: Header, packets: Iterable[Packet], layers: int | None, salvage: bool = False
    ) -> None:
        self.header, self.salvage = header, salvage
        self.described = shape, _, frame, tracks, _ = describe(header)
        self.layers, self.entries = min(layers or 2, shape.layers), block_decoder.prepare(shape.tables)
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
    """Where a view's coefficients go, and how they become its pixels."""

    parts: list[Part]
    windows: NDArray[Any]
    merges: NDArray[Any]
    #: Coefficients and blocks of each band.
    size: int
    blocks: int
    #: The column of the last level's output, or of LL if there is no level, at which the view starts.
    left: int


@lru_cache(maxsize=64)
def _plan(header: Header, view: View) -> _Plan:
    shape = describe(header).shape
    needed = shape.windows(view)
    parts = [grid.covering(window) for grid, window in zip(shape.grids, needed, strict=False)]
    windows, size, blocks = place_windows(shape, parts)

    def corner(resolution: int) -> int:
        left, top, *_ = needed[resolution]
        return int(top % shape.block_height * windows[resolution]["pitch"] + left % shape.block_width)

    low, left, merges = (
        (corner(0), 0, windows[0]["rows"], windows[0]["pitch"]),
        needed[0][0] % shape.block_width,
        [],
    )
    for resolution, made in enumerate([*needed[2:], view.window][: len(needed) - 1], 1):
        x, y, right, bottom = needed[resolution]
        merges.append((right - x, bottom - y, corner(resolution), *low, made[1] - 2 * y, made[3] - 2 * y))
        rows, pitch, left = made[3] - made[1], wavelet.stride(2 * (right - x)), made[0] - 2 * x
        low, size = (left, size, rows, pitch), size + rows * pitch * (resolution + 1 < len(needed))
    return _Plan(parts, windows, np.array(merges, cascade.MERGE), size, blocks, left)


class Blocks:
    """The coefficients of some blocks of some bands, and each block's step code by layer: -1 where it is lost."""

    def __init__(self, index: Index, bands: list[int], plan: _Plan, threads: int = 1) -> None:
        shape, dtype, frame, tracks, offsets = index.described
        self.plan, self.store = plan, scratch((len(bands), plan.size), dtype)
        self.codes = np.full((index.layers, len(bands), plan.blocks), -1, np.int16)
        slots, packets = _slots(shape.bands, tuple(bands)), index.packets

        def read(numbers: range) -> Any:
            return packet_reader.read_packets(
                index.data, packets, numbers.start, numbers.stop, frame, tracks, offsets, plan.windows, slots,
                index.entries, self.store, self.codes,
            )  # fmt: skip

        outcomes, every = [], range(len(packets))
        threads = min(threads, len(packets) // _THREAD_WORTHY)
        if threads <= 1:
            outcomes.append(read(every))
        else:
            second = int(np.searchsorted(packets["layer"], 1))
            for layer in (every[:second], every[second:]):
                size = len(layer) // threads + 1
                outcomes += thread_map(
                    read, [layer[n : n + size] for n in range(0, len(layer), size)], threads
                )
        self.complete = sum([found for found, _ in outcomes]) == self.codes.size
        for _, bad in outcomes:
            if bad >= 0 and not index.salvage:
                packet = packets[bad]
                raise DamageError(
                    f"{_name(packet['position'], packet['band'], packet['layer'])} does not decode"
                )

    def codes_of(self, resolution: int) -> NDArray[np.int16]:
        """By layer, band, stripe and column."""
        (stripes, columns), first = self.plan.parts[resolution], self.plan.windows[resolution]["first_block"]
        own = self.codes[..., first : first + len(stripes) * len(columns)]
        return own.reshape(*own.shape[:2], len(stripes), len(columns))

    def track(self, slot: int, resolution: int) -> NDArray[Any]:
        return coefficients(self.store, slot, self.plan.windows[resolution])


@lru_cache(maxsize=16)
def _slots(count: int, bands: tuple[int, ...]) -> NDArray[np.int64]:
    slots = np.full(count, -1)
    slots[list(bands)] = np.arange(len(bands))
    return slots


class _Picture:
    """Makes the pixels of a view, strip by strip."""

    def __init__(self, index: Index, view: View) -> None:
        self._index, self._view, self._shape = index, view, index.described.shape
        self.bands = self._shape.coded_bands(view)

    def fill(self, strip: View, rows: NDArray[Any], threads: int) -> None:
        index, plan = self._index, _plan(self._index.header, strip)
        blocks = Blocks(index, self.bands, plan, threads)
        if not blocks.complete:
            for grid in self._shape.grids[: len(plan.parts)]:
                self._conceal(blocks, grid)
        if not len(plan.merges):
            planes = np.concatenate([blocks.track(slot, 0) for slot in range(len(self.bands))])
            top = strip.window[1] % self._shape.block_height
            return self._samples(np.ascontiguousarray(planes[:, top:]), plan.left, rows)
        width, *_, first, stop = plan.merges[-1].item()
        pitch, begin = wavelet.stride(2 * width), 1
        size = min(max(_PIECE // (pitch * len(self.bands)), 32), len(rows))
        planes = scratch((len(self.bands), size, pitch), index.described.dtype)
        for top in range(first, stop, size):
            cascade.synthesise(
                blocks.store, index.described.tracks, plan.windows, plan.merges, begin, top, min(top + size, stop),
                planes,
            )  # fmt: skip
            self._samples(planes, plan.left, rows[top - first : top - first + size])
            begin = len(plan.merges)
        return None

    def _samples(self, planes: NDArray[Any], left: int, rows: NDArray[Any]) -> None:
        colour.inverse(planes, left, self._index.header, rows, self.bands)
        if self._shape.max_error:
            bounded.inverse(rows, self._index.header)

    def _conceal(self, blocks: Blocks, grid: Grid) -> None:
        """Lost details become zero, which blurs. Lost LL blocks are made from their neighbours."""
        lost, (stripes, columns) = blocks.codes_of(grid.resolution) < 0, blocks.plan.parts[grid.resolution]
        if not lost.any():
            return
        if not self._index.salvage:
            layer, slot, stripe, column = np.argwhere(lost)[0].tolist()
            band, stripe = self.bands[slot], stripes[stripe]
            number = chains.block_number(self._shape, band, grid, stripe, columns[column])
            raise DamageError(
                f"block {number} (near line {stripe * grid.period}) of band {band}, resolution {grid.resolution}, "
                f"layer {layer + 1} is missing"
            )
        self._index.damaged |= conceal.footprints(self._shape, grid, stripes, columns, lost.any(axis=(0, 1)))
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
        blocks = Blocks(
            self._index, self.bands, _Plan([(stripes, columns)], windows, windows[:0], size, count, 0)
        )
        for slot, codes in enumerate(blocks.codes_of(0)[0]):
            conceal.interpolate(blocks.track(slot, 0)[0], grid, stripes, columns, codes < 0)
        return blocks


def reconstruct(index: Index, view: View, threads: int) -> NDArray[Any]:
    """The (H, W, C) pixels of a view."""
    picture, (left, top, right, bottom) = _Picture(index, view), view.window
    image = result((bottom - top, right - left, len(picture.bands)), index.header.dtype)
    lines = max(_STRIP_LINES, _STRIP_SAMPLES // ((right - left) * len(picture.bands)))
    if (count := (bottom - top) // lines) <= 1:
        picture.fill(view, image, threads)
    else:
        count -= count % threads if count > threads else 0
        lines, (x, _, width, _) = math.ceil((bottom - top) / count), view.region

        def work(start: int) -> None:
            rows = image[start - top : start - top + lines]
            strip = replace(view, region=(x, start << view.reduce, width, len(rows) << view.reduce))
            picture.fill(strip, rows, threads // count)

        thread_map(work, range(top, bottom, lines), threads)
    if list(view.components) == picture.bands:
        return image
    return image.take([picture.bands.index(component) for component in view.components], axis=2)


class RowDecoder:
    """Gives out rows as each segment completes them, and keeps only the packets that later rows need."""

    def __init__(self, header: Header, layers: int | None = None) -> None:
        self._header, self._shape = header, describe(header).shape
        self._layers = min(layers or 2, self._shape.layers)
        self._packets: list[tuple[Packet, int]] = []
        #: For each chain, how many blocks of each of its bands have come.
        self._reached = {
            (layer, band): 0
            for layer in range(self._layers)
            for band in range(0, header.bands, self._shape.group_bands)
        }
        self._top = self._stripes = 0
        self._next_segment()

    def _next_segment(self) -> None:
        shape, low = self._shape, self._shape.grids[0]
        self._stripes += shape.segment_stripes
        self._wanted = chains.blocks_before(shape, low, self._stripes - 1) + low.columns
        self._waiting = {chain for chain, reached in self._reached.items() if reached < self._wanted}

    def set_height(self, height: int) -> None:
        """The frame has this height instead of the header's. Call it before `finish`."""
        self._header = replace(self._header, height=height)
        self._shape = describe(self._header).shape

    def _rows(self, stop: int) -> NDArray[Any]:
        header, shape = self._header, self._shape
        if stop <= self._top:
            return np.empty((0, header.width, header.bands), header.dtype)
        bands, ended = tuple(range(header.bands)), stop == header.height
        packets = (
            packet for packet, _ in self._packets if ended or not chains.Trailer.of(packet.payload).final
        )
        view = View(0, (0, self._top, header.width, stop - self._top), bands)
        rows, self._top = reconstruct(Index(header, packets, self._layers), view, 1), stop
        later = zip(shape.grids, shape.windows(View(0, (0, stop, 1, 1), bands)), strict=True)
        first = min(
            chains.blocks_before(shape, grid, grid.covering(window)[0].start) for grid, window in later
        )
        self._packets = [(packet, reached) for packet, reached in self._packets if reached >= first]
        return rows

    def push(self, packet: Packet) -> NDArray[Any]:
        """Take a data packet, and return the (n, W, C) rows that it completes."""
        shape, chain, stop = self._shape, (int(is_layer2(packet.kind)), packet.band), 0
        if not chains.belongs(shape, packet, shape.layers):
            raise DamageError(
                f"a packet of kind {packet.kind:#04x} and band {packet.band} is not part of this frame"
            )
        if chain in self._reached:
            trailer = chains.Trailer.of(packet.payload)
            reached = (packet.position + trailer.blocks) // len(chains.group_of(shape, packet.band))
            self._packets.append((packet, reached))
            if not trailer.final:
                self._reached[chain] = max(self._reached[chain], reached)
            if self._reached[chain] >= self._wanted:
                self._waiting.discard(chain)
        if not self._waiting and shape.grids[0].due(self._stripes - 1) < shape.height:
            stop = self._stripes * shape.block_height
            for level in range(shape.levels, 0, -1):
                stop = shape.first_changed(stop, level)
            self._next_segment()
        return self._rows(stop)

    def finish(self) -> NDArray[Any]:
        """The remaining rows."""
        return self._rows(self._header.height)
