"""Sensor counts in a FLIR radiometric JPEG.

Numbered APP1 segments make up an "FFF" file: a header, a directory, and records that each have their own
byte order.
"""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from . import png
from .page import Frame, Metadata, check_size, dimensions

TAG = b"FLIR\0"
_SEGMENT_HEAD_BYTES, _ENTRY_BYTES, _RECORD_HEAD_BYTES = 8, 32, 32
_RAW_DATA, _CAMERA_INFO = 0x01, 0x20
_SUBTYPE_ORDERS = {1: ">", 2: "<"}
#: Offsets of floats in the camera record. Temperatures are in kelvin, the distance in metres.
_CONDITIONS = {"emissivity": 0x20, "distance": 0x24, "reflected": 0x28, "air": 0x2C, "humidity": 0x3C}
#: Offset and type of the Planck constants R1, R2, B, F and O.
_PLANCK = ((0x58, "f"), (0x30C, "f"), (0x5C, "f"), (0x60, "f"), (0x308, "i"))
_CAMERA_INFO_BYTES = 0x310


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
        if kind in (_RAW_DATA, _CAMERA_INFO) and kind not in records:
            if start + length > len(fff):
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
    if len(record) < _CAMERA_INFO_BYTES:
        return {}

    def number(offset: int, code: str = "f") -> float:
        return float(f"{struct.unpack_from(_order(record) + code, record, offset)[0]:.9g}")

    conditions = {name: number(offset) for name, offset in _CONDITIONS.items()}
    planck = [number(*place) for place in _PLANCK]
    return (
        {**conditions, "planck": planck} if all(map(math.isfinite, [*conditions.values(), *planck])) else {}
    )


def counts(app1: list[bytes], max_samples: int) -> Frame:
    """The counts and calibration in a JPEG's APP1 segments."""
    return frame(_joined(app1), max_samples)


def frame(fff: bytes, max_samples: int) -> Frame:
    """The counts and calibration in one FFF file."""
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
    elif len(body) >= 2 * width * height:
        image = np.frombuffer(body, f"{order}u2", width * height).reshape(height, width).astype(np.uint16)
        if _SUBTYPE_ORDERS.get(subtype) != order:
            image = _likelier(image)
    else:
        raise Error(
            f"its {len(body)} bytes of FLIR counts are not {dimensions((height, width))} plain or PNG samples"
        )
    calibration = _calibration(records[_CAMERA_INFO][1]) if _CAMERA_INFO in records else {}
    return Frame(image, {"thermal": {"maker": "FLIR", **calibration}})
