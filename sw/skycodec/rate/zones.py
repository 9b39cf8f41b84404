"""What each zone of a frame has to code."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import parameters as dct
from skycodec_model.header import CRC_BYTES, HEAD_BYTES, Header
from skycodec_model.slcc import parameters as slcc

Array = NDArray[np.float64]

#: The coefficients of a DCT block as wavelet scales.
_DCT_SCALES = np.array([48, 12, 3, 1]) / 64
#: Bytes of a packed zone before its first coefficient.
_DCT_PACKET = HEAD_BYTES + CRC_BYTES + 40
#: A block of `slcc` with nothing in it takes about this many bits per sample.
_SLCC_FLOOR = 0.016


class Zones:
    """How many samples of each scale a frame's zones code."""

    def __init__(self, header: Header) -> None:
        self.header = header
        if header.codec == "dct":
            frame = dct.layout(header)
            self._per_line = header.width * header.bands * (0.5 if frame.subsampled else 1) * _DCT_SCALES
            self._fixed, self._floor = _DCT_PACKET * frame.groups, 0.0
            self.scales = np.arange(len(_DCT_SCALES))
            return
        grids = slcc.layout(header).grids[::-1]
        self._per_line = np.array([grid.subbands * grid.width * header.bands for grid in grids], np.float64)
        self._grids = np.array([(g.first_due, g.period, g.block_height, g.height) for g in grids]).T
        self._fixed, self._floor = 0, _SLCC_FLOOR
        self.scales = np.arange(len(grids))

    def samples(self, edges: NDArray[np.int64]) -> Array:
        """For the zones between each two edges, a row of samples by scale."""
        header = self.header
        lines = np.minimum(edges * header.zone_lines, header.height)[:, None]
        if header.codec == "slcc":
            # The wavelet lags behind the picture, and the last zone takes all that is left.
            first_due, period, tall, height = self._grids
            done = np.minimum(np.maximum(-((first_due - lines) // period), 0) * tall, height)
            lines = np.where(lines == header.height, height, done)
        return (lines[1:] - lines[:-1]) * self._per_line

    def between(self, first: int, stop: int) -> float:
        return float(self.samples(np.array([first, stop])).sum())

    @cached_property
    def total(self) -> float:
        return self.between(0, self.header.zones)

    def matches(self, other: Header) -> bool:
        """Whether another frame has the same zones."""
        mine = self.header
        same = (mine.width, mine.height, mine.bands, mine.zone_lines, mine.parameters)
        theirs = (other.width, other.height, other.bands, other.zone_lines, other.parameters)
        return same == theirs

    def overhead(self, zones: int, samples: Any) -> Any:
        """Bytes that do not depend on the step."""
        return self._fixed * zones + self._floor * samples / 8
