"""What a codec is given in the place of exact samples: values that continue the picture and cost few bits."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .inpaint import inpaint
from .rules import Strip

#: Rows of the strips above and below that a strip's filling is made to meet.
_ROWS_ABOVE, _ROWS_BELOW = 4, 32
#: A lossy codec pays least for a slope that spans the whole hole. An exact one pays about a bit a sample for any
#: slope, so its filling turns flat within a few pixels.
_LOSSY_LEVELS, _EXACT_LEVELS = 32, 3


class Filler:
    """Fills a frame's strips from the top, with memory that depends on the width only."""

    def __init__(self, *, exact_codec: bool, shift: int, background: dict[int, float]) -> None:
        self._levels = _EXACT_LEVELS if exact_codec else _LOSSY_LEVELS
        #: Low bits that are zero in every measurement, and must stay so.
        self._shift = shift
        #: By band, the value far from any measurement. Where it is not given, the first ones decide.
        self._background = dict(background)
        self._above: NDArray[Any] | None = None

    def fill(self, strip: Strip, below: Strip | None = None) -> NDArray[Any]:
        filled = strip.samples.copy()
        for band in range(filled.shape[2]):
            if strip.exact[..., band].any() or band not in self._background:
                self._fill_band(filled[..., band], band, strip, below)
        self._above = filled[-_ROWS_ABOVE:].copy()
        return filled

    def _fill_band(self, out: NDArray[Any], band: int, strip: Strip, below: Strip | None) -> None:
        parts = [(strip.samples[..., band], strip.exact[..., band])]
        if below:
            parts.append((below.samples[:_ROWS_BELOW, :, band], below.exact[:_ROWS_BELOW, :, band]))
        top = 0
        if band not in self._background:
            if strip.exact[..., band].all():
                out[...] = 0
                return
            self._background[band] = float(out.mean(where=~strip.exact[..., band]))
        elif self._above is not None:
            above, top = self._above[..., band], len(self._above)
            parts.insert(0, (above, np.zeros(above.shape, np.bool_)))
        values = np.concatenate([samples for samples, _ in parts], dtype=np.float64)
        known = ~np.concatenate([exact for _, exact in parts])
        unit = 1 << self._shift
        inpaint(values, known, self._levels, round(self._background[band] / unit) * unit)
        smooth = values[top : top + len(out)]
        smooth = np.rint(smooth / unit) * unit if self._shift else np.rint(smooth, out=smooth)
        np.copyto(out, smooth, casting="unsafe", where=strip.exact[..., band])

    def fill_all(self, strips: Iterable[Strip]) -> Iterator[NDArray[Any]]:
        """Each strip is filled with a look at the next."""
        held = None
        for strip in strips:
            if held:
                yield self.fill(held, strip)
            held = strip
        if held:
            yield self.fill(held)
