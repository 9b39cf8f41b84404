"""Camera files, tagged by ExifTool, which must find the same tags in the decoded file."""

import base64
import json
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from skycodec_model.scenes import scene

from .common import Checks, Mismatch, round_trip, run, same

COUNTS, RGB = scene(128, 160, bits=14), scene(128, 160, 3, bits=8)
FLIGHT = (
    "-GPSLatitude=10.51234567 -GPSLatitudeRef=S -GPSLongitude=20.25 -GPSLongitudeRef=E -GPSAltitude=321.5 "
    "'-DateTimeOriginal=2020:01:02 03:04:05' -SubSecTimeOriginal=123 -ExposureTime=1/500 -ISO=200 -FocalLength=13.5 "
    "-Model=Test -Software=v7.1 -Orientation#=3 -XMP-drone-dji:RelativeAltitude=50.5 "
    "-XMP-drone-dji:GimbalYawDegree=12.5"
)
#: ExifTool's groups that describe the old file, and tags that do.
_OLD_GROUPS = ("SourceFile", "ExifTool", "System", "File", "JFIF", "Composite", "PNG", "IFD1")
_OLD_TAGS = (
    "PeakSpectralSensitivity",  # ExifTool works it out from PlanckB.
    *(
        "StripOffsets",
        "StripByteCounts",
        "RowsPerStrip",
        "SubfileType",
        "DNGVersion",
        "PhotometricInterpretation",
    ),
    *("XResolution", "YResolution", "ResolutionUnit", "YCbCrPositioning", "ThermalData", "CreatorSoftware"),
    *("RawThermalImage", "RawThermalImageType", "RawThermalImageWidth", "RawThermalImageHeight"),
)


def jpeg(*segments: tuple[int, bytes]) -> bytes:
    """A preview with these segments, each given by the number of its APP marker, and split if it is long."""
    parts = [
        (number, data[at : at + 65532]) for number, data in segments for at in range(0, len(data), 65532)
    ]
    preview = bytes(imagecodecs.jpeg8_encode(np.ascontiguousarray(RGB)))
    heads = (struct.pack(">BBH", 0xFF, 0xE0 + number, len(data) + 2) + data for number, data in parts)
    return preview[:2] + b"".join(heads) + preview[2:]


def flir_segment() -> bytes:
    """An APP1 segment with counts, and a camera record in which every number differs."""
    camera = bytearray(0x470)
    struct.pack_into("<H", camera, 0, 2)
    for offset in (*range(0x20, 0xB0, 4), 0x1B4, 0x30C, 0x45C):
        struct.pack_into(
            "<f", camera, offset, 250 + offset / 8 if offset >= 0x28 and offset != 0x3C else offset / 64
        )
    for offset in (0x310, 0x312, 0x338, 0x33C, 0x390, 0x464):
        struct.pack_into("<H", camera, offset, offset)
    struct.pack_into("<i", camera, 0x308, -5730)
    struct.pack_into("<IIh", camera, 0x384, 1_577_930_645, 123, -60)
    for offset in (0xD4, 0xF4, 0x104, 0x114, 0x170, 0x190, 0x1A0, 0x1EC, 0x1FC, 0x21C):
        struct.pack_into("8s", camera, offset, b"<at %x>" % offset)
    counts = struct.pack("<HHH26x", 2, *COUNTS.shape[::-1]) + COUNTS.astype("<u2").tobytes()
    fff = struct.pack(">4s16xIII32x", b"FFF", 100, 64, 2) + struct.pack(
        ">HH8xII12x", 0x20, 1, 128, len(camera)
    )
    return (
        b"FLIR\0\1\0\0"
        + fff
        + struct.pack(">HH8xII12x", 1, 2, 128 + len(camera), len(counts))
        + camera
        + counts
    )


def flir_exif() -> bytes:
    """An APP1 segment with a maker note whose one value, the highest temperature, is found by its offset in EXIF."""
    main = struct.pack("<HHHIIHHIII", 2, 271, 2, 16, 38, 34665, 4, 1, 54, 0) + b"FLIR Systems AB\0"
    note = struct.pack("<HHHIIIII", 1, 1, 5, 1, 90, 0, 3105, 10)
    return b"Exif\0\0II*\0\x08\0\0\0" + main + struct.pack("<HHHIII", 1, 37500, 7, len(note), 72, 0) + note


def dji_parameters() -> bytes:
    """An APP4 segment as the Zenmuse H20T has it."""
    return struct.pack(
        "<4s32x7f4x5H2xi3H", b"\xaa\x55\x12\x06", -185.5, 25.25, 767, 0, 80.75, 0, -556, *range(5, 14)
    )


CURVE = np.sqrt(np.arange(16384) * 1e4).astype("<u2").tobytes()


def _tags(path: str) -> dict[str, Any]:
    (found,) = json.loads(run(f"exiftool -json -n -a -b -G1 {path}"))
    if warning := found.get("ExifTool:Warning"):
        raise Mismatch(f"ExifTool says of {path}: {warning}")
    return dict(found)


def _check(make: Callable[[], str], target: str = "out.tif") -> None:
    source = make()
    round_trip(source, target)
    before, after = _tags(source), _tags(target)
    by_name = {key.rpartition(":")[2].upper(): value for key, value in after.items()}
    for key, value in before.items():
        group, _, name = key.rpartition(":")
        if (group or name) in _OLD_GROUPS or name in _OLD_TAGS or key == "FLIR:DateTimeOriginal":
            continue
        if name == "ThermalCalibration":  # XMP holds it as text.
            value = value.removeprefix("base64:")
            same("the length of the curve", len(base64.b64decode(value)), len(CURVE))
        # A maker's constants move to XMP. All else stays in its directory.
        found = after.get(key, by_name.get(name.upper()) if group in ("FLIR", "DJI", "APP4") else None)
        same(key, value, found, 1e-4 if group == "FLIR" else 0)


def _tagged(name: str, data: bytes, options: str) -> str:
    Path(name).write_bytes(data)
    run(f"exiftool -q -overwrite_original {FLIGHT} {options} {name}")
    return name


def _tiff(name: str, tags: list[Any], options: str = "", **layout: Any) -> str:
    tifffile.imwrite(name, COUNTS, extratags=tags, metadata=None, **layout)
    return _tagged(name, Path(name).read_bytes(), f"-Make=Maker {options}")


_LEVELS = [(50713, "H", 2, (2, 2)), (50714, "H", 4, (4800, 4801, 4802, 4803))]
_DNG: list[Any] = [
    (50706, "B", 4, (1, 4, 0, 0)),
    (33421, "H", 2, (2, 2)),
    (33422, "B", 4, (0, 1, 1, 2)),
    *_LEVELS,
]
_DNG += [(50717, "H", 1, 16383), (50829, "H", 4, (1, 3, 127, 159)), (50721, "2i", 9, (1, 2) * 9)]
_FILES: dict[str, Callable[[], str]] = {
    "JPEG": lambda: _tagged("in.jpg", jpeg(), "-Make=Maker"),
    "JPEG with little-endian EXIF": lambda: _tagged("in.jpg", jpeg(), "-Make=Maker -ExifByteOrder=II"),
    "PNG": lambda: _tagged(
        "in.png", bytes(imagecodecs.png_encode(COUNTS)), "-EXIF:Make=Maker -EXIF:Software=v7"
    ),
    "DJI": lambda: _tagged(
        "in.jpg",
        jpeg((3, COUNTS.tobytes()), (4, dji_parameters()), (5, CURVE)),
        "-Make=DJI -ExifByteOrder=II",
    ),
    "FLIR": lambda: _tagged("in.jpg", jpeg((1, flir_exif()), (1, flir_segment())), ""),
    "multispectral TIFF": partial(_tiff, "in.tif", _LEVELS),
    "big-endian TIFF": partial(_tiff, "in.tif", _LEVELS, byteorder=">"),
    "DNG": partial(_tiff, "in.dng", _DNG, photometric="cfa"),
}
CHECKS: Checks = {name: partial(_check, make) for name, make in _FILES.items()}
CHECKS |= {f"{name} to PNG": partial(_check, _FILES[name], "out.png") for name in ("JPEG", "PNG")}
