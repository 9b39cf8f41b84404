"""SER, the video format of planetary cameras: a header, plain frames, and perhaps the time of each."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import Metadata, Page, dimensions
from .source import Source

_HEADER = struct.Struct("<18x6I40s40s40s8xq")
_MONO, _RGB, _BGR = 0, 100, 101
_PATTERNS = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR", 16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}
#: Times count ticks of 100 ns from the start of year 1. The top two bits say which clock was read.
_TICKS_PER_SECOND, _TICKS_MASK = 10**7, (1 << 62) - 1
#: EXIF's tags, and its type for text.
_TIME, _TIME_ZONE, _TIME_FRACTION, _LENS_MODEL, _ASCII = "36867", "36881", "37521", "42036", 2
_PROBE_BYTES = 1 << 20


class _Header(NamedTuple):
    colour: int
    #: The specification calls this LittleEndian, but the programs that write SER mean the opposite.
    big_endian: int
    width: int
    height: int
    depth: int
    frames: int
    observer: bytes
    instrument: bytes
    telescope: bytes
    start: int


def _byte_order(header: _Header, data: bytes) -> str:
    """The usual meaning of the flag, unless the other order is plainly smoother: the wrong one magnifies noise."""

    def roughness(order: str) -> NDArray[Any]:
        """In all, and as a share of the range: swapping bytes can make a picture seem smooth by either alone."""
        samples = np.frombuffer(data, f"{order}u2", len(data) // 2).astype(np.int64)
        total = np.abs(samples[6:] - samples[:-6]).sum()  # Samples six apart have one colour.
        return np.array([total, total / max(np.ptp(samples), 1)])

    usual, other = "><" if header.big_endian else "<>"
    return other if np.all(2 * roughness(other) < roughness(usual)) else usual


def _metadata(header: _Header, ticks: int) -> Metadata:
    observer, instrument, telescope = (
        text.partition(b"\0")[0].strip().decode(errors="surrogateescape")
        for text in (header.observer, header.instrument, header.telescope)
    )
    exif = {_LENS_MODEL: [_ASCII, telescope]} if telescope else {}
    seconds, fraction = divmod(ticks & _TICKS_MASK, _TICKS_PER_SECOND)
    if 0 < seconds < (datetime.max - datetime.min).total_seconds() - 1:
        time = (datetime.min + timedelta(seconds=seconds)).isoformat(" ").replace("-", ":")
        texts = {_TIME: time, _TIME_ZONE: "+00:00", _TIME_FRACTION: f"{fraction:07}"}
        exif |= {tag: [_ASCII, text] for tag, text in texts.items()}
    tags = {
        key: value for key, value in {"artist": observer, "model": instrument, "exif": exif}.items() if value
    }
    metadata: Metadata = {"tiff": tags} if tags else {}
    if pattern := _PATTERNS.get(header.colour):
        metadata["bayer"] = {"pattern": [pattern[:2], pattern[2:]]}
    return metadata


def _reversed_bands(page: Page) -> Iterator[NDArray[Any]]:
    return (block[..., ::-1] for block in page.blocks())


def pages(source: Source) -> Iterator[Page]:
    size = source.spool()
    if size < _HEADER.size:
        raise Error("its header is cut short")
    header = _Header(*_HEADER.unpack(source.read(_HEADER.size)))
    if header.colour not in (_MONO, _RGB, _BGR, *_PATTERNS) or not 1 <= header.depth <= 16:
        raise Error(f"SER has no colour number {header.colour} with {header.depth} bits")
    bands, itemsize = 3 if header.colour >= _RGB else 1, 1 + (header.depth > 8)
    shape = (header.height, header.width, bands)[: 2 + (bands > 1)]
    frame_bytes = header.height * header.width * bands * itemsize
    end = _HEADER.size + header.frames * frame_bytes
    if size < end or size - end >= frame_bytes + 8 * header.frames:
        raise Error(
            f"its header promises {header.frames} frames of {dimensions(shape)}, which end at byte {end}, and it "
            f"has {size} bytes: the recording may have been cut off"
        )
    source.file.seek(end)
    stamps = source.read(8 * header.frames)
    if size > end and len(stamps) < 8 * header.frames:
        source.drop("its time stamps, which are cut short")
    times = np.frombuffer(stamps, "<i8").tolist() if len(stamps) == 8 * header.frames else None
    source.file.seek(_HEADER.size)
    order = (
        _byte_order(header, source.peek(min(frame_bytes, _PROBE_BYTES)))
        if itemsize == 2 and end > _HEADER.size
        else "<"
    )
    for index in range(header.frames):
        # The depth is not passed on: some programs put their samples in the high bits, and some in the low.
        for page in source.samples(shape, np.dtype(f"{order}u{itemsize}")):
            blocks = partial(_reversed_bands, page) if header.colour == _BGR else page.blocks
            ticks = times[index] if times else header.start * (index == 0)
            yield replace(page, blocks=blocks, metadata=_metadata(header, ticks))
