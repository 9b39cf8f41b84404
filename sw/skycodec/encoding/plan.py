"""From an image and options to what a coder needs: header, metadata and each zone's quality.

`encode`, the streaming encoder and `skycodec sim` all start here, which is why they write the same bytes.
"""

import copy
import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from skycodec_model.errors import Error
from skycodec_model.header import MARK_ROWS, MAX_BANDS, NO_STAMP, Header, Packet, Stamp
from skycodec_model.slcc.band_groups import MAX_GROUP, BandTransform

from .. import codec, files
from ..arguments import integer
from ..holes.boxes import numbered
from ..stream import container
from ..stream.metadata import header_mosaic, in_cells, metadata_packet, mosaic_size, without_mosaic
from . import decorrelation, samples
from .holes import separate, unmasked, with_nodata
from .options import Options


@dataclass
class Plan:
    """One frame, ready to be coded."""

    #: (H, W, C), checked and in the form that the codecs take.
    image: NDArray[Any]
    header: Header
    metadata: Packet | None
    #: One per zone; None when `controller` chooses them on the way.
    qualities: list[codec.Quality] | None = None
    controller: Any = None
    #: The data packets, if the search for a rate has already made them.
    packets: Iterable[Packet] | None = None
    holes: tuple[Packet, ...] = ()
    stamp: Stamp = NO_STAMP
    #: Of the first frame of its sequence.
    picture_id: int = 0

    @property
    def two_layers(self) -> bool:
        return codec.two_layers(self.header)

    def all_packets(self, packets: Iterable[Packet]) -> list[Packet]:
        return [*([self.metadata] if self.metadata else []), *self.holes, *packets]

    def write(self, packets: Iterable[Packet], frame: int = 0) -> bytes:
        """The whole frame, given its data packets and its place in the sequence."""
        return container.write_frame(
            self.header,
            self.all_packets(packets),
            frame=self.picture_id + frame,
            two_layers=self.two_layers,
            stamp=self.stamp,
        )

    @property
    def reserved(self) -> int:
        """The bytes of the first layer that are not data packets."""
        return reserved_bytes(self.header, self.metadata, self.holes, self.stamp)


def _packed_metadata(options: Options) -> tuple[dict[str, Any], str | None]:
    """What goes into the METADATA packet, and the mosaic that the header describes instead."""
    metadata = options.metadata or {}
    mosaic = header_mosaic(metadata) if options.version > 1 and options.traits.form != "jpeg" else None
    return without_mosaic(metadata) if mosaic else metadata, mosaic


def side_packets(options: Options) -> tuple[Packet | None, tuple[Packet, ...]]:
    """The METADATA and HOLES packets of a frame."""
    return metadata_packet(_packed_metadata(options)[0]), tuple(numbered(options.holes))


def reserved_bytes(header: Header, metadata: Packet | None, holes: Iterable[Packet], stamp: Stamp) -> int:
    framing = container.overhead(header, metadata, stamp, codec.two_layers(header))
    return framing + sum(container.packet_bytes(packet, header) for packet in holes)


def _is_exact(options: Options) -> bool:
    return bool(options.lossless) and not options.extra.get("max_error")


def blank_stamp(options: Options, number: int) -> Stamp:
    """A frame's stamp before its pixels have been seen. It takes as many bytes as the final one."""
    if options.version == 1:
        return NO_STAMP
    return Stamp(timestamp=options.timestamp_of(number), signature=0 if _is_exact(options) else None)


def make_stamp(image: NDArray[Any], header: Header, options: Options, number: int) -> Stamp:
    if header.version == 1:
        return NO_STAMP
    timestamp, lossless = options.timestamp_of(number), _is_exact(options)
    if options.engine == "model":
        from skycodec_model.signature import stamp

        return stamp(image, header.bits, lossless=lossless, timestamp=timestamp)
    from ..stream.signature import signature, top_and_whole

    if not lossless:
        return Stamp(timestamp=timestamp, top=signature(image[:MARK_ROWS], header.bits))
    top, whole = top_and_whole(image, header.bits, options.threads)
    return Stamp(timestamp=timestamp, top=top, signature=whole)


def uses_shift(options: Options) -> bool:
    """Whether low bits that are always zero are left out."""
    return (options.profile or "tuned") in options.traits.shifting_profiles


def _check_metadata(options: Options, shape: tuple[int, int, int]) -> None:
    """Refuse now what the decoder would refuse later."""
    metadata = options.metadata or {}
    files.check_metadata(metadata)
    if mosaic := mosaic_size(metadata):
        rows, columns = in_cells((0, 0, *mosaic))[2:]
        if (rows, columns, 4) != shape:
            raise Error(f"metadata.bayer.planes describes a mosaic of {mosaic}, which this picture is not")


#: A sequence makes the same header for every frame. One object for them all is quick to look up in every cache.
_interned_header = lru_cache(maxsize=16)(Header)


@lru_cache(maxsize=16)
def _configured(header: Header, lossless: bool, layered: bool) -> Header:
    return codec.zoned(header.codec).configure(header, lossless=lossless, layered=layered)


def make_header(options: Options, shape: Any, dtype: DTypeLike, bits: int | None, shift: int = 0) -> Header:
    """The header of frames of this shape and type."""
    height, width, bands = samples.check_shape(shape)
    stored = samples.check_dtype(dtype)
    traits = options.traits
    bits = bits or min(8 * stored.itemsize, traits.max_bits)
    if bands > MAX_BANDS[options.version]:
        raise Error(
            f"version=1 holds at most {MAX_BANDS[1]} bands, on the last axis, but the shape is {tuple(shape)}"
        )
    if options.metadata:
        _check_metadata(options, (height, width, bands))
    metadata, mosaic = _packed_metadata(options)
    header = _interned_header(
        version=options.version,
        codec="slcc" if traits.form == "jpeg" else options.codec,  # What the JPEG file carries.
        profile=(options.profile or "tuned") if traits.zoned else "paper",
        width=width,
        height=height,
        bands=bands,
        bits=bits,
        signed=stored.kind == "i",
        itemsize=stored.itemsize,
        band_axis=len(shape) == 3 and bands == 1,
        shift=min(shift, bits - 1),
        metadata=bool(metadata),
        holes=bool(options.holes),
        restore=options.version > 1 and bool(metadata) and files.needs_restore(metadata),
        mosaic=mosaic,
    )
    for x, y, roi_width, roi_height, _ in options.roi or ():
        if (
            min(x, y) < 0
            or min(roi_width, roi_height) < 1
            or x + roi_width > width
            or y + roi_height > height
        ):
            raise Error(f"roi {(x, y, roi_width, roi_height)} does not lie inside the {width}x{height} frame")
    if not traits.zoned:
        return header
    if options.one_pass:
        from .. import rate

        header = replace(header, zone_lines=rate.zone_lines(header, options.bpp))
    lossless = bool(options.lossless)
    if not options.extra:
        return _configured(header, lossless, lossless and options.has_rate)
    return codec.zoned(options.codec).configure(
        header, lossless=lossless, layered=lossless and options.has_rate, **options.extra
    )


def to_integers(image: Any, options: Options) -> tuple[NDArray[Any], Options]:
    """The image as integers without holes, and the options with what is needed to undo that."""
    array = samples.as_array(unmasked(image, options))
    samples.check_shape(array.shape)
    options = with_nodata(options, array.dtype)
    if options.scale is not None:
        if array.dtype.kind != "f":
            raise Error(f"scale is for floating-point samples, and these are {array.dtype}")
        frame = files.to_integer(array, options.scale, options.metadata)
        array, options = frame.image, options.for_frame(frame.metadata, frame.bits)
    return separate(array, options)


def default_bits(options: Options, dtype: np.dtype[Any], bits_needed: Callable[[], int]) -> int | None:
    """The bits that `options` give, or else those of a type too wide for the codec, which the values decide.

    That is the case of int64, which NumPy uses unless told otherwise.
    """
    most = options.traits.max_bits
    if options.bits or 8 * dtype.itemsize <= most:
        return options.bits
    needed = bits_needed()
    return next((width for width in (8, 16, 32) if needed <= width <= most), most)


def checked(array: NDArray[Any], options: Options) -> tuple[NDArray[Any], Header]:
    """Integer samples in the codecs' form, and their header."""
    dtype = samples.check_dtype(array.dtype)
    bits = default_bits(options, dtype, lambda: samples.bits_needed(array))
    shift = (samples.zero_low_bits(array) or 0) if uses_shift(options) else 0
    header = make_header(options, array.shape, dtype, bits, shift)
    samples.check_range(array, header)
    return samples.for_codec(array, header), header


def target_bytes(header: Header, bpp: float) -> int:
    return math.floor(min(bpp, 2**20) * header.width * header.height / 8)


def new_controller(options: Options) -> Any:
    """The one-pass controller that `options` ask for, or None."""
    if not options.one_pass:
        return None
    from .. import rate

    return rate.Controller(
        bpp=options.bpp,
        table=options.table,
        link_speed=options.link_speed,
        frame_rate=options.frame_rate,
        buffer=options.buffer,
    )


def _warn_of_tags(size: int, target: int, metadata: dict[str, Any]) -> None:
    """Say so if what a file holds besides its picture takes more than a quarter of the bytes that `bpp` allows."""
    if 4 * size > target:
        bare = metadata_packet(files.without_tags(metadata))
        if 4 * (tags := size - len(bare.payload if bare else b"")) > target:
            warnings.warn(
                f"the file's tags take {tags} of the {target} bytes that are allowed: tags=False leaves them out "
                "in reading",
                stacklevel=6,
            )


def start_plan(image: Any, options: Options, number: int) -> tuple[Plan, Options]:
    """A plan without qualities, and the options with what the frame added to them."""
    array, options = to_integers(image, options)
    array, header = checked(array, options)
    metadata, holes = side_packets(options)
    if metadata and options.bpp:
        _warn_of_tags(len(metadata.payload), target_bytes(header, options.bpp), options.metadata or {})
    stamp = make_stamp(array, header, options, number)
    return Plan(array, header, metadata, holes=holes, stamp=stamp, picture_id=options.picture_id), options


def plan_frame(image: Any, options: Options, controller: Any = None, number: int = 0) -> Plan:
    """Plan one frame of `dct` or `slcc`. A sequence passes the same `controller` for every frame."""
    result, options = start_plan(image, options, number)
    array = result.image

    def decorrelated(header: Header) -> Header:
        return decorrelation.decorrelated(header, options, [array], len(array))

    header = result.header = decorrelated(result.header)
    if options.one_pass:
        result.controller = controller or new_controller(options)
        result.controller.start(header, result.reserved)
    elif options.bpp or options.psnr:
        from .. import rate

        result.header, result.qualities, result.packets = rate.choose(
            array,
            header,
            max_bytes=target_bytes(header, options.bpp) if options.bpp else None,
            reserved=result.reserved,
            psnr=options.psnr,
            table=options.table,
            threads=options.threads,
            refit=decorrelated,
            **options.coding,
        )
        if result.header != header:  # The rate has room for the lossless mode, whose frames have a check.
            exact = copy.copy(options)
            exact.lossless, exact.timestamp = True, None
            result.stamp = replace(make_stamp(array, header, exact, number), timestamp=result.stamp.timestamp)
    else:
        result.qualities = [codec.zoned(header.codec).quality(header, options.step)] * header.zones
    return result


def plan(image: Any, **keywords: Any) -> Plan:
    """Plan a frame, given the keywords of `skycodec.encode`."""
    options = Options.of(**keywords)
    codec.zoned(options.codec)
    return plan_frame(image, options)


def fit_bands(image: Any, *, group: int = MAX_GROUP, **keywords: Any) -> BandTransform:
    """The transform across bands that suits a sample picture, given the keywords of `encode`.

    Pass it as `colour` to code other pictures of that sensor with it, or read its `groups` for the registers
    of a core. It mixes no more than `group` bands, and is fitted to three bands as to any other number.
    """
    if not 2 <= integer("group", group) <= MAX_GROUP:
        raise Error(f"group must be from 2 to {MAX_GROUP}, not {group}")
    frame, options = start_plan(image, Options.of(**keywords), 0)
    if not decorrelation.is_open(frame.header, options):
        raise Error(
            "a transform across bands needs two or more bands, codec slcc, profile tuned, version 2 and no colour"
        )
    return decorrelation.fitter(frame.header, options, [frame.image], len(frame.image)).transform(group)
