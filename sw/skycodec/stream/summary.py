"""Describing a stream without decoding it. Nothing here loads Numba."""

from collections import Counter
from typing import Any

from skycodec_model.header import VERSION, is_layer2

from .. import codec
from . import reader
from .container import overhead
from .limits import Limits, checked_limits
from .metadata import mosaic_size
from .reader import Bytes, Frame


def _describe(frame: Frame, limits: Limits) -> dict[str, Any]:
    header, view = frame.header, frame.header.full_view
    packets = frame.packets()
    rows, columns, components = view.shape
    metadata = frame.metadata(limits)
    shape = [rows, columns, components][: 2 if header.bands == 1 and not header.band_axis else 3]
    if (mosaic := mosaic_size(metadata)) and components == 4:
        shape = [2 * rows, 2 * columns] if header.view else list(mosaic)
    size = frame.end - frame.start
    layer2 = sum(head.end - head.start for head in frame.heads if is_layer2(head.kind))
    layer2 += frame.layer2 * overhead(header) // 2
    kinds = Counter(f"{head.kind:02x}" for head in frame.heads + frame.optional_heads)
    return {
        "number": frame.number,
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
        "parameters": codec.of(header).describe(header, packets),
        "metadata": metadata,
    }


def info(data: Bytes, *, limits: Limits | None = None) -> dict[str, Any]:
    """Check every CRC of a stream and describe it, in values that JSON can hold.

    The top level describes the first frame, except that `bytes`, `bpp` and `packets` count the whole stream.
    `frames` is their number, and `sequence` describes each.
    """
    buffer, limits = reader.as_buffer(data), checked_limits(limits)
    if reader.is_jpeg(buffer):
        return {"frames": 1, **codec.host("twolayer").info(bytes(buffer), limits)}
    frames = [_describe(frame, limits) for frame in reader.read_frames(buffer, limits, decoding=False)]
    pixels = sum(frame["shape"][0] * frame["shape"][1] for frame in frames)
    return {
        "version": VERSION,
        **{name: value for name, value in frames[0].items() if name not in ("number", "offset")},
        "bytes": len(buffer),
        "bpp": 8 * len(buffer) / pixels,
        "packets": sum(frame["packets"] for frame in frames),
        "frames": len(frames),
        "sequence": frames,
    }
