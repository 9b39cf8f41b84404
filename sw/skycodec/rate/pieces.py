"""A frame as pieces that are coded apart, so that a search recodes only those whose step it changed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet, is_layer2
from skycodec_model.slcc.parameters import layout

from .. import codec
from ..container import packet_bytes
from ..jit import thread_map
from .ladder import Ladder

#: One rung for each zone.
Rungs = tuple[int, ...]
#: An estimate codes about this many samples, but no more than the first and no less than the second share.
_ESTIMATE_SAMPLES = 2**16
_ESTIMATE_SHARES = (8, 64)
_GOLDEN = (math.sqrt(5) - 1) / 2


class Piece(NamedTuple):
    """The zones whose qualities it reads, and its size."""

    zones: range
    samples: int


def layer1_bytes(packets: Sequence[Packet]) -> int:
    return sum(packet_bytes(packet) for packet in packets if not is_layer2(packet.kind))


def scattered(count: int) -> NDArray[np.intp]:
    """The numbers below `count`, in an order whose every beginning is spread evenly over them."""
    return np.argsort(np.arange(count) * _GOLDEN % 1, kind="stable")


def mosaic(image: NDArray[Any], height: int, width: int, tile: tuple[int, int]) -> NDArray[Any]:
    """Tiles from all over an (H, W, C) image, joined into one of at most this size. Tiles keep their grid."""
    tall, wide = min(tile[0], height, image.shape[0]), min(tile[1], width, image.shape[1])
    rows, columns = image.shape[0] // tall, image.shape[1] // wide
    down, across = min(height // tall, rows), min(width // wide, columns)
    tiles = image[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide, -1)
    # Each tile comes from its own cell of a coarse grid, so that none is taken twice.
    edges_y, edges_x = np.arange(down + 1) * rows // down, np.arange(across + 1) * columns // across
    turn = (np.arange(down * across).reshape(down, across) * _GOLDEN + 0.5) % 1
    y = edges_y[:-1, None] + (turn * np.diff(edges_y)[:, None]).astype(np.intp)
    x = edges_x[:-1] + (turn * 7 % 1 * np.diff(edges_x)).astype(np.intp)
    return np.ascontiguousarray(tiles[y, :, x].swapaxes(1, 2)).reshape(down * tall, across * wide, -1)


class Pieces(ABC):
    """Codes pieces on demand and keeps them. `work` counts what that has cost, in fixed-step encodes."""

    pieces: Sequence[Piece]
    #: The share of a fixed-step encode that is done again when the step changes.
    RECODING = 1.0
    #: Changing this many neighbouring zones costs little more than changing one.
    neighbours = 1

    def __init__(self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int) -> None:
        self.image, self.header, self.ladder, self.threads = image, header, ladder, threads
        self.work = 1 - self.RECODING
        self._every = min(max(image.size // _ESTIMATE_SAMPLES, _ESTIMATE_SHARES[0]), _ESTIMATE_SHARES[1])
        self._coded: dict[tuple[int, Rungs], tuple[list[Packet], int]] = {}

    @abstractmethod
    def estimate(self, rung: int) -> float:
        """About the bytes of layer 1 with this rung everywhere, for a small part of the cost."""

    @abstractmethod
    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> list[Packet]: ...

    @abstractmethod
    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]: ...

    def qualities(self, rungs: Rungs) -> list[codec.Quality]:
        known = {rung: self.ladder.quality(rung) for rung in set(rungs)}
        return [known[rung] for rung in rungs]

    def _parts(self, rungs: Rungs) -> list[tuple[list[Packet], int]]:
        keys = [
            (index, rungs[piece.zones.start : piece.zones.stop]) for index, piece in enumerate(self.pieces)
        ]
        if missing := [key for key in keys if key not in self._coded]:
            qualities = self.qualities(rungs)
            coded = thread_map(lambda key: self._code(key[0], qualities), missing, self.threads)
            for key, packets in zip(missing, coded, strict=True):
                self._coded[key] = packets, layer1_bytes(packets)
                self.work += self.RECODING * self.pieces[key[0]].samples / self.image.size
        return [self._coded[key] for key in keys]

    def size(self, rungs: Rungs) -> int:
        """The bytes of layer 1's data packets."""
        return sum(size for _, size in self._parts(rungs))

    def packets(self, rungs: Rungs) -> list[Packet]:
        return self._assemble([packets for packets, _ in self._parts(rungs)])


class DctPieces(Pieces):
    """Each zone is a piece."""

    #: Tall enough for subsampled chroma, and wide enough for most DC differences to be the frame's own.
    TILE = (16, 32)

    def __init__(self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int) -> None:
        super().__init__(image, header, ladder, threads)
        self._dct = codec.host("dct")
        self.pieces = [Piece(range(zone, zone + 1), self._rows(zone).size) for zone in range(header.zones)]

    def _rows(self, zone: int) -> NDArray[Any]:
        return self.image[zone * self.header.zone_lines : (zone + 1) * self.header.zone_lines]

    @cached_property
    def _sample(self) -> tuple[NDArray[Any], Header]:
        """Zones as large as the frame's own, since the cost of packing depends on their size."""
        header = self.header
        lines = max(header.zones // self._every, 1) * header.zone_lines
        tiles = mosaic(self.image, min(lines, -(-header.height // 4)), header.width, self.TILE)
        return tiles, replace(header, height=tiles.shape[0], width=tiles.shape[1])

    def estimate(self, rung: int) -> float:
        tiles, header = self._sample
        share = tiles.size / self.image.size
        self.work += share
        qualities = [self.ladder.quality(rung)] * header.zones
        return layer1_bytes(self._dct.encode(tiles, header, qualities, self.threads)) / share

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> list[Packet]:
        rows = self._rows(index)
        packets = self._dct.encode(rows, replace(self.header, height=len(rows)), [qualities[index]], 1)
        return [replace(packet, position=index) for packet in packets]

    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]:
        return [packet for packets in parts for packet in packets]


class SlccPieces(Pieces):
    """The wavelet transform is done once, and each of its segments is a piece."""

    RECODING = 0.65

    def __init__(
        self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int, **options: Any
    ) -> None:
        super().__init__(image, header, ladder, threads)
        self._transform = codec.host("slcc").Transform(image, header, threads, **options)
        self.pieces = self._transform.segments
        finest = layout(header).grids[-1]
        self.neighbours = max(finest.segment * finest.period // header.zone_lines, 1)

    def estimate(self, rung: int) -> float:
        self.work += self.RECODING / self._every
        return float(self._transform.estimate(self.ladder.quality(rung), every=self._every))

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> list[Packet]:
        return list(self._transform.code(self.pieces[index], qualities))

    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]:
        return list(self._transform.assemble(parts))


def pieces(image: NDArray[Any], header: Header, ladder: Ladder, threads: int, **options: Any) -> Pieces:
    return (DctPieces if header.codec == "dct" else SlccPieces)(image, header, ladder, threads, **options)
