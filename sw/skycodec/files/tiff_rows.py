"""The samples of one tifffile page, a row of strips or tiles at a time."""

import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import Shape, block_lines, dimensions
from .tiff_tags import JPEG_COMPRESSIONS

_LERC = 34887
_UNASSOCIATED_ALPHA = 2


def is_plain(page: Any) -> bool:
    """Whether any row can be read from its place in the file."""
    return (
        (page.compression, page.predictor, page.fillorder, page.imagedepth) == (1, 1, 1, 1)
        and not (page.is_tiled or page.is_subsampled)
        and (page.bitspersample in (8 * page.dtype.itemsize, *range(9, 16)) or _has_triples(page))
        and all(page.databytecounts)
    )


def _has_triples(page: Any) -> bool:
    return bool(page.bitspersample == 24 and page.dtype.kind == "u")


def _triples(data: bytes, byte_order: str) -> NDArray[np.uint32]:
    """Samples of 24 bits as GDAL has them: high byte first like any odd depth, but reversed in a big-endian file."""
    words = np.zeros((len(data) // 3, 4), np.uint8)
    words[:, :3] = np.frombuffer(data, np.uint8, 3 * len(words)).reshape(-1, 3)[
        :, :: -1 if byte_order == "<" else 1
    ]
    return words.view("<u4").ravel()


def plain_rows(file: IO[bytes], page: Any, shape: Shape, skip: int) -> Iterator[NDArray[Any]]:
    """Uncompressed rows, a block at a time: one strip may hold the whole picture."""
    planes, _, height, width, samples = page.shaped
    row_bytes = -(-width * samples * page.bitspersample // 8)
    strip_lines, lines = page.rowsperstrip, block_lines(shape, page.dtype)

    def read(strip: int, first: int, count: int) -> NDArray[Any]:
        file.seek(page.dataoffsets[strip] + skip + first * row_bytes)
        data = file.read(count * row_bytes)
        if min(first * row_bytes + len(data), page.databytecounts[strip]) < (first + count) * row_bytes:
            raise Error(f"strip {strip} is too short for {dimensions(shape)}")
        if _has_triples(page):
            return _triples(data, page.parent.byteorder)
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


def fill_value(nodata: str | None, dtype: np.dtype[Any]) -> Any:
    """The sample that GDAL makes of a nodata value, however it is spelt; None if there is none."""
    try:
        value = float((nodata or "").replace(",", "."))
    except ValueError:
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)  # Programs print it with too few digits, which may round it up.
        return dtype.type(min(max(value, -largest), largest) if math.isfinite(value) else value)
    if dtype.kind == "b" or math.isnan(value):
        return 0
    limits = np.iinfo(dtype)
    exact = int(nodata) if nodata and nodata.lstrip("+-").isdecimal() else value
    return round(min(max(exact, limits.min), limits.max))


class _Segment(NamedTuple):
    """A strip or tile as (rows, columns, samples), and where LERC says that integers are no data."""

    samples: NDArray[Any]
    holes: NDArray[np.bool_] | None = None


def _lerc(data: bytes, page: Any, columns: int, samples: int) -> _Segment:
    """LERC keeps a mask beside the values, which tifffile does not ask for."""
    import imagecodecs

    values, valid = imagecodecs.lerc_decode(data, masks=True)
    if valid is not None and valid.ndim == 3:  # Bands that differ in their NaN are stored one after another.
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    elif values.ndim == 3 and values.shape[1:] != (columns, values.shape[2]):
        values = np.moveaxis(values, 0, -1)
    values = np.atleast_3d(values)
    holes = np.zeros((*values.shape[:2], 1), np.bool_) if valid is None else ~np.atleast_3d(valid)
    if values.shape[2] == samples - 1 and tuple(page.extrasamples[-1:]) == (_UNASSOCIATED_ALPHA,):
        alpha = np.where(holes, 0, 255).astype(values.dtype)  # GDAL stores a binary alpha band as the mask.
        return _Segment(np.concatenate([np.where(holes, 0, values), alpha], axis=2))
    if values.dtype.kind == "f":
        return _Segment(np.where(holes, np.nan, values))
    return _Segment(np.where(holes, 0, values), np.logical_or.reduce(holes, axis=2))


def _segment(data: bytes, index: int, page: Any, columns: int) -> _Segment:
    samples = page.shaped[-1]
    if page.compression == _LERC:
        return _lerc(data, page, columns, samples)
    if page.compression in JPEG_COMPRESSIONS and page.shaped[0] > 1 and not page.is_subsampled:
        import imagecodecs  # tifffile would ask for each plane to be read as RGB.

        return _Segment(
            imagecodecs.jpeg_decode(data, tables=page.jpegtables, header=page.jpegheader)[..., None]
        )
    if (
        _has_triples(page)
        and page.predictor == 1
        and page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS
    ):
        values = _triples(bytes(tifffile.TIFF.DECOMPRESSORS[page.compression](data)), page.parent.byteorder)
        return _Segment(
            values[: len(values) - len(values) % (columns * samples)].reshape(-1, columns, samples)
        )
    segment, *_ = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
    return _Segment(segment[0])


def _segment_rows(file: IO[bytes], page: Any, fill: Any) -> Iterator[_Segment]:
    planes, _, height, width, samples = page.shaped
    lines, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    down, across = -(-height // lines), -(-width // columns)
    for row in range(down):
        block = np.empty((min(lines, height - row * lines), width, planes, samples), page.dtype)
        holes = np.zeros(block.shape[:2], np.bool_)
        for plane, column in np.ndindex(planes, across):
            index, span = (
                (plane * down + row) * across + column,
                slice(column * columns, (column + 1) * columns),
            )
            area = block[:, span, plane]
            if not (page.dataoffsets[index] and page.databytecounts[index]):
                area[:] = 0 if fill is None else fill  # GDAL leaves empty tiles out of a sparse file.
                continue
            file.seek(page.dataoffsets[index])
            segment = _segment(file.read(page.databytecounts[index]), index, page, columns)
            inside = (slice(area.shape[0]), slice(area.shape[1]))
            if segment.samples[inside].shape != area.shape:
                raise Error(
                    f"strip or tile {index} holds {dimensions(segment.samples.shape)} samples, which are too few"
                )
            area[:] = segment.samples[inside]
            if segment.holes is not None:
                holes[:, span] |= segment.holes[inside]
                area[segment.holes[inside]] = 0 if fill is None else fill
        yield _Segment(block, holes)


def decoded_rows(file: IO[bytes], page: Any, shape: Shape, fill: Any = None) -> Iterator[NDArray[Any]]:
    """One row of tiles, or one strip, at a time. `fill` stands for the samples that the file leaves out."""
    return (block.reshape(len(block), *shape[1:]) for block, _ in _segment_rows(file, page, fill))


def may_hide_mask(page: Any) -> bool:
    """Whether the page is LERC of integers, whose mask no sample can stand for without a nodata value."""
    return bool(page.compression == _LERC and page.dtype.kind != "f" and page.imagedepth == 1)


def hidden_mask(file: IO[bytes], page: Any) -> Iterator[NDArray[Any]]:
    """The rows of that mask."""
    return (holes for _, holes in _segment_rows(file, page, None) if holes is not None)
