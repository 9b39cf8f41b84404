"""From a two-layer JPEG back to the raw image."""

import warnings
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec.codec import Area
from skycodec.damage import DamageWarning
from skycodec.decoding import holes
from skycodec.decoding.frames import DecodedFrame, Decoder, restored
from skycodec.standard import jpeg
from skycodec.stream.limits import DEFAULT_LIMITS, Limits
from skycodec.stream.metadata import parse_metadata
from skycodec_model.errors import DamageError, Error

from . import layout, prediction
from .layout import Contents, Parameters


def _metadata(parameters: Parameters, limits: Limits) -> dict[str, Any]:
    return parse_metadata(parameters.metadata, limits) if parameters.metadata else {}


def _codes(contents: Contents, outer: Decoder) -> tuple[NDArray[Any], list[Area]]:
    """The second layer's signed codes, and the areas in which they were concealed."""
    p = contents.parameters
    inner = Decoder(salvage=outer.salvage, engine=outer.engine, threads=outer.threads, limits=outer.limits)
    frame, *others = inner.locate(contents.second)
    header = frame.header
    shape = (p.height, p.width, p.second_bands)
    found = (header.codec, (header.height, header.width, header.bands), header.signed, header.metadata)
    if others or header.view or found != ("slcc", shape, False, False):
        raise DamageError(f"the second layer is not one plain, unsigned slcc frame of shape {shape}")
    decoded = inner.frame(frame, 0)
    return decoded.image.reshape(shape).astype(np.int64) - (1 << (header.bits - 1)), decoded.damaged


def decode_frame(data: bytes, decoder: Decoder) -> DecodedFrame:
    """The picture and its metadata. With `layers=1` it is the prediction from the base layer alone."""
    contents, selection = layout.read(data), decoder.selection
    p, header, notes = contents.parameters, contents.parameters.header, list(contents.damaged)
    if notes and not decoder.salvage:
        raise DamageError(" and ".join(notes))
    decoder.limits.check_frame(header)
    view = selection.view(header)
    if view.reduce:
        raise Error(f"twolayer has only one resolution, so reduce must be 0, not {view.reduce}")

    if selection.layers == 1:
        p = replace(p, residual="ratio", colour_residuals=False)
        codes, damaged = np.zeros((1, 1, 1), np.int64), list[Area]()
    else:
        codes, damaged = _codes(contents, decoder)
    base = jpeg.decode(contents.base, p.base_shape)
    if zlib.crc32(base.data) != p.pixels_crc:
        notes.append("the base layer does not decode to the pixels that the encoder saw")
        damaged = [view.region]
        if not decoder.salvage:
            raise DamageError(f"{notes[-1]}, which are those of libjpeg-turbo; salvage decodes it anyway")
    if notes:
        warnings.warn(DamageWarning(0, damaged, notes), stacklevel=5)

    left, top, right, bottom = view.window
    image = prediction.reconstruct(codes, prediction.predict(base, p), p)
    image = np.ascontiguousarray(image[top:bottom, left:right, list(view.components)])
    metadata = _metadata(p, decoder.limits)
    if payloads := holes.take_payloads(metadata):
        damaged += holes.mend(image, payloads, header, view, salvage=decoder.salvage)
    frame = restored(image, metadata, header, view)
    frame.damaged = damaged
    return frame


def decode(data: bytes, **options: Any) -> NDArray[Any]:
    """The raw image. The options are those of `skycodec.decode`."""
    return decode_frame(data, Decoder(**options)).image


def info(data: bytes, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
    """Check the CRCs of a file and describe it."""
    contents = layout.read(data)
    if contents.damaged:
        raise DamageError(" and ".join(contents.damaged))
    p = contents.parameters
    if contents.second.startswith(jpeg.SOI):
        raise DamageError("the second layer is not a stream of slcc")
    settings = ("base_quality", "mapping", "order", "residual", "smoothing", "colour_residuals")
    second = skycodec.info(contents.second, limits=limits)
    return {
        "version": layout.VERSION,
        "bytes": len(data),
        "codec": "twolayer",
        "profile": "paper",
        **{name: getattr(p, name) for name in ("width", "height", "bands", "bits")},
        "dtype": p.header.dtype,
        "shape": [p.height, p.width, p.bands][: 2 if p.bands == 1 and not p.band_axis else 3],
        "bpp": 8 * len(data) / (p.width * p.height),
        "layers": 2,
        "layer_bytes": [len(contents.base), len(data) - len(contents.base)],
        "packets": second["packets"],
        "parameters": {name: getattr(p, name) for name in settings},
        "metadata": _metadata(p, limits),
        "second_layer": second,
    }
