"""PNG of any depth, through libpng. Palettes and transparency are expanded; animation frames are pages."""

import logging
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs
from numpy.typing import NDArray

from skycodec_model.errors import Error

from . import blobs, exif, thermal
from .ifd import UNDEFINED
from .page import Frame, Metadata, Page, check_size, dimensions
from .sink import BaseSink, require_unsigned
from .source import Source

_BEST_DEFLATE_RATIO = 1032
_COLOUR_TYPE, _HEADER_END, _PALETTE = 25, 33, 3
_XMP = "XML:com.adobe.xmp"
#: Chunks that are kept as they are: those that calibrate samples and pixels, and those that describe colour.
_KEPT_CHUNKS = ("pCAL", "sCAL", "oFFs", "gAMA", "cHRM", "sRGB", "cICP")
#: Texts about the old file and not about its picture.
_OF_THE_FILE = ("Software", "date:")
_CENTIMETRE, _UNASSOCIATED_ALPHA = 3, 2
#: Pixels to the metre for each of TIFF's units. The first has none.
_PER_METRE = {1: 1, 2: 100 / 2.54, _CENTIMETRE: 100}
#: 72 dots an inch is what programs write when they have nothing to say.
_DEFAULT_DENSITIES = {0, 1, 72, 2834, 2835}

# libpng says this of every interlaced file, and then reads it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


def _chunks(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, and where its content starts and ends."""
    at, name = 8, b""
    while name != b"IEND":
        end = at + 12 + int.from_bytes(data[at : at + 4], "big")
        if end > len(data):
            raise Error("the PNG is cut short")
        name = data[at + 4 : at + 8]
        yield name, at + 8, end - 4
        at = end


def decode(data: bytes, max_samples: int) -> list[NDArray[Any]]:
    """Every picture of a PNG file."""
    chunks: dict[bytes, int] = {}
    for name, start, end in _chunks(data):
        # libpng would carry on without a damaged chunk of transparency.
        if zlib.crc32(data[start - 4 : end]) != int.from_bytes(data[end : end + 4], "big"):
            raise Error(f"the PNG is corrupt: the chunk at byte {start - 8} fails its CRC")
        chunks.setdefault(name, start)
    width, height, depth, colour_type = struct.unpack_from(">IIBB", data, 16)
    check_size((height, width, 3) if colour_type & 2 else (height, width), max_samples)
    if width * height * depth > 8 * _BEST_DEFLATE_RATIO * len(data):
        raise Error(f"{len(data)} bytes of PNG cannot hold {dimensions((height, width))} pixels")
    if b"acTL" not in chunks:
        return [imagecodecs.png_decode(data)]
    (frames,) = struct.unpack_from(">I", data, chunks[b"acTL"])
    check_size((height, width, frames), max_samples)
    # A still picture that comes before the first frame's control chunk is not part of the animation.
    frames += chunks[b"IDAT"] < chunks[b"fcTL"]
    pictures = imagecodecs.apng_decode(data)
    return list(pictures) if frames > 1 else [pictures]


def _inflated(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(data, blobs.MAX_BYTES // 4)
    if not inflater.eof:
        raise ValueError("too long")
    return content


def _text(name: str, content: bytes) -> tuple[str, str]:
    key, _, rest = content.partition(b"\0")
    if name != "iTXt":
        return key.decode("latin-1"), (_inflated(rest[1:]) if name == "zTXt" else rest).decode("latin-1")
    _language, _translation, text = rest[2:].split(b"\0", 2)
    return key.decode("latin-1"), (_inflated(text) if rest[0] else text).decode(errors="replace")


def _tags(data: bytes, source: Source) -> Metadata:
    """The section `tiff`."""
    tags: Metadata = {}
    texts: dict[str, str] = {}
    kept, profile = {}, b""
    for code, start, end in _chunks(data):
        name = code.decode("latin-1")
        try:
            if name in ("tEXt", "zTXt", "iTXt"):
                key, text = _text(name, data[start:end])
                texts[key] = f"{texts[key]}\n{text}" if key in texts else text
            elif name == "eXIf":
                tags = exif.parse(data[start:end].removeprefix(b"Exif\0\0"), source.drop) | tags
            elif name == "iCCP":
                profile = _inflated(data[start:end].partition(b"\0")[2][1:])
            elif name == "pHYs":
                *dots, metric = struct.unpack(">IIB", data[start:end])
                if not set(dots) & _DEFAULT_DENSITIES:
                    tags["resolution"] = [dots[0] / 100, dots[1] / 100, _CENTIMETRE] if metric else [*dots, 1]
            elif name in _KEPT_CHUNKS:
                kept[name] = blobs.pack(data[start:end])
        except (ValueError, struct.error, zlib.error):
            source.drop(f"a chunk {name}, which is corrupt or too long")
    if profile:
        tags.setdefault("tags", {})[str(exif.ICC_PROFILE)] = [UNDEFINED, blobs.pack(profile)]
    tags["xmp"] = texts.pop(_XMP, tags.get("xmp"))
    tags |= {
        "text": {key: text for key, text in texts.items() if not key.startswith(_OF_THE_FILE)},
        "chunks": kept,
    }
    return {key: value for key, value in tags.items() if value}


def pages(source: Source) -> Iterator[Page]:
    data = source.rest()
    images = decode(data, source.max_samples)
    tags = _tags(data, source)
    if images[0].shape[2:] in ((2,), (4,)):
        tags["extra_samples"] = [_UNASSOCIATED_ALPHA]
    if images[0].shape[2:] == (4,):
        tags["photometric"] = "rgb"
    if data[_COLOUR_TYPE] == _PALETTE:
        tags["classes"] = True
    for image in images:
        yield Page.of(Frame(image, {"tiff": dict(tags)} if tags else {}))


def _ancillary(page: Page) -> Iterator[tuple[str, bytes]]:
    """The name and content of each chunk that the metadata calls for."""
    tags = dict(page.metadata.get("tiff", {}))
    yield from (
        (name, blobs.unpack(text)) for name, text in tags.get("chunks", {}).items() if name in _KEPT_CHUNKS
    )
    tags["tags"] = dict(tags.get("tags", {}))
    if profile := tags["tags"].pop(str(exif.ICC_PROFILE), None):
        yield "iCCP", b"ICC\0\0" + zlib.compress(exif.entry_of(*profile).data)
    if "resolution" in tags:
        *dots, unit = tags["resolution"]
        density = (min(max(1, round(dot * _PER_METRE[unit])), 2**31 - 1) for dot in dots)
        yield "pHYs", struct.pack(">IIB", *density, unit > 1)
    xmp = tags.pop("xmp", "")
    if "thermal" in page.metadata:
        xmp = thermal.with_xmp(xmp, page.metadata["thermal"])
    for key, text in (tags.get("text", {}) | ({_XMP: xmp} if xmp else {})).items():
        keyword = key.replace("\0", " ").encode("latin-1", errors="replace")[:79] or b"Comment"
        yield "iTXt", keyword + bytes(5) + text.encode(errors="surrogateescape")
    if exif.has_content(tags):
        yield "eXIf", exif.block(tags, page.shape)


class Sink(BaseSink):
    keeps = ("tiff.camera", "png")

    def add(self, page: Page) -> None:
        if self.first:
            raise Error("PNG holds one frame, and there are more: use TIFF")
        self.first = page
        require_unsigned(page, "PNG", (1, 2, 3, 4))
        # Flattening sets the strides of axes of length 1 too, which the encoder insists on.
        data = memoryview(imagecodecs.png_encode(page.read().ravel().reshape(page.shape)))
        self.file.write(data[:_HEADER_END])
        for name, content in _ancillary(page):
            body = name.encode() + content
            self.file.write(struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body)))
        self.file.write(data[_HEADER_END:])
