"""A frame to packets and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.arguments import choice, integer, integers
from skycodec.codec import Decoded
from skycodec.encoding.plan import target_bytes
from skycodec.standard.budget import too_small
from skycodec.stream import container, reader
from skycodec_model.errors import DamageError, Error
from skycodec_model.header import Header, Kind, Packet, View

from . import streams
from .planes import LSB_QUALITIES, QUALITIES, Trials, combine, separate, top_msb
from .search import SEARCHES, Pair, choose
from .vpu import SoftwareJpeg, SoftwareX264, Vpu

OPTIONS = ("search", "preset", "pair", "vpu")


def _software(codec: str, preset: str | None) -> Vpu:
    if codec == "split-x264":
        return SoftwareX264() if preset is None else SoftwareX264(preset)
    if preset is not None:
        raise Error(f"preset {preset!r} is for split-x264, not {codec}")
    return SoftwareJpeg()


def _checked_pair(codec: str, pair: Sequence[int]) -> Pair:
    q, big_q = integers("pair (q, Q)", pair, 2)
    for name, value, known in (("q", q, QUALITIES[codec]), ("Q", big_q, LSB_QUALITIES[codec])):
        if value not in known:
            raise Error(f"{name} of {codec} must be from {min(known)} to {max(known)}, not {value}")
    return q, big_q


def encode(
    image: NDArray[Any],
    header: Header,
    *,
    bpp: float | None = None,
    reserved: int = 0,
    threads: int = 1,
    search: str | None = None,
    preset: str | None = None,
    pair: Sequence[int] | None = None,
    vpu: Vpu | None = None,
) -> list[Packet]:
    """The data packets of an (H, W, C) image: at `bpp`, at the qualities `pair`, or else lossless.

    `bpp` counts the packets, the frame's FRAME and END, and `reserved` further bytes.
    """
    if search is not None:
        choice("search", search, SEARCHES)
        if bpp is None:
            raise Error(f"search {search!r} looks for a bit rate, so it needs bpp")
    if pair is not None and bpp is not None:
        raise Error("give bpp or pair, not both")
    chosen = (None, None) if pair is None else _checked_pair(header.codec, pair)
    if vpu is None:
        coder = _software(header.codec, preset)
    elif not isinstance(vpu, Vpu) or preset is not None:
        raise Error(f"vpu must have the methods lossy and lossless, and takes no preset; got {vpu!r}")
    else:
        coder, threads = vpu, 1  # A device takes one job at a time.

    upper, lower = separate(image, header)
    msb = Trials(upper, header, coder, lsb=False, threads=threads)
    lsb = Trials(lower, header, coder, lsb=True, threads=threads)
    if bpp is not None:
        framing = container.overhead(header) + reserved
        budget = target_bytes(header, bpp) - framing
        chosen = choose(search or "full", header.codec, msb, lsb, budget)
        if (size := msb.size(chosen[0]) + lsb.size(chosen[1])) > budget:
            raise too_small(header, bpp, size + framing, " on the ladder" if search == "ladder" else "")
    if vpu is not None:
        for trials, quality in zip((msb, lsb), chosen, strict=True):
            if trials.errors(quality).any() and trials.is_png(quality):
                raise Error("the VPU's lossless stream does not decode to the plane that it was given")

    packets = []
    for band in range(header.bands):
        packets += msb.streams(chosen[0])[band].packets(Kind.SPLIT_MSB, band)
        packets += lsb.streams(chosen[1])[band].packets(Kind.SPLIT_LSB, band)
    return packets


def decode(header: Header, packets: Sequence[Packet], view: View, *, salvage: bool, threads: int) -> Decoded:
    """Decode the view's components and crop them. A lost plane is concealed by its middle value."""
    if view.reduce:
        raise Error(f"{header.codec} has only one resolution, so reduce must be 0, not {view.reduce}")
    groups = streams.group(header, packets, salvage=salvage)
    left, top, right, bottom = view.window
    bands, damaged = [], False
    for band in view.components:
        planes = []
        for kind, middle in ((Kind.SPLIT_MSB, top_msb(header) // 2), (Kind.SPLIT_LSB, 128)):
            try:
                plane = streams.assemble(header, groups[kind, band]).decode(header.height, header.width)
                planes.append(plane[top:bottom, left:right])
            except DamageError as error:
                if not salvage:
                    raise streams.located(error, kind, band) from None
                planes.append(np.full(view.shape[:2], middle, np.uint8))
                damaged = True
        bands.append(combine(planes[0], planes[1], header))
    return Decoded(np.stack(bands, axis=2), [view.region] if damaged else [])


def describe(header: Header, packets: Sequence[Packet]) -> dict[str, Any]:
    """Each plane's format, quality and size."""
    planes = [
        {
            "plane": plane,
            "band": band,
            "format": s.format.name.lower(),
            "quality": s.quality,
            "bytes": len(s.data),
        }
        for (plane, band), s in streams.read(header, packets).items()
    ]
    return {"planes": planes}


def standard_streams(data: bytes, frame: int | None = None) -> dict[str, bytes]:
    """The planes of a file as streams that other decoders open, under names such as "band0-msb.png".

    Of a sequence, all frames are returned, with names that start "frame0-", unless `frame` picks one.
    """
    frames = list(reader.read_frames(reader.as_buffer(data), decoding=False))
    if frame is not None:
        if integer("frame", frame, 0) >= len(frames):
            raise Error(f"frame must be from 0 to {len(frames) - 1}, not {frame}")
        frames = [frames[frame]]
    files = {}
    for index, held in enumerate(frames):
        if held.header.codec not in streams.LOSSY_FORMAT:
            raise Error(f"only the split codecs have planes, and this frame is {held.header.codec}")
        prefix = f"frame{index}-" if len(frames) > 1 else ""
        for (plane, band), stream in streams.read(held.header, held.packets()).items():
            files[f"{prefix}band{band}-{plane}{streams.SUFFIXES[stream.format]}"] = stream.data
    return files
