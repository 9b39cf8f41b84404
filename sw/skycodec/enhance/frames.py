"""Decoding a view through the filter, a row of tiles at a time.

The network works on the planes as they leave the inverse wavelet: before the bands are mixed again, where the
quantiser's error is the same everywhere, and before rounding, which would hide corrections under half a count.
"""

from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet, View
from skycodec_model.slcc import steps
from skycodec_model.slcc.parameters import Layout, layout

from ..codec import Decoded
from ..runtime.threads import thread_map
from ..slcc import colour
from ..slcc.planes import CodedPlanes, PlaneReader
from . import LEVELS, network, tiles
from .network import ALIGNMENT
from .tiles import Span

#: In sample units. At a finer step many pixels are exact, and rounding makes most of the error of the others.
LEAST_STEP = 2


def _steps(
    shape: Layout, coded: CodedPlanes, slot: int, level: int, rows: range, columns: range
) -> NDArray[Any]:
    """The step, in the plane's units, at each coefficient of a level under these pixels; NaN where it is lost."""
    grid = shape.grids[shape.levels + 1 - level]
    stripes, blocks = (
        np.minimum(np.arange(pixels.start >> level, pixels.stop >> level), side - 1) // size
        for pixels, side, size in (
            (rows, grid.height, grid.block_height),
            (columns, grid.width, grid.block_width),
        )
    )
    codes = coded.codes(slot, grid, stripes, blocks)
    offset = shape.offsets(coded.bands[slot], grid)[0] + steps.GAINS[shape.profile][level - 1][0]
    return np.exp2(np.where(codes < 0, np.nan, (codes + offset) / steps.OCTAVE), dtype=np.float32)


def _aligned(seen: range) -> range:
    """From the first multiple of ALIGNMENT, which only an extracted file can lack, to a whole number of them."""
    return range(-(-seen.start // ALIGNMENT) * ALIGNMENT, -(-seen.stop // ALIGNMENT) * ALIGNMENT)


def _within(part: range, origin: int) -> slice:
    return slice(part.start - origin, part.stop - origin)


def _filter_tile(
    shape: Layout, coded: CodedPlanes, row: Span, out: NDArray[Any], job: tuple[int, Span]
) -> None:
    """Add one band's correction in one tile to `out`, which is laid out as the coded planes are."""
    (slot, column), (left, top, _, _) = job, coded.view.window
    rows, columns = _aligned(row.seen), _aligned(column.seen)
    kept_rows, kept_columns = (
        range(max(kept.start, seen.start), kept.stop)
        for kept, seen in ((row.kept, rows), (column.kept, columns))
    )
    if not kept_rows or not kept_columns:
        return
    sizes = [_steps(shape, coded, slot, level, rows, columns) for level in range(1, LEVELS + 1)]
    wanted = sizes[0] >= LEAST_STEP << shape.fraction
    if not wanted.any():
        return
    sizes = [np.nan_to_num(own, nan=np.nanmax(sizes[0])) for own in sizes]
    plane = coded.planes[slot, _within(rows, top), _within(columns, left)]
    plane = np.pad(plane, ((0, len(rows) - len(plane)), (0, len(columns) - plane.shape[1])), mode="edge")
    change = network.correct(plane, sizes, two_passes=shape.chained)
    if not wanted.all():
        change *= wanted.repeat(2, axis=0).repeat(2, axis=1)
    change = np.rint(change[_within(kept_rows, rows.start), _within(kept_columns, columns.start)])
    out[slot, _within(kept_rows, top), _within(kept_columns, left)] += change.astype(out.dtype)


def decode(header: Header, packets: Iterable[Packet], view: View, *, salvage: bool, threads: int) -> Decoded:
    """Layer 1 of a full-size view, filtered. The packets are those of `tiles.reach`."""
    shape, reader = layout(header), PlaneReader(header, packets, salvage)
    bands, (rows, columns), (left, top, _, _) = (
        shape.coded_bands(view),
        tiles.spans(header, view),
        view.window,
    )
    image = None
    for row in rows:
        coded = reader.read(tiles.covering([row], columns, view), threads)
        out = coded.planes.copy()
        thread_map(
            partial(_filter_tile, shape, coded, row, out), list(product(range(len(bands)), columns)), threads
        )
        if image is None:  # Only now, when the packets have shown that the frame is as large as it says.
            image = np.empty((*view.shape[:2], len(bands)), header.dtype)
        kept = np.ascontiguousarray(out[:, _within(row.kept, row.seen.start)])
        colour.inverse(kept, left - columns[0].seen.start, header, image[_within(row.kept, top)], bands)
    assert image is not None
    if list(view.components) != bands:
        image = image.take([bands.index(component) for component in view.components], axis=2)
    return Decoded(image, reader.damaged(view))
