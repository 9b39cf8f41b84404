"""Sensor counts in a DJI radiometric JPEG: bare little-endian samples, spread over the APP3 segments.

The XT S has them in APP4 instead. The segments around them calibrate them in a way that only DJI's library knows,
so those are kept whole.
"""

import math
import re
import struct
from typing import NamedTuple

import numpy as np

from skycodec_model.errors import Error

from . import blobs
from .page import Frame, Metadata

#: The numbers of the APP segments, after 3, that hold calibration or counts.
FURTHER_SEGMENTS = (4, 5, 6)
#: Rows and columns. No known field gives the sensor's size, and some cameras enlarge the preview.
_SENSORS = ((512, 640), (1024, 1280))
#: Less than this in APP3 is not a picture, unless it fits the preview exactly.
_FEWEST_BYTES = 16384


class _Field(NamedTuple):
    offset: int
    code: str
    divisor: int = 1


def _run(names: str, offset: int, code: str) -> dict[str, _Field]:
    return {name: _Field(offset + n * struct.calcsize(code), code) for n, name in enumerate(names.split())}


#: The known layouts of APP4: a pattern whose group is where the offsets begin, and fields under ExifTool's names.
_PARAMETERS = {
    rb"()\xaa\x55\x12\x06": (  # Zenmuse H20T
        _run("K1 K2 K3 K4 KF B1 B2", 0x24, "f")
        | _run("ObjectDistance RelativeHumidity Emissivity Reflection AmbientTemperature", 0x44, "H")
        | _run("D2", 0x50, "i")
        | _run("KJ DB KK", 0x54, "H")
    ),
    rb"(?:.{32})?().{32}\x2c\x01\x20\0": _run(  # Mavic 3T
        "AmbientTemperature ObjectDistance Emissivity RelativeHumidity ReflectedTemperature", 0, "f"
    ),
    rb".{32}()\xaa\x55\x38\0": {  # Matrice 30T
        "RelativeHumidity": _Field(4, "H"),
        "ObjectDistance": _Field(6, "H", 10),
        "Emissivity": _Field(8, "H", 100),
        "ReflectedTemperature": _Field(10, "H", 10),
    },
}


def _constants(parameters: bytes) -> Metadata:
    found = {}
    for pattern, fields in _PARAMETERS.items():
        if not (match := re.match(pattern, parameters, re.DOTALL)):
            continue
        for name, (offset, code, divisor) in fields.items():
            if match.start(1) + offset + struct.calcsize(code) <= len(parameters):
                (value,) = struct.unpack_from(f"<{code}", parameters, match.start(1) + offset)
                found[name] = float(str(np.float32(value))) if code == "f" else value / divisor
        break
    return {
        name: int(value) if value % 1 == 0 else value for name, value in found.items() if abs(value) < 2**63
    }


def _calibration(segments: dict[int, bytes]) -> Metadata:
    section = {
        "maker": "DJI",
        "constants": _constants(segments.get(4, b"")),
        "segments": {str(number): blobs.pack(data) for number, data in segments.items() if data},
    }
    return {"thermal": {key: value for key, value in section.items() if value}}


def counts(
    app1: list[bytes],
    app3: list[bytes],
    height: int,
    width: int,
    further: dict[int, list[bytes]] | None = None,
) -> Frame | None:
    """The counts in a JPEG whose preview has this size, or None if it is not radiometric."""
    segments = {number: b"".join(parts) for number, parts in {3: app3, **(further or {})}.items()}
    by_dji = any(b"DJI" in payload for payload in app1)
    shapes = [(height, width), *_SENSORS]
    if by_dji and height % 2 == width % 2 == 0:
        shapes.append((height // 2, width // 2))
    # The counts are the longer of the two, and the other may have a picture's length by chance.
    number = 4 if by_dji and len(segments.get(4, b"")) > max(len(segments[3]), _FEWEST_BYTES) else 3
    data = segments.pop(number)
    for shape in shapes:
        if data and len(data) == 2 * math.prod(shape):
            return Frame(np.frombuffer(data, "<u2").reshape(shape), _calibration(segments) if by_dji else {})
    if by_dji and len(data) >= _FEWEST_BYTES and (number == 3 or segments[3]):
        raise Error(
            f"its {len(data)} bytes of DJI counts fit neither the {width}x{height} preview nor a known sensor"
        )
    return None
