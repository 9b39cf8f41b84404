"""Decoding frames that fit in memory."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error, LimitError
from skycodec_model.header import OPTIONAL, Header, Packet, View

from .. import codec, files
from ..arguments import ENGINES, choice, integer, thread_count
from ..codec import Area
from ..damage import FAULT_NOTE, DamageWarning, fault_error
from ..stream import reader
from ..stream.limits import Limits, checked_limits
from ..stream.metadata import mosaic_size
from ..stream.reader import Buffer, Bytes, Frame, Head
from ..stream.salvage import salvage_frames
from ..stream.views import Selection


@dataclass
class DecodedFrame:
    """A frame's pixels, with what was stored beside them and what happened to them."""

    image: NDArray[Any]
    #: Corrected for `reduce` and `region` where it describes positions.
    metadata: dict[str, Any] = field(default_factory=dict)
    #: From salvage: (x, y, width, height), on the full-size grid, of each area that is not as it was sent.
    damaged: list[Area] = field(default_factory=list)


def as_returned(image: NDArray[Any], header: Header) -> NDArray[Any]:
    """(H, W, C) samples with the axes that the encoder was given."""
    return image[..., 0] if header.bands == 1 and not header.band_axis else image


def metadata_for_view(metadata: dict[str, Any], header: Header, view: View) -> dict[str, Any]:
    if not metadata:
        return metadata
    shape = (header.height, header.width, header.bands)
    return files.for_view(metadata, view, shape, sampling=codec.of(header).traits.sampling)


def restored(image: NDArray[Any], metadata: dict[str, Any], header: Header, view: View) -> DecodedFrame:
    """A view's (H, W, C) samples as the user gave them: scale and Bayer planes are undone."""
    if not metadata:
        return DecodedFrame(as_returned(image, header))
    frame = files.restore(as_returned(image, header), metadata_for_view(metadata, header, view))
    return DecodedFrame(frame.image, frame.metadata)


def _model_packets(frame: Frame, heads: list[Head]) -> list[Packet]:
    from skycodec_model import stream

    ((_, packets),) = stream.read_frames(bytes(frame.data[frame.start : frame.end]))
    wanted = {head[:3] for head in heads}
    return [p for p in packets if p.kind < OPTIONAL and (p.kind, p.band, p.position) in wanted]


class Decoder:
    """The keywords of `decode`, checked once for all the frames of a stream."""

    def __init__(
        self,
        *,
        reduce: int | None = 0,
        region: Sequence[int] | None = None,
        layers: int | None = None,
        components: Sequence[int] | None = None,
        salvage: bool = False,
        engine: str = "fast",
        threads: int | None = None,
        limits: Limits | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise Error(f"decode has no option {next(iter(unknown))}")
        choice("engine", engine, ENGINES)
        if salvage and engine == "model":
            raise Error('the model does not conceal damage: salvage needs engine="fast"')
        self.selection = Selection.of(reduce, region, layers, components)
        self.salvage, self.engine = bool(salvage), engine
        self.threads, self.limits = thread_count(threads), checked_limits(limits)

    def locate(self, data: Buffer) -> Iterator[Frame]:
        if self.salvage:
            return salvage_frames(data, self.limits)
        return reader.read_frames(data, self.limits, compiled=self.engine == "fast")

    def frames(self, data: Buffer, index: int | None = None) -> Iterator[DecodedFrame]:
        """Every frame, or only the one with this index."""
        count, index = 0, None if index is None else integer("frame", index, 0)
        for count, frame in enumerate([None] if reader.is_jpeg(data) else self.locate(data), 1):
            if index in (None, count - 1):
                yield self.frame(frame, count - 1) if frame else self._twolayer(data)
                if index is not None:
                    return
        if index is not None:
            raise Error(f"frame must be from 0 to {count - 1}, not {index}")

    def only_frame(self, data: Buffer) -> DecodedFrame:
        if reader.is_jpeg(data):
            return self._twolayer(data)
        frames = self.locate(data)
        first = next(frames)
        if more := sum(1 for _ in frames):
            raise Error(f"the stream holds {1 + more} frames: use decode_sequence, or choose one with frame=")
        return self.frame(first, 0)

    def frame(self, frame: Frame, index: int) -> DecodedFrame:
        header, notes = frame.header, list(frame.notes)
        if frame.fault and not self.salvage:
            raise fault_error(frame.start)
        metadata = self._metadata(frame, notes)
        view = self.selection.view(header, metadata)
        try:
            decoded = self._pixels(frame, view)
            result = restored(decoded.image, metadata, header, view)
        except DamageError as error:
            raise DamageError(f"frame {index}, at byte {frame.start}: {error}") from error
        except MemoryError:
            raise LimitError(
                f"there is not enough memory for {view.shape} samples of {header.dtype}"
            ) from None
        result.damaged = list(decoded.damaged)
        if frame.fault:
            notes.append(FAULT_NOTE)
        whole = (
            self.selection.region is None and self.selection.components is None and not self.selection.reduce
        )
        if frame.fault or (frame.check_failed and whole and not result.damaged):
            result.damaged = [view.region]  # Something is wrong, and nothing says where.
        if mosaic_size(metadata):
            result.damaged = [(2 * x, 2 * y, 2 * width, 2 * height) for x, y, width, height in result.damaged]
        if notes or result.damaged:
            warnings.warn(DamageWarning(index, result.damaged, notes), stacklevel=4)
        return result

    def _metadata(self, frame: Frame, notes: list[str]) -> dict[str, Any]:
        try:
            return frame.metadata(self.limits)
        except DamageError as error:
            if not self.salvage:
                raise
            notes.append(str(error))
            return {}

    def _pixels(self, frame: Frame, view: View) -> codec.Decoded:
        header = frame.header
        both_layers = self.selection.uses_layer2(frame)
        # The codecs refuse packets that have no place, so a whole frame needs no sorting out.
        whole = self.selection == Selection() and not header.view and self.engine == "fast"
        heads = None if whole else self.selection.heads(frame, view)
        layers = None if both_layers else 1
        if self.engine == "model" and codec.of(header).traits.zoned:
            packets = _model_packets(frame, heads or [])
            return codec.Decoded(codec.zoned(header.codec).decode_by_model(header, packets, view, layers))
        return codec.of(header).decode(
            header,
            self._packets(frame, heads),
            view,
            salvage=self.salvage,
            threads=self.threads,
            layers=layers,
        )

    def _packets(self, frame: Frame, heads: list[Head] | None) -> Iterable[Packet]:
        if heads is not None or not codec.of(frame.header).traits.zoned:
            return frame.packets(heads)
        from ..stream import bulk

        return bulk.read(frame, self.threads)

    def _twolayer(self, data: Buffer) -> DecodedFrame:
        frame: DecodedFrame = codec.host("twolayer").decode_frame(bytes(data), self)
        return frame


def decode(
    data: Bytes,
    *,
    reduce: int = 0,
    region: Sequence[int] | None = None,
    layers: int | None = None,
    components: Sequence[int] | None = None,
    salvage: bool = False,
    frame: int | None = None,
    engine: Literal["fast", "model"] = "fast",
    threads: int | None = None,
    limits: Limits | None = None,
) -> NDArray[Any]:
    """Return a stream's picture, with the shape and type that it was given in.

    Each step of `reduce` halves the size. `region` is (x, y, width, height) on the full-size grid, whatever
    `reduce` is. `layers=1` leaves the second layer out, and `components` picks bands. Only the packets that
    these need are read.

    Damage raises `DamageError`, unless `salvage` is set: then it is concealed and reported in a
    `DamageWarning`. A stream of several frames is refused, unless `frame` picks one by its index.
    """
    decoder = Decoder(
        reduce=reduce,
        region=region,
        layers=layers,
        components=components,
        salvage=salvage,
        engine=engine,
        threads=threads,
        limits=limits,
    )
    if frame is None:
        return decoder.only_frame(reader.as_buffer(data)).image
    return next(decoder.frames(reader.as_buffer(data), frame)).image


def decode_frames(data: Bytes, **options: Any) -> Iterator[DecodedFrame]:
    """Yield each frame with its metadata and its damaged areas. The options are those of `decode`."""
    return Decoder(**options).frames(reader.as_buffer(data))


def decode_sequence(data: Bytes, **options: Any) -> Iterator[NDArray[Any]]:
    """Yield each frame's picture. The options are those of `decode`."""
    return (frame.image for frame in decode_frames(data, **options))
