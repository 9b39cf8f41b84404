"""ENVI cubes: headerless samples in any of three orders, with a text header beside them. Either file may be named."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from . import envi_fields, envi_header
from .envi_header import Fields
from .page import Page, block_lines, check_size, dimensions
from .sidecars import beside
from .sink import BaseSink
from .source import Source

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_TYPES = (6, 9)
#: The axes of an (H, W, C) picture in the order in which each interleave stores them.
_INTERLEAVES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".envi", ".cube", ".hyspex")
#: Each band of a block is one read in BSQ, so blocks of a few rows would be slow.
_LEAST_LINES = 16


class _Layout(NamedTuple):
    """Where the samples lie."""

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    interleave: str
    offset: int = 0

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def runs(self, top: int, stored: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
        """The unbroken runs of a block that starts at this row and is in stored order, each with its place."""
        height, width, bands = self.shape
        if self.interleave != "bsq":
            yield self.offset + top * width * bands * self.dtype.itemsize, stored
            return
        for band, rows in enumerate(stored):
            yield self.offset + (band * height + top) * width * self.dtype.itemsize, rows


def _take_layout(fields: Fields) -> _Layout:
    """Read the layout, and remove its fields."""

    def whole(key: str, default: str | None = None) -> int:
        word = fields.pop(key, default)
        if word is None:
            raise Error(f"its ENVI header has no {key!r}")
        if not re.fullmatch(r"\+?[0-9]{1,18}(\.0)?", word := envi_header.scalar(word)):
            raise Error(f"the header's {key!r} must be a whole number in plain digits, not {word[:30]!r}")
        return int(word.removesuffix(".0"))

    shape, code = (whole("lines"), whole("samples"), whole("bands")), whole("data type")
    if code not in _TYPES:
        kind = "complex samples" if code in _COMPLEX_TYPES else "an unknown kind of samples"
        raise Error(f"the header's data type {code} stands for {kind}, which cannot be read")
    if whole("file compression", "0"):
        raise Error("its samples are compressed: unpack them with gunzip, and remove 'file compression'")
    for key in ("major frame offsets", "minor frame offsets"):
        if set(envi_header.members(fields.pop(key, ""))) - {"0"}:
            raise Error(f"it has {key}, which are not supported: convert it with gdal_translate")
    interleave = envi_header.scalar(fields.pop("interleave", "bsq" if shape[2] == 1 else "")).lower()
    if interleave not in _INTERLEAVES:
        raise Error(f"the header's 'interleave' must be bsq, bil or bip, not {interleave[:30]!r}")
    if "byte order" not in fields and np.dtype(_TYPES[code]).itemsize > 1:
        warnings.warn("the ENVI header has no 'byte order', so little-endian is assumed", stacklevel=2)
    if (order := whole("byte order", "0")) > 1:
        raise Error(f"the header's 'byte order' must be 0 or 1, not {order}")
    return _Layout(shape, np.dtype("<>"[order] + _TYPES[code]), interleave, whole("header offset", "0"))


def header_of(data: Path) -> Path | None:
    """The header, if this is the data file of a cube. Notes and statistics are named after the header as well."""
    header = envi_header.find(data)
    if header is None or data.suffix.lower() in _DATA_SUFFIXES or header.stem == data.name:
        return header
    try:
        return header if _take_layout(envi_header.read(header)).end == data.stat().st_size else None
    except Error:
        return None


def _data_of(header: Path) -> Path:
    found = [path for suffix in _DATA_SUFFIXES if (path := beside(header, suffix))]
    if len(found) != 1:
        which = " and ".join(path.name for path in found) or "no data file"
        raise Error(f"it is an ENVI header, with {which} beside it: name the data file instead")
    return found[0]


def _blocks(file: IO[bytes], layout: _Layout) -> Iterator[NDArray[Any]]:
    height, width, bands = layout.shape
    axes, lines = _INTERLEAVES[layout.interleave], max(block_lines(layout.shape, layout.dtype), _LEAST_LINES)
    for top in range(0, height, lines):
        shape = (min(lines, height - top), width, bands)
        stored = np.empty([shape[axis] for axis in axes], layout.dtype)
        for place, run in layout.runs(top, stored):
            file.seek(place)
            run[...] = np.frombuffer(file.read(run.nbytes), layout.dtype).reshape(run.shape)
        block = stored.transpose(np.argsort(axes))
        yield block if bands > 1 else block[..., 0]


def pages(source: Source) -> Iterator[Page]:
    if source.path is None:
        raise Error("it is the header of an ENVI cube, whose data file can only be found from a file name")
    header, file = header_of(source.path), source.file
    if header is None:
        header, source.path = source.path, _data_of(source.path)
        file = source.stack.enter_context(source.path.open("rb"))
    fields = envi_header.read(header)
    layout, size = _take_layout(fields), source.path.stat().st_size
    check_size((min(layout.shape[0], 1), *layout.shape[1:]), source.max_samples)
    if size < layout.end:
        raise Error(
            f"{source.path.name} is cut short: {dimensions(layout.shape)} samples of {layout.dtype.name} end at "
            f"byte {layout.end}, and it has {size}"
        )
    if size > layout.end:
        warnings.warn(
            f"{source.path.name}: left out {size - layout.end} bytes after the samples that {header.name} describes",
            stacklevel=2,
        )
    if Path(envi_header.unbraced(fields.get("description", ""))).name == source.path.name:
        del fields["description"]
    bands = layout.shape[2]
    metadata = {} if source.samples_only else envi_fields.read(fields, bands, source.drop)
    yield Page(
        layout.shape[: 2 + (bands > 1)], layout.dtype, lambda: _blocks(file, layout), metadata, streamed=True
    )


def data_path(target: Path) -> Path:
    """Where the samples go if this file is to be written, which may be the header."""
    return target.with_suffix(".img") if target.suffix.lower() == ".hdr" else target


def _header_name(data: Path) -> str:
    """The usual name, unless a header of that name belongs to another cube or would not be looked at."""
    header = envi_header.find(data)
    others = header and any(beside(header, suffix) not in (None, data) for suffix in _DATA_SUFFIXES)
    return "{name}.hdr" if others or (header and header.stem == data.name) else "{stem}.hdr"


class Sink(BaseSink):
    seeks = True
    keeps = ("geotiff", "nodata", "tiff.colours")

    def add(self, page: Page) -> None:
        if self.path is None:
            raise Error("ENVI is two files, so it cannot go into a pipe")
        if self.first:
            raise Error("an ENVI file holds one frame, and there are more: use TIFF")
        self.first = page
        # ENVI has neither signed bytes nor half precision.
        name = {"i1": "i2", "f2": "f4"}.get(page.dtype.str[1:], page.dtype.str[1:])
        suffix = self.path.suffix.lower()[1:]
        interleave = suffix if suffix in _INTERLEAVES else "bsq"
        layout, top = _Layout((page.shape[0], page.shape[1], page.bands), np.dtype(f"<{name}"), interleave), 0
        for block in page.rows(max(block_lines(page.shape, page.dtype), _LEAST_LINES)):
            stored = np.ascontiguousarray(
                np.atleast_3d(block).transpose(_INTERLEAVES[interleave]), layout.dtype
            )
            for place, run in layout.runs(top, stored):
                self.file.seek(place)
                self.file.write(run.tobytes())
            top += len(block)
        fields = dict(zip(("lines", "samples", "bands"), map(str, layout.shape), strict=True))
        code = next(code for code, known in _TYPES.items() if known == name)
        fields |= {"header offset": "0", "data type": str(code), "interleave": interleave, "byte order": "0"}

        def drop(what: str) -> None:
            warnings.warn(f"ENVI has no place for {what}, which TIFF keeps", stacklevel=2)

        if (colours := page.metadata.get("tiff", {}).get("photometric")) not in (
            None,
            "palette",
            "rgb",
            "minisblack",
        ):
            drop(f"the meaning of the samples ({colours})")
        kept = envi_fields.write(page.metadata, page.bands, drop)
        self.sidecars[_header_name(self.path)] = envi_header.text(
            fields | {"file type": "ENVI Standard"} | kept | fields
        )
