"""TIFF and BigTIFF through tifffile, read a row of strips or tiles at a time and written uncompressed."""

import logging
import math
import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import IO, Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from skycodec_model.errors import Error

from . import tiff_tags
from .page import BLOCK_BYTES, MAX_SAMPLES, Page, block_lines, check_size, dimensions
from .sink import BaseSink
from .source import Source

#: Offsets in a classic TIFF have 32 bits; this leaves room for a page's tags.
CLASSIC_BYTES = 2**32 - 2**26

_DNG_VERSION = 50706
_SENSOR_PHOTOMETRICS = (32803, 34892)
_CAMERA_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)

_complaints: ContextVar[list[logging.LogRecord] | None] = ContextVar("complaints", default=None)


def _intercept(record: logging.LogRecord) -> bool:
    complaints = _complaints.get()
    if complaints is not None:
        complaints.append(record)
    return complaints is None


logging.getLogger("tifffile").addFilter(_intercept)


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise the faults that tifffile only logs before it carries on with a guess."""
    complaints: list[logging.LogRecord] = []
    token = _complaints.set(complaints)
    try:
        yield
    finally:
        _complaints.reset(token)
    for record in complaints:
        # The standard tells readers to skip a tag of an unknown type.
        if record.levelno >= logging.ERROR and "invalid data type" not in record.getMessage():
            raise Error(f"its tags are cut short or corrupt ({record.getMessage()})")


def _count_directories(file: IO[bytes], size: int) -> int:
    """Follow the chain of directories, which tifffile would end quietly at a break."""
    head = file.read(4)
    order = "<" if head.startswith(b"II") else ">"
    counter, entry_bytes, pointer, at = ("Q", 20, "Q", 8) if b"+" in head else ("H", 12, "I", 4)
    seen: set[int] = set()

    def number(code: str, offset: int) -> int:
        if offset + struct.calcsize(code) > size:
            raise Error(f"it is cut short in its list of pages, at byte {size}")
        file.seek(offset)
        return int(struct.unpack(order + code, file.read(struct.calcsize(code)))[0])

    while offset := number(pointer, at):
        if offset in seen:
            raise Error("its list of pages runs in a circle")
        seen.add(offset)
        at = offset + struct.calcsize(counter) + number(counter, offset) * entry_bytes
    file.seek(0)
    return len(seen)


def _check_extent(page: Any, size: int) -> None:
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    if end > size:
        raise Error(f"it is cut short: samples run to byte {end}, and it has {size}")


def _is_camera_raw(first: Any, nested: list[Any]) -> bool:
    """Whether the first picture is only a preview, or the samples need a maker's decoder."""
    if any(page.sampleformat == tifffile.SAMPLEFORMAT.IEEEFP for page in (first, *nested)):
        return False  # LibRaw would round the samples of a floating-point DNG to a scale of its own.
    return _DNG_VERSION in first.tags or any(
        page.compression in _CAMERA_COMPRESSIONS
        or (page is not first and page.photometric in _SENSOR_PHOTOMETRICS)
        for page in (first, *nested)
    )


def pages(source: Source) -> Iterator[Page]:
    size = source.spool()
    count = _count_directories(source.file, size)
    if not count:
        return
    with _strictly():
        tiff = source.stack.enter_context(tifffile.TiffFile(source.file, name="TIFF", is_scanimage=False))

    def directories() -> Iterator[Any]:
        for index in range(count):
            with _strictly():
                page = tiff.pages.get(index)
                family = [page, *(page.pages or ())]
            yield from family

    first, *nested = (page for _, page in zip(range(8), directories(), strict=False))
    if _is_camera_raw(first, nested):
        from . import camera

        for page in (first, *nested):
            if page.dataoffsets:
                _check_extent(page, size)
        yield from camera.pages(source)
        return
    found = False
    for page in directories():
        if not (page.is_reduced or page.is_mask):
            found = True
            yield from _slices(source, page, _stacked(tiff, page) if count == 1 else 1)
    if not found:  # An overview that was saved on its own.
        yield from _slices(source, first, 1)


def _stacked(tiff: Any, page: Any) -> int:
    """The number of pictures behind a lone directory: ImageJ and others save large stacks that way."""
    with _strictly():
        if tiff.is_imagej:
            return max(1, int(tiff.imagej_metadata.get("images", 1)) // page.samplesperpixel)
        if tiff.is_stk or (tiff.is_shaped and '"truncated"' in page.description):
            return int(tiff.series[0].size // page.size)
    return 1


def _slices(source: Source, page: Any, stacked: int) -> Iterator[Page]:
    """The pictures of one directory: one, unless it is a volume or a stack."""
    size = source.spool()
    if page.dtype is None:
        raise Error(f"samples of {page.bitspersample} bits in format {page.sampleformat} are not supported")
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)[: 2 + (page.samplesperpixel > 1)]
    check_size((min(shape[0], 1), *shape[1:]), source.max_samples)
    _check_extent(page, size)
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise Error(f"it has too few strips or tiles for {dimensions(shape)}")
    bits = page.bitspersample if isinstance(page.bitspersample, int) else None
    plain = (
        (page.compression, page.predictor, page.fillorder, page.imagedepth) == (1, 1, 1, 1)
        and not (page.is_tiled or page.is_subsampled)
        and bits in (8 * page.dtype.itemsize, *range(9, 16))
        and all(page.databytecounts)
    )
    if stacked > 1 and not (plain and page.dataoffsets[0] + stacked * page.nbytes <= size):
        raise Error(f"it is cut short: its description promises {stacked} pictures")
    if not plain:
        check_size(page.chunks, source.max_samples)
    metadata = tiff_tags.read(page)
    volume = None
    if page.imagedepth > 1:
        check_size(page.shaped, source.max_samples)
        volume = np.moveaxis(page.asarray(squeeze=False), 0, -1).reshape(-1, *shape)
    for index in range(stacked * page.imagedepth):
        blocks: Any
        if volume is not None:
            blocks = partial(iter, [volume[index]])
        elif plain:
            blocks = partial(_plain_rows, source.file, page, shape, index * page.nbytes)
        else:
            blocks = partial(_decoded_rows, source.file, page, shape)
        streamed = plain or (volume is None and (page.tilelength or page.rowsperstrip) <= 1024)
        yield Page(shape, page.dtype, blocks, metadata, bits, streamed)


def _plain_rows(file: IO[bytes], page: Any, shape: tuple[int, ...], skip: int) -> Iterator[NDArray[Any]]:
    """Uncompressed rows, a block at a time: one strip may hold the whole picture."""
    planes, _, height, width, samples = page.shaped
    row_bytes = -(-width * samples * page.bitspersample // 8)
    strip_lines, lines = page.rowsperstrip, block_lines(shape, page.dtype)

    def read(strip: int, first: int, count: int) -> NDArray[Any]:
        file.seek(page.dataoffsets[strip] + skip + first * row_bytes)
        data = file.read(count * row_bytes)
        if min(first * row_bytes + len(data), page.databytecounts[strip]) < (first + count) * row_bytes:
            raise Error(f"strip {strip} is too short for {dimensions(shape)}")
        if page.bitspersample % 8:
            import imagecodecs

            return imagecodecs.packints_decode(data, page.dtype, page.bitspersample, runlen=width * samples)
        return np.frombuffer(data, page.dtype.newbyteorder(page.parent.byteorder))

    strips = -(-height // strip_lines)
    for strip in range(strips):
        strip_height = min(strip_lines, height - strip * strip_lines)
        for first in range(0, strip_height, lines):
            count = min(lines, strip_height - first)
            parts = [read(plane * strips + strip, first, count) for plane in range(planes)]
            yield (parts[0] if planes == 1 else np.stack(parts, axis=-1)).reshape(count, *shape[1:])


def _decoded_rows(file: IO[bytes], page: Any, shape: tuple[int, ...]) -> Iterator[NDArray[Any]]:
    """One row of tiles, or one strip, at a time."""
    planes, _, height, width, samples = page.shaped
    lines, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    down, across = -(-height // lines), -(-width // columns)
    for row in range(down):
        block = np.empty((min(lines, height - row * lines), width, planes, samples), page.dtype)
        for plane, column in np.ndindex(planes, across):
            index = (plane * down + row) * across + column
            area = block[:, column * columns : (column + 1) * columns, plane]
            if not (page.dataoffsets[index] and page.databytecounts[index]):
                area[:] = page.nodata  # GDAL leaves empty tiles out of a sparse file.
                continue
            file.seek(page.dataoffsets[index])
            data = file.read(page.databytecounts[index])
            segment, *_ = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
            area[:] = segment[0, : area.shape[0], : area.shape[1]]
        yield block.reshape(len(block), *shape[1:])


class Sink(BaseSink):
    seeks = True
    keeps = ("tiff", "geotiff", "nodata", "bayer", "thermal")
    tiff: Any = None
    big = False

    def add(self, page: Page) -> None:
        end = self.file.seek(0, os.SEEK_END)
        if not self.big and end + math.prod(page.shape) * page.dtype.itemsize > CLASSIC_BYTES:
            self._become_big()
        if self.tiff is None:
            self.tiff = tifffile.TiffWriter(
                tifffile.FileHandle(self.file, mode="wb", name="TIFF"), bigtiff=self.big
            )
        self.tiff.write(
            (block.astype(page.dtype, copy=False).tobytes() for block in page.blocks()),
            shape=page.shape if page.bands > 1 else page.shape[:2],
            dtype=page.dtype,
            planarconfig="contig" if page.bands > 1 else None,
            rowsperstrip=max(1, block_lines(page.shape, page.dtype) // 4),
            software=False,
            metadata=None,
            **tiff_tags.write_options(page),
        )

    def _become_big(self) -> None:
        """Start again as BigTIFF. A sequence from a pipe does not say in advance how long it is."""
        self.big = True
        if self.tiff is None:
            return
        self.finish()
        self.tiff = None
        beside = os.path.dirname(self.file.name) if isinstance(self.file.name, str) else None
        with tempfile.TemporaryFile(dir=beside) as copy, ExitStack() as stack:
            self.file.seek(0)
            shutil.copyfileobj(self.file, copy, BLOCK_BYTES)
            copy.seek(0)
            self.file.seek(0)
            self.file.truncate()
            for page in pages(Source(copy, stack, MAX_SAMPLES)):
                self.add(page)

    def finish(self) -> None:
        self.tiff.close()
