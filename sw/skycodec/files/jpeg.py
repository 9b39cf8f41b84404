"""JPEG. A radiometric one gives its sensor counts, any other its picture."""

import struct
import warnings
import zlib
from collections.abc import Iterator

import imagecodecs
import numpy as np

from skycodec_model.errors import Error

from . import blobs, dji, exif, flir, masks
from .ifd import UNDEFINED
from .page import Frame, Metadata, Page, check_size, dimensions
from .source import Source

_APP0, _APP1, _APP2, _APP3, _COMMENT, _START_OF_SCAN, _END = 0xE0, 0xE1, 0xE2, 0xE3, 0xFE, 0xDA, b"\xff\xd9"
_EXIF, _ICC = b"Exif\0", b"ICC_PROFILE\0"
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_LATITUDE = "2"
_START_OF_FRAME = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
#: Huffman coding spends at least a bit on a block of 8x8 pixels.
_MOST_PIXELS_PER_BYTE = 512


def _segments(data: bytes) -> tuple[dict[int, list[bytes]], bool]:
    """The payloads before the first scan, by marker, and whether the file goes on to its end marker."""
    found: dict[int, list[bytes]] = {}
    at = 2
    while _START_OF_SCAN not in found:
        if at + 4 > len(data):
            raise Error("the JPEG is cut short")
        lead, marker, length = struct.unpack_from(">BBH", data, at)
        if lead != 0xFF:
            raise Error(f"the JPEG is corrupt: there is no marker at byte {at}")
        if marker == 0xFF:  # A fill byte.
            at += 1
            continue
        found.setdefault(marker, []).append(data[at + 4 : at + 2 + length])
        at += 2 + length
    return found, data.find(_END, at) >= 0


def _tags(segments: dict[int, list[bytes]], source: Source) -> Metadata:
    """The section `tiff`."""

    def after(opening: bytes, marker: int) -> list[bytes]:
        return [
            payload[len(opening) :] for payload in segments.get(marker, ()) if payload.startswith(opening)
        ]

    tags = exif.parse(blocks[0][1:], source.drop) if (blocks := after(_EXIF, _APP1)) else {}
    if packets := after(_XMP, _APP1):
        tags["xmp"] = packets[0].rstrip(b"\0").decode(errors="surrogateescape")
    if len(packets) > 1 or after(_MORE_XMP, _APP1):
        source.drop("its XMP beyond the first packet")
    if profile := b"".join(
        part[2:] for part in sorted(after(_ICC, _APP2))
    ):  # Each part has a number and a count.
        tags.setdefault("tags", {})[str(exif.ICC_PROFILE)] = [UNDEFINED, blobs.pack(profile)]
    if comment := b"\n".join(after(b"", _COMMENT)).replace(b"\0", b"").strip():
        tags["text"] = {"Comment": comment.decode(errors="replace")}
    return tags


def _mask(data: bytes, height: int, width: int) -> str | None:
    """GDAL appends a deflated bit for each pixel, low bit first and set for data, and then the JPEG's length."""
    end, size = int.from_bytes(data[-4:], "little"), -(-height * width // 8)
    if not len(_END) <= end < len(data) - 4 or data[end - len(_END) : end] != _END:
        return None
    try:
        bits = zlib.decompressobj().decompress(data[end:-4], size + 1)
    except zlib.error:
        return None
    if len(bits) != size:
        return None
    return masks.pack(
        np.unpackbits(np.frombuffer(bits, np.uint8), count=height * width, bitorder="little") == 0
    )


def _with_tags(counts: Frame, tags: Metadata, preview_width: int) -> Page:
    """Sensor counts with the tags of the JPEG around them, which describe the preview."""
    tags = exif.rescaled(tags, preview_width / counts.image.shape[1]) if preview_width else tags
    tags.get("tags", {}).pop(str(exif.ICC_PROFILE), None)
    own = counts.metadata.get("tiff", {})
    if str(exif.TIME_TAKEN) not in tags.get("exif", {}):
        tags["exif"] = own.get("exif", {}) | tags.get("exif", {})
    if _LATITUDE not in tags.get("gps", {}):
        tags["gps"] = tags.get("gps", {}) | own.get("gps", {})
    tags = {key: value for key, value in tags.items() if value}
    return Page.of(Frame(counts.image, counts.metadata | ({"tiff": tags} if tags else {})))


def pages(source: Source) -> Iterator[Page]:
    data = source.rest()
    segments, complete = _segments(data)
    app1, app3 = segments.get(_APP1, []), segments.get(_APP3, [])
    headers = [segments[marker][0] for marker in segments if marker in _START_OF_FRAME]
    bits, height, width, bands = struct.unpack_from(">BHHB", headers[0]) if headers else (0, 0, 0, 0)
    tags = _tags(segments, source)
    by_flir = any(payload.startswith(flir.TAG) for payload in app1)
    further = {number: segments.get(_APP0 + number, []) for number in dji.FURTHER_SEGMENTS}
    # The XT S writes no end marker, and the counts come before the preview in any case.
    if not by_flir and (counts := dji.counts(app1, app3, height, width, further)):
        yield _with_tags(counts, tags, width)
        return
    if not complete:  # libjpeg would fill the missing part with gray.
        raise Error("the JPEG is cut short")
    if by_flir:
        yield _with_tags(flir.counts(app1, source.max_samples, source.drop), tags, width)
        return
    if not headers:
        raise Error("the JPEG has no frame header")
    if len(app3) > 1:
        warnings.warn(
            f"{source.name} may hold sensor counts of an unknown maker; its preview was read", stacklevel=2
        )
    check_size((height, width, bands), source.max_samples)
    if height * width > _MOST_PIXELS_PER_BYTE * len(data):
        raise Error(f"{len(data)} bytes of JPEG cannot hold {dimensions((height, width))} pixels")
    if bands == 4:
        source.drop("its colour space: the samples are CMYK, and inverted if Adobe's way")
    if not source.samples_only and (mask := _mask(data, height, width)):
        tags["mask"] = mask
    yield Page.of(Frame(imagecodecs.jpeg8_decode(data), {"tiff": tags} if tags else {}, bits))
