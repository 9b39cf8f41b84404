"""FITS, read through Astropy. Every image HDU is a page, with its rows in the order in which they are stored.

The planes of a cube are bands if there are few enough, and otherwise a sequence.
"""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from ..extras import require
from .page import MAX_BANDS, Frame, Metadata, Page, check_size
from .scale import narrowest
from .sink import BaseSink
from .source import Source

CARD_BYTES = 80
_BLOCK_BYTES = 2880
#: Keywords that describe how the samples are stored, and are therefore written afresh.
_STRUCTURAL = re.compile(
    r"(SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|GROUPS|BSCALE|BZERO|CHECKSUM|DATASUM|END)( |=|$)"
)
_ABSURD = re.compile(rb"NAXIS *= *\+?0*[1-9]\d{3,}|(NAXIS\d*|[PG]COUNT) *= *-\d+")


def cards(header: Any) -> list[str]:
    """The lines of an Astropy header that are worth keeping."""
    text = re.sub(r"[^ -~]", "?", header.tostring(endcard=False, padding=False))
    lines = (text[at : at + CARD_BYTES].rstrip() for at in range(0, len(text), CARD_BYTES))
    return [line for line in lines if not _STRUCTURAL.match(line)]


def _plain_scaling(dtype: np.dtype[Any]) -> list[Any]:
    """BITPIX, BSCALE and BZERO for a type. FITS has unsigned bytes, and signed wider integers."""
    bits = 8 * dtype.itemsize
    if dtype.kind == "f":
        return [-max(bits, 32), 1, 0]
    return [bits, 1, {"i": -128 * (bits == 8), "u": (1 << bits - 1) * (bits > 8)}[dtype.kind]]


def _physical(stored: NDArray[Any], header: Any) -> tuple[NDArray[Any], Metadata]:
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
        values[stored == header["BLANK"]] = np.nan
    # Single precision will do if it tells every step from the next with room to spare.
    single = stored.itemsize <= 2 and abs(zero) < 2**20 * abs(factor) and 1e-30 < abs(factor) < 1e30
    return values.astype(np.float32 if single else np.float64), {"scaling": scaling}


def _quietly() -> warnings.catch_warnings:
    """Astropy warns of every card that bends the standard; real damage is looked for here instead."""
    category = require("astropy.utils.exceptions", "fits").AstropyWarning
    return warnings.catch_warnings(action="ignore", category=category)


def _check_end(source: Source, last: Any, size: int) -> None:
    place = last.fileinfo()
    end = place["datLoc"] + place["datSpan"]
    # Many programs leave out the padding of the last block.
    if size < (end - _BLOCK_BYTES + 1 if hasattr(last, "compression_type") else place["datLoc"] + last.size):
        raise Error(f"it is cut short: its data runs to byte {end}, and it has {size}")
    source.file.seek(end)
    if source.file.read(_BLOCK_BYTES).strip(b"\0 \r\n"):
        raise Error(f"the header at byte {end} is cut short or corrupt")


class _Borrowed:
    """A file that Astropy reads through `read` alone, whatever its mode, and cannot close."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, count: int = -1) -> bytes:
        data = self._file.read(count)
        # Astropy believes any count of axes, and walks backwards through the file for a negative length.
        if data.startswith((b"SIMPLE  =", b"XTENSION=")):
            for at in range(0, _BLOCK_BYTES, CARD_BYTES):
                if card := _ABSURD.match(data[at : at + CARD_BYTES]):
                    raise Error(f"its header says {b' '.join(card[0].split()).decode()}")
        return data


def pages(source: Source) -> Iterator[Page]:
    fits = require("astropy.io.fits", "fits")
    size = source.spool()
    with _quietly():
        hdus = fits.open(
            _Borrowed(source.file), memmap=False, do_not_scale_image_data=True, lazy_load_hdus=False
        )
        _check_end(source, hdus[-1], size)
    primary: list[str] = []
    for index, hdu in enumerate(hdus):
        if not hdu.is_image:
            warnings.warn(f"{source.name}: HDU {index} is not an image and was left out", stacklevel=2)
            continue
        with _quietly():
            section: Metadata = {"cards": cards(hdu.header)}
            if not hdu.shape or 0 in hdu.shape:
                primary = section["cards"] if index == 0 else primary
                continue
            check_size(hdu.shape, source.max_samples)
            values, scaling = _physical(hdu.data, hdu.header)
            del hdu.data
        section["primary"], primary = primary, []
        yield from _split(values, section | scaling)


def _split(values: NDArray[Any], section: Metadata) -> Iterator[Page]:
    section = {key: value for key, value in section.items() if value}
    planes = values.reshape(-1, *np.atleast_2d(values).shape[-2:])
    if values.ndim > 3 or (values.ndim == 3 and not 1 < len(planes) <= MAX_BANDS):
        section["axes"] = list(values.shape[:-2])
    if len(planes) > MAX_BANDS:
        for index, plane in enumerate(planes):
            yield Page.of(Frame(plane, {"fits": {**section, "plane": index}}))
    else:
        image = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
        yield Page.of(Frame(image, {"fits": section} if section else {}))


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
    blanks = [
        int(match[1]) for card in section.get("cards", ()) if (match := re.match(r"BLANK += *(-?\d+)", card))
    ]
    if blanks:
        steps[np.isnan(steps)] = blanks[0]
    if not np.all((steps >= limits.min) & (steps < limits.max + 1)):  # Lossy coding has overshot.
        return _stored(values, {})
    return steps.astype(dtype), scaling


class Sink(BaseSink):
    keeps = ("fits",)

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.started = False
        #: The planes so far of a cube that comes as a sequence.
        self.cube: list[Frame] = []

    def add(self, page: Page) -> None:
        frame = replace(page.frame(), metadata=page.metadata.get("fits", {}))
        if self.cube and (
            frame.metadata.get("plane") != len(self.cube)
            or (frame.image.shape, frame.image.dtype) != (self.cube[0].image.shape, self.cube[0].image.dtype)
        ):
            self.finish()
        if "plane" in frame.metadata and frame.image.ndim == 2:
            self.cube.append(replace(frame, image=frame.image.copy()))
        else:
            self._put_image(np.moveaxis(np.atleast_3d(frame.image), -1, 0), frame.metadata)

    def finish(self) -> None:
        if self.cube:
            self._put_image(np.stack([plane.image for plane in self.cube]), self.cube[0].metadata)
            self.cube = []

    def _put_image(self, planes: NDArray[Any], section: Metadata) -> None:
        axes = section.get("axes", [])
        if math.prod(axes) != len(planes):
            axes = [len(planes)] * (len(planes) > 1)
        if "primary" in section and not self.started:
            self._put_header(8, [], {}, section["primary"])
        stored, (bitpix, factor, zero) = _stored(planes, section)
        scaling = {} if (factor, zero) == (1, 0) else {"BSCALE": factor, "BZERO": zero}
        self._put_header(bitpix, [*axes, *planes.shape[1:]], scaling, section.get("cards", []))
        self.file.write(stored.tobytes())
        self.file.write(bytes(-stored.nbytes % _BLOCK_BYTES))

    def _put_header(self, bitpix: int, shape: list[int], scaling: Metadata, kept: list[str]) -> None:
        fields = {"BITPIX": bitpix, "NAXIS": len(shape)}
        fields |= {f"NAXIS{axis}": length for axis, length in enumerate(reversed(shape), 1)}
        fields |= {"PCOUNT": 0, "GCOUNT": 1} if self.started else {"EXTEND": "T"}  # type: ignore[dict-item]
        lines = ["XTENSION= 'IMAGE   '" if self.started else f"SIMPLE  = {'T':>20}"]
        lines += [f"{key:<8}= {str(value).upper():>20}" for key, value in (fields | scaling).items()]
        lines += [card for card in kept if not _STRUCTURAL.match(card.upper().lstrip())]
        text = "".join(line.ljust(CARD_BYTES) for line in [*lines, "END"])
        self.file.write((text + " " * (-len(text) % _BLOCK_BYTES)).encode())
        self.started = True
