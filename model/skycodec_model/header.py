"""What a stream says about a frame, and the constants of the container (docs/format.md).

This module imports no array library, so that reading headers starts quickly.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

from .errors import Error

VERSION = 1
SYNC = b"\xd3\x4b"
HEAD_BYTES = 12
CRC_BYTES = 4
#: An open-ended packet is a whole number of units, and its first all-zero unit is its last.
UNIT_BYTES = 16
MAX_PAYLOAD_BYTES = 4 * (2**24 - 1)
#: Lines in a zone, the unit at which quality changes and bytes are counted, are a multiple of this.
ZONE_MULTIPLE = 16

CODECS = ("dct", "slcc", "split-jpeg", "split-x264")
PROFILES = ("paper", "tuned")
MAX_BITS = {"dct": 41, "slcc": 32, "split-jpeg": 16, "split-x264": 16}


class Kind(IntEnum):
    """Packet types. A decoder skips unknown kinds from OPTIONAL up, and refuses unknown ones below."""

    FRAME = 0x01
    END = 0x02
    DCT_UNPACKED = 0x10
    DCT_PACKED = 0x11
    SLCC_LAYER1 = 0x20  # plus the resolution
    SLCC_LAYER2 = 0x30  # plus the resolution
    SPLIT_MSB = 0x40
    SPLIT_LSB = 0x41
    METADATA = 0x80


OPTIONAL = 0x80


class Flag(IntFlag):
    """The flags byte of the frame header."""

    SIGNED = 0x01
    COLOUR = 0x02
    BAND_AXIS = 0x04
    METADATA = 0x08
    VIEW = 0x10


class EndFlag(IntFlag):
    """The band byte of an END packet."""

    LAYER2 = 0x01
    FAULT = 0x02


def is_layer2(kind: int) -> bool:
    """Whether packets of this kind belong to the second quality layer."""
    return kind & 0xF0 == Kind.SLCC_LAYER2


@dataclass(frozen=True)
class View:
    """The part of a frame that a decoder returns, or that an extracted file still holds."""

    reduce: int
    #: x, y, width and height on the full-size grid, whatever `reduce` is.
    region: tuple[int, int, int, int]
    components: tuple[int, ...]

    @property
    def window(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom (exclusive) of the smallest reduced area that covers the region."""
        x, y, width, height = self.region
        n = self.reduce
        return x >> n, y >> n, -(-(x + width) >> n), -(-(y + height) >> n)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Rows, columns and components of the decoded array."""
        left, top, right, bottom = self.window
        return bottom - top, right - left, len(self.components)


@dataclass(frozen=True, kw_only=True)
class Header:
    """The frame header. Invalid values are refused on construction."""

    codec: str
    profile: str = "tuned"
    width: int
    height: int
    bands: int = 1
    bits: int = 16
    signed: bool = False
    #: The three bands went through the codec's colour transform.
    colour: bool = False
    #: Bytes per sample of the array to return.
    itemsize: int = 2
    #: A single band is returned as (H, W, 1) instead of (H, W).
    band_axis: bool = False
    #: Low bits that are zero in every sample and were not coded.
    shift: int = 0
    zone_lines: int = 64
    #: The frame has a METADATA packet.
    metadata: bool = False
    #: The codec's own parameters, a multiple of four bytes.
    parameters: bytes = b""
    #: Set in extracted files.
    view: View | None = None

    def __post_init__(self) -> None:
        if self.codec not in CODECS:
            raise Error(f"codec must be one of {', '.join(CODECS)}, not {self.codec!r}")
        if self.profile not in PROFILES:
            raise Error(f"profile must be one of {', '.join(PROFILES)}, not {self.profile!r}")
        if self.itemsize not in (1, 2, 4, 8):
            raise Error(f"samples must be stored in 1, 2, 4 or 8 bytes, not {self.itemsize}")
        for name, low, high in (
            ("width", 1, 2**32 - 1),
            ("height", 1, 2**32 - 1),
            ("bands", 1, 255),
            ("bits", 8, min(MAX_BITS[self.codec], 8 * self.itemsize)),
            ("shift", 0, self.bits - 1),
            ("zone_lines", ZONE_MULTIPLE, 255 * ZONE_MULTIPLE),
        ):
            if not low <= getattr(self, name) <= high:
                raise Error(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
        if self.zone_lines % ZONE_MULTIPLE:
            raise Error(f"zone_lines must be a multiple of {ZONE_MULTIPLE}, not {self.zone_lines}")
        if self.colour and self.bands != 3:
            raise Error(f"the colour transform needs 3 bands, not {self.bands}")
        if len(self.parameters) % 4 or len(self.parameters) > 4 * 0xFFFF:
            raise Error(f"codec parameters must be up to 65535 words, not {len(self.parameters)} bytes")
        if self.view is not None:
            self._check_view(self.view)

    def _check_view(self, view: View) -> None:
        x, y, width, height = view.region
        if min(x, y) < 0 or min(width, height) < 1 or x + width > self.width or y + height > self.height:
            raise Error(f"region {view.region} does not lie inside the {self.width}x{self.height} frame")
        if not view.components or not all(0 <= c < self.bands for c in view.components):
            raise Error(f"components must be from 0 to {self.bands - 1}, not {list(view.components)}")
        if not 0 <= view.reduce <= 15:
            raise Error(f"reduce must be from 0 to 15, not {view.reduce}")

    @property
    def zones(self) -> int:
        return -(-self.height // self.zone_lines)

    @property
    def dtype(self) -> str:
        """The NumPy name of the decoded array's type."""
        return f"{'int' if self.signed else 'uint'}{8 * self.itemsize}"

    @property
    def sample_range(self) -> tuple[int, int]:
        """The smallest and largest sample."""
        low = -(1 << self.bits - 1) if self.signed else 0
        return low, low + (1 << self.bits) - 1

    @property
    def full_view(self) -> View:
        """Everything that the file holds."""
        return self.view or View(0, (0, 0, self.width, self.height), tuple(range(self.bands)))

    @property
    def flags(self) -> Flag:
        return Flag(
            Flag.SIGNED * self.signed
            | Flag.COLOUR * self.colour
            | Flag.BAND_AXIS * self.band_axis
            | Flag.METADATA * self.metadata
            | Flag.VIEW * (self.view is not None)
        )


@dataclass(frozen=True, slots=True)
class Packet:
    """One packet, without its framing. The payload is padded with zeros to whole words when written."""

    kind: int
    band: int
    position: int
    payload: bytes | memoryview
    #: Written with length 0 and a terminator, as a core does when it cannot buffer the payload.
    open_ended: bool = False
