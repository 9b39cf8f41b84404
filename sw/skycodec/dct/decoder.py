"""Packets to pixels: any view of a frame on threads, or a whole frame zone by zone."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.codec import Decoded
from skycodec.runtime.memory import result
from skycodec.runtime.threads import thread_map
from skycodec.stream.bulk import BAND, KIND, POSITION, Batch
from skycodec_model.dct.parameters import Layout, layout
from skycodec_model.errors import DamageError
from skycodec_model.header import OPTIONAL, ZONE_MULTIPLE, Header, Kind, Packet, View

from . import zone, zone_runs
from .blocks import Workspace, runs
from .payload import check_place
from .resample import conceal, reduce

#: Steps of `reduce` that any zone can take by itself, so that the full-size frame is never in memory.
_ZONE_STEPS = ZONE_MULTIPLE.bit_length() - 1


def _by_place(packets: Iterable[Packet], frame: Layout, salvage: bool) -> dict[tuple[int, int], list[Packet]]:
    places = defaultdict(list)
    for packet in packets:
        if not salvage and packet.kind < OPTIONAL:
            check_place(packet, frame)
        if packet.kind < OPTIONAL:
            places[packet.position, packet.band].append(packet)
    return places


class _ViewDecoder:
    """Decodes packets into the rows of a view, reduced by at most _ZONE_STEPS."""

    def __init__(self, frame: Layout, view: View) -> None:
        self.frame, self.components, self.space = frame, view.components, Workspace()
        self.steps = min(view.reduce, _ZONE_STEPS)
        self.left, self.top, self.right, self.bottom = frame.cover(view)
        shape = [-(-size >> self.steps) for size in (self.bottom - self.top, self.right - self.left)]
        self.image = result((*shape, len(view.components)), frame.header.dtype)

    def lines(self, index: int) -> tuple[int, int]:
        """The first and the end line of a zone's share of the view, on the full-size grid."""
        first = index * self.frame.header.zone_lines
        return max(first, self.top), min(first + self.frame.lines(index), self.bottom)

    def rows(self, index: int) -> slice:
        """A zone's share of `image`."""
        first, end = self.lines(index)
        return slice((first - self.top) >> self.steps, -((self.top - end) >> self.steps))

    def channels(self, group: int) -> list[tuple[int, int]]:
        """Which of a packet's bands goes to which channel of `image`."""
        bands = self.frame.bands(group)
        return [(c - bands.start, n) for n, c in enumerate(self.components) if bands.start <= c < bands.stop]

    def decode(self, packet: Packet) -> None:
        frame, index = self.frame, packet.position
        target, channels = self.image[self.rows(index)], self.channels(packet.band)
        left = self.left & -8
        shape = frame.lines(index), self.right - left, 3 if frame.header.colour else 1
        if target.shape == shape and not self.steps and channels == [(n, n) for n in range(shape[2])]:
            zone.decode(packet, frame, left, target, self.space)
            return
        samples = self.space.take("samples", math.prod(shape), target.dtype).reshape(shape)
        zone.decode(packet, frame, left, samples, self.space)
        first, end = (line - index * frame.header.zone_lines for line in self.lines(index))
        samples = reduce(samples[first:end, self.left - left :], self.steps)
        for band, channel in channels:
            target[..., channel] = samples[..., band]


def _is_regular(batch: Batch, frame: Layout, view: View) -> bool:
    """Whether the view is the whole frame, and the packets are as an encoder writes them."""
    if view != frame.header.full_view or len(batch.table) != frame.header.zones * frame.groups:
        return False
    zones, groups = np.divmod(np.arange(len(batch.table)), frame.groups)
    expected = {KIND: int(Kind.DCT_PACKED), BAND: groups, POSITION: zones}
    return all((batch.table[:, column] == values).all() for column, values in expected.items())


def _decode_regular(batch: Batch, frame: Layout, view: View, threads: int) -> Decoded:
    """No packet needs sorting out, so the threads start at once."""
    decoder = _ViewDecoder(frame, view)

    lines = frame.header.zone_lines
    together = not frame.tuned and frame.groups == 1

    def decode_run(run: range) -> None:
        part = Batch(batch.data, batch.table[run.start : run.stop])
        for same in zone_runs.groups(part) if together else [part]:
            top, count = int(same.table[0, POSITION]) * lines, len(same.table) * lines
            rows = decoder.image[top : top + count]
            # One by one, an invalid zone raises its own error.
            if not (together and len(rows) == count and zone_runs.decode(same, frame, rows, decoder.space)):
                for packet in same:
                    decoder.decode(packet)

    thread_map(decode_run, runs(len(batch.table), frame.header, threads), threads)
    return Decoded(reduce(decoder.image, view.reduce - decoder.steps))


def decode(
    header: Header, packets: Iterable[Packet], view: View, *, salvage: bool = False, threads: int = 1
) -> Decoded:
    """Decode `view` from the zones under it. With `salvage`, lost zones are filled from their neighbours."""
    frame = layout(header)
    if not salvage and isinstance(packets, Batch) and _is_regular(packets, frame, view):
        return _decode_regular(packets, frame, view, threads)
    places = _by_place(packets, frame, salvage)
    zones, groups = frame.needs(view)
    if not salvage:
        for index, group in ((index, group) for index in zones for group in groups):
            if (count := len(places[index, group])) != 1:
                raise DamageError(f"zone {index} of band {group} has {count} packets instead of one")
    decoder = _ViewDecoder(frame, view)

    def intact(place: tuple[int, int]) -> bool:
        for packet in places[place]:
            try:
                decoder.decode(packet)
            except DamageError:
                if not salvage:
                    raise
            else:
                return True
        return False

    present = [place for place, own in places.items() if own and place[0] in zones and place[1] in groups]
    parts = (present[run.start : run.stop] for run in runs(len(present), header, threads))
    good = set().union(*thread_map(lambda part: set(filter(intact, part)), parts, threads))
    damaged = set()
    for group in groups:
        for first, last in _gaps(zones, sorted(index for index, own in good if own == group)):
            top, bottom = decoder.lines(first)[0], decoder.lines(last)[1]
            damaged.add((decoder.left, top, decoder.right - decoder.left, bottom - top))
            for _, channel in decoder.channels(group):
                rows = decoder.rows(first).start, decoder.rows(last).stop
                conceal(decoder.image[..., channel], *rows, sum(header.sample_range, 1) // 2)
    return Decoded(reduce(decoder.image, view.reduce - decoder.steps), sorted(damaged))


def _gaps(zones: range, good: list[int]) -> list[tuple[int, int]]:
    """The first and last zone of each run that is not among the good ones."""
    edges = [zones.start - 1, *good, zones.stop]
    return [(before + 1, after - 1) for before, after in pairwise(edges) if after - before > 1]


class RowDecoder:
    """Decodes a whole frame from its packets in stream order."""

    def __init__(self, header: Header) -> None:
        self._frame, self._space = layout(header), Workspace()
        self._nothing = np.empty((0, header.width, header.bands), header.dtype)
        self._parts: list[NDArray[Any]] = []
        self._index = 0

    def push(self, packet: Packet) -> NDArray[Any]:
        """The (n, W, C) rows that a packet completes: a zone after its last band, else none."""
        frame, header = self._frame, self._frame.header
        check_place(packet, frame)
        if (packet.position, packet.band) != (self._index, len(self._parts)):
            raise DamageError(
                f"zone {self._index} of band {len(self._parts)} was expected, "
                f"not zone {packet.position} of band {packet.band}"
            )
        samples = np.empty((frame.lines(self._index), header.width, 3 if header.colour else 1), header.dtype)
        zone.decode(packet, frame, 0, samples, self._space)
        self._parts.append(samples)
        if len(self._parts) < frame.groups:
            return self._nothing
        parts, self._parts, self._index = self._parts, [], self._index + 1
        return samples if len(parts) == 1 else np.concatenate(parts, axis=2)

    def finish(self) -> NDArray[Any]:
        """Check that every zone came. No rows are ever left over."""
        if self._index < self._frame.header.zones:
            raise DamageError(f"the frame ends before zone {self._index} of band {len(self._parts)}")
        return self._nothing
