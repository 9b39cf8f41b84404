"""Rows in, packets out, with memory that depends on the width only."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from skycodec_model.errors import Error
from skycodec_model.header import MARK_ROWS, OPEN_HEIGHT, SIGNATURE_SEED, Header, Packet, is_layer2

from .. import codec
from ..arguments import integer
from ..holes.rules import Rules
from ..stream import container
from ..stream.signature import signature
from . import decorrelation, samples
from .holes import LiveHoles, rules_for, with_nodata
from .options import Options
from .plan import blank_stamp, make_header, new_controller, reserved_bytes, side_packets, uses_shift


class RowEncoder:
    """One frame, from rows to framed packets.

    Each zone's quality comes from `controller`, or else from `qualities` in rotation, or else from the step.
    A frame whose header has OPEN_HEIGHT goes on until `end`. With `rules`, the rows still have their holes.
    With `fit`, the first zone decides the transform across bands, and nothing comes out before it is in.
    """

    def __init__(
        self,
        header: Header,
        options: Options,
        number: int,
        controller: Any,
        qualities: Sequence[codec.Quality] = (),
        rules: Rules | None = None,
        *,
        fit: bool = False,
    ) -> None:
        if rules:
            header = replace(header, holes=True)
        self._live_holes = LiveHoles(rules, header, options) if rules else None
        self.header, self.rows = header, 0
        self._identity, self._stamp = options.identity(number), blank_stamp(options, number)
        self._metadata, self._holes = side_packets(options)
        self._options, self._controller, self._given_qualities = options, controller, qualities
        self._fit = fit and decorrelation.is_open(header, options)
        #: Version 2 starts only once the rows that make its mark are in.
        self._writer: container.FrameWriter | None = None
        self._signature, self._filled = SIGNATURE_SEED, 0
        self._zone = np.empty(
            (min(header.zone_lines, header.height), header.width, header.bands), header.dtype
        )
        self._opening_rows = len(self._zone) if self._fit else MARK_ROWS if header.version > 1 else 1
        if not self._fit:
            self._start()

    def _start(self) -> None:
        """Set up what depends on the final header."""
        header, options, controller, qualities = (
            self.header,
            self._options,
            self._controller,
            self._given_qualities,
        )
        #: So far, with the END to come.
        self.layer1_bytes = reserved_bytes(header, self._metadata, self._holes, self._stamp)
        self._coder = codec.zoned(header.codec).zone_encoder(header, **options.coding)
        self._loop = None
        if controller:
            from .. import rate

            controller.start(header, self.layer1_bytes)
            self._loop = rate.Loop(controller, self._coder, header)
        else:
            self._qualities = cycle(qualities or [codec.zoned(header.codec).quality(header, options.step)])

    def _code(self, zone: NDArray[Any], holes: list[Packet]) -> list[Packet]:
        packets: list[Packet]
        if self._loop:
            _, packets = self._loop.push(zone, sum(container.packet_bytes(p, self.header) for p in holes))
        else:
            packets, _ = self._coder.push(zone, next(self._qualities))
        return holes + packets

    def _open(self) -> list[bytes]:
        """The FRAME and what follows it. The first rows are still in the zone."""
        if self._fit:
            self.header = decorrelation.decorrelated(
                self.header, self._options, [self._zone[: self.rows]], self.rows
            )
            self._start()
        if self.header.version > 1:
            top = signature(self._zone[: min(self.rows, MARK_ROWS)], self.header.bits)
            self._stamp = replace(self._stamp, top=top)
        writer = self._writer = container.FrameWriter(
            self.header, self._identity, self._stamp, self._metadata
        )
        side = [*([self._metadata] if self._metadata else []), *self._holes]
        return [*writer.opening(), *(part for packet in side for part in writer.packets(packet))]

    def _zone_packets(self, last: bool = False) -> list[bytes]:
        assert self._writer
        zone, self._filled = self._zone[: self._filled], 0
        holes: list[Packet] = []
        if self._live_holes:
            zone, holes = self._live_holes.take(zone, last)
        if self._stamp.signature is not None:
            self._signature = signature(zone, self.header.bits, self._signature)
        packets = self._code(zone, holes)
        self.layer1_bytes += sum(
            container.packet_bytes(p, self.header) for p in packets if not is_layer2(p.kind)
        )
        return [b"".join(self._writer.pieces(packet)) for packet in packets]

    def push(self, rows: NDArray[Any]) -> list[bytes]:
        """Take checked (n, W, C) rows, at least one and no more than the frame has left."""
        header, out = self.header, []
        while len(rows):
            if self._filled == len(self._zone):
                out += self._zone_packets()
            taken = min(len(rows), len(self._zone) - self._filled)
            self._zone[self._filled : self._filled + taken], rows = rows[:taken], rows[taken:]
            self.rows, self._filled = self.rows + taken, self._filled + taken
            if not self._writer and self.rows >= self._opening_rows:
                out += self._open()
        if self.rows == header.height:
            return out + self.end()
        # The coder must be told of an open frame's height before its last zone, which any zone may be.
        if self._filled == len(self._zone) and header.height != OPEN_HEIGHT:
            out += self._zone_packets()
        return out

    def end(self) -> list[bytes]:
        """The frame's last packets, with its END."""
        out = [] if self._writer else self._open()
        assert self._writer
        if self.rows != self.header.height:
            self.header = self._writer.header = replace(self.header, height=self.rows)
            (self._loop or self._coder).set_height(self.rows)
        out += self._zone_packets(last=True)
        if self._stamp.signature is not None:
            self._writer.stamp = replace(self._stamp, signature=self._signature)
        return out + self._writer.end(two_layers=codec.two_layers(self.header))


class StreamEncoder:
    """Compress frames of one `shape` and `dtype` row by row, as they leave a camera.

    The options are those of `encode_sequence`, for `dct` and `slcc`. Since no row is seen twice, `bpp` means
    `rate_control="zones"`, and low bits that are always zero are left out only if `shift` says how many.
    The transform across bands is fitted to each frame's first zone, unless `colour` gives one from `fit_bands`.

    A height of None is left open, as a line-scan camera needs: `end_frame` or `close` then ends the frame.
    """

    def __init__(
        self, shape: Sequence[int | None], dtype: DTypeLike, *, shift: int = 0, **options: Any
    ) -> None:
        if options.get("bpp") is not None and options.get("rate_control") is None:
            options["rate_control"] = "zones"
        self._options = Options.of(**options)
        if reason := self._options.why_not_row_by_row():
            raise Error(f"{reason} needs the whole frame: use encode")
        if integer("shift", shift, 0) and not uses_shift(self._options):
            raise Error("shift is for codec slcc in profile tuned")
        if isinstance(shape, Sequence) and len(shape) > 1 and shape[0] is None:
            if self._options.version == 1:
                raise Error("a height that is left open needs version=2")
            shape = (OPEN_HEIGHT, *shape[1:])
        self._options = with_nodata(self._options, samples.check_dtype(dtype))
        self._header = make_header(self._options, shape, dtype, self._options.bits, shift)
        self._rules = rules_for(self._options, self._header.bands, np.dtype(self._header.dtype))
        self._row_shape = tuple(shape)[1:]
        self._controller = new_controller(self._options)
        self._frame: RowEncoder | None = None
        self._frames = 0

    def push(self, rows: ArrayLike) -> list[bytes]:
        """Take one row or a block of rows, and return the packets that they complete.

        A frame's last row brings its END, and the row after it starts the next frame.
        """
        header, block = self._header, samples.as_array(rows)
        samples.check_dtype(block.dtype)
        if block.shape == self._row_shape:
            block = block[None]
        if block.shape[1:] != self._row_shape:
            raise Error(f"each row must have shape {self._row_shape}, but an array of {block.shape} came")
        if not len(block):
            return []
        measured = self._rules.without_nodata(block)
        samples.check_range(measured, header, self._frame.rows if self._frame else 0)
        if header.shift and (zeros := samples.zero_low_bits(measured)) is not None and zeros < header.shift:
            raise Error(f"shift is {header.shift}, but a sample has only {zeros} low bits that are zero")
        block, packets = block.reshape(len(block), header.width, header.bands), []
        while len(block):
            frame = self._frame or RowEncoder(
                header, self._options, self._frames, self._controller, (), self._rules, fit=True
            )
            left = header.height - frame.rows
            packets += frame.push(block[:left])
            block = block[left:]
            self._frame = frame if frame.rows < header.height else None
            self._frames += self._frame is None
        return packets

    def end_frame(self) -> list[bytes]:
        """End a frame of open height after the rows so far, and return its last packets."""
        if self._frame is None:
            return []
        if self._header.height != OPEN_HEIGHT:
            raise Error(f"frame {self._frames} has {self._frame.rows} of its {self._header.height} rows")
        packets, self._frame, self._frames = self._frame.end(), None, self._frames + 1
        return packets

    def close(self) -> list[bytes]:
        """As `end_frame`. It raises if the last frame has a height, and is incomplete."""
        return self.end_frame()
