"""A frame's packets by track and block: which blocks are there, and their coefficients."""

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError
from skycodec_model.header import Packet
from skycodec_model.slcc.geometry import Grid, Window
from skycodec_model.slcc.parameters import TRAILER_FIELDS, Layout, track

from ..runtime.memory import scratch
from ..stream.bulk import BAND, END, KIND, POSITION, START, Batch
from . import ans_decoder, bitplane_decoder, conceal, tracks, wavelet

_BLOCKS_MASK = (1 << TRAILER_FIELDS["blocks"]) - 1

#: Names a packet of a track: its layer and its first block.
_Place = tuple[int, int]


class _Run:
    """The packets of one layer of one track, sorted, with each one's first block and the block after its last."""

    def __init__(self) -> None:
        self.payloads: list[bytes | memoryview] = []
        self.firsts, self.stops = array("q"), array("q")

    def insert(self, packet: Packet, stop: int) -> bool:
        """False if another packet has some of its blocks."""
        at = bisect_right(self.stops, packet.position)
        if at < len(self.firsts) and self.firsts[at] < stop:
            return False
        self.payloads.insert(at, packet.payload)
        self.firsts.insert(at, packet.position)
        self.stops.insert(at, stop)
        return True

    def between(self, first: int, stop: int) -> slice:
        return slice(bisect_right(self.stops, first), bisect_left(self.firsts, stop))

    def covers(self, first: int, stop: int) -> bool:
        """Whether all these blocks are there."""
        part = self.between(first, stop)
        firsts, stops = self.firsts[part], self.stops[part]
        return bool(firsts) and firsts[0] <= first and stops[-1] >= stop and firsts[1:] == stops[:-1]

    def gather(self, chosen: NDArray[np.intp]) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """Some of the packets, as the block decoders take them."""
        numbers = chosen.tolist()
        return _joined([self.payloads[n] for n in numbers], [self.firsts[n] for n in numbers])


class _RunInPlace(_Run):
    """A run whose payloads stay in the stream. It takes no more packets."""

    def __init__(self, data: NDArray[np.uint8], places: NDArray[np.int64], stops: NDArray[np.int64]) -> None:
        self._data, self._places = data, places
        self.firsts, self.stops = array("q", places[:, 2].tobytes()), array("q", stops.tobytes())

    def gather(self, chosen: NDArray[np.intp]) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        data, places = self._data, self._places.take(chosen, axis=0)
        if not len(places) or tracks.SLACK <= places[0, 0] <= places[-1, 1] <= len(data) - tracks.SLACK:
            return data, places
        return _joined([data[start:end].data for start, end, _ in places.tolist()], places[:, 2].tolist())


def _joined(
    payloads: Sequence[bytes | memoryview], firsts: list[int]
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    slack, places, start = bytes(tracks.SLACK), [], tracks.SLACK
    for payload, first in zip(payloads, firsts, strict=True):
        places.append((start, start := start + len(payload), first))
    data = np.frombuffer(b"".join([slack, *payloads, slack]), np.uint8)
    return data, np.array(places, np.int64).reshape(-1, 3)


def _where(layer: int, band: int, grid: Grid, block: int) -> str:
    line = block // grid.columns * grid.period
    return f"block {block} (near line {line}) of band {band}, resolution {grid.resolution}, layer {layer}"


class Index:
    """With `salvage`, what is missing or invalid is concealed and listed in `damaged`; else it raises."""

    def __init__(
        self, shape: Layout, layers: int | None, dtype: Any, salvage: bool = False, keep_codes: bool = False
    ) -> None:
        self.shape, self.layers = shape, min(layers or 2, shape.layers)
        self._dtype, self._salvage = dtype, salvage
        self._runs: dict[tuple[int, int, int], _Run] = defaultdict(_Run)
        #: Pixels that concealed blocks can change.
        self.damaged: set[Window] = set()
        #: With `keep_codes`, in `tuned`: by band and resolution, each decoded block's step code, and -1 for others.
        self.codes: dict[tuple[int, int], NDArray[np.int16]] = {}
        self._keep_codes = keep_codes

    def add(self, packets: Iterable[Packet]) -> None:
        """Take packets in any order. A batch must be the whole frame."""
        shortest = 8 + 4 * self.shape.tuned
        if isinstance(packets, Batch) and self._add_regular(packets, shortest):
            return
        known: dict[tuple[int, int], tuple[int, Grid, int, _Run]] = {}
        for packet in packets:
            try:
                if (key := (packet.kind, packet.band)) not in known:
                    layer, grid = track(self.shape, packet)
                    known[key] = layer, grid, grid.blocks, self._runs[layer, packet.band, grid.resolution]
                (layer, grid, blocks, run), payload, first = known[key], packet.payload, packet.position
                count = (payload[-4] | (payload[-3] << 8)) & _BLOCKS_MASK if len(payload) >= shortest else 0
                if not 0 < count <= blocks - first:
                    raise DamageError(
                        f"the packet at {_where(layer, packet.band, grid, first)} has an invalid trailer"
                    )
                if layer <= self.layers and not run.insert(packet, first + count):
                    raise DamageError(
                        f"the packet at {_where(layer, packet.band, grid, first)} repeats blocks"
                    )
            except DamageError:
                if not self._salvage:
                    raise

    def _add_regular(self, batch: Batch, shortest: int) -> bool:
        """Take all packets at once, unless any is invalid or out of order in its track."""
        keys = ((batch.table[:, KIND] << 8) | batch.table[:, BAND]).astype(np.uint16)
        order = np.argsort(keys, kind="stable")
        keys, places = keys[order], batch.table[:, [START, END, POSITION]].take(order, axis=0)
        starts, ends, firsts = places.T
        if not len(keys) or (ends - starts).min() < shortest:
            return False
        stops = firsts + (
            (batch.data[ends - 4] | (batch.data[ends - 3].astype(np.int64) << 8)) & _BLOCKS_MASK
        )
        same_track = keys[1:] == keys[:-1]
        if (stops == firsts).any() or (same_track & (firsts[1:] < stops[:-1])).any():
            return False
        runs = {}
        for low, high in pairwise([0, *(np.flatnonzero(~same_track) + 1).tolist(), len(keys)]):
            kind, band = divmod(int(keys[low]), 256)
            try:
                layer, grid = track(self.shape, Packet(kind, band, 0, b""))
            except DamageError:
                return False
            if stops[high - 1] > grid.blocks:
                return False
            runs[layer, band, grid.resolution] = _RunInPlace(batch.data, places[low:high], stops[low:high])
        self._runs.update(runs)
        return True

    def reached(self, band: int, grid: Grid) -> int:
        """The block before which a track's packets end, in every layer."""
        runs = (self._runs[layer + 1, band, grid.resolution] for layer in range(self.layers))
        return min(run.stops[-1] if run.stops else 0 for run in runs)

    def forget(self, band: int, grid: Grid, block: int) -> None:
        """Drop the packets that end before a block, but the last."""
        for layer in range(self.layers):
            run = self._runs[layer + 1, band, grid.resolution]
            count = bisect_left(run.stops, block)
            del run.payloads[:count], run.firsts[:count], run.stops[:count]

    def require(self, band: int, grid: Grid, window: Window) -> None:
        """Raise if a block is missing, at a cost that depends on the packets and not on the frame's size."""
        stripes, columns = grid.covering(window)
        count, last = grid.columns, stripes[-1] * grid.columns + columns[-1]
        for layer in range(1, self.layers + 1):
            run, wanted = self._runs[layer, band, grid.resolution], stripes[0] * count + columns[0]
            if run.covers(wanted, last + 1):
                continue
            part = run.between(wanted, last + 1)
            for first, stop in zip(run.firsts[part], run.stops[part], strict=True):
                if first <= wanted < stop:
                    stripe, column = divmod(stop, count)
                    wanted = max(stop, (stripe + (column >= columns.stop)) * count + columns.start)
            if wanted <= last:
                raise DamageError(f"{_where(layer, band, grid, wanted)} is missing")

    def coefficients(self, band: int, grid: Grid, window: Window) -> tuple[NDArray[Any], int]:
        """(subbands, rows, stride) coefficients of whole blocks, and the flat index of the window's corner."""
        stripes, columns = grid.covering(window)
        size = len(stripes) * grid.block_height, wavelet.stride(len(columns) * grid.block_width)
        rows = scratch((grid.subbands, *size), self._dtype)
        invalid: list[_Place] = []
        while bad := self._fill(band, grid, stripes, columns, rows, invalid):
            if not self._salvage:
                raise DamageError(f"the packet at {_where(bad[0], band, grid, bad[1])} does not decode")
            invalid.append(bad)
        return rows, window[1] % grid.block_height * size[1] + window[0] % grid.block_width

    def _fill(
        self, band: int, grid: Grid, stripes: range, columns: range, rows: NDArray[Any], invalid: list[_Place]
    ) -> _Place | None:
        """Decode blocks into `rows`, leaving out the `invalid` packets. Returns another if it meets one."""
        run, span = (
            self._runs[1, band, grid.resolution],
            (stripes.start * grid.columns, stripes.stop * grid.columns),
        )
        if self.layers == 1 and len(columns) == grid.columns and not invalid and run.covers(*span):
            # The usual case, in less time under the GIL.
            part, every = run.between(*span), np.full((len(stripes), len(columns)), tracks.WRITE, np.uint8)
            return self._decode(1, band, grid, np.arange(part.start, part.stop), every, stripes[0], 0, rows)
        numbers = np.array(stripes)[:, None] * grid.columns + np.array(columns)
        layers = [self._holding(layer + 1, band, grid, numbers, invalid) for layer in range(self.layers)]
        present, refined = layers[0][1], layers[0][1] & layers[-1][1] & (self.layers == 2)
        actions = [present * tracks.WRITE + refined, refined * tracks.ADD]
        for layer, (chosen, _) in enumerate(layers):
            if bad := self._decode(
                layer + 1, band, grid, chosen, actions[layer], stripes[0], columns[0], rows
            ):
                return bad
        if not (whole := present & layers[-1][1]).all():
            self.damaged |= conceal.footprints(self.shape, grid, stripes, columns, ~whole)
            if grid.resolution:
                conceal.blank(rows, grid, ~present)
            else:
                conceal.interpolate(rows[0], grid, stripes, columns, ~present)
        return None

    def _holding(
        self, layer: int, band: int, grid: Grid, numbers: NDArray[np.int64], invalid: list[_Place]
    ) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """The packets of a run that hold any of these blocks, and which blocks they hold."""
        run = self._runs[layer, band, grid.resolution]
        part = run.between(int(numbers[0, 0]), int(numbers[-1, -1]) + 1)
        owners = np.searchsorted(run.stops[part], numbers, side="right")
        firsts = [
            grid.blocks if invalid and (layer, first) in invalid else first for first in run.firsts[part]
        ]
        held = numbers >= np.array([*firsts, grid.blocks])[owners]
        return part.start + np.flatnonzero(np.bincount(owners[held])), held

    def _decode(
        self, layer: int, band: int, grid: Grid, chosen: NDArray[np.intp], actions: NDArray[Any],
        top: int, left: int, rows: NDArray[Any],
    ) -> _Place | None:  # fmt: skip
        data, places = self._runs[layer, band, grid.resolution].gather(chosen)
        arguments = data, places, tracks.describe(self.shape, band, grid)
        target = actions.astype(np.uint8, copy=False), top, left, rows
        if self.shape.tuned:
            codes = np.full(actions.shape, -1, np.int16)
            bad = ans_decoder.decode(*arguments, ans_decoder.prepare(self.shape.tables), *target, codes)
            if self._keep_codes and layer == 1 and bad < 0:
                if (key := (band, grid.resolution)) not in self.codes:
                    self.codes.setdefault(key, np.full((grid.stripes, grid.columns), -1, np.int16))
                self.codes[key][top : top + len(codes), left : left + len(codes[0])] = codes
        else:
            bad = bitplane_decoder.decode(*arguments, layer, *target)
        return None if bad < 0 else (layer, int(places[bad, 2]))
