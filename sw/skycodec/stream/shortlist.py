"""A first cut among thousands of `slcc` packets, made with array operations.

Looking at each packet in Python would cost more than decoding a small region does.
"""

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import MAX_POSITION, View
from skycodec_model.slcc import chains
from skycodec_model.slcc.parameters import Layout, layout

from .reader import Frame, Head

#: By version, the fields of a head that matter here. Version 2 has its link above the position.
_HEADS = {
    1: np.dtype(
        {"names": ["kind", "band", "position"], "formats": ["u1", "u1", "<u4"], "offsets": [2, 7, 8]}
    ),
    2: np.dtype(
        {"names": ["kind", "band", "position"], "formats": ["u1", "<u2", "<u4"], "offsets": [1, 12, 8]}
    ),
}


def _heads(frame: Frame) -> tuple[NDArray[np.int64], ...]:
    """The kind, band and position of each data packet."""
    head = _HEADS[frame.header.version]
    every_offset = np.lib.stride_tricks.sliding_window_view(
        np.frombuffer(frame.data, np.uint8), head.itemsize
    )
    heads = every_offset[np.array(frame.starts)].view(head)[:, 0]
    kinds, bands, positions = (heads[name].astype(np.int64) for name in ("kind", "band", "position"))
    return kinds, bands, positions & MAX_POSITION[frame.header.version]


def _wanted_blocks(shape: Layout, view: View) -> tuple[NDArray[np.int64], ...]:
    """For each stripe that a view needs: the blocks of each band before it and in it, and the columns needed."""
    found = []
    for grid, window in zip(shape.grids, shape.windows(view), strict=False):
        stripes, columns = grid.covering(window)
        numbers = np.arange(stripes.start, stripes.stop)
        before = chains.blocks_before(shape, grid, 0) + numbers * grid.columns
        if not shape.progressive:
            before, dues = 0 * numbers, grid.first_due + numbers * grid.period
            for other in shape.grids:
                latest = dues - (other.resolution <= grid.resolution) - other.first_due
                before += other.columns * np.minimum(np.maximum(latest // other.period + 1, 0), other.stripes)
        found.append(np.stack(np.broadcast_arrays(before, grid.columns, columns.start, columns[-1])))
    return tuple(np.concatenate(found, axis=1))


def in_chains(frame: Frame, view: View) -> list[Head] | None:
    """What the layout's `select` picks in a frame of chains, short of packets that have no place in it.

    None if the frame's height says that most of its packets are missing.
    """
    shape, (kinds, bands, positions) = layout(frame.header), _heads(frame)
    if shape.grids[-1].stripes * shape.bands > chains.MAX_BLOCKS * len(kinds):
        return None
    before, columns, left, right = _wanted_blocks(shape, view)
    # A key is a block's number in its chain, after the chain's first band and layer.
    keys = (bands << 33) | (((kinds >> 4) & 1) << 32) | positions
    order = np.argsort(keys, kind="stable")
    keys, marks = keys[order], np.zeros(len(keys) + 1, np.int64)
    for band in shape.coded_bands(view):
        group = chains.group_of(shape, band)
        for layer in range(shape.layers):
            origin = (
                (group.start << 33) + (layer << 32) + len(group) * before + (band - group.start) * columns
            )
            low = np.searchsorted(keys, origin + left, "left" if shape.slice_bits else "right") - 1
            low += (low < 0) | (keys[low] + chains.MAX_BLOCKS < origin + left)
            marks += np.bincount(low, minlength=len(marks))
            marks -= np.bincount(np.searchsorted(keys, origin + right, "right"), minlength=len(marks))
    return [frame.head(index) for index in np.sort(order[np.cumsum(marks[:-1]) > 0]).tolist()]


def near_rows(frame: Frame, view: View) -> list[Head]:
    """The packets that reach into the view's rows, in a frame of tracks. The layout's `select` picks from these
    what it would have picked from all, short of packets that have no place in the frame."""
    shape, (kinds, bands, positions) = layout(frame.header), _heads(frame)
    resolutions, tracks = kinds & 0x0F, 2 * bands + ((kinds >> 4) & 1)
    kept = np.zeros(len(kinds), np.bool_)
    for grid, window in zip(shape.grids, shape.windows(view), strict=False):
        stripes = grid.covering(window)[0]
        own = resolutions == grid.resolution
        before = own & (positions <= stripes.start * grid.columns)
        # In each track, the last packet that starts before the first block wanted may still hold it.
        reach = np.zeros(tracks.max(initial=0) + 1, np.int64)
        np.maximum.at(reach, tracks[before], positions[before])
        kept |= own & (positions >= reach[tracks]) & (positions < stripes.stop * grid.columns)
    return [frame.head(index) for index in np.flatnonzero(kept).tolist()]
