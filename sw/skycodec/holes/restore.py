"""The exact samples, put back into what a codec has decoded."""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError
from skycodec_model.header import Header, View

from ..codec import Area
from . import payload
from .boxes import Box


def _substitute(value: int, nodata: list[int], header: Header) -> int:
    """What a measurement becomes that was decoded as nodata: the next value up, or at the top the next down."""
    above = next(other for other in itertools.count(value) if other not in nodata)
    if above <= header.sample_range[1]:
        return above
    return next(other for other in itertools.count(value, -1) if other not in nodata)


class Restorer:
    """Takes a frame's HOLES payloads, and mends the rows of a view of it from the top.

    A reduced pixel takes its exact samples from the first full-size pixel that it covers, so no value is mixed.
    """

    def __init__(self, header: Header, view: View, payloads: Iterable[bytes | memoryview] = ()) -> None:
        self._header, self._view = header, view
        #: The next row, counted in the reduced picture.
        self._row = view.window[1]
        #: A heap of the boxes whose rows are still to come, and the boxes that the last rows ended in.
        self._waiting: list[tuple[Box, list[int], list[payload.Group]]] = []
        self._open: list[tuple[Box, list[int], list[payload.Group]]] = []
        self._known: set[Box] = set()
        self._uncovered = header.height * header.width * header.bands
        for data in payloads:
            self.add(data)

    def add(self, data: bytes | memoryview) -> None:
        contents = box, _, _ = payload.read(data, self._header)
        if box in self._known:
            return
        self._known.add(box)
        self._uncovered -= math.prod(box.shape)
        if self._uncovered < 0:
            raise DamageError("the HOLES packets overlap")
        if all(box.seen(self._view)):
            heapq.heappush(self._waiting, contents)

    def mend(self, image: NDArray[Any]) -> list[Area]:
        """Change the next (n, W, C) rows in place. Returns the areas for which a payload was missing."""
        view, first, stop = self._view, self._row, self._row + len(image)
        boxes, self._open, self._row = self._open, [], stop
        while self._waiting and self._waiting[0][0].seen(view)[0].start < stop:
            boxes.append(heapq.heappop(self._waiting))
        covered = np.zeros(len(image), np.int64)
        while boxes:  # Each box's planes are freed once it is done.
            contents = box, nodata, groups = boxes.pop()
            rows, columns = box.seen(view)
            if rows.stop > stop:
                self._open.append(contents)
            rows = range(max(rows.start, first), min(rows.stop, stop))
            if rows:
                left = columns.start - view.window[0]
                part = image[rows.start - first : rows.stop - first, left : left + len(columns)]
                bands = self._mend_box(part, box, nodata, groups, rows.start, columns.start)
                covered[rows.start - first : rows.stop - first] += len(columns) * bands
        return self._areas(covered < math.prod(image.shape[1:]), first)

    def _mend_box(
        self,
        part: NDArray[Any],
        box: Box,
        nodata: list[int],
        groups: list[payload.Group],
        row: int,
        column: int,
    ) -> int:
        """`part` starts at this row and column of the reduced picture. Returns how many of its bands were met."""
        step, met = 1 << self._view.reduce, 0
        places = {band: place for place, band in enumerate(self._view.components)}
        for group in groups:
            planes = [part[..., places[band]] for band in group.bands if band in places]
            if not planes:
                continue
            met += len(planes)
            indices: Any = 0
            if group.plane:
                indices = group.plane()[row * step - box.top :: step, column * step - box.left :: step]
                indices = indices[: part.shape[0], : part.shape[1]]
            exact = indices < len(group.values)
            values = np.array(group.values, part.dtype)
            if len(values) > 1:
                values = values.take(indices, mode="clip")
            for plane in planes:
                for value in nodata:
                    np.copyto(plane, _substitute(value, nodata, self._header), where=plane == value)
                if group.values:
                    np.copyto(plane, values, where=exact)
        return met

    def _areas(self, missing: NDArray[np.bool_], first: int) -> list[Area]:
        """Runs of missing rows, on the full-size grid."""
        x, y, width, height = self._view.region
        edges = (np.flatnonzero(np.diff(missing, prepend=False, append=False)) + first) << self._view.reduce
        runs = np.clip(edges, y, y + height).reshape(-1, 2).tolist()
        return [(x, top, width, bottom - top) for top, bottom in runs]
