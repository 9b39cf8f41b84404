"""Rows in, packets out, with memory that depends on the width only."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from skycodec_model.errors import Error
from skycodec_model.header import Header, Packet, is_layer2

from .. import codec
from ..arguments import integer
from ..stream import container
from ..stream.metadata import metadata_packet
from . import samples
from .options import Options
from .plan import make_header, new_controller, uses_shift


class RowEncoder:
    """One frame, from rows to framed packets.

    Each zone's quality comes from `controller`, or else from `qualities` in rotation, or else from the step.
    """

    def __init__(
        self,
        header: Header,
        options: Options,
        number: int,
        controller: Any,
        qualities: Sequence[codec.Quality] = (),
    ) -> None:
        self.header, self.rows = header, 0
        #: So far, with the END to come.
        self.layer1_bytes = container.overhead(header)
        self._coder = codec.zoned(header.codec).zone_encoder(header, **options.coding)
        self._writer = container.FrameWriter(header, number)
        self._metadata = metadata_packet(options.metadata)
        self._zone = np.empty(
            (min(header.zone_lines, header.height), header.width, header.bands), header.dtype
        )
        self._loop = None
        if controller:
            from .. import rate

            controller.start(header, container.overhead(header, self._metadata))
            self._loop = rate.Loop(controller, self._coder, header)
        else:
            self._qualities = cycle(qualities or [codec.zoned(header.codec).quality(header, options.step)])

    def _code(self, zone: NDArray[Any]) -> list[Packet]:
        packets: list[Packet]
        if self._loop:
            _, packets = self._loop.push(zone)
        else:
            packets, _ = self._coder.push(zone, next(self._qualities))
        return packets

    def _framed(self, packets: list[Packet]) -> list[bytes]:
        self.layer1_bytes += sum(container.packet_bytes(p) for p in packets if not is_layer2(p.kind))
        return [b"".join(self._writer.pieces(packet)) for packet in packets]

    def push(self, rows: NDArray[Any]) -> list[bytes]:
        """Take checked (n, W, C) rows, at least one and no more than the frame has left."""
        header, out = self.header, []
        if not self.rows:
            out = [self._writer.start(), *self._framed([self._metadata] if self._metadata else [])]
        while len(rows):
            filled = self.rows % header.zone_lines
            taken = min(len(rows), len(self._zone) - filled)
            self._zone[filled : filled + taken], rows = rows[:taken], rows[taken:]
            self.rows += taken
            if self.rows % header.zone_lines == 0 or self.rows == header.height:
                out += self._framed(self._code(self._zone[: filled + taken]))
        if self.rows == header.height:
            out += self._writer.end(two_layers=codec.two_layers(header))
        return out


class StreamEncoder:
    """Compress frames of one `shape` and `dtype` row by row, as they leave a camera.

    The options are those of `encode_sequence`, for `dct` and `slcc`. Since no row is seen twice, `bpp` means
    `rate_control="zones"`, and low bits that are always zero are left out only if `shift` says how many.
    """

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, *, shift: int = 0, **options: Any) -> None:
        if options.get("bpp") is not None and options.get("rate_control") is None:
            options["rate_control"] = "zones"
        self._options = Options.of(**options)
        if reason := self._options.why_not_row_by_row():
            raise Error(f"{reason} needs the whole frame: use encode")
        if integer("shift", shift, 0) and not uses_shift(self._options):
            raise Error("shift is for codec slcc in profile tuned")
        self._header = make_header(self._options, shape, dtype, self._options.bits, shift)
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
        samples.check_range(block, header, self._frame.rows if self._frame else 0)
        if header.shift and (zeros := samples.zero_low_bits(block)) is not None and zeros < header.shift:
            raise Error(f"shift is {header.shift}, but a sample has only {zeros} low bits that are zero")
        block, packets = block.reshape(len(block), header.width, header.bands), []
        while len(block):
            frame = self._frame or RowEncoder(header, self._options, self._frames, self._controller)
            left = header.height - frame.rows
            packets += frame.push(block[:left])
            block = block[left:]
            self._frame = frame if frame.rows < header.height else None
            self._frames += self._frame is None
        return packets

    def close(self) -> None:
        """Raise if the last frame is incomplete."""
        if self._frame:
            raise Error(f"frame {self._frames} has {self._frame.rows} of its {self._header.height} rows")
