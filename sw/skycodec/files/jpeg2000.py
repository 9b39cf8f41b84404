"""JPEG 2000, as a bare codestream or in the boxes of a .jp2 file, through OpenJPEG.

The codestream is decoded without its boxes, so that neither a palette nor a colour profile changes its samples.
"""

import io
import struct
from collections.abc import Iterator

import imagecodecs
import numpy as np
import tifffile

from skycodec_model.errors import Error

from . import tiff_tags
from .page import Frame, Metadata, Page, check_size
from .source import Source

_CODESTREAM_START, _CODESTREAM_END = b"\xff\x4f\xff\x51", b"\xff\xd9"
#: The SIZ segment from its start: the far corner, the near one, and the number of components.
_SIZE = struct.Struct(">8x4I16xH")
#: GeoJP2's box holds a GeoTIFF of one pixel.
_GEOJP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_SYCC = struct.pack(">B2xI", 1, 18)
#: The types of channel that are opacity, and TIFF's numbers for the same.
_ALPHAS = {1: 2, 2: 1}
_BOX_NAMES = {
    b"colr": "its colour profile",
    b"pclr": "its palette",
    b"cdef": "its order of channels",
    b"res ": "its resolution",
}
_STRUCTURE = (b"jP  ", b"ftyp", b"rreq", b"ihdr", b"bpcc", b"cmap", b"jp2c", b"free")


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type and content of each box, with the header's boxes in place of the header."""
    while len(data) >= 8:
        (length, kind), start = struct.unpack_from(">I4s", data), 8
        if length == 1:
            (length,), start = struct.unpack_from(">Q", data, 8), 16
        length = length or len(data)
        if not start <= length <= len(data):
            raise Error(f"it is cut short or corrupt in its box {kind.decode('latin-1')!r}")
        yield from _boxes(data[start:length]) if kind == b"jp2h" else [(kind, data[start:length])]
        data = data[length:]


def _palette(box: memoryview) -> Metadata | None:
    entries, columns = struct.unpack_from(">HB", box)
    if columns < 3 or set(box[3 : 3 + columns]) != {7}:
        return None
    colours = np.frombuffer(box, np.uint8, entries * columns, 3 + columns).reshape(entries, columns)
    return {"photometric": "palette", "colormap": [257 * level for level in colours.T[:3].ravel().tolist()]}


def _alpha(box: memoryview, bands: int) -> Metadata | None:
    """None unless the colours are in their usual order, and any opacity comes last."""
    channels = sorted(struct.iter_unpack(">3H", box[2:]))
    if any(kind == 0 and colour != band + 1 for band, kind, colour in channels):
        return None
    alphas = {band: _ALPHAS[kind] for band, kind, _ in channels if kind in _ALPHAS}
    if not alphas:
        return {}
    if list(alphas) != [bands - 1] or bands not in (2, 4):
        return None
    return {"extra_samples": [alphas[bands - 1]], **({"photometric": "rgb"} if bands == 4 else {})}


def _metadata(
    boxes: list[tuple[bytes, memoryview]], bands: int, subsampled: bool, source: Source
) -> Metadata:
    metadata: Metadata = {}
    tags: Metadata = {}
    georeferenced = any(kind == b"uuid" and box[:16] == _GEOJP2 for kind, box in boxes)
    for kind, box in boxes:
        if kind == b"uuid" and box[:16] == _GEOJP2:
            with tifffile.TiffFile(io.BytesIO(box[16:])) as tiff:
                found = tiff_tags.read(tiff.pages.first, drop=source.drop)
            metadata |= {key: found[key] for key in ("geotiff", "nodata") if key in found}
        elif kind == b"uuid" and box[:16] == _XMP:
            tags["xmp"] = bytes(box[16:]).rstrip(b"\0").decode(errors="surrogateescape")
        elif kind == b"pclr" and bands == 1 and (palette := _palette(box)):
            tags |= palette
        elif kind == b"cdef" and (alpha := _alpha(box, bands)) is not None:
            tags |= alpha
        elif kind == b"colr" and box[0] == 1:
            # OpenJPEG turns subsampled colours into RGB.
            tags |= {"photometric": "ycbcr"} if box == _SYCC and bands == 3 and not subsampled else {}
        elif kind == b"asoc" and b"gml.data" in bytes(box[:32]):
            if not georeferenced:
                source.drop("its georeferencing, which is in GML")
        elif kind not in _STRUCTURE:
            source.drop(_BOX_NAMES.get(kind) or f"its box {kind.decode('latin-1')!r}")
    return {**metadata, "tiff": tags} if tags else metadata


def pages(source: Source) -> Iterator[Page]:
    data = memoryview(source.rest())
    boxes = [(b"jp2c", data)] if data[:4] == _CODESTREAM_START else list(_boxes(data))
    for stream in (bytes(box) for kind, box in boxes if kind == b"jp2c"):
        # Decoders are meant to make what they can of the start of a codestream.
        if not stream.startswith(_CODESTREAM_START) or not stream.rstrip(b"\0").endswith(_CODESTREAM_END):
            raise Error("its JPEG 2000 codestream is cut short")
        right, bottom, left, top, bands = _SIZE.unpack_from(stream)
        check_size((bottom - top, right - left, bands), source.max_samples)
        components = list(struct.iter_unpack("3B", stream[_SIZE.size : _SIZE.size + 3 * bands]))
        bits = max((depth & 0x7F) + 1 for depth, _, _ in components)
        subsampled = any((across, down) != (1, 1) for _, across, down in components)
        metadata = {} if source.samples_only else _metadata(boxes, bands, subsampled, source)
        yield Page.of(Frame(imagecodecs.jpeg2k_decode(stream, planar=False), metadata, bits))
