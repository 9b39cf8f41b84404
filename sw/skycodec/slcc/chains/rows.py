"""Encoding and decoding a frame of chains as its rows or packets come, with memory that depends on the width only."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import Header, Packet, View, is_layer2
from skycodec_model.slcc import chains
from skycodec_model.slcc.parameters import Roi

from .decoder import Index, reconstruct
from .encoder import assemble
from .layouts import describe
from .stages import Cascade, Writer


class ZoneEncoder:
    """Codes a frame zone by zone, and counts each zone's bytes as a core does."""

    def __init__(self, header: Header, roi: Sequence[Roi] | None = None) -> None:
        if describe(header).shape.progressive:
            raise Error("progressive needs the whole frame at once, so it cannot be coded as its rows come")
        self._levels = Cascade(header, header.zone_lines)
        self.writer = Writer(self._levels, roi or ())
        self._bits = 0

    def __copy__(self) -> "ZoneEncoder":
        """A snapshot from which a zone can be coded again."""
        constants = self._levels.header, self._levels.described
        return copy.deepcopy(self, {id(constant): constant for constant in constants})

    def set_height(self, height: int) -> None:
        """End the frame at this height instead of the header's. Call it before the last zone is pushed."""
        self._levels.set_height(height)

    def push(self, rows: NDArray[Any], quality: int) -> tuple[list[Packet], int]:
        """Take a zone's rows. Returns the packets that they complete, and the bytes of layer 1 coded.

        `writer.bits` then has this zone's bits.
        """
        levels, writer = self._levels, self.writer
        zone = levels.line // levels.header.zone_lines
        levels.push(rows)
        writer.bits[:] = 0
        writer.code(levels.stop_key, np.array([quality], np.int64), zone)
        packets = assemble([writer.take()]).packets()
        before, self._bits = self._bits, self._bits + int(writer.bits.sum())
        return packets, self._bits // 8 - before // 8


class RowDecoder:
    """Gives out rows as each segment completes them, and keeps only the packets that later rows need."""

    def __init__(self, header: Header, layers: int | None = None) -> None:
        self._header, self._shape = header, describe(header).shape
        self._layers = min(layers or 2, self._shape.layers)
        self._packets: list[tuple[Packet, int]] = []
        #: For each chain, how many blocks of each of its bands have come.
        self._reached = {
            (layer, band): 0
            for layer in range(self._layers)
            for band in range(0, header.bands, self._shape.group_bands)
        }
        self._top = self._stripes = 0
        self._next_segment()

    def _next_segment(self) -> None:
        shape, low = self._shape, self._shape.grids[0]
        self._stripes += shape.segment_stripes
        self._wanted = chains.blocks_before(shape, low, self._stripes - 1) + low.columns
        self._waiting = {chain for chain, reached in self._reached.items() if reached < self._wanted}

    def set_height(self, height: int) -> None:
        """The frame has this height instead of the header's. Call it before `finish`."""
        self._header = replace(self._header, height=height)
        self._shape = describe(self._header).shape

    def _rows(self, stop: int) -> NDArray[Any]:
        header, shape = self._header, self._shape
        if stop <= self._top:
            return np.empty((0, header.width, header.bands), header.dtype)
        bands, ended = tuple(range(header.bands)), stop == header.height
        packets = (
            packet for packet, _ in self._packets if ended or not chains.Trailer.of(packet.payload).final
        )
        view = View(0, (0, self._top, header.width, stop - self._top), bands)
        rows, self._top = reconstruct(Index(header, packets, self._layers), view, 1), stop
        later = zip(shape.grids, shape.windows(View(0, (0, stop, 1, 1), bands)), strict=True)
        first = min(
            chains.blocks_before(shape, grid, grid.covering(window)[0].start) for grid, window in later
        )
        self._packets = [(packet, reached) for packet, reached in self._packets if reached >= first]
        return rows

    def push(self, packet: Packet) -> NDArray[Any]:
        """Take a data packet, and return the (n, W, C) rows that it completes."""
        shape, chain, stop = self._shape, (int(is_layer2(packet.kind)), packet.band), 0
        if not chains.belongs(shape, packet, shape.layers):
            raise DamageError(
                f"a packet of kind {packet.kind:#04x} and band {packet.band} is not part of this frame"
            )
        if chain in self._reached:
            trailer = chains.Trailer.of(packet.payload)
            reached = (packet.position + trailer.blocks) // len(chains.group_of(shape, packet.band))
            self._packets.append((packet, reached))
            if not trailer.final:
                self._reached[chain] = max(self._reached[chain], reached)
            if self._reached[chain] >= self._wanted:
                self._waiting.discard(chain)
        if not self._waiting and shape.grids[0].due(self._stripes - 1) < shape.height:
            stop = self._stripes * shape.block_height
            for level in range(shape.levels, 0, -1):
                stop = shape.first_changed(stop, level)
            self._next_segment()
        return self._rows(stop)

    def finish(self) -> NDArray[Any]:
        """The remaining rows."""
        # Before memory is set aside for them: the last packet of all ends the last chain.
        blocks = sum(grid.blocks for grid in self._shape.grids)
        if self._top < self._header.height and all(reached < blocks for _, reached in self._packets):
            raise DamageError(
                f"the frame's last blocks are missing, and with them the rows from {self._top} on"
            )
        return self._rows(self._header.height)
