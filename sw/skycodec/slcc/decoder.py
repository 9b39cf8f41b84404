"""Decoding a view. From the coarsest level on, threads take strips, and read only the blocks under them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet, View
from skycodec_model.slcc.geometry import Window, is_long
from skycodec_model.slcc.parameters import check_view, layout

from ..codec import Area, Decoded
from ..jit import thread_map
from . import colour, wavelet
from .encoder import THREAD_WORTHY
from .index import Index

#: Lines in a strip. Each also decodes the packets under its margins, so shorter strips repeat more work.
_STRIP_LINES = 512
#: Samples that go through the last inverse level and the colour transform at a time, to stay in the cache.
_PIECE = 1 << 17


class Planes(NamedTuple):
    """A window of each band's LL subband or picture: (bands, rows, stride), and its corner's flat index."""

    values: NDArray[Any]
    at: int


def _strips(top: int, bottom: int, threads: int, width: int) -> list[range]:
    lines = bottom - top
    count = -(-lines // _STRIP_LINES)
    if lines * width > THREAD_WORTHY:
        count = -(-count // threads) * threads
    size = -(-lines // count)
    return [range(start, min(start + size, bottom)) for start in range(top, bottom, size)]


class _Synthesis:
    """One inverse level, for some lines of a window of its output."""

    def __init__(
        self, index: Index, bands: list[int], level: int, ll: Planes, ll_top: int, window: Window
    ) -> None:
        shape = index.shape
        self._ll, self._long = ll, int(is_long(shape.profile, level))
        left, self._top, right, bottom = support = shape.support(window, level)
        self._size = right - left, bottom - self._top
        self._ll_at = ll.at + (self._top - ll_top) * ll.values.shape[2]
        self._details = [
            index.coefficients(band, shape.grids[shape.levels + 1 - level], support) for band in bands
        ]
        self._history = wavelet.history(2 * self._size[0], ll.values.dtype)

    def run(self, lines: range, out: NDArray[Any], top: int) -> None:
        """Write lines to each band of `out`, from its row `top`. They start at twice the support's left."""
        first, stop = lines.start - 2 * self._top, lines.stop - 2 * self._top
        for ll, details, plane in zip(self._ll.values, self._details, out, strict=True):
            wavelet.inverse(
                ll, self._ll_at, *details, *self._size, self._long, self._history, first, stop, plane[top:]
            )


def _for_strips(window: Window, threads: int, work: Callable[[range, Window], None]) -> None:
    left, top, right, bottom = window
    strips = _strips(top, bottom, threads, right - left)
    thread_map(lambda lines: work(lines, (left, lines.start, right, lines.stop)), strips, threads)


def _inner_level(
    index: Index, bands: list[int], level: int, ll: Planes, support: Window, window: Window, threads: int
) -> Planes:
    size = window[3] - window[1], wavelet.stride(2 * (support[2] - support[0]))
    out = np.empty((len(bands), *size), ll.values.dtype)

    def work(lines: range, part: Window) -> None:
        _Synthesis(index, bands, level, ll, support[1], part).run(lines, out, lines.start - window[1])

    _for_strips(window, threads, work)
    return Planes(out, window[0] - 2 * support[0])


def _last_level(
    index: Index, header: Header, view: View, ll: Planes, support: Window, image: NDArray[Any], threads: int
) -> None:
    bands, window, stride = (
        index.shape.coded_bands(view),
        view.window,
        wavelet.stride(2 * (support[2] - support[0])),
    )
    size = max(_PIECE // (stride * len(bands)), 16)

    def work(lines: range, part: Window) -> None:
        synthesis = _Synthesis(index, bands, view.reduce + 1, ll, support[1], part)
        planes = np.empty((len(bands), min(size, len(lines)), stride), ll.values.dtype)
        for start in range(0, len(lines), size):
            piece = lines[start : start + size]
            synthesis.run(piece, planes, 0)
            rows = image[piece.start - window[1] : piece.stop - window[1]]
            colour.inverse(planes, window[0] - 2 * support[0], header, rows)

    _for_strips(window, threads, work)


def reconstruct(
    index: Index, header: Header, view: View, threads: int, *, complete: bool = True
) -> NDArray[Any]:
    """The (H, W, C) pixels of a view. If it must be `complete`, that is checked before anything is allocated."""
    shape = index.shape
    bands, windows = shape.coded_bands(view), shape.windows(view)
    for band in bands if complete else ():
        for grid, window in zip(shape.grids, windows, strict=False):
            index.require(band, grid, window)
    lows = [index.coefficients(band, shape.grids[0], windows[0]) for band in bands]
    ll = Planes(np.concatenate([rows for rows, _ in lows]), lows[0][1])
    image = np.empty((*view.shape[:2], len(bands)), header.dtype)
    if len(windows) == 1:
        top, left = divmod(ll.at, ll.values.shape[2])
        colour.inverse(np.ascontiguousarray(ll.values[:, top:]), left, header, image)
    else:
        for resolution in range(1, len(windows) - 1):
            level = shape.levels + 1 - resolution
            ll = _inner_level(index, bands, level, ll, windows[resolution], windows[resolution + 1], threads)
        _last_level(index, header, view, ll, windows[-1], image, threads)
    if list(view.components) == bands:
        return image
    return image.take([bands.index(component) for component in view.components], axis=2)


def _areas(windows: set[Window], view: View) -> list[Area]:
    """The damaged windows within a view, with those that lie above each other joined."""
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
    packets: Sequence[Packet],
    view: View,
    *,
    salvage: bool,
    threads: int,
    layers: int | None = None,
) -> Decoded:
    """Decode a view, from layer 1 alone if `layers` is 1."""
    shape = layout(header)
    check_view(shape, view)
    index = Index(shape, layers, colour.coefficient_type(header), salvage)
    index.add(packets)
    image = reconstruct(index, header, view, threads, complete=not salvage)
    return Decoded(image, _areas(index.damaged, view))
