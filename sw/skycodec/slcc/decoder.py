"""Decoding a view. From the coarsest level on, threads take strips, and read only the blocks under them."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet, View
from skycodec_model.slcc.geometry import Window, is_long
from skycodec_model.slcc.parameters import check_view, layout

from ..codec import Area, Decoded
from ..runtime.memory import result, scratch
from ..runtime.threads import Schedule, Stage, tapered
from . import colour, wavelet
from .chains import decoder as chained
from .encoder import THREAD_WORTHY
from .index import Index

#: Lines in a strip. Each also decodes the packets under its margins, so shorter strips repeat more work.
_LEAST_LINES, _MOST_LINES = 64, 512
#: Samples that go through the last inverse level and the colour transform at a time, to stay in the cache.
_PIECE = 1 << 18


class Planes(NamedTuple):
    """A window of each band's LL subband or picture, which the tasks of `stage` fill."""

    #: (bands, rows, stride), whose first row is `top`, and the flat index of the window's corner.
    values: NDArray[Any]
    top: int
    at: int
    stage: Stage


class _Synthesis:
    """One inverse level, for some lines of a window of its output."""

    def __init__(self, index: Index, bands: list[int], level: int, ll: Planes, window: Window) -> None:
        shape = index.shape
        self._ll, self._long = ll, int(is_long(shape.profile, level))
        left, self._top, right, bottom = support = shape.support(window, level)
        self._size = right - left, bottom - self._top
        self._ll_at = ll.at + (self._top - ll.top) * ll.values.shape[2]
        self._details = [
            index.coefficients(band, shape.grids[shape.levels + 1 - level], support) for band in bands
        ]
        self._history = wavelet.history(2 * self._size[0], ll.values.dtype)
        # Only now, since the details take longest and depend on no other level.
        ll.stage.wait(range(self._top, bottom))

    def run(self, lines: range, out: NDArray[Any], top: int) -> None:
        """Write lines to each band of `out`, from its row `top`. They start at twice the support's left."""
        first, stop = lines.start - 2 * self._top, lines.stop - 2 * self._top
        for band, details in enumerate(self._details):
            ll, plane = self._ll.values[band], out[band, top:]
            wavelet.inverse(
                ll, self._ll_at, *details, *self._size, self._long, self._history, first, stop, plane
            )


class _Pyramid:
    """Plans the tasks that lead from resolution 0 to a view's pixels."""

    def __init__(self, index: Index, header: Header, view: View, threads: int) -> None:
        self._index, self._header, self._view = index, header, view
        self._bands, self._windows = index.shape.coded_bands(view), index.shape.windows(view)
        self._threads = threads if math.prod(view.shape[:2]) * len(self._bands) > THREAD_WORTHY else 1
        self._schedule: Schedule[None] = Schedule()

    def pixels(self) -> NDArray[Any]:
        image = result((*self._view.shape[:2], len(self._bands)), self._header.dtype)

        def finish(planes: NDArray[Any], left: int, rows: slice) -> None:
            colour.inverse(planes, left, self._header, image[rows], self._bands)

        self._run(finish)
        return image

    def planes(self) -> NDArray[Any]:
        height, width, _ = self._view.shape
        out = np.empty((len(self._bands), height, width), colour.coefficient_type(self._header))
        self._run(partial(chained.copy_planes, out))
        return out

    def _run(self, finish: chained.Finish) -> None:
        shape, windows = self._index.shape, self._windows
        lows = [self._index.coefficients(band, shape.grids[0], windows[0]) for band in self._bands]
        ll = Planes(
            np.concatenate([rows for rows, _ in lows]), windows[0][1], lows[0][1], Stage(self._schedule)
        )
        if len(windows) == 1:
            top, left = divmod(ll.at, ll.values.shape[2])
            finish(np.ascontiguousarray(ll.values[:, top:]), left, slice(0, self._view.shape[0]))
            return
        for resolution in range(1, len(windows) - 1):
            ll = self._inner_level(shape.levels + 1 - resolution, ll, *windows[resolution : resolution + 2])
        self._last_level(ll, windows[-1], finish)
        self._schedule.run(self._threads)

    def _inner_level(self, level: int, ll: Planes, support: Window, window: Window) -> Planes:
        (left, top, right, bottom), stage = window, Stage(self._schedule)
        stride = wavelet.stride(2 * (support[2] - support[0]))
        out = scratch((len(self._bands), bottom - top, stride), ll.values.dtype)

        def work(lines: range) -> None:
            part = left, lines.start, right, lines.stop
            _Synthesis(self._index, self._bands, level, ll, part).run(lines, out, lines.start - top)

        # Finer levels fill the gaps that these strips leave, so they need not taper.
        size = min(
            max(-((top - bottom) // self._threads), THREAD_WORTHY // stride, _LEAST_LINES), _MOST_LINES
        )
        for start in range(top, bottom, size):
            stage.add(partial(work, range(start, min(start + size, bottom))), start)
        return Planes(out, top, left - 2 * support[0], stage)

    def _last_level(self, ll: Planes, support: Window, finish: chained.Finish) -> None:
        (left, top, right, bottom), bands = self._view.window, self._bands
        stride = wavelet.stride(2 * (support[2] - support[0]))
        size = max(_PIECE // (stride * len(bands)), 16)

        def work(lines: range) -> None:
            part = left, lines.start, right, lines.stop
            synthesis = _Synthesis(self._index, bands, self._view.reduce + 1, ll, part)
            planes = scratch((len(bands), min(size, len(lines)), stride), ll.values.dtype)
            for start in range(0, len(lines), size):
                piece = lines[start : start + size]
                synthesis.run(piece, planes, 0)
                finish(planes, left - 2 * support[0], slice(piece.start - top, piece.stop - top))

        least = min(max(THREAD_WORTHY // (stride * len(bands)), _LEAST_LINES), _MOST_LINES)
        for lines in tapered(range(top, bottom), self._threads, least, _MOST_LINES):
            self._schedule.add(partial(work, lines))


def _require(index: Index, view: View) -> None:
    for band in index.shape.coded_bands(view):
        for grid, window in zip(index.shape.grids, index.shape.windows(view), strict=False):
            index.require(band, grid, window)


def coded_planes(
    index: Index, header: Header, view: View, threads: int, *, complete: bool = True
) -> NDArray[Any]:
    """As `reconstruct`, but the (bands, rows, columns) planes before the colour transform, with fraction bits."""
    if complete:
        _require(index, view)
    return _Pyramid(index, header, view, threads).planes()


def reconstruct(
    index: Index, header: Header, view: View, threads: int, *, complete: bool = True
) -> NDArray[Any]:
    """The (H, W, C) pixels of a view. If it must be `complete`, that is checked before anything is allocated."""
    if complete:
        _require(index, view)
    image, bands = _Pyramid(index, header, view, threads).pixels(), index.shape.coded_bands(view)
    if list(view.components) == bands:
        return image
    return image.take([bands.index(component) for component in view.components], axis=2)


def damaged_areas(windows: set[Window], view: View) -> list[Area]:
    """The damaged windows within a view, with those that lie above each other joined."""
    if not windows:
        return []
    x, y, width, height = view.region
    joined: list[list[int]] = []
    clipped = {(max(a, x), min(c, x + width), max(b, y), min(d, y + height)) for a, b, c, d in windows}
    for left, right, top, bottom in sorted(clipped):
        if left >= right or top >= bottom:
            continue
        if joined and joined[-1][:2] == [left, right] and top <= joined[-1][3]:
            joined[-1][3] = max(joined[-1][3], bottom)
        else:
            joined.append([left, right, top, bottom])
    return [(left, top, right - left, bottom - top) for left, right, top, bottom in joined]


def decode(
    header: Header,
    packets: Iterable[Packet],
    view: View,
    *,
    salvage: bool,
    threads: int,
    layers: int | None = None,
) -> Decoded:
    """Decode a view, from layer 1 alone if `layers` is 1."""
    shape = layout(header)
    check_view(shape, view)
    if shape.chained:
        chains = chained.Index(header, packets, layers, salvage)
        return Decoded(chained.reconstruct(chains, view, threads), damaged_areas(chains.damaged, view))
    index = Index(shape, layers, colour.coefficient_type(header), salvage)
    index.add(packets)
    image = reconstruct(index, header, view, threads, complete=not salvage)
    return Decoded(image, damaged_areas(index.damaged, view))
