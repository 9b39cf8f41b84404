"""The encoder of the paper's figure 1, and the sharing of a byte budget between its two layers."""

import math
import numbers
import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec.arguments import choice, integer
from skycodec.encoding.plan import target_bytes
from skycodec.encoding.samples import bits_needed, zero_low_bits
from skycodec.standard import jpeg
from skycodec.standard.budget import too_small
from skycodec.stream.metadata import metadata_packet
from skycodec_model.errors import Error

from . import curves, layout, prediction, rendition
from .layout import Parameters

OPTIONS = ("ldr", "base_quality", "mapping", "order", "alpha", "residual", "smoothing", "colour_residuals")

#: Unless it is given, the base layer's quality is the highest, up to this, that keeps to its share.
BASE_QUALITY = 85
BASE_SHARE = 0.4
#: Unless the caller decides, colour residuals are coded from this rate up.
COLOUR_BPP = 0.5
#: The offset of a ratio, as a share of the mean luminance.
OFFSET_SHARE = 0.25
#: Coarser than any residual is large.
_COARSEST_STEP = 2.0**40


@dataclass
class _Layers:
    """A base layer, and the second layer's picture before it is coded."""

    parameters: Parameters
    base: bytes
    codes: NDArray[Any]

    def file(self, **options: Any) -> bytes:
        exact = self.parameters.residual == "exact"
        bits = self.parameters.bits if exact else max(bits_needed(self.codes), 16)
        picture = (self.codes + (1 << (bits - 1))).astype(np.uint16 if bits <= 16 else np.uint32)
        # The planes of a lossy residual are luminance and colour already.
        second = skycodec.encode(picture, "slcc", bits=bits, colour=None if exact else False, **options)
        return layout.write(self.parameters, self.base, second)


def _layers(image: NDArray[Any], base: bytes, parameters: Parameters, alpha: float) -> _Layers:
    p, decoded = parameters, jpeg.decode(base, parameters.base_shape)
    fitted = [
        curves.fit(level, (plane + (p.black - p.low)) / max(p.high - p.low, 1), p.mapping, p.order, alpha)
        for level, plane in zip(prediction.levels(decoded, p.bands), prediction.light(image, p), strict=True)
    ]
    p = replace(p, curves=tuple(fitted), pixels_crc=zlib.crc32(decoded.data))
    return _Layers(p, base, prediction.residual(image, prediction.predict(decoded, p), p))


def _within(layers: _Layers, budget: int, **options: Any) -> bytes:
    """A file that fits `budget`, or else the smallest that these layers give."""
    p = layers.parameters
    room = layout.room(p, layers.base, budget)
    if room > 0:
        try:
            return layers.file(bpp=8 * (room + 0.5) / (p.width * p.height), **options)
        except Error as error:
            if not hasattr(error, "smallest"):
                raise
    return layers.file(step=_COARSEST_STEP, **options)


def _check(base_quality: Any, mapping: Any, order: Any, alpha: Any, residual: Any, *flags: Any) -> None:
    if base_quality is not None and integer("base_quality", base_quality, 1) > 100:
        raise Error(f"base_quality must be from 1 to 100, not {base_quality}")
    choice("mapping", mapping, curves.MAPPINGS)
    choice("order", integer("order", order), layout.ORDERS)
    if not isinstance(alpha, numbers.Real) or not 0 <= float(alpha) < math.inf:
        raise Error(f"alpha must be zero or a positive number, not {alpha!r}")
    if residual is not None:
        choice("residual", residual, layout.RESIDUALS[:2])
    for name, flag in zip(("smoothing", "colour_residuals"), flags, strict=True):
        if flag is not None:
            choice(name, flag, (True, False))


def encode(
    image: NDArray[Any],
    *,
    bits: int | None = None,
    bpp: float | None = None,
    step: float | None = None,
    metadata: dict[str, Any] | None = None,
    ldr: NDArray[Any] | None = None,
    base_quality: int | None = None,
    mapping: str = "polynomial",
    order: int = 5,
    alpha: float = 0.01,
    residual: str | None = None,
    smoothing: bool = True,
    colour_residuals: bool | None = None,
    **options: Any,
) -> bytes:
    """The file for an image that `skycodec.encode` has checked. `options` go to the second layer's coder."""
    options.pop("lossless", None)  # It follows from the absence of a rate.
    _check(base_quality, mapping, order, alpha, residual, smoothing, colour_residuals)
    samples = np.atleast_3d(image)
    height, width, bands = samples.shape
    if bands not in (1, 3):
        raise Error(f"twolayer codes gray or RGB, not {bands} bands")
    exact = bpp is None and step is None
    if exact and (residual == "ratio" or colour_residuals is False):
        raise Error("a ratio, or a file without colour residuals, cannot be lossless: give bpp or step")
    picture = rendition.checked(rendition.tone_map(samples) if ldr is None else ldr, height, width)
    low, high = int(samples.min()), int(samples.max())
    mean = float(samples.mean()) - min(low, 0)
    packet = metadata_packet(metadata or {})
    parameters = Parameters(
        width=width,
        height=height,
        bands=bands,
        bits=bits or min(8 * image.itemsize, layout.MAX_BITS),
        itemsize=image.itemsize,
        signed=image.dtype.kind == "i",
        band_axis=image.ndim == 3 and bands == 1,
        low=low,
        high=high,
        mapping=mapping,
        order=int(order),
        residual="exact" if exact else residual or "ratio",
        smoothing=smoothing,
        colour_residuals=False,
        offset=max(1, round(OFFSET_SHARE * mean)),
        # Zero low bits stay zero in an exact residual. A lossy difference must fit 32 bits.
        unit=1 << (zero_low_bits(samples) or 0) if exact else 1 + ((high - low) >> 29),
        base_bands=1 if picture.ndim == 2 else 3,
        metadata=bytes(packet.payload) if packet else b"",
    )

    @cache
    def base(quality: int) -> bytes:
        return jpeg.encode(picture, quality)

    def layers(quality: int, colour: bool) -> _Layers:
        wanted = bands == 3 and (colour if colour_residuals is None else colour_residuals)
        chosen = replace(parameters, base_quality=quality, colour_residuals=wanted)
        return _layers(samples, base(quality), chosen, float(alpha))

    if bpp is None:
        if step is not None:
            # In a ratio the step grows with brightness; it is `step` counts at the image's mean.
            per_count = prediction.OCTAVE / math.log(2) / (mean + parameters.offset)
            step *= per_count if parameters.residual == "ratio" else 1 / parameters.unit
        return layers(base_quality or BASE_QUALITY, True).file(step=step, **options)

    budget = target_bytes(parameters.header, bpp)
    qualities = range(1, BASE_QUALITY + 1)
    quality = base_quality or bisect_right(qualities, BASE_SHARE * budget, 1, key=lambda q: len(base(q)))
    for attempt in dict.fromkeys([(quality, bpp >= COLOUR_BPP), (base_quality or 1, False)]):
        data = _within(layers(*attempt), budget, **options)
        if len(data) <= budget:
            return data
    raise too_small(parameters.header, bpp, len(data), " at this base_quality" if base_quality else "")
