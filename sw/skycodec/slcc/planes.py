"""Decoding that stops before the colour transform, and tells each block's step: what the ground filter works on."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet, View
from skycodec_model.slcc.geometry import Grid
from skycodec_model.slcc.parameters import Layout, layout

from ..codec import Area
from . import colour, decoder
from .chains import decoder as chained
from .index import Index


class CodedPlanes(NamedTuple):
    shape: Layout
    view: View
    bands: list[int]
    #: (bands, rows, columns), with their fraction bits.
    planes: NDArray[Any]
    #: By resolution: the step codes, as (bands, stripes, columns), of the blocks that the view needs.
    block_codes: list[NDArray[np.int16]]

    def codes(self, slot: int, grid: Grid, stripes: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.int16]:
        """Those of one of the bands in these stripes and block columns of the frame; -1 where a block is lost."""
        held_stripes, held_columns = grid.covering(self.shape.windows(self.view)[grid.resolution])
        own = self.block_codes[grid.resolution][slot].take(stripes - held_stripes.start, axis=0, mode="clip")
        return own.take(columns - held_columns.start, axis=1, mode="clip")


class PlaneReader:
    """Reads full-size views from layer 1 of a frame in profile `tuned`."""

    def __init__(self, header: Header, packets: Iterable[Packet], salvage: bool) -> None:
        self._header, self._shape, self._salvage = header, layout(header), salvage
        self._index: Index | chained.Index
        if self._shape.chained:
            self._index = chained.Index(header, packets, 1, salvage)
        else:
            self._index = Index(self._shape, 1, colour.coefficient_type(header), salvage, keep_codes=True)
            self._index.add(packets)

    def read(self, view: View, threads: int) -> CodedPlanes:
        shape, index, bands = self._shape, self._index, self._shape.coded_bands(view)
        if isinstance(index, chained.Index):
            return CodedPlanes(shape, view, bands, *chained.coded_planes(index, view, threads))
        planes = decoder.coded_planes(index, self._header, view, threads, complete=not self._salvage)
        codes = [
            np.stack([index.codes[band, grid.resolution][np.ix_(*grid.covering(window))] for band in bands])
            for grid, window in zip(shape.grids, shape.windows(view), strict=True)
        ]
        return CodedPlanes(shape, view, bands, planes, codes)

    def damaged(self, view: View) -> list[Area]:
        """What had to be concealed so far, within a view."""
        return decoder.damaged_areas(self._index.damaged, view)
