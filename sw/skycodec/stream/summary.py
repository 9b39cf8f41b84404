"""Describing a stream without decoding it. Nothing here loads Numba."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from skycodec_model.errors import DamageError
from skycodec_model.header import Stamp, is_layer2

from .. import codec
from . import reader
from .container import end_bytes
from .limits import Limits, checked_limits
from .metadata import MetadataReader, mosaic_size, with_mosaic
from .reader import Buffer, Bytes, Frame


def _describe(frame: Frame, metadata: dict[str, Any], size: int, damaged: bool) -> dict[str, Any]:
    header, view = frame.header, frame.header.full_view
    packets, notes = frame.packets(), list(frame.notes)
    rows, columns, components = view.shape
    shape = [rows, columns, components][: 2 if header.bands == 1 and not header.band_axis else 3]
    if (mosaic := mosaic_size(metadata)) and components == 4:
        shape = [2 * rows, 2 * columns] if header.view else list(mosaic)
    layer2 = sum(head.end - head.start for head in frame.heads if is_layer2(head.kind))
    layer2 += frame.layer2 * end_bytes(
        header, Stamp(timestamp=frame.timestamp, signature=frame.signature), True
    )
    kinds = Counter(f"{head.kind:02x}" for head in frame.heads + frame.optional_heads)
    try:
        parameters = codec.of(header).describe(header, packets)
    except DamageError as error:
        if not damaged:
            raise
        parameters, notes = {}, [*notes, str(error)]
    return {
        "version": header.version,
        "number": frame.number,
        "picture_id": frame.number,
        "timestamp": frame.timestamp,
        "offset": frame.start,
        "bytes": size,
        "codec": header.codec,
        "profile": header.profile,
        "width": header.width,
        "height": header.height,
        "bands": header.bands,
        "bits": header.bits,
        "dtype": header.dtype,
        "shape": shape,
        "view": header.view
        and {"reduce": view.reduce, "region": list(view.region), "components": list(view.components)},
        "bpp": 8 * size / (shape[0] * shape[1]),
        "layers": 1 + frame.layer2,
        "layer_bytes": [size - layer2, layer2][: 1 + frame.layer2],
        "packets": len(packets),
        "packets_by_kind": dict(sorted(kinds.items())),
        "zone_lines": header.zone_lines,
        "colour": header.colour,
        "shift": header.shift,
        "fault": frame.fault,
        "packet_bytes": header.packet_bytes,
        "pixel_check": frame.signature is not None,
        "edited": header.edited,
        "damaged": bool(notes),
        "damage": notes,
        "parameters": parameters,
        "metadata": metadata,
    }


def _sequence(frames: Iterable[Frame], limits: Limits, damaged: bool) -> list[dict[str, Any]]:
    """All the metadata is held at once, so the frames share one allowance for it."""
    parser, described = MetadataReader(limits), []
    for frame in frames:
        size, metadata = len(frame.data) if damaged else frame.end - frame.start, {}
        try:
            if payload := frame.metadata_payload():
                metadata = parser.parse(payload, size)
        except DamageError as error:
            if not damaged:
                raise
            frame.notes.append(str(error))
        described.append(_describe(frame, with_mosaic(metadata, frame.header), size, damaged))
    return described


def _salvaged(data: Buffer, limits: Limits, cause: DamageError) -> list[dict[str, Any]]:
    from .salvage import salvage_frames

    salvaged = sorted(salvage_frames(data, limits, decoding=False), key=lambda frame: frame.stray)
    frames = _sequence(salvaged, limits, damaged=True)
    if not any(frame["damaged"] for frame in frames):
        frames[0] |= {"damaged": True, "damage": [str(cause)]}
    return frames


def info(data: Bytes, *, limits: Limits | None = None) -> dict[str, Any]:
    """Check every CRC of a stream and describe it, in values that JSON can hold.

    The top level describes the first frame, except that `bytes`, `bpp`, `packets` and `damaged` are about the
    whole stream. `frames` is their number, and `sequence` describes each. A damaged stream is described as far
    as it survives, with what is wrong in `damage`.
    """
    buffer, limits = reader.as_buffer(data), checked_limits(limits)
    if reader.is_jpeg(buffer):
        return {"frames": 1, **codec.host("twolayer").info(bytes(buffer), limits)}
    try:
        frames = _sequence(reader.read_frames(buffer, limits, decoding=False), limits, damaged=False)
    except DamageError as error:
        if not len(buffer):
            raise
        frames = _salvaged(buffer, limits, error)
    pixels = sum(frame["shape"][0] * frame["shape"][1] for frame in frames)
    return {
        **{name: value for name, value in frames[0].items() if name not in ("number", "offset")},
        "bytes": len(buffer),
        "bpp": 8 * len(buffer) / pixels,
        "packets": sum(frame["packets"] for frame in frames),
        "damaged": any(frame["damaged"] for frame in frames),
        "damage": [note for frame in frames for note in frame["damage"]],
        "frames": len(frames),
        "sequence": frames,
    }
