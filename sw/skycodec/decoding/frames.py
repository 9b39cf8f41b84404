"""Decoding frames that fit in memory."""

import contextlib
import copy
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError, Error, LimitError
from skycodec_model.header import OPTIONAL, Header, Packet, View

from .. import codec, enhance, files
from ..arguments import ENGINES, choice, integer, thread_count
from ..codec import Area
from ..damage import FAULT_NOTE, SIGNATURE_NOTE, DamageWarning, edited_error, fault_error
from ..files.band_axis import in_given_order
from ..stream import reader
from ..stream.limits import SAMPLES_PER_BYTE, Allowance, Limits, checked_limits
from ..stream.metadata import mosaic_size, with_mosaic
from ..stream.reader import Buffer, Bytes, Frame, Head
from ..stream.salvage import salvage_frames
from ..stream.views import Selection
from . import holes

#: Concealing a band takes as long as concealing so many samples, however small it is.
_LEAST_BAND_SAMPLES = 1 << 14


@dataclass
class DecodedFrame:
    """A frame's pixels, with what was stored beside them and what happened to them."""

    image: NDArray[Any]
    #: Corrected for `reduce` and `region` where it describes positions.
    metadata: dict[str, Any] = field(default_factory=dict)
    #: From salvage: (x, y, width, height), on the full-size grid, of each area that is not as it was sent.
    damaged: list[Area] = field(default_factory=list)
    #: From salvage: what was wrong with the frame.
    notes: list[str] = field(default_factory=list)
    picture_id: int = 0
    timestamp: int | None = None
    #: The column and row of the first pixel in the whole picture, and the times that it was halved.
    origin: tuple[int, int] = (0, 0)
    reduce: int = 0

    def mask(self) -> NDArray[np.bool_]:
        """(H, W), true for the pixels in the damaged areas."""
        mask, (left, top), n = np.zeros(self.image.shape[:2], np.bool_), self.origin, self.reduce
        for x, y, width, height in self.damaged:
            rows = slice(max((y >> n) - top, 0), -((-y - height) >> n) - top)
            mask[rows, max((x >> n) - left, 0) : -((-x - width) >> n) - left] = True
        return mask


class Samples(NamedTuple):
    """A view of a frame as it was coded: a scale or a mosaic in `metadata` is not undone."""

    image: NDArray[Any]
    view: View
    metadata: dict[str, Any]
    damaged: list[Area]
    notes: list[str]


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


def _trim(mosaic: DecodedFrame, region: tuple[int, ...]) -> None:
    """Cut a mosaic of whole cells down to a region that splits some."""
    x, y, width, height = region
    left, top = x % 2, y % 2
    if mosaic.image.shape != (height, width):
        view = View(0, (left, top, width, height), (0,))
        mosaic.metadata = files.for_view(
            mosaic.metadata, view, (len(mosaic.image), mosaic.image.shape[1], 1), sampling="point"
        )
        mosaic.image, mosaic.origin = mosaic.image[top : top + height, left : left + width].copy(), (x, y)


def _as_given(frame: DecodedFrame) -> NDArray[Any]:
    """The picture with its bands on the axis that `band_axis` named."""
    return in_given_order(frame.image, frame.metadata) if "npy" in frame.metadata else frame.image


def _model_packets(frame: Frame, heads: list[Head]) -> list[Packet]:
    from skycodec_model import stream

    ((_, packets),) = stream.read_frames(bytes(frame.data[frame.start : frame.end]))
    wanted = {head[:3] for head in heads}
    return [p for p in packets if p.kind < OPTIONAL and (p.kind, p.band, p.position) in wanted]


@contextlib.contextmanager
def _naming(frame: Frame, index: int, view: View) -> Iterator[None]:
    """Say which frame an error is about."""
    try:
        yield
    except DamageError as error:
        raise DamageError(f"frame {index}, at byte {frame.start}: {error}") from error
    except MemoryError:
        raise LimitError(
            f"there is not enough memory for {view.shape} samples of {frame.header.dtype}"
        ) from None


def _rows_from(row: int | None, view: View) -> list[Area]:
    x, y, width, height = view.region
    return [] if row is None or row >= y + height else [(x, max(row, y), width, y + height - max(row, y))]


def _warn_of_no_filter(obstacle: str) -> None:
    warnings.warn(f"enhance=True changes nothing: the filter is not made for {obstacle}", stacklevel=2)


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
        enhance: bool = False,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise Error(f"decode has no option {next(iter(unknown))}")
        choice("engine", engine, ENGINES)
        if salvage and engine == "model":
            raise Error('the model does not conceal damage: salvage needs engine="fast"')
        if enhance and engine == "model":
            raise Error('the model has no ground filter: enhance needs engine="fast"')
        self.enhance = bool(enhance)
        self.selection = Selection.of(reduce, region, layers, components)
        self.salvage, self.engine = bool(salvage), engine
        self.threads, self.limits = thread_count(threads), checked_limits(limits)
        self._concealed = Allowance(self.limits, "concealed_samples", SAMPLES_PER_BYTE)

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
        first, frames, strays = None, 0, 0
        for frame in self.locate(data):
            first = first or (None if frame.stray else frame)
            frames, strays = frames + (not frame.stray), strays + frame.stray
        if first is None or frames > 1:
            raise Error(
                f"the stream holds {frames + strays} frames: use decode_sequence, or choose one with frame="
            )
        if strays:
            first.notes.append(f"packets of {strays} other frames among its own")
        return self.frame(first, 0)

    def frame(self, frame: Frame, index: int) -> DecodedFrame:
        """A located frame's picture, with a warning if it is damaged."""
        result = self.salvaged(frame, index)
        if result.notes or result.damaged:
            warnings.warn(DamageWarning(index, result.damaged, result.notes), stacklevel=4)
        return result

    def salvaged(self, frame: Frame, index: int = 0) -> DecodedFrame:
        """The same without a warning, for a caller that reads `damaged` and `notes`."""
        image, view, metadata, damaged, notes = self.samples(frame, index)
        with _naming(frame, index, view):
            result = restored(image, metadata, frame.header, view)
        cell = 2 if mosaic_size(metadata) else 1
        result.damaged = [
            (cell * x, cell * y, cell * width, cell * height) for x, y, width, height in damaged
        ]
        if cell == 2 and view.components != (0, 1, 2, 3):  # Single planes stay half the mosaic's size.
            result.origin, result.reduce = view.window[:2], view.reduce + 1
        else:
            result.origin, result.reduce = (cell * view.window[0], cell * view.window[1]), view.reduce
        if cell == 2 and self.selection.region and result.reduce == 0:
            _trim(result, self.selection.region)
        result.notes, result.picture_id, result.timestamp = notes, frame.number, frame.timestamp
        return result

    def samples(self, frame: Frame, index: int) -> Samples:
        header, notes = frame.header, list(frame.notes)
        self.limits.check_frame(header)
        if frame.fault and not self.salvage:
            raise fault_error(frame.start)
        if header.edited and self.engine != "model":
            raise edited_error()
        metadata = self._metadata(frame, notes)
        # Without its metadata, nothing says what the samples mean.
        suspect = frame.unreliable or (metadata is None and (header.restore or header.version == 1))
        metadata = with_mosaic({}, header) if metadata is None else metadata
        view = self.selection.view(header, metadata)
        with _naming(frame, index, view):
            decoded = self._pixels(frame, view, self.selection)
            if view.reduce and (rules := holes.mixed_in(frame, self.selection, metadata)):
                holes.unmix(decoded.image, view, rules, header, lambda full: self._full_size(frame, full))
            damaged = [*decoded.damaged, *_rows_from(frame.unsure_from, view)]
            if frame.fault:
                notes.append(FAULT_NOTE)
            elif not damaged and not self._agrees_with_signature(decoded.image, frame, view):
                if not self.salvage:
                    raise DamageError(SIGNATURE_NOTE)
                notes, suspect = [*notes, SIGNATURE_NOTE], True
            if header.holes:
                lost = holes.mend(decoded.image, frame.hole_payloads(), header, view, salvage=self.salvage)
                damaged, notes = damaged + lost, notes + [holes.MISSING_NOTE] * bool(lost)
            if (
                frame.fault
                or suspect
                or (frame.check_failed and not damaged and not self._lacks_packets(frame))
            ):
                damaged = [view.region]  # Something is wrong, and nothing says where.
        return Samples(decoded.image, view, metadata, damaged, notes)

    def enhances(self, frame: Frame, view: View) -> bool:
        """Whether the ground filter was asked for, and has something to do."""
        if not self.enhance or enhance.has_nothing_to_gain(frame.header, self.selection.uses_layer2(frame)):
            return False
        if obstacle := enhance.obstacle(frame.header, view):
            _warn_of_no_filter(obstacle)
        return not obstacle

    def strip(self, frame: Frame, index: int, rows: range) -> Samples:
        """As `samples`, for some rows of a frame that is not a mosaic."""
        decoder = copy.copy(self)
        decoder.selection = replace(self.selection, region=(0, rows.start, frame.header.width, len(rows)))
        return decoder.samples(frame, index)

    def _full_size(self, frame: Frame, view: View) -> NDArray[Any]:
        return self._pixels(frame, view, Selection(region=view.region)).image

    def _lacks_packets(self, frame: Frame) -> bool:
        """Whether packets that were not asked for are lost, which would explain a failed check."""
        everything = Selection(layers=1)
        if replace(self.selection, layers=1) == everything:
            return False
        return bool(self._pixels(frame, frame.header.full_view, everything).damaged)

    def _agrees_with_signature(self, image: NDArray[Any], frame: Frame, view: View) -> bool:
        """True also if there is none, or the pixels are not all of the picture's."""
        header = frame.header
        if frame.signature is None or header.view or view != header.full_view:
            return True
        if codec.two_layers(header) and not self.selection.uses_layer2(frame):
            return True
        if self.engine == "model":
            from skycodec_model import signature as by_model

            return by_model.signature(image, header.bits) == frame.signature
        from ..stream.signature import signature

        return signature(image, header.bits, threads=self.threads) == frame.signature

    def _metadata(self, frame: Frame, notes: list[str]) -> dict[str, Any] | None:
        try:
            return frame.metadata(self.limits)
        except DamageError as error:
            if not self.salvage:
                raise
            notes.append(str(error))
            return None

    def _pixels(self, frame: Frame, view: View, selection: Selection) -> codec.Decoded:
        """A few bytes can declare a huge picture. A strict decode finds that out before it sets memory aside."""
        if not self.salvage:
            return self._decoded(frame, view, selection, salvage=False)
        rows, columns, bands = view.shape
        cost = bands * max(rows * columns, _LEAST_BAND_SAMPLES), len(frame.data)
        if not frame.notes or not self._concealed.allows(*cost):
            with contextlib.suppress(DamageError):
                return self._decoded(frame, view, selection, salvage=False)
        self._concealed.take(*cost)
        return self._decoded(frame, view, selection, salvage=True)

    def _decoded(self, frame: Frame, view: View, selection: Selection, *, salvage: bool) -> codec.Decoded:
        header = frame.header
        both_layers = selection.uses_layer2(frame)
        if selection is self.selection and self.enhances(frame, view):
            from ..enhance import frames as filtered
            from ..enhance.tiles import reach

            packets = frame.packets(selection.heads(frame, reach(header, view)))
            return filtered.decode(header, packets, view, salvage=salvage, threads=self.threads)
        # The codecs refuse packets that have no place, so a whole frame needs no sorting out.
        whole = selection == Selection() and not header.view and self.engine == "fast"
        heads = None if whole else selection.heads(frame, view)
        layers = None if both_layers else 1
        if self.engine == "model" and codec.of(header).traits.zoned:
            own = _model_packets(frame, heads or [])
            return codec.Decoded(codec.zoned(header.codec).decode_by_model(header, own, view, layers))
        return codec.of(header).decode(
            header,
            self._packets(frame, heads),
            view,
            salvage=salvage,
            threads=self.threads,
            layers=layers,
        )

    def _packets(self, frame: Frame, heads: list[Head] | None) -> Iterable[Packet]:
        if heads is not None or not codec.of(frame.header).traits.zoned:
            return frame.packets(heads)
        from ..stream import bulk

        return bulk.read(frame, self.threads)

    def _twolayer(self, data: Buffer) -> DecodedFrame:
        if self.enhance:
            _warn_of_no_filter("codec twolayer")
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
    enhance: bool = False,
) -> NDArray[Any]:
    """Return a stream's picture, with the shape and type that it was given in.

    Each step of `reduce` halves the size. `region` is (x, y, width, height) on the full-size grid, whatever
    `reduce` is. `layers=1` leaves the second layer out, and `components` picks bands. Only the packets that
    these need are read.

    Damage raises `DamageError`, unless `salvage` is set: then it is concealed and reported in a
    `DamageWarning`. A stream of several frames is refused, unless `frame` picks one by its index.

    `enhance` runs a filter that takes some of the error out of a lossy `slcc` picture (docs/enhance.md).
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
        enhance=enhance,
    )
    if frame is None:
        return _as_given(decoder.only_frame(reader.as_buffer(data)))
    return _as_given(next(decoder.frames(reader.as_buffer(data), frame)))


def decode_frames(data: Bytes, **options: Any) -> Iterator[DecodedFrame]:
    """Yield each frame with its metadata and its damaged areas. The options are those of `decode`."""
    return Decoder(**options).frames(reader.as_buffer(data))


def decode_sequence(data: Bytes, **options: Any) -> Iterator[NDArray[Any]]:
    """Yield each frame's picture. The options are those of `decode`."""
    return (_as_given(frame) for frame in decode_frames(data, **options))
