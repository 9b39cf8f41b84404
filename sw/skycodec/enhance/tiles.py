"""The fixed grid of tiles on which a frame is filtered. It bounds memory, and makes a region equal the whole."""

from itertools import pairwise
from typing import NamedTuple

from skycodec_model.header import Header, View

from .network import ALIGNMENT

LONGEST = 384
#: The network sees this much around a tile. Its reach is longer, but the rest adds under 0.001 dB.
MARGIN = 16


class Span(NamedTuple):
    """Along one axis, for one tile: what the network is given, and what is kept of its result."""

    seen: range
    kept: range


def edges(length: int) -> list[int]:
    """Where the tiles along a side begin, and where the last one ends."""
    count = -(-length // LONGEST)
    size = -(-length // (count * ALIGNMENT)) * ALIGNMENT
    return [*range(0, length, size), length]


def _spans(length: int, wanted: range, held: range) -> list[Span]:
    spans = []
    for start, stop in pairwise(edges(length)):
        if kept := range(max(start, wanted.start), min(stop, wanted.stop)):
            spans.append(Span(range(max(start - MARGIN, held.start), min(stop + MARGIN, held.stop)), kept))
    return spans


def spans(header: Header, view: View) -> tuple[list[Span], list[Span]]:
    """The rows and the columns of tiles under a view, seeing no more than an extracted file holds."""
    left, top, right, bottom = view.window
    held_left, held_top, held_right, held_bottom = header.full_view.window
    return (
        _spans(header.height, range(top, bottom), range(held_top, held_bottom)),
        _spans(header.width, range(left, right), range(held_left, held_right)),
    )


def covering(rows: list[Span], columns: list[Span], view: View) -> View:
    """The view of all that these tiles see."""
    top, left = rows[0].seen.start, columns[0].seen.start
    return View(0, (left, top, columns[-1].seen.stop - left, rows[-1].seen.stop - top), view.components)


def reach(header: Header, view: View) -> View:
    """All that must be decoded to filter a view."""
    return covering(*spans(header, view), view)
