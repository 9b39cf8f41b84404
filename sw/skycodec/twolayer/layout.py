"""The file: parameters and the second layer, in application segments of the base JPEG (docs/baselines.md)."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.standard import jpeg
from skycodec_model.errors import DamageError, Error
from skycodec_model.header import Header

from .curves import MAPPINGS, stored_as

VERSION = 1
MAX_BITS = 32
RESIDUALS = ("ratio", "difference", "exact")
ORDERS = (3, 4, 5)

_MARKER = jpeg.APP0 + 9
_IDENTIFIER = b"skycodec\0"
#: Marker, length, identifier and the segment's index.
_SEGMENT = struct.Struct(f">BBH{len(_IDENTIFIER)}sI")
_CAPACITY = 2 + 0xFFFF - _SEGMENT.size
_FLAGS = ("signed", "band_axis", "smoothing", "colour_residuals")
_FIELDS = {
    "version": "B",
    "flags": "B",
    "mapping": "B",
    "order": "B",
    "residual": "B",
    "bits": "B",
    "itemsize": "B",
    "bands": "B",
    "base_bands": "B",
    "base_quality": "B",
    "width": "H",
    "height": "H",
    "low": "q",
    "high": "q",
    "offset": "I",
    "unit": "I",
    "metadata_bytes": "I",
    "pixels_crc": "I",
    "base_crc": "I",
    "second_crc": "I",
}
_HEAD = struct.Struct("<" + "".join(_FIELDS.values()))
_CRC = struct.Struct("<I")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """All that the decoder needs besides the two layers."""

    width: int
    height: int
    bands: int
    bits: int
    itemsize: int
    signed: bool
    band_axis: bool
    #: The image's smallest and largest sample.
    low: int
    high: int
    mapping: str
    order: int
    residual: str
    smoothing: bool
    colour_residuals: bool
    #: Added to both sides of a ratio, which keeps it finite at black.
    offset: int
    #: What 1 stands for in a difference.
    unit: int
    base_bands: int
    base_quality: int = 0
    #: Of the decoded base layer, on which the second layer was built.
    pixels_crc: int = 0
    #: For luminance, then for RGB one for each band.
    curves: tuple[NDArray[Any], ...] = ()
    #: As in a METADATA packet.
    metadata: bytes = b""

    @property
    def header(self) -> Header:
        """The raw image, described as a frame of a stream would be."""
        shared = ("width", "height", "bands", "bits", "itemsize", "signed", "band_axis")
        return Header(codec="slcc", **{name: getattr(self, name) for name in shared})

    @property
    def black(self) -> int:
        return min(self.low, 0)

    @property
    def base_shape(self) -> tuple[int, ...]:
        return (self.height, self.width) if self.base_bands == 1 else (self.height, self.width, 3)

    @property
    def second_bands(self) -> int:
        return self.bands if self.colour_residuals or self.residual == "exact" else 1

    def is_valid(self) -> bool:
        least = -(2**self.bits // 2) if self.signed else 0
        return (
            self.itemsize in (1, 2, 4, 8)
            and 8 <= self.bits <= min(MAX_BITS, 8 * self.itemsize)
            and {self.bands, self.base_bands} <= {1, 3}
            and min(self.width, self.height, self.offset, self.unit) >= 1
            and least <= self.low <= self.high < least + 2**self.bits
            and (self.bands == 3 or not self.colour_residuals)
            and all(np.isfinite(curve).all() for curve in self.curves)
        )


@dataclass(frozen=True)
class Contents:
    parameters: Parameters
    #: The JPEG without our segments and those that other programs added.
    base: bytes
    second: bytes
    #: What failed its CRC.
    damaged: tuple[str, ...]


def _head(parameters: Parameters, base: bytes, second: bytes) -> bytes:
    values = vars(parameters) | {
        "version": VERSION,
        "flags": sum(getattr(parameters, name) << bit for bit, name in enumerate(_FLAGS)),
        "mapping": MAPPINGS.index(parameters.mapping),
        "residual": RESIDUALS.index(parameters.residual),
        "metadata_bytes": len(parameters.metadata),
        "base_crc": zlib.crc32(base),
        "second_crc": zlib.crc32(second),
    }
    head = _HEAD.pack(*(values[name] for name in _FIELDS))
    head += b"".join(curve.tobytes() for curve in parameters.curves) + parameters.metadata
    return head + _CRC.pack(zlib.crc32(head))


def size(parameters: Parameters, base: bytes, second: int) -> int:
    """The bytes of a file whose second layer has `second` bytes."""
    body = len(_head(parameters, b"", b"")) + second
    return len(base) + body + _SEGMENT.size * -(-body // _CAPACITY)


def room(parameters: Parameters, base: bytes, budget: int) -> int:
    """The largest second layer with which the file fits `budget`."""
    full, rest = divmod(budget - len(base), _CAPACITY + _SEGMENT.size)
    return full * _CAPACITY + max(rest - _SEGMENT.size, 0) - len(_head(parameters, b"", b""))


def write(parameters: Parameters, base: bytes, second: bytes) -> bytes:
    """Our segments go straight after the JFIF segment, which must come first."""
    body = _head(parameters, base, second) + second
    cut = len(jpeg.SOI) + len(next(jpeg.segments(base))[1])
    pieces = [base[:cut]]
    for index, at in enumerate(range(0, len(body), _CAPACITY)):
        chunk = body[at : at + _CAPACITY]
        pieces += [_SEGMENT.pack(0xFF, _MARKER, _SEGMENT.size - 2 + len(chunk), _IDENTIFIER, index), chunk]
    return b"".join([*pieces, base[cut:]])


def _separate(data: bytes) -> tuple[bytes, bytes]:
    """The base layer, and the contents of our segments."""
    base, chunks = [jpeg.SOI], list[bytes]()
    for marker, segment in jpeg.segments(data):
        if marker == _MARKER and segment.startswith(_IDENTIFIER, 4):
            if len(segment) < _SEGMENT.size or _SEGMENT.unpack_from(segment)[-1] != len(chunks):
                raise DamageError(f"segment {len(chunks)} of the second layer is missing or out of order")
            chunks.append(segment[_SEGMENT.size :])
        elif marker == jpeg.APP14 or not (jpeg.APP0 < marker <= jpeg.APP15 or marker == jpeg.COMMENT):
            base.append(segment)  # The others are tags, which may be added without harm to the pixels.
    if not chunks:
        raise Error("this JPEG has no second layer: twolayer did not write it, or an editor removed it")
    return b"".join(base), b"".join(chunks)


def read(data: bytes) -> Contents:
    base, body = _separate(data)
    if len(body) < _HEAD.size:
        raise DamageError("the parameters of the second layer are cut")
    values = dict(zip(_FIELDS, _HEAD.unpack_from(body), strict=True))
    version, flags, mapping, residual = (values.pop(k) for k in ("version", "flags", "mapping", "residual"))
    if version != VERSION:
        raise Error(
            f"the second layer has format version {version}, and this release reads version {VERSION}"
        )
    if flags >> len(_FLAGS) or mapping >= len(MAPPINGS) or residual >= len(RESIDUALS):
        raise DamageError(
            f"the second layer has unknown flags {flags}, mapping {mapping} or residual {residual}"
        )
    dtype, count = stored_as(MAPPINGS[mapping], values["order"])
    shape = (4 if values["bands"] == 3 else 1, count)
    curves_end = _HEAD.size + shape[0] * count * np.dtype(dtype).itemsize
    end = curves_end + values.pop("metadata_bytes")
    if body[end : end + _CRC.size] != _CRC.pack(zlib.crc32(body[:end])):
        raise DamageError("the parameters of the second layer fail their CRC")
    second = body[end + _CRC.size :]
    checks = ("base", base, values.pop("base_crc")), ("second", second, values.pop("second_crc"))
    parameters = Parameters(
        **values,
        **{name: bool((flags >> bit) & 1) for bit, name in enumerate(_FLAGS)},
        mapping=MAPPINGS[mapping],
        residual=RESIDUALS[residual],
        curves=tuple(np.frombuffer(body[_HEAD.size : curves_end], dtype).reshape(shape)),
        metadata=body[curves_end:end],
    )
    if not parameters.is_valid():
        raise DamageError("the parameters of the second layer contradict each other")
    damaged = tuple(
        f"the {name} layer fails its CRC" for name, layer, crc in checks if zlib.crc32(layer) != crc
    )
    return Contents(parameters, base, second, damaged)
