"""Which parts of the picture each zone of a frame codes.

The picture is cut into *strips* as tall as a zone, and coefficients belong to *scales*, the finest first. A zone
of `dct` codes its own strip. The wavelet of `slcc` lags behind, the more so the coarser the scale.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import parameters as dct
from skycodec_model.header import Header
from skycodec_model.slcc import parameters as slcc

Array = NDArray[np.float64]

#: The coefficients of a DCT block as wavelet scales.
_DCT_SCALES = np.array([48, 12, 3, 1]) / 64
#: Bytes of a packed zone of `dct` that hold no coefficient.
_DCT_PACKET = {"tuned": 28, "paper": 56}
#: A block with nothing in it takes about this many bits per sample.
_FLOOR = 0.003


class Zones:
    """A frame's zones."""

    def __init__(self, header: Header) -> None:
        self.header = header
        if header.codec == "dct":
            frame = dct.layout(header)
            per_line = header.width * header.bands * (0.5 if frame.subsampled else 1) * _DCT_SCALES
            self._fixed = _DCT_PACKET[header.profile] * frame.groups
            self._first_due, self._period = np.zeros(len(per_line)), np.ones(len(per_line))
        else:
            grids = slcc.layout(header).grids[::-1]
            per_line = np.array([grid.subbands * grid.width * header.bands / 2**grid.level for grid in grids])
            self._fixed = 0
            self._first_due, self._period = np.array([(grid.first_due, grid.period) for grid in grids]).T
        self._per_strip = per_line * header.zone_lines
        self.scales = np.arange(len(per_line))

    def _done(self, zone: int) -> Array:
        """For each scale, the strips that are coded before a zone. The last zone takes all that is left."""
        header = self.header
        if zone >= header.zones:
            return np.full(len(self.scales), header.height / header.zone_lines)
        stripes = np.maximum(np.ceil((zone * header.zone_lines - self._first_due) / self._period), 0)
        return np.asarray(stripes * self._period / header.zone_lines)

    def samples(self, first: int, stop: int) -> tuple[NDArray[np.int64], Array]:
        """The strips that the zones from `first` up to `stop` code, and for each its samples by scale."""
        start, end = self._done(first), self._done(stop)
        strips = np.arange(math.floor(start.min()), math.ceil(end.max()))[:, None]
        shares = np.maximum(np.minimum(end, strips + 1) - np.maximum(start, strips), 0)
        return strips[:, 0], shares * self._per_strip

    def shares(self, samples: Array) -> Array:
        """Samples by scale, as shares of a whole strip's."""
        return np.asarray(samples / self._per_strip)

    def between(self, first: int, stop: int) -> float:
        """All the samples of those zones."""
        return float((self._done(stop) - self._done(first)) @ self._per_strip)

    @cached_property
    def total(self) -> float:
        return self.between(0, self.header.zones)

    def matches(self, other: Header) -> bool:
        """Whether another frame has the same zones, and samples of the same kind."""
        names = ("codec", "profile", "width", "height", "bands", "bits", "colour", "zone_lines", "parameters")
        return all(getattr(self.header, name) == getattr(other, name) for name in names)

    def overhead(self, zones: int, samples: float) -> float:
        """Bytes that do not depend on the step."""
        return self._fixed * zones + _FLOOR * samples / 8
