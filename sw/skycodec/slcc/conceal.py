"""What stands in for lost blocks, and which pixels that changes. `lost` is by stripe and block column."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc.geometry import Geometry, Grid, Window


def _by_coefficient(lost: NDArray[np.bool_], grid: Grid, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    rows, columns = shape
    return lost.repeat(grid.block_height, axis=0)[:rows].repeat(grid.block_width, axis=1)[:, :columns]


def blank(details: NDArray[Any], grid: Grid, lost: NDArray[np.bool_]) -> None:
    """Lost (subbands, rows, stride) details become zero, which blurs."""
    mask = _by_coefficient(lost, grid, details.shape[1:])
    details[..., : mask.shape[1]][:, mask] = 0


def _between(values: NDArray[Any], known: NDArray[np.bool_]) -> None:
    """Draw straight lines down each column between its known values, and level ones beyond them."""
    rows = np.arange(len(values))[:, None]
    above = np.maximum.accumulate(np.where(known, rows, -1))
    below = np.minimum.accumulate(np.where(known, rows, len(values))[::-1])[::-1]
    above, below = np.where(above < 0, below, above), np.where(below == len(values), above, below)
    first, second = (
        np.take_along_axis(values, ends % len(values), 0).astype(np.int64) for ends in (above, below)
    )
    values[:] = first + (second - first) * (rows - above) // np.maximum(below - above, 1)


def interpolate(
    low: NDArray[Any], grid: Grid, stripes: range, columns: range, lost: NDArray[np.bool_]
) -> None:
    """Lost LL coefficients are made from the nearest above and below, or else from those to either side.

    If there are none at all, nothing says how bright the picture was, and they become zero.
    """
    area = low[
        : grid.height - stripes.start * grid.block_height, : grid.width - columns.start * grid.block_width
    ]
    known = ~_by_coefficient(lost, grid, area.shape)
    area = area[:, : known.shape[1]]
    area[~known] = 0
    _between(area, known)
    _between(area.T, np.broadcast_to(np.asarray(known.any(axis=0))[:, None], area.T.shape))


def footprints(
    shape: Geometry, grid: Grid, stripes: range, columns: range, lost: NDArray[np.bool_]
) -> set[Window]:
    """The pixels that the lost blocks can change."""
    found = set()
    for stripe in np.flatnonzero(lost.any(axis=1)).tolist():
        origin = stripes[stripe] * grid.columns + columns.start
        for first, stop in (
            np.flatnonzero(np.diff(lost[stripe], prepend=False, append=False)).reshape(-1, 2).tolist()
        ):
            left, top, _, _ = grid.window(origin + first)
            _, _, right, bottom = grid.window(origin + stop - 1)
            found.add(shape.footprint(grid, (left, top, right, bottom)))
    return found
