"""How Python describes a frame to the kernels, and where they keep its coefficients."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header
from skycodec_model.slcc.geometry import Grid, is_long
from skycodec_model.slcc.parameters import Layout, layout

from .. import colour, wavelet


def record(fields: str) -> np.dtype[Any]:
    """A structure of integers, whose fields kernels read by name."""
    return np.dtype([(name, np.int64) for name in fields.split()])


#: The fields of the layout that have these names.
FRAME = record(
    "height bands group_bands levels block_width block_height zone_lines layers quantised colour progressive "
    "segment_stripes slice_bits framing_bytes is_cut"
)
#: One resolution. Stripes are coded in the order of their keys, first_key + (stripe << key_shift), finest first.
TRACK = record("width height columns stripes subbands long first_due period first_key key_shift")
#: The part of a resolution that a band's row of the store holds: (subbands, rows, pitch) coefficients from `at`,
#: which start at row `top` and at block column `left`, and are `across` blocks wide. The level's working rows are at
#: `history`, and the window's blocks are counted from `first_block`.
WINDOW = record("at rows pitch top left across history history_pitch first_block")
#: In a progressive frame, the keys of one resolution and the next are this far apart.
RESOLUTION_KEYS = 1 << 40
#: Above every key.
LAST_KEY = 1 << 62


class Described(NamedTuple):
    """A header, in the forms that the kernels take."""

    shape: Layout
    dtype: Any
    frame: NDArray[Any]
    tracks: NDArray[Any]
    #: What each subband adds to a step code, by band (one for all, unless they are colours) and resolution.
    offsets: NDArray[np.int64]


def _track(shape: Layout, grid: Grid) -> tuple[int, ...]:
    long = is_long(shape.profile, grid.level)
    sizes = (
        grid.width,
        grid.height,
        grid.columns,
        grid.stripes,
        grid.subbands,
        long,
        grid.first_due,
        grid.period,
    )
    if shape.progressive:
        return *sizes, grid.resolution * RESOLUTION_KEYS, 0
    return *sizes, grid.first_due, grid.period.bit_length() - 1


@lru_cache(maxsize=16)
def describe(header: Header) -> Described:
    shape = layout(header)
    frame = np.array([tuple(getattr(shape, name) for name in FRAME.names or ())], FRAME)
    tracks = np.array([_track(shape, grid) for grid in shape.grids], TRACK)
    bands = range(3 if shape.colour else 1)
    offsets = [[(shape.offsets(band, grid) * 3)[:3] for grid in shape.grids] for band in bands]
    return Described(shape, colour.coefficient_type(header), frame, tracks, np.array(offsets, np.int64))


def place_windows(shape: Layout, parts: Sequence[tuple[range, range]]) -> tuple[NDArray[Any], int, int]:
    """The windows of these stripes and block columns of the first resolutions; their coefficients and blocks."""
    windows = np.zeros(len(shape.grids), WINDOW)
    size = blocks = 0
    for grid, (stripes, columns) in zip(shape.grids, parts, strict=False):
        width = min(columns.stop * grid.block_width, grid.width) - columns.start * grid.block_width
        rows, pitch, top = (
            len(stripes) * grid.block_height,
            wavelet.stride(width),
            stripes.start * grid.block_height,
        )
        history = size + grid.subbands * rows * pitch, wavelet.history_pitch(2 * width)
        windows[grid.resolution] = size, rows, pitch, top, columns.start, len(columns), *history, blocks
        size = history[0] + wavelet.HISTORY_ROWS * history[1]
        blocks += len(stripes) * len(columns)
    return windows, size, blocks


def coefficients(store: NDArray[Any], band: int, window: Any) -> NDArray[Any]:
    """A window of one band, as (subbands, rows, pitch)."""
    return store[band, window["at"] : window["history"]].reshape(-1, window["rows"], window["pitch"])
