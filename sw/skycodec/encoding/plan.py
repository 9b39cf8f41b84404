"""From an image and options to what a coder needs: header, metadata and each zone's quality.

`encode`, the streaming encoder and `skycodec sim` all start here, which is why they write the same bytes.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from skycodec_model.errors import Error
from skycodec_model.header import Header, Packet

from .. import codec, files
from ..stream import container
from ..stream.metadata import in_cells, metadata_packet, mosaic_size
from . import samples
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

    @property
    def two_layers(self) -> bool:
        return codec.two_layers(self.header)

    def all_packets(self, packets: Iterable[Packet]) -> list[Packet]:
        return [*([self.metadata] if self.metadata else []), *packets]

    def write(self, packets: Iterable[Packet], frame: int = 0) -> bytes:
        """The whole frame, given its data packets."""
        return container.write_frame(
            self.header, self.all_packets(packets), frame=frame, two_layers=self.two_layers
        )


def uses_shift(options: Options) -> bool:
    """Whether low bits that are always zero are left out."""
    return (options.profile or "tuned") in options.traits.shifting_profiles


def _check_metadata(options: Options, header: Header) -> None:
    """Refuse now what the decoder would refuse later, and warn of values that have a meaning as labels."""
    metadata = options.metadata or {}
    files.check_metadata(metadata)
    if mosaic := mosaic_size(metadata):
        rows, columns = in_cells((0, 0, *mosaic))[2:]
        if (rows, columns, 4) != (header.height, header.width, header.bands):
            raise Error(f"metadata.bayer.planes describes a mosaic of {mosaic}, which this picture is not")
    if options.lossless:
        return
    if "nodata" in metadata and "scale" not in metadata:
        warnings.warn(
            f"lossy coding does not keep the nodata value {metadata['nodata']!r} exact", stacklevel=5
        )
    if "colormap" in metadata.get("tiff", {}):
        warnings.warn(
            "the samples are palette indices, so lossy coding will change their colours", stacklevel=5
        )


def make_header(options: Options, shape: Any, dtype: DTypeLike, bits: int | None, shift: int = 0) -> Header:
    """The header of frames of this shape and type."""
    height, width, bands = samples.check_shape(shape)
    stored = samples.check_dtype(dtype)
    traits = options.traits
    bits = bits or min(8 * stored.itemsize, traits.max_bits)
    header = Header(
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
        metadata=bool(options.metadata),
    )
    if options.metadata:
        _check_metadata(options, header)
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
    return codec.zoned(options.codec).configure(
        header, lossless=lossless, layered=lossless and options.has_rate, **options.extra
    )


def to_integers(image: Any, options: Options) -> tuple[NDArray[Any], Options]:
    """The image as integers, and the options with what is needed to undo that."""
    array = samples.as_array(image)
    samples.check_shape(array.shape)
    if options.scale is None:
        return array, options
    if array.dtype.kind != "f":
        raise Error(f"scale is for floating-point samples, and these are {array.dtype}")
    frame = files.to_integer(array, options.scale, options.metadata)
    return frame.image, options.for_frame(frame.metadata, frame.bits)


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


def plan_frame(image: Any, options: Options, controller: Any = None) -> Plan:
    """Plan one frame of `dct` or `slcc`. A sequence passes the same `controller` for every frame."""
    array, options = to_integers(image, options)
    array, header = checked(array, options)
    result = Plan(array, header, metadata_packet(options.metadata))
    reserved = container.overhead(header, result.metadata)
    if options.one_pass:
        result.controller = controller or new_controller(options)
        result.controller.start(header, reserved)
    elif options.bpp or options.psnr:
        from .. import rate

        result.header, result.qualities, result.packets = rate.choose(
            array,
            header,
            max_bytes=target_bytes(header, options.bpp) if options.bpp else None,
            reserved=reserved,
            psnr=options.psnr,
            table=options.table,
            threads=options.threads,
            **options.coding,
        )
    else:
        result.qualities = [codec.zoned(header.codec).quality(header, options.step)] * header.zones
    return result


def plan(image: Any, **keywords: Any) -> Plan:
    """Plan a frame, given the keywords of `skycodec.encode`."""
    options = Options.of(**keywords)
    codec.zoned(options.codec)
    return plan_frame(image, options)
