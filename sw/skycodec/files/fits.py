"""FITS. Every image HDU is a page, with its rows in the order in which they are stored.

The planes of a cube are bands if there are few enough, and otherwise a sequence. Empty HDUs and small tables travel
with the image after them, or else the last one, so that every HDU keeps its number.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from ..extras import require
from . import bayer, blobs
from .fits_header import BLOCK_BYTES, Header, keyword, lines_of
from .fits_header import CARD_BYTES as CARD_BYTES
from .page import MAX_BANDS, Frame, Metadata, Page, check_size
from .scale import narrowest
from .sink import BaseSink
from .source import Source

#: Keywords that describe how the samples are stored, and are therefore written afresh.
_STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|BSCALE|BZERO|CHECKSUM|DATASUM|END"
)
#: Keywords of a tile-compressed image that its decoder needs, and the others that belong to the compression.
_TILING = re.compile(
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|T(FIELDS|HEAP|(TYPE|FORM)\d+)|"
    r"Z(IMAGE|CMPTYPE|BITPIX|NAXIS\d*|(TILE|NAME|VAL)\d+|MASKCMP|QUANTIZ|DITHER0|SCALE|ZERO|BLANK)"
)
_UNTILING = re.compile(
    r"T(SCAL|ZERO|UNIT|DIM|NULL|DISP)\d+|Z(SIMPLE|TENSION|EXTEND|BLOCKED|[PG]COUNT|HECKSUM|DATASUM)"
)
_CHECKSUMS = re.compile("CHECKSUM|DATASUM|END")
#: A table is kept if it has no more bytes than the first, and its text in the metadata no more than the second.
_TABLE_BYTES, _TABLE_TEXT = 1 << 22, 1 << 16
#: Astropy's tables swap the warning filters, which two threads at once would leave swapped.
_ASTROPY = threading.Lock()


class _Hdu(NamedTuple):
    header: Header
    #: Where the data begin.
    start: int

    @property
    def is_tiled(self) -> bool:
        return self.header.get("XTENSION") == "BINTABLE" and self.header.get("ZIMAGE") is True

    @property
    def is_image(self) -> bool:
        plain = self.header.get("XTENSION", "IMAGE") in ("IMAGE", "IUEIMAGE") and not self.header.has_groups
        return plain or self.is_tiled

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header.shape("Z" if self.is_tiled else "")

    @property
    def is_picture(self) -> bool:
        return self.is_image and min(self.shape, default=0) > 0

    def data(self, source: Source) -> bytes:
        source.file.seek(self.start)
        return source.read(self.header.data_bytes)


def _descriptive(lines: list[str]) -> list[str]:
    return [line for line in lines if not _STRUCTURAL.fullmatch(keyword(line))]


def cards(header: Any) -> list[str]:
    """The lines of an Astropy header that are worth keeping, as `fits.cards` of the metadata."""
    return _descriptive(lines_of(header.tostring(endcard=False, padding=False)))


def _plain_scaling(dtype: np.dtype[Any]) -> list[Any]:
    """BITPIX, BSCALE and BZERO for a type. FITS has unsigned bytes, and signed wider integers."""
    bits = 8 * dtype.itemsize
    if dtype.kind == "f":
        return [-max(bits, 32), 1, 0]
    return [bits, 1, {"i": -128 * (bits == 8), "u": (1 << (bits - 1)) * (bits > 8)}[dtype.kind]]


def _physical(stored: NDArray[Any], header: Header) -> tuple[NDArray[Any], Metadata]:
    """The values that the samples stand for, and the scaling unless their type implies it."""
    factor, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    stored = stored.astype(stored.dtype.newbyteorder("="))
    if (factor, zero) == (1, 0):
        return stored, {}
    if stored.dtype.kind == "f":
        return stored * factor + zero, {}
    scaling = [8 * stored.itemsize, factor, zero]
    other = np.dtype(f"{'i' if stored.dtype.kind == 'u' else 'u'}{stored.itemsize}")
    if scaling == _plain_scaling(other):
        return stored.view(other) + other.type(int(zero)), {}
    if factor == 1 and zero == int(zero):
        dtype, _ = narrowest(int(stored.min()) + int(zero), int(stored.max()) + int(zero))
        return (stored.astype(np.int64) + int(zero)).astype(dtype), {"scaling": scaling}
    values = stored.astype(np.float64) * factor + zero
    if isinstance(header.get("BLANK"), int):
        values[stored == header.get("BLANK")] = np.nan
    # Single precision will do if it tells every step from the next with room to spare.
    single = stored.itemsize <= 2 and abs(zero) < 2**20 * abs(factor) and 1e-30 < abs(factor) < 1e30
    return values.astype(np.float32 if single else np.float64), {"scaling": scaling}


def _hdus(source: Source) -> Iterator[_Hdu]:
    size, at = source.spool(), 0
    while (block := source.read(BLOCK_BYTES)).strip(b"\0 \r\n"):
        lines: list[str] = []
        known = block.startswith(b"XTENSION" if at else b"SIMPLE")
        while "END" not in (keywords := [line[:8].rstrip() for line in lines_of(block.decode("latin-1"))]):
            if not (known and block):
                break
            lines += lines_of(block.decode("latin-1"))
            block = source.read(BLOCK_BYTES)
        if not (known and block):
            raise Error(f"the header at byte {at} is cut short or corrupt")
        start = at + len(lines) * CARD_BYTES + BLOCK_BYTES
        lines += lines_of(block.decode("latin-1"))[: keywords.index("END")]
        while not lines[-1]:
            lines.pop()
        header = Header(lines)
        end = start + header.data_bytes
        if end > max(size, start):  # Many programs leave out the padding of the last block.
            raise Error(f"it is cut short: its data runs to byte {end}, and it has {size}")
        yield _Hdu(header, start)
        at = source.file.seek(end + (-end % BLOCK_BYTES))


def _new_header(bitpix: int, shape: list[int], *, primary: bool) -> Header:
    header = Header()
    header["SIMPLE" if primary else "XTENSION"] = True if primary else "IMAGE"
    header["BITPIX"], header["NAXIS"] = bitpix, len(shape)
    for axis, length in enumerate(reversed(shape), 1):
        header[f"NAXIS{axis}"] = length
    if primary:
        header["EXTEND"] = True
    else:
        header["PCOUNT"], header["GCOUNT"] = 0, 1
    return header


def _untiled(hdu: _Hdu, source: Source) -> tuple[NDArray[Any], Header]:
    """The stored samples and the header of a tile-compressed image. Astropy is shown only what it needs."""
    fits = require("astropy.io.fits", "fits")
    header, table = Header(hdu.header.lines), Header()
    for key in filter(_TILING.fullmatch, hdu.header):
        table[key] = header.get(key)
    if header.bitpix("Z") > 0 and type(blank := header.get("BLANK", header.get("ZBLANK"))) is int:
        table["BLANK"] = header["BLANK"] = blank
    data = hdu.data(source)
    file = _new_header(8, [], primary=True).encode() + table.encode() + data + bytes(-len(data) % BLOCK_BYTES)
    with _ASTROPY, fits.open(io.BytesIO(file), do_not_scale_image_data=True) as hdus:
        stored = hdus[1].data
    header.remove(_TILING)
    header.remove(_UNTILING)
    return stored, header


def _picture(hdu: _Hdu, source: Source) -> tuple[NDArray[Any], Metadata]:
    check_size(hdu.shape, source.max_samples)
    if hdu.is_tiled:
        stored, header = _untiled(hdu, source)
    else:
        header, bitpix = hdu.header, hdu.header.bitpix()
        dtype = "u1" if bitpix == 8 else f">{'i' if bitpix > 0 else 'f'}{abs(bitpix) // 8}"
        stored = np.frombuffer(hdu.data(source), dtype, math.prod(hdu.shape)).reshape(hdu.shape)
    for key in ("BSCALE", "BZERO"):
        if type(header.get(key, 1)) not in (int, float):
            raise Error(f"its header says {key} = {header.get(key)}")
    values, scaling = _physical(stored, header)
    metadata: Metadata = {"fits": {"cards": _descriptive(header.lines), **scaling}}
    if values.dtype.kind != "f" and type(header.get("BLANK")) is int:
        metadata["nodata"] = str(header.get("BLANK") + int(header.get("BZERO", 0)))
    if math.prod(values.shape[:-2]) == 1 and (pattern := bayer.from_cards(header)):
        metadata["bayer"] = {"pattern": pattern}
    return values, metadata


def _passenger(index: int, hdu: _Hdu, source: Source) -> list[Any]:
    """The cards and the data of an HDU that is no picture. One that is too large leaves an empty HDU of its name."""
    header = Header(hdu.header.lines)
    header.remove(_CHECKSUMS)
    small = header.data_bytes <= (0 if source.samples_only else _TABLE_BYTES)
    if small and len(text := blobs.pack(hdu.data(source))) <= _TABLE_TEXT:
        return [header.lines, text]
    warnings.warn(f"{source.name}: HDU {index} is not an image and was left out", stacklevel=2)
    names = [line for line in header.lines if keyword(line) in ("EXTNAME", "EXTVER")]
    return [_new_header(8, [], primary=not index).lines + names, ""]


def pages(source: Source) -> Iterator[Page]:
    hdus = list(_hdus(source))
    last = max((index for index, hdu in enumerate(hdus) if hdu.is_picture), default=len(hdus))
    waiting: Metadata = {}
    for index, hdu in enumerate(hdus[: last + 1]):
        if index == 0 and not hdu.shape:
            waiting["primary"] = _descriptive(hdu.header.lines)
        elif not hdu.is_picture:
            waiting.setdefault("before", []).append(_passenger(index, hdu, source))
        else:
            values, metadata = _picture(hdu, source)
            after = [_passenger(*pair, source) for pair in enumerate(hdus) if pair[0] > last == index]
            yield from _split(values, metadata, waiting, {"after": after} if after else {})
            waiting = {}


def _split(values: NDArray[Any], metadata: Metadata, before: Metadata, after: Metadata) -> Iterator[Page]:
    """The pages of one HDU. The first takes the HDUs `before` it along, and the last those `after` it."""
    section = {key: value for key, value in metadata.pop("fits").items() if value}
    planes = values.reshape(-1, *np.atleast_2d(values).shape[-2:])
    if values.ndim > 3 or (values.ndim == 3 and not 1 < len(planes) <= MAX_BANDS):
        section["axes"] = list(values.shape[:-2])
    if values.ndim == 1:
        section["line"] = True
    if len(planes) > MAX_BANDS:
        for index, plane in enumerate(planes):
            own = (before if index == 0 else {}) | (after if index == len(planes) - 1 else {})
            yield Page.of(Frame(plane, {**metadata, "fits": {**section, **own, "plane": index}}))
    else:
        image = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
        section |= before | after
        yield Page.of(Frame(image, metadata | ({"fits": section} if section else {})))


def _stored(values: NDArray[Any], section: Metadata) -> tuple[NDArray[Any], list[Any]]:
    """Big-endian samples, and their BITPIX, BSCALE and BZERO."""
    bitpix, factor, zero = scaling = section.get("scaling", _plain_scaling(values.dtype))
    if bitpix < 0:
        return values.astype(f">f{-bitpix // 8}"), scaling
    dtype = np.dtype("u1" if bitpix == 8 else f">i{bitpix // 8}")
    if "scaling" not in section:
        return (values - values.dtype.type(zero)).astype(dtype), scaling
    with np.errstate(over="ignore"):
        steps = np.rint((values.astype(np.float64) - zero) / factor)
    limits = np.iinfo(dtype)
    if type(blank := Header(section.get("cards", ())).get("BLANK")) is int:
        steps[np.isnan(steps)] = blank
    if not np.all((steps >= limits.min) & (steps < limits.max + 1)):  # Lossy coding has overshot.
        return _stored(values, {})
    return steps.astype(dtype), scaling


def _blank(nodata: Any, dtype: np.dtype[Any], factor: float, zero: float) -> int | None:
    """The stored integer that stands for a nodata value, if one does."""
    try:
        blank = (Fraction(nodata) - Fraction(zero)) / Fraction(factor) if abs(float(nodata)) < 2**64 else None
    except (ValueError, TypeError):
        return None
    if (
        blank is None
        or blank.denominator != 1
        or not np.iinfo(dtype).min <= int(blank) <= np.iinfo(dtype).max
    ):
        return None
    return int(blank)


class Sink(BaseSink):
    keeps = ("fits", "nodata.integer", "bayer.pattern")

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.started = False
        #: The planes so far of a cube that comes as a sequence.
        self.cube: list[Frame] = []

    def add(self, page: Page) -> None:
        frame, section = page.frame(), page.metadata.get("fits", {})
        if self.cube and (
            section.get("plane") != len(self.cube)
            or (frame.image.shape, frame.image.dtype) != (self.cube[0].image.shape, self.cube[0].image.dtype)
        ):
            self.finish()
        if "plane" in section and frame.image.ndim == 2:
            self.cube.append(replace(frame, image=frame.image.copy()))
        else:
            self._put_image(np.moveaxis(np.atleast_3d(frame.image), -1, 0), frame.metadata)
            self._put_passengers(section.get("after", ()))

    def finish(self) -> None:
        if self.cube:
            self._put_image(np.stack([plane.image for plane in self.cube]), self.cube[0].metadata)
            self._put_passengers(self.cube[-1].metadata["fits"].get("after", ()))
            self.cube = []

    def _put(self, header: Header, data: bytes = b"") -> None:
        padding = b" " if header.get("XTENSION") == "TABLE" else b"\0"
        self.file.writelines([header.encode(), data, padding * (-len(data) % BLOCK_BYTES)])
        self.started = True

    def _put_passengers(self, hdus: list[Any]) -> None:
        for lines, text in hdus:
            header, data = Header(lines), blobs.unpack(text)
            header.remove(_CHECKSUMS)
            first = keyword(lines[0]) if lines else ""
            try:
                whole = first in ("SIMPLE", "XTENSION") and header.data_bytes == len(data)
            except Error:
                whole = False
            if not whole:
                raise Error("an HDU in metadata.fits is malformed: its cards do not describe its data")
            if first == "XTENSION" and not self.started:
                self._put(_new_header(8, [], primary=True))
            if first == "SIMPLE" and self.started:
                warnings.warn(
                    "left out the primary HDU of a later frame: a FITS file has only one", stacklevel=2
                )
            else:
                self._put(header, data)

    def _put_image(self, planes: NDArray[Any], metadata: Metadata) -> None:
        section = metadata.get("fits", {})
        if "primary" in section and (section["primary"] or not self.started):
            empty = _new_header(8, [], primary=not self.started)
            self._put(Header(empty.lines + _descriptive(section["primary"])))
        self._put_passengers(section.get("before", ()))
        axes = section.get("axes", [])
        if math.prod(axes) != len(planes):
            axes = [len(planes)] * (len(planes) > 1)
        line = section.get("line") and planes.shape[:2] == (1, 1)
        stored, (bitpix, factor, zero) = _stored(planes, section)
        header = _new_header(bitpix, [*axes, *planes.shape[2 if line else 1 :]], primary=not self.started)
        if (factor, zero) != (1, 0):
            header["BSCALE"], header["BZERO"] = factor, zero
        header = Header(header.lines + _descriptive(section.get("cards", [])))
        if bitpix < 0:
            header.remove(re.compile("BLANK"))  # Floating-point samples have NaN instead.
        elif (blank := _blank(metadata.get("nodata"), stored.dtype, factor, zero)) not in (
            None,
            header.get("BLANK"),
        ):
            header["BLANK"] = blank
        pattern = metadata.get("bayer", {}).get("pattern", ())
        if [len(row) for row in pattern] == [2, 2] and "BAYERPAT" not in header:
            header["BAYERPAT"] = "".join(pattern)
        self._put(header, stored.tobytes())
