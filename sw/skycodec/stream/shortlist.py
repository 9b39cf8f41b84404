"""A first cut among thousands of `slcc` packets, made with array operations.

Looking at each packet in Python would cost more than decoding a small region does.
"""

import numpy as np

from skycodec_model.header import HEAD_BYTES, View
from skycodec_model.slcc.parameters import layout

from .reader import Frame, Head

#: The fields of container.HEAD that matter here.
_HEAD = np.dtype(
    {"names": ["kind", "band", "position"], "formats": ["u1", "u1", "<u4"], "offsets": [2, 7, 8]}
)


def near_rows(frame: Frame, view: View) -> list[Head]:
    """The packets that reach into the view's rows. The layout's `select` picks from these what it would
    have picked from all, short of packets that have no place in the frame."""
    shape = layout(frame.header)
    every_offset = np.lib.stride_tricks.sliding_window_view(np.frombuffer(frame.data, np.uint8), HEAD_BYTES)
    heads = every_offset[np.array(frame.starts)].view(_HEAD)[:, 0]
    resolutions, positions = heads["kind"] & 0x0F, heads["position"].astype(np.int64)
    tracks = (heads["kind"].astype(np.intp) & 0x10) << 4 | heads["band"]
    kept = np.zeros(len(heads), np.bool_)
    for grid, window in zip(shape.grids, shape.windows(view), strict=False):
        stripes = grid.covering(window)[0]
        own = resolutions == grid.resolution
        before = own & (positions <= stripes.start * grid.columns)
        # In each track, the last packet that starts before the first block wanted may still hold it.
        reach = np.zeros(512, np.int64)
        np.maximum.at(reach, tracks[before], positions[before])
        kept |= own & (positions >= reach[tracks]) & (positions < stripes.stop * grid.columns)
    return [frame.head(index) for index in np.flatnonzero(kept).tolist()]
