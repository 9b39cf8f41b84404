"""One picture through a video codec of FFmpeg, with no conversion of range or colour on the way."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec import extras
from skycodec_model.errors import DamageError, Error

_FULL_RANGE = 2
#: More than FFmpeg adds to a side for blocks and alignment.
_PADDING = 128


def require(encoder: str) -> Any:
    """PyAV, if it has this encoder."""
    av = extras.require("av", "x264")
    if encoder not in av.codecs_available:
        raise Error(f"this build of PyAV has no {encoder}")
    return av


def _samples(plane: Any, dtype: Any) -> NDArray[Any]:
    return np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]


def encode(planes: Sequence[NDArray[Any]], encoder: str, layout: str, options: dict[str, str]) -> bytes:
    """An Annex B stream of one intra picture, whose `planes` have FFmpeg's pixel format `layout`."""
    av = require(encoder)
    height, width = planes[0].shape
    try:
        context = av.CodecContext.create(encoder, "w")
        context.width, context.height, context.pix_fmt = width, height, layout
        context.time_base, context.color_range = Fraction(1, 25), _FULL_RANGE
        context.thread_count, context.options = 1, options
        frame = av.VideoFrame(width, height, layout)
        for source, target in zip(planes, frame.planes, strict=True):
            _samples(target, source.dtype)[:] = source
        return b"".join(bytes(packet) for packet in context.encode(frame) + context.encode(None))
    except av.FFmpegError as error:
        raise Error(f"{encoder} cannot code a picture of {width}x{height}") from error


def decode(data: bytes, decoder: str, dtype: Any, height: int, width: int) -> list[NDArray[Any]]:
    """The planes of the stream's only picture, which FFmpeg may not make much larger than this size."""
    av = extras.require("av", "x264")
    try:
        context = av.CodecContext.create(decoder, "r")
        most = min((height + _PADDING) * (width + _PADDING), 2**31 - 1)
        context.thread_count, context.options = 1, {"err_detect": "explode", "max_pixels": str(most)}
        frames = context.decode(av.Packet(data)) + context.decode(None)
    except av.FFmpegError as error:
        raise DamageError(f"the {decoder} stream does not decode: {error.strerror}") from error
    # What FFmpeg conceals depends on its version, so a patched-up picture is no better than none.
    if len(frames) != 1 or frames[0].is_corrupt:
        raise DamageError(f"the {decoder} stream does not hold exactly one intact picture")
    return [_samples(plane, dtype).copy() for plane in frames[0].planes]
