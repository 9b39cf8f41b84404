"""JPEG. A radiometric one gives its sensor counts, any other its picture."""

import struct
import warnings
from collections.abc import Iterator

import imagecodecs

from skycodec_model.errors import Error

from . import dji, flir
from .page import Frame, Page, check_size, dimensions
from .source import Source

_APP1, _APP3, _START_OF_SCAN, _END = 0xE1, 0xE3, 0xDA, b"\xff\xd9"
_START_OF_FRAME = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
#: Huffman coding spends at least a bit on a block of 8x8 pixels.
_MOST_PIXELS_PER_BYTE = 512


def _segments(data: bytes) -> dict[int, list[bytes]]:
    """The payloads before the first scan, by marker."""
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
    if data.find(_END, at) < 0:  # libjpeg would fill the missing part with gray.
        raise Error("the JPEG is cut short")
    return found


def pages(source: Source) -> Iterator[Page]:
    data = source.rest()
    segments = _segments(data)
    app1, app3 = segments.get(_APP1, []), segments.get(_APP3, [])
    if any(payload.startswith(flir.TAG) for payload in app1):
        yield Page.of(flir.counts(app1, source.max_samples))
        return
    headers = [segments[marker][0] for marker in segments if marker in _START_OF_FRAME]
    if not headers:
        raise Error("the JPEG has no frame header")
    bits, height, width, bands = struct.unpack_from(">BHHB", headers[0])
    if thermal := dji.counts(app1, app3, height, width):
        yield Page.of(thermal)
        return
    if len(app3) > 1:
        warnings.warn(
            f"{source.name} may hold sensor counts of an unknown maker; its preview was read", stacklevel=2
        )
    check_size((height, width, bands), source.max_samples)
    if height * width > _MOST_PIXELS_PER_BYTE * len(data):
        raise Error(f"{len(data)} bytes of JPEG cannot hold {dimensions((height, width))} pixels")
    yield Page.of(Frame(imagecodecs.jpeg8_decode(data), bits=bits))
