"""An 8-bit plane as one intra picture of H.264, in an Annex B stream."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError

from . import video

_START = b"\0\0\1"
_IDR, _SEI, _SPS, _PPS, _DELIMITER, _FILLER = 5, 6, 7, 8, 9, 12
_IGNORED = (_SEI, _DELIMITER, 10, 11, _FILLER)
_BASIC_PROFILES, _HIGH_PROFILES = (66, 77, 88), (100, 110, 122, 244, 44)
_MACROBLOCK = 16


class _Fields:
    """The bit fields at the start of a NAL unit."""

    def __init__(self, unit: bytes) -> None:
        self._bits = "".join(f"{byte:08b}" for byte in unit[1:4096].replace(b"\0\0\3", b"\0\0"))
        self._at = 0

    def fixed(self, count: int) -> int:
        self._at += count
        if self._at > len(self._bits) or count > 32:
            raise DamageError("the H.264 stream has a malformed parameter set")
        return int(self._bits[self._at - count : self._at], 2)

    def unsigned(self) -> int:
        zeros = 0
        while not self.fixed(1):
            zeros += 1
        return (1 << zeros) - 1 + self.fixed(zeros) if zeros else 0

    def signed(self) -> int:
        code = self.unsigned()
        return (code + 1) // 2 if code % 2 else -(code // 2)


def _skip_scaling_lists(fields: _Fields) -> None:
    for size in [16] * 6 + [64] * 2:
        if fields.fixed(1):
            scale = 8
            for _ in range(size):
                scale = (scale + fields.signed()) % 256
                if not scale:
                    break


def _macroblocks(sps: bytes) -> tuple[int, int]:
    """The rows and columns of macroblocks that a sequence parameter set (H.264, 7.3.2.1.1) announces."""
    fields = _Fields(sps)
    profile = fields.fixed(24) >> 16
    fields.unsigned()  # The set's number.
    if profile in _HIGH_PROFILES:
        chroma, luma_depth, chroma_depth = fields.unsigned(), fields.unsigned(), fields.unsigned()
        if chroma > 2 or luma_depth or chroma_depth:
            raise DamageError("the H.264 stream is not 8-bit 4:0:0, 4:2:0 or 4:2:2")
        fields.fixed(1)  # Transform bypass.
        if fields.fixed(1):
            _skip_scaling_lists(fields)
    elif profile not in _BASIC_PROFILES:
        raise DamageError(f"the H.264 stream has the unknown profile {profile}")
    fields.unsigned()  # Bits of the frame number.
    order_type = fields.unsigned()
    if order_type == 0:
        fields.unsigned()
    elif order_type == 1:
        fields.fixed(1), fields.signed(), fields.signed()
        for _ in range(fields.unsigned()):
            fields.signed()
    fields.unsigned(), fields.fixed(1)  # Reference frames, and gaps in their numbers.
    columns, rows = fields.unsigned() + 1, fields.unsigned() + 1
    if not fields.fixed(1):
        raise DamageError("the H.264 stream is interlaced")
    return rows, columns


def _units(data: bytes) -> list[bytes]:
    """The NAL units that decide the picture."""
    units = (unit.rstrip(b"\0") for unit in data.split(_START)[1:])
    return [unit for unit in units if unit and unit[0] & 31 not in _IGNORED]


def _join(units: list[bytes]) -> bytes:
    return b"".join(b"\0" + _START + unit for unit in units)


def encode(plane: NDArray[Any], qp: int, preset: str) -> bytes:
    """Code with x264 as full-range gray; `qp` 0 is lossless."""
    options = {"preset": preset, "tune": "psnr", "x264-params": f"qp={qp}:ipratio=1:keyint=1"}
    # This drops the 500 bytes in which x264 lists its settings.
    return _join(_units(video.encode([plane], "libx264", "gray", options)))


def decode(data: bytes, height: int, width: int) -> NDArray[np.uint8]:
    """The luma of a picture that must have this size, give or take the padding of its last macroblocks."""
    units = _units(data)
    kinds = [unit[0] & 31 for unit in units]
    # A slice whose first bit is set starts at macroblock 0, and so starts a picture.
    pictures = sum(unit[0] & 31 == _IDR and unit[1:2] >= b"\x80" for unit in units)
    if set(kinds) != {_SPS, _PPS, _IDR} or kinds.count(_SPS) != 1 or pictures != 1:
        raise DamageError("the H.264 stream is not one intra picture with its parameter sets")
    rows, columns = _macroblocks(units[kinds.index(_SPS)])
    if (rows, columns) != (-(-height // _MACROBLOCK), -(-width // _MACROBLOCK)):
        raise DamageError(f"the H.264 stream has {columns}x{rows} macroblocks, not {width}x{height} pixels")
    luma = video.decode(_join(units), "h264", np.uint8, height, width)[0][:height, :width]
    if luma.shape != (height, width):
        raise DamageError(f"the H.264 picture is cropped to less than {width}x{height}")
    return luma
