"""Bytes in, rows out, with memory that depends on the width only."""

import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import CRC_BYTES, HEAD_BYTES, SYNC, UNIT_BYTES, Header, Kind, Packet, is_layer2

from .. import codec
from ..damage import fault_error
from ..stream import container, reader
from ..stream.limits import Limits, checked_limits
from ..stream.metadata import parse_metadata
from .frames import as_returned, metadata_for_view

_BACKLOG_IN_MEMORY = 1 << 22


class _PacketParser:
    """Cuts bytes that arrive in any portions into checked packets."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.pending = bytearray()
        #: In the stream: where `pending` starts, and where the packet before it did.
        self.offset = 0
        self._previous: int | None = None
        #: In an open-ended packet, the first unit that may still be the terminator.
        self._unit = UNIT_BYTES

    def _size(self) -> int | None:
        """The next packet's size, or None if more bytes are needed to tell."""
        pending = self.pending
        if not SYNC.startswith(pending[: len(SYNC)]):
            raise reader.no_sync(self.offset, self._previous)
        if len(pending) < HEAD_BYTES:
            return None
        if words := container.HEAD.unpack_from(pending)[3] & reader.WORDS_MASK:
            return HEAD_BYTES + 4 * words + CRC_BYTES
        if (terminator := reader.find_terminator(pending, self._unit)) is not None:
            return terminator + UNIT_BYTES + CRC_BYTES
        self._unit = max(self._unit, len(pending) - len(pending) % UNIT_BYTES)
        return None

    def take(self) -> tuple[Packet, int, int, int] | None:
        """The next packet with its frame number, CRC and offset, or None if it has not fully arrived."""
        size = self._size()
        self._limits.check("packet_bytes", size or len(self.pending))
        if size is None or size > len(self.pending):
            return None
        raw, start = bytes(self.pending[:size]), self.offset
        packet = reader.open_packet(memoryview(raw), start)
        del self.pending[:size]
        self._previous, self.offset, self._unit = start, start + size, UNIT_BYTES
        return packet, raw[3], container.CRC.unpack_from(raw, size - CRC_BYTES)[0], start


@dataclass
class Rows:
    """Consecutive rows of a frame."""

    #: The frame's index in the stream, and the index of the first of these rows in the frame.
    frame: int
    top: int
    #: (n, W) or (n, W, C) integers, as they were coded: a stored scale is in `metadata`, and not undone.
    image: NDArray[Any]
    #: Of the whole frame.
    shape: tuple[int, ...]
    metadata: dict[str, Any]


class _WholeFrame:
    """Stands in for a codec's RowDecoder where there is none: for the split codecs and for cut streams."""

    def __init__(self, header: Header, layers: int | None) -> None:
        self._header, self._layers = header, layers
        self._packets: list[Packet] = []

    def push(self, packet: Packet) -> NDArray[Any]:
        self._packets.append(packet)
        return np.empty(0)

    def finish(self) -> NDArray[Any]:
        header = self._header
        decoded = codec.of(header).decode(header, self._packets, header.full_view, layers=self._layers)
        return decoded.image


class _FrameDecoder:
    """One frame, from checked packets to rows."""

    def __init__(self, rules: reader.FrameRules, index: int, first_layer_only: bool, limits: Limits) -> None:
        self.rules, self.ended = rules, False
        self._index, self._first_layer_only, self._limits = index, first_layer_only, limits
        header = rules.header
        self._shape = header.full_view.shape[: 2 + (header.bands > 1 or header.band_axis)]
        self._metadata: dict[str, Any] = {}
        self._check = self._top = 0
        self._saw_layer2 = False
        self._last: list[NDArray[Any]] = []
        self._coder: codec.RowDecoder | None = None
        self._backlog: IO[bytes] | None = None
        if not codec.two_layers(header):
            self._coder = self._new_coder()
        elif first_layer_only:
            self._coder = self._new_coder(layers=1)

    def _new_coder(self, layers: int | None = None) -> codec.RowDecoder:
        header = self.rules.header
        if codec.of(header).traits.zoned and not header.view:
            return codec.zoned(header.codec).row_decoder(header, layers)
        return _WholeFrame(header, layers)

    def _held_back(self) -> Iterator[Packet]:
        if self._backlog:
            parser = _PacketParser(self._limits)
            with self._backlog as backlog:
                backlog.seek(0)
                while chunk := backlog.read(_BACKLOG_IN_MEMORY):
                    parser.pending += chunk
                    while taken := parser.take():
                        yield taken[0]

    def _decode(self, packet: Packet | None) -> Iterator[NDArray[Any]]:
        """The rows that a data packet completes, or that are left if there is none."""
        if self._coder is None:
            # A two-layer header does not say whether layer 2 was sent too. Until that shows, packets wait.
            if packet and not self._saw_layer2:
                self._backlog = self._backlog or tempfile.SpooledTemporaryFile(_BACKLOG_IN_MEMORY)  # noqa: SIM115
                self._backlog.write(container.write_packet(packet))
                return
            self._coder = self._new_coder(layers=1 + (self._saw_layer2 or self.rules.layer2))
            yield from map(self._coder.push, self._held_back())
        yield self._coder.push(packet) if packet else self._coder.finish()

    def push(self, packet: Packet, number: int, crc: int, start: int) -> Iterator[Rows]:
        rules, header = self.rules, self.rules.header
        is_data = packet.kind in rules.data_kinds and number == rules.number
        if is_data:
            self._check += crc * container.IN_CHECK[packet.kind]
            self._saw_layer2 |= is_layer2(packet.kind)
            if self._first_layer_only and is_layer2(packet.kind):
                return
        else:
            self.ended = rules.admit(packet, number, start, self._check, self._saw_layer2)
            if rules.fault:
                raise fault_error(rules.start)
            if packet.kind == Kind.METADATA:
                stored = parse_metadata(packet.payload, self._limits)
                self._metadata = metadata_for_view(stored, header, header.full_view)
            if not self.ended:
                return
        try:
            for block in itertools.chain(
                self._last if self.ended else (), self._decode(packet if is_data else None)
            ):
                if len(block) and self._top + len(block) == self._shape[0] and not self.ended:
                    self._last.append(block)  # A caller who has every row must have a verified frame.
                elif len(block):
                    yield Rows(
                        self._index, self._top, as_returned(block, header), self._shape, self._metadata
                    )
                    self._top += len(block)
        except DamageError as error:
            raise DamageError(f"frame {self._index}, near byte {start}: {error}") from error


class StreamDecoder:
    """Decompress frames row by row, as their bytes arrive.

    Damage raises `DamageError`, and the decoder is then of no further use. A frame's last rows come only once
    its END has vouched for all of it. If a link carries only the first of two layers, say `layers=1`: else
    the rows wait until END shows that no second layer is coming.
    """

    def __init__(self, *, layers: int | None = None, limits: Limits | None = None) -> None:
        if layers not in (None, 1):
            raise Error(f"layers must be 1, or None for all that the stream holds, not {layers!r}")
        self._layers, self._limits = layers, checked_limits(limits)
        self._parser = _PacketParser(self._limits)
        self._frame: _FrameDecoder | None = None
        self._frames = 0
        self._failure: Error | None = None

    def push(self, data: reader.Bytes) -> list[Rows]:
        """Take any number of bytes, and return the rows that they complete."""
        return list(self.feed(data))

    def feed(self, data: reader.Bytes) -> Iterator[Rows]:
        """As `push`, but decoding only as the result is iterated, which must be done to its end."""
        if self._failure:
            raise self._failure
        self._parser.pending += reader.as_buffer(data)
        try:
            while taken := self._parser.take():
                yield from self._take(*taken)
        except Error as error:
            self._failure = error
            raise

    def _take(self, packet: Packet, number: int, crc: int, start: int) -> Iterator[Rows]:
        if self._frame is None:
            rules = reader.FrameRules(packet, number, start, self._limits)
            self._frame = _FrameDecoder(rules, self._frames, self._layers == 1, self._limits)
            return
        yield from self._frame.push(packet, number, crc, start)
        if self._frame.ended:
            self._frame, self._frames = None, self._frames + 1

    def close(self) -> None:
        """Raise unless the bytes so far end with a whole frame."""
        if self._failure:
            raise self._failure
        if self._frame or self._parser.pending or not self._frames:
            size = self._parser.offset + len(self._parser.pending)
            raise DamageError(f"the stream ends at byte {size}, before the end of a frame")
