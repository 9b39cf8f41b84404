"""One wavelet level of one band, taking rows as they come."""

from typing import Any

from numpy.typing import NDArray

from skycodec_model.slcc.geometry import Grid, is_long, reach
from skycodec_model.slcc.parameters import Layout

from ..runtime.memory import scratch
from . import wavelet


def coefficients(grid: Grid, stripes: int, dtype: Any, subbands: int | None = None) -> NDArray[Any]:
    """Room for whole stripes of a grid."""
    return scratch(
        (subbands or grid.subbands, stripes * grid.block_height, wavelet.stride(grid.width)), dtype
    )


class Level:
    """Makes a level's subband rows in order, from row `first` on."""

    def __init__(self, shape: Layout, level: int, dtype: Any, first: int = 0) -> None:
        self._long, self._reach = int(is_long(shape.profile, level)), reach(shape.profile, level)
        self.reshape(shape, level)
        self._history = wavelet.history(self._size[0], dtype)
        #: The next subband row to come out, and the next step, which is earlier while the history fills.
        self.row, self._step = first, first - 2 * self._reach

    def reshape(self, shape: Layout, level: int) -> None:
        """Take the frame's size, whose height can change until its last rows come."""
        self._size, self._rows = shape.size(level - 1), shape.size(level)[1]

    @property
    def next_input(self) -> int:
        """The first input row that has not been read."""
        return max(2 * (self._step + self._reach) - 1, 0)

    def inputs_for(self, stop: int) -> int:
        """The number of input rows on which the subband rows before `stop` depend."""
        return min(2 * (stop + self._reach) - 1, self._size[1])

    def rows_from(self, inputs: int) -> int:
        """The number of subband rows that follow from so many input rows."""
        return self._rows if inputs == self._size[1] else (inputs + 1) // 2 - self._reach

    def run(
        self,
        source: NDArray[Any],
        top: int,
        stop: int,
        ll: NDArray[Any],
        details: NDArray[Any],
        details_top: int,
    ) -> None:
        """Go on to row `stop`. `source` starts at input row `top`, and `ll` at the next subband row."""
        wavelet.forward(
            source,
            top,
            *self._size,
            self._long,
            self._history,
            self._step,
            stop,
            ll,
            self.row,
            details,
            details_top,
        )
        self.row, self._step = max(self.row, stop), max(self._step, stop)
