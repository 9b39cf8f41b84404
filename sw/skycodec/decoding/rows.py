"""Bytes in, rows out, with memory that depends on the width only."""

import itertools
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import OPEN_HEIGHT, SIGNATURE_SEED, Header, Kind, Packet, is_layer2

from .. import codec
from ..codec import Area
from ..damage import SIGNATURE_NOTE, DamageWarning, edited_error, fault_error
from ..stream.assembler import Reception
from ..stream.frame import joined
from ..stream.framing import SEQUENCE_PERIOD, Bytes, Found, as_buffer
from ..stream.limits import Limits, checked_limits
from ..stream.metadata import parse_metadata, with_mosaic
from ..stream.reader import PacketParser
from ..stream.rules import Rules, rules_for
from ..stream.signature import signature
from .frames import Decoder, as_returned, metadata_for_view
from .holes import RowMender
from .live import LiveFrames, refusal

_BACKLOG_IN_MEMORY = 1 << 22
_BLANK = Packet(0, 0, 0, bytes(4))


@dataclass
class Rows:
    """Consecutive rows of a frame."""

    #: The frame's index in the stream, and the index of the first of these rows in the frame.
    frame: int
    top: int
    #: (n, W) or (n, W, C) integers, as they were coded: a stored scale is in `metadata`, and not undone.
    image: NDArray[Any]
    #: Of the whole frame. Until END gives the height, it is what FRAME said: 2**32 - 1 if it is open.
    shape: tuple[int, ...]
    metadata: dict[str, Any]
    #: From salvage: (x, y, width, height) of each area of the frame that is not as it was sent.
    damaged: list[Area] = field(default_factory=list)
    picture_id: int = 0
    timestamp: int | None = None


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


class _Backlog:
    """Data packets that may have to be decoded later, in a temporary file once they are many."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(_BACKLOG_IN_MEMORY)  # noqa: SIM115

    def add(self, packet: Found) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(packet.raw)

    def __iter__(self) -> Iterator[Packet]:
        parser = PacketParser(self._limits)
        self._file.seek(0)
        while chunk := self._file.read(_BACKLOG_IN_MEMORY):
            parser.pending += chunk
            while found := parser.take():
                yield found.packet

    def __del__(self) -> None:
        self._file.close()


class _FrameDecoder:
    """One frame, from checked packets to rows.

    Packets wait in a backlog while the header leaves open how to decode them: whether a second layer was sent
    too, or where the frame ends. They also stay there until the first rows are out, in case END lowers the height.
    If packets say whether they need the height, only those that do wait for END.
    """

    def __init__(
        self, rules: Rules, index: int, first_layer_only: bool, known_height: bool, limits: Limits
    ) -> None:
        self.rules, self.ended = rules, False
        self._index, self._first_layer_only, self._limits = index, first_layer_only, limits
        self._header = header = rules.header
        if header.edited:
            raise edited_error()
        limits.check_frame(
            replace(header, height=1) if header.height == OPEN_HEIGHT and not header.view else header
        )
        self._stored: dict[str, Any] = {}
        self._metadata: dict[str, Any] | None = None
        self._metadata_pieces: list[Found] = []
        self._holes = RowMender()
        self._top, self._signature = 0, SIGNATURE_SEED
        self._previous: Found | None = None
        self._last: list[NDArray[Any]] = []
        self._coder: codec.RowDecoder | None = None
        self._backlog: _Backlog | None = _Backlog(limits)
        self._final: _Backlog | None = None
        self._by_rows = codec.of(header).traits.zoned and not header.view
        self._marks_final = (
            self._by_rows and codec.zoned(header.codec).needs_height(header, _BLANK) is not None
        )
        #: Rows can go out although END may yet lower the height.
        self._open_ended = self._marks_final and not known_height and not header.holes
        self._waits_for_end = header.height == OPEN_HEIGHT and not self._open_ended

    @property
    def _layers(self) -> int:
        return 1 if self._first_layer_only or not (self.rules.sums[1] or self.rules.layer2) else 2

    def _can_decode(self) -> bool:
        layers_known = not codec.two_layers(self._header) or self._first_layer_only or self._layers == 2
        return self.ended or (layers_known and not self._waits_for_end)

    def _blocks(self, found: Found | None) -> Iterator[NDArray[Any]]:
        """The rows that a data packet completes, or that are left if there is none."""
        header, packets = self._header, [found.packet] if found else []
        if found and self._marks_final and codec.zoned(header.codec).needs_height(header, packets[0]):
            self._final = self._final or _Backlog(self._limits)
            self._final.add(found)
            return
        if found and self._backlog:
            self._backlog.add(found)
        if self._coder is None:
            if not self._can_decode():
                return
            self._coder = (codec.zoned(header.codec).row_decoder if self._by_rows else _WholeFrame)(
                header, self._layers
            )
            yield from map(self._coder.push, self._backlog or ())
        else:
            yield from map(self._coder.push, packets)
        if self.ended:
            yield from map(self._coder.push, self._final or ())
            yield self._coder.finish()

    def _follow(self, found: Found) -> None:
        """Notice a twin's packet before it is decoded."""
        previous, self._previous = self._previous, found
        next_one = previous and found.sequence == (previous.sequence + 1) % SEQUENCE_PERIOD
        if previous and next_one and found.link != (previous.crc & 0xFF):
            raise DamageError(
                f"the packets at bytes {previous.start} and {found.start} are of different pictures"
            )

    def _take_metadata(self, found: Found) -> None:
        self._metadata_pieces.append(found)
        self._limits.check("packet_bytes", found.end - self._metadata_pieces[0].start)
        last = found.position == len(self._metadata_pieces) - 1
        if payload := found.payload if found.mark is None else last and joined(self._metadata_pieces):
            self._stored, self._metadata, self._metadata_pieces = (
                parse_metadata(payload, self._limits),
                None,
                [],
            )

    def _take_end(self, start: int) -> None:
        if self._metadata_pieces:
            raise DamageError(f"the pieces of the METADATA before byte {start} are out of order")
        if self.rules.header == self._header:
            return
        self._header, self._metadata = self.rules.header, None
        if not self._top:
            self._coder, self._last = None, []
        elif self._open_ended and self._top < self._header.height and not self._last:
            cast(codec.OpenRowDecoder, self._coder).set_height(self._header.height)
        else:
            raise DamageError(
                f"the END at byte {start} cuts frame {self._index} short after rows of it were given out; "
                "salvage=True decodes it"
            )

    def push(self, found: Found) -> Iterator[Rows]:
        rules, is_data = self.rules, self.rules.is_data(found)
        if is_data:
            rules.count(found.kind, found.crc)
        else:
            self.ended = rules.take(found)
        if found.kind != Kind.END and found.mark is not None:
            self._follow(found)
        if rules.fault:
            raise fault_error(rules.start)
        if found.kind == Kind.METADATA:
            self._take_metadata(found)
        elif found.kind == Kind.HOLES and self._header.holes:
            self._holes.payloads.append(bytes(found.payload))
        if self.ended:
            self._take_end(found.start)
        elif not is_data or (self._first_layer_only and is_layer2(found.kind)):
            return
        try:
            yield from self._rows(self._blocks(found if is_data else None))
        except DamageError as error:
            if self.ended or not self._backlog or found.mark is None:
                raise DamageError(f"frame {self._index}, near byte {found.start}: {error}") from error
            # No row is out yet, and a lower height in END would explain it.
            self._coder, self._waits_for_end, self._last = None, True, []

    def _rows(self, blocks: Iterable[NDArray[Any]]) -> Iterator[Rows]:
        header, rules = self._header, self.rules
        for block in filter(len, itertools.chain(self._last if self.ended else (), blocks)):
            view = header.full_view
            last = self._top + len(block) == view.shape[0]
            if last and not self.ended:
                self._last.append(block)  # A caller who has every row must have a verified frame.
                continue
            if header.version > 1:
                self._sign(block, last)
            if header.holes:
                self._holes.mend(block, header)
            if self._metadata is None:
                self._metadata = metadata_for_view(with_mosaic(self._stored, header), header, view)
            shape = view.shape[: 2 + (header.bands > 1 or header.band_axis)]
            rows = Rows(self._index, self._top, as_returned(block, header), shape, self._metadata)
            rows.picture_id, rows.timestamp = rules.position, rules.timestamp
            self._top, self._backlog = self._top + len(block), None
            yield rows

    def _sign(self, block: NDArray[Any], last: bool) -> None:
        header, tally = self._header, self.rules.tally
        self._signature = signature(block, header.bits, self._signature)
        exact = not header.view and (self._layers == 2 or not codec.two_layers(header))
        if last and exact and tally and tally.signature not in (None, self._signature):
            raise DamageError(SIGNATURE_NOTE)


class _Strict:
    """Rows of an undamaged stream."""

    def __init__(self, first_layer_only: bool, known_height: bool, limits: Limits) -> None:
        self._options = first_layer_only, known_height, limits
        self._limits = limits
        self._parser = PacketParser(limits)
        self._rules: Rules | None = None
        self._frame: _FrameDecoder | None = None
        self._frames = 0

    def feed(self, data: Bytes) -> Iterator[Rows]:
        self._parser.pending += data
        while found := self._parser.take():
            if self._frame:
                yield from self._frame.push(found)
                if self._frame.ended:
                    self._rules, self._frame, self._frames = None, None, self._frames + 1
                continue
            if self._rules:
                self._rules.take(found)
            else:
                self._rules = rules_for(found, self._limits)
            if self._rules.opened:
                self._frame = _FrameDecoder(self._rules, self._frames, *self._options)

    def flush(self) -> Iterator[Rows]:
        return iter(())

    def close(self) -> Iterator[Rows]:
        if self._rules or self._parser.pending or not self._frames:
            size = self._parser.offset + len(self._parser.pending)
            raise DamageError(f"the stream ends at byte {size}, before the end of a frame")
        return iter(())


class _Salvaging:
    """Each frame as one block of rows, once it is whole or overdue."""

    def __init__(self, first_layer_only: bool, limits: Limits) -> None:
        self._frames = LiveFrames(limits)
        self._decoder = Decoder(
            salvage=True, layers=1 if first_layer_only else None, threads=1, limits=limits
        )

    def _rows(self, receptions: Iterable[Reception]) -> Iterator[Rows]:
        for reception in receptions:
            frame, index = reception.frame, reception.index
            try:
                image, view, metadata, damaged, notes = self._decoder.samples(frame, index)
                image, metadata = (
                    as_returned(image, frame.header),
                    metadata_for_view(metadata, frame.header, view),
                )
            except Error as error:  # One frame that cannot be decoded does not end a reception.
                warnings.warn(refusal(index, error), stacklevel=2)
                continue
            if notes or damaged:
                warnings.warn(DamageWarning(index, damaged, notes), stacklevel=2)
            yield Rows(index, 0, image, image.shape, metadata, damaged, frame.number, frame.timestamp)

    def feed(self, data: Bytes) -> Iterator[Rows]:
        return self._rows(self._frames.feed(data))

    def flush(self) -> Iterator[Rows]:
        return self._rows(self._frames.flush())

    def close(self) -> Iterator[Rows]:
        return self._rows(self._frames.close())


class StreamDecoder:
    """Decompress frames row by row, as their bytes arrive.

    Damage raises `DamageError`, and the decoder is then of no further use. A frame's last rows come only once
    its END has vouched for all of it. If a link carries only the first of two layers, say `layers=1`: else
    the rows wait until END shows that no second layer is coming. The rows of a frame of open height come as
    they can be decoded, unless `known_height` makes them wait so that their `shape` is true.

    With `salvage`, packets may be lost, repeated, reordered or damaged. Each frame then comes as one block, as
    soon as it is whole or the next frame has ended, and a damaged one brings a `DamageWarning`.
    """

    def __init__(
        self,
        *,
        layers: int | None = None,
        salvage: bool = False,
        known_height: bool = False,
        limits: Limits | None = None,
    ) -> None:
        if layers not in (None, 1):
            raise Error(f"layers must be 1, or None for all that the stream holds, not {layers!r}")
        limits = checked_limits(limits)
        self._source = (
            _Salvaging(layers == 1, limits) if salvage else _Strict(layers == 1, known_height, limits)
        )
        self._failure: Error | None = None

    def push(self, data: Bytes) -> list[Rows]:
        """Take any number of bytes, and return the rows that they complete."""
        return list(self.feed(data))

    def feed(self, data: Bytes) -> Iterator[Rows]:
        """As `push`, but decoding only as the result is iterated, which must be done to its end."""
        if self._failure:
            raise self._failure
        rows = self._source.feed(as_buffer(data))
        try:
            yield from rows
        except Error as error:
            self._failure = error
            raise

    def flush(self) -> list[Rows]:
        """With `salvage`, for a link that has fallen silent: the frames that have ended, though not whole."""
        return list(self._source.flush())

    def close(self) -> list[Rows]:
        """Raise unless the bytes so far end with a whole frame. With `salvage`, return what is left instead."""
        if self._failure:
            raise self._failure
        return list(self._source.close())
