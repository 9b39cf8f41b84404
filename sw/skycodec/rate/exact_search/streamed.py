"""A frame that is too large to hold, as one piece that each trial reads again."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from skycodec_model.header import Header

from ... import codec
from .estimate import Census
from .pieces import LEAST_SHARE, Piece, Pieces

#: Codes the whole frame with a quality for each zone. Returns the result, and the bytes of its data in layer 1.
Pass = Callable[[Sequence[codec.Quality]], tuple[Any, int]]


class StreamedPieces(Pieces):
    """Sizes are estimated from an excerpt. A pass is so dear that any size that is allowed is good enough."""

    SETUP, GOOD_SHARE = 0.0, LEAST_SHARE

    def __init__(self, excerpt: Pieces, header: Header, code: Pass) -> None:
        super().__init__(excerpt.image, header, excerpt.ladder, 1)
        self._excerpt, self._pass = excerpt, code
        self.pieces = [Piece(range(header.zones), self.samples)]
        self.scale = self.samples / excerpt.samples

    @property
    def coder(self) -> tuple[str, str]:
        return self._excerpt.coder

    def census(self, whole: bool = False) -> Census:
        counts, samples, floors = self._excerpt.census(whole)
        return Census(
            counts.sum(0, np.int32, keepdims=True), samples.sum(keepdims=True), floors.min(keepdims=True)
        )

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> tuple[Any, int]:
        return self._pass(qualities)

    def _assemble(self, parts: list[Any]) -> Iterable[Any]:
        return parts
