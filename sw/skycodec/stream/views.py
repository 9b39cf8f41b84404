"""Which part of a frame the caller wants, and which packets that takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from skycodec_model.errors import Error
from skycodec_model.header import Header, View, is_layer2

from .. import codec
from ..arguments import integer, integers
from .metadata import in_cells, mosaic_size
from .reader import Frame, Head

#: From here on, array operations are the quicker way to sort packets out.
MANY_PACKETS = 200
_LAYER1 = tuple(not is_layer2(kind) for kind in range(256))


def _has_tracks(header: Header) -> bool:
    """Whether each packet holds blocks of one resolution, in raster order."""
    return header.codec == "slcc" and not codec.layout(header.codec).layout(header).chained


@dataclass(frozen=True)
class Selection:
    """The keywords of `decode` and `extract`. Those left out mean all that the file holds."""

    reduce: int = 0
    region: tuple[int, ...] | None = None
    layers: int | None = None
    components: tuple[int, ...] | None = None

    @classmethod
    def of(
        cls,
        reduce: int | None,
        region: Sequence[int] | None,
        layers: int | None,
        components: Sequence[int] | None,
    ) -> "Selection":
        selection = cls(
            0 if reduce is None else integer("reduce", reduce, 0),
            None if region is None else integers("region (x, y, width, height)", region, 4),
            None if layers is None else integer("layers", layers),
            None if components is None else integers("components", components),
        )
        if selection.layers not in (None, 1, 2):
            raise Error(f"layers must be 1 or 2, not {layers}")
        if selection.components and len(set(selection.components)) < len(selection.components):
            raise Error(f"components must differ from each other, not {list(selection.components)}")
        return selection

    def _region(self, metadata: dict[str, Any] | None) -> tuple[int, ...] | None:
        if self.region is None or not (mosaic := mosaic_size(metadata)):
            return self.region
        x, y, width, height = self.region
        ends = zip((y + height, x + width), mosaic, strict=True)
        # Astronomers cut out around a star, so a FITS mosaic takes any region: the decoder trims the cells.
        cell = 1 if "fits" in (metadata or {}) else 2
        if x % cell or y % cell or any(end > size or (end % cell and end < size) for end, size in ends):
            raise Error(f"region {self.region} must be whole 2x2 cells of the {mosaic[1]}x{mosaic[0]} mosaic")
        return in_cells(self.region)

    def view(self, header: Header, metadata: dict[str, Any] | None = None) -> View:
        """Coordinates are the original frame's, so a call means the same on a file and on a cut of it."""
        held = header.full_view
        if not (self.reduce or self.region or self.components):
            return held
        x, y, width, height = self._region(metadata) or held.region
        view = View(self.reduce or held.reduce, (x, y, width, height), self.components or held.components)
        replace(header, view=view)  # A header refuses a view that does not fit it.
        left, top, held_width, held_height = held.region
        if x < left or y < top or x + width > left + held_width or y + height > top + held_height:
            raise Error(f"region {view.region} is not inside {held.region}, to which this file was cut")
        if view.reduce < held.reduce:
            raise Error(
                f"reduce must be at least {held.reduce}, to which this file was cut, not {view.reduce}"
            )
        if not set(view.components) <= set(held.components):
            raise Error(
                f"this file was cut to components {list(held.components)}, not {list(view.components)}"
            )
        return view

    def uses_layer2(self, frame: Frame) -> bool:
        if self.layers == 2 and not frame.layer2:
            raise Error("layers=2 was asked for, but this frame has only one layer")
        return frame.layer2 and self.layers != 1

    def heads(self, frame: Frame, view: View) -> list[Head]:
        """The data packets that `view` needs."""
        heads = selected = None
        if len(frame.starts) > MANY_PACKETS and (self.region or self.reduce) and frame.header.codec == "slcc":
            from .shortlist import in_chains, near_rows

            if _has_tracks(frame.header):
                heads = near_rows(frame, view)
            else:
                heads = selected = in_chains(frame, view)
        heads = frame.heads if heads is None else heads
        if frame.layer2 and self.layers == 1:
            heads = [head for head in heads if _LAYER1[head.kind]]
        if selected is not None:
            return heads
        return list(compress(heads, codec.of(frame.header).select(frame.header, view, heads)))
