"""Sensor counts in a FLIR radiometric JPEG.

Numbered APP1 segments make up an "FFF" file: a header, a directory, and records that each have their own
byte order.
"""

import math
import struct
from datetime import UTC, datetime, timedelta
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from . import exif, png
from .ifd import ASCII, BYTE, Entry
from .page import Frame, Metadata, check_size, dimensions

TAG = b"FLIR\0"
_SEGMENT_HEAD_BYTES, _ENTRY_BYTES, _RECORD_HEAD_BYTES = 8, 32, 32
_RAW_DATA, _CAMERA_INFO, _GPS = 0x01, 0x20, 0x2B
#: Records that mean something to a user, and are not kept.
_LEFT_OUT = {
    0x0E: "the photo from its visible-light camera",
    0x23: "its text comment",
    0x24: "its voice comment",
    0x2C: "its meter readings",
}
_JPEG_LS, _JPEG_LS_FRAME = b"\xff\xd8\xff", b"\xff\xf7"
_SUBTYPE_ORDERS = {1: ">", 2: "<"}
#: Offset and struct code of each key's value or values in the camera record. Temperatures are in kelvin.
_FIELDS: dict[str, Any] = {
    "emissivity": (0x20, "f"),
    "distance": (0x24, "f"),
    "reflected": (0x28, "f"),
    "air": (0x2C, "f"),
    "humidity": (0x3C, "f"),
    "window": [(0x30, "f"), (0x34, "f")],
    "planck": [(0x58, "f"), (0x30C, "f"), (0x5C, "f"), (0x60, "f"), (0x308, "i")],
    "atmosphere": [(0x70 + 4 * term, "f") for term in range(5)],
    "limits": [(0x90 + 4 * limit, "f") for limit in range(8)],
    "counts": [(0x310, "H"), (0x312, "H"), (0x338, "H"), (0x33C, "H")],
    "camera": [(0xD4, "32s"), (0xF4, "16s"), (0x104, "16s"), (0x114, "16s")],
    "lens": [(0x170, "32s"), (0x190, "16s"), (0x1A0, "16s")],
    "filter": [(0x1EC, "16s"), (0x1FC, "32s"), (0x21C, "32s")],
    "field_of_view": (0x1B4, "f"),
    "focus": (0x45C, "f"),
    "focus_steps": (0x390, "H"),
    "frame_rate": (0x464, "H"),
}
#: These are kept even when they are zero.
_CONDITIONS = ("emissivity", "distance", "reflected", "air", "humidity", "planck")
_TIME = 0x384
#: In the GPS record: whether there is a fix, the hemispheres' letters, latitude, longitude and altitude.
_POSITION = struct.Struct("<I4x2s2s4xddf")


def _joined(app1: list[bytes]) -> bytes:
    parts = sorted((payload for payload in app1 if payload.startswith(TAG)), key=lambda payload: payload[6])
    if [part[6] for part in parts] != list(range(parts[0][7] + 1)):
        raise Error(f"its FLIR data is incomplete: {len(parts)} of {parts[0][7] + 1} segments are there")
    return b"".join(part[_SEGMENT_HEAD_BYTES:] for part in parts)


def _records(fff: bytes) -> dict[int, tuple[int, bytes]]:
    """Subtype and bytes of the records, by type."""
    # The version is from 100 to 199, which shows the header's byte order.
    order = ">" if int.from_bytes(fff[20:24], "big") in range(100, 200) else "<"
    directory, entries = struct.unpack_from(f"{order}II", fff, 24)
    records: dict[int, tuple[int, bytes]] = {}
    for index in range(entries):
        kind, subtype, start, length = struct.unpack_from(
            f"{order}HH8xII", fff, directory + index * _ENTRY_BYTES
        )
        if kind and kind not in records:
            if kind in (_RAW_DATA, _CAMERA_INFO) and start + length > len(fff):
                raise Error("its FLIR data is cut short")
            records[kind] = subtype, fff[start : start + length]
    return records


def _order(record: bytes) -> str:
    """A record begins with a small 16-bit number, which shows its byte order."""
    return "<" if record[0] >= record[1] else ">"


def _roughness(image: NDArray[Any]) -> float:
    return float(np.abs(np.diff(image.ravel().astype(np.int32))).sum())


def _likelier(stated: NDArray[Any]) -> NDArray[Any]:
    """The samples, byte-swapped if that is plainly smoother: the wrong order magnifies noise."""
    swapped = stated.byteswap()
    return swapped if 2 * _roughness(swapped) < _roughness(stated) else stated


def _calibration(record: bytes) -> Metadata:
    """The fields that the record is long enough for, and that are numbers."""

    def field(offset: int, code: str) -> Any:
        if offset + struct.calcsize(code) > len(record):
            return None
        (value,) = struct.unpack_from(_order(record) + code, record, offset)
        if isinstance(value, bytes):
            return "".join(filter(str.isprintable, value.partition(b"\0")[0].decode("latin-1")))
        # The fewest digits that give the same single-precision number.
        return (float(str(np.float32(value))) if code == "f" else value) if math.isfinite(value) else None

    found = {}
    for key, places in _FIELDS.items():
        values = [field(*place) for place in (places if isinstance(places, list) else [places])]
        if None not in values and (any(values) or key in _CONDITIONS):
            found[key] = values if isinstance(places, list) else values[0]
    return found


def _time(record: bytes) -> Metadata:
    """When the picture was taken, as tags of EXIF."""
    if len(record) < _TIME + 10:
        return {}
    seconds, milliseconds, west = struct.unpack_from(f"{_order(record)}IIh", record, _TIME)
    if not seconds or abs(west) >= 24 * 60:
        return {}
    local = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds, minutes=-west)
    texts = {
        exif.TIME_TAKEN: f"{local:%Y:%m:%d %H:%M:%S}",
        exif.SUBSECONDS: f"{milliseconds & 0xFFFF:03}",
        exif.TIME_ZONE: f"{'-' if west > 0 else '+'}{abs(west) // 60:02}:{abs(west) % 60:02}",
    }
    return {str(code): [ASCII, text] for code, text in texts.items()}


def _position(record: bytes) -> Metadata:
    """Where the picture was taken, as tags of EXIF's GPS directory."""
    if len(record) < _POSITION.size:
        return {}
    valid, north, east, latitude, longitude, altitude = _POSITION.unpack_from(record)
    # A phone without a fix says that 0, 0 is valid.
    if not (
        valid
        and (latitude or longitude)
        and abs(latitude) <= 90
        and abs(longitude) <= 180
        and abs(altitude) < 1e7
    ):
        return {}

    def angle(degrees: float) -> Entry:
        minutes, seconds = divmod(3600 * degrees, 60)
        return Entry.rationals([*divmod(minutes, 60), seconds])

    entries = [
        Entry.of(BYTE, [2, 3, 0, 0]),
        Entry.of(ASCII, "S" if latitude < 0 or north.startswith(b"S") else "N"),
        angle(abs(latitude)),
        Entry.of(ASCII, "W" if longitude < 0 or east.startswith(b"W") else "E"),
        angle(abs(longitude)),
        Entry.of(BYTE, [int(altitude < 0)]),
        Entry.rationals([round(abs(altitude), 3)]),
    ]
    return {str(code): exif.value_of(entry) for code, entry in enumerate(entries)}


def counts(app1: list[bytes], max_samples: int, drop: exif.Drop | None = None) -> Frame:
    """The counts and calibration in a JPEG's APP1 segments."""
    return frame(_joined(app1), max_samples, drop)


def frame(fff: bytes, max_samples: int, drop: exif.Drop | None = None) -> Frame:
    """The counts, calibration, time and place in one FFF file. `drop` is told of what else it holds."""
    records = _records(fff)
    if _RAW_DATA not in records:
        raise Error("it is a FLIR JPEG without sensor counts: only the 8-bit preview was saved")
    subtype, record = records[_RAW_DATA]
    order, body = _order(record), record[_RECORD_HEAD_BYTES:]
    width, height = struct.unpack_from(f"{order}HH", record, 2)
    check_size((height, width), max_samples)
    if body.startswith(b"\x89PNG"):
        image = png.decode(body, max_samples)[0]
        if (image.shape, image.dtype) != ((height, width), np.uint16):
            raise Error(
                f"its FLIR counts are a PNG of {image.shape} {image.dtype}, not {width}x{height} uint16"
            )
        # Most cameras put little-endian samples into the PNG, against the standard; some do not, and no
        # field says which.
        image = _likelier(image.byteswap() if order == "<" else image)
    elif body.startswith(_JPEG_LS) and len(body) != 2 * width * height:  # As in a .csq file.
        if struct.unpack_from(">HH", body, body.find(_JPEG_LS_FRAME) + 5) != (height, width):
            raise Error(f"its FLIR counts are a JPEG-LS picture of another size than {width}x{height}")
        image = imagecodecs.jpegls_decode(body).astype(np.uint16).reshape(height, width)
    elif len(body) >= 2 * width * height:
        image = np.frombuffer(body, f"{order}u2", width * height).reshape(height, width).astype(np.uint16)
        if _SUBTYPE_ORDERS.get(subtype) != order:
            image = _likelier(image)
    else:
        raise Error(
            f"its {len(body)} bytes of FLIR counts are not {dimensions((height, width))} plain or PNG samples"
        )
    if drop and (others := [name for kind, name in _LEFT_OUT.items() if kind in records]):
        drop(" and ".join(others))
    camera, gps = (records.get(kind, (0, b""))[1] for kind in (_CAMERA_INFO, _GPS))
    tags = {key: value for key, value in (("exif", _time(camera)), ("gps", _position(gps))) if value}
    return Frame(
        image, {"thermal": {"maker": "FLIR", **_calibration(camera)}} | ({"tiff": tags} if tags else {})
    )
