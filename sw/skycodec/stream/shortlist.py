"""A first cut among thousands of `slcc` packets, made with array operations.

Looking at each packet in Python would cost more than decoding a small region does.
"""

import numpy as np

from skycodec_model.header import MAX_POSITION, View
from skycodec_model.slcc.parameters import layout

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


def near_rows(frame: Frame, view: View) -> list[Head]:
    """The packets that reach into the view's rows. The layout's `select` picks from these what it would
    have picked from all, short of packets that have no place in the frame."""
    shape, head = layout(frame.header), _HEADS[frame.header.version]
    every_offset = np.lib.stride_tricks.sliding_window_view(
        np.frombuffer(frame.data, np.uint8), head.itemsize
    )
    heads = every_offset[np.array(frame.starts)].view(head)[:, 0]
    resolutions, positions = (
        heads["kind"] & 0x0F,
        heads["position"].astype(np.int64) & MAX_POSITION[frame.header.version],
    )
    tracks = 2 * heads["band"].astype(np.intp) + ((heads["kind"] >> 4) & 1)
    kept = np.zeros(len(heads), np.bool_)
    for grid, window in zip(shape.grids, shape.windows(view), strict=False):
        stripes = grid.covering(window)[0]
        own = resolutions == grid.resolution
        before = own & (positions <= stripes.start * grid.columns)
        # In each track, the last packet that starts before the first block wanted may still hold it.
        reach = np.zeros(tracks.max(initial=0) + 1, np.int64)
        np.maximum.at(reach, tracks[before], positions[before])
        kept |= own & (positions >= reach[tracks]) & (positions < stripes.stop * grid.columns)
    return [frame.head(index) for index in np.flatnonzero(kept).tolist()]
