"""What a stream says about a frame, and the constants of the container (docs/format.md).

This module imports no array library, so that reading headers starts quickly.
"""

from dataclasses import dataclass, fields
from enum import IntEnum, IntFlag
from functools import cached_property
from typing import Any

from .errors import Error

VERSIONS = (1, 2)
LATEST_VERSION = VERSIONS[-1]
#: The version of a `Header` that names none, and that version's sync word and size of a packet's head.
VERSION = 1
SYNC = b"\xd3\x4b"
HEAD_BYTES = 12
#: The same for version 2.
SYNC_V2 = b"\xb6"
HEAD_BYTES_V2 = 16
CRC_BYTES = 4
#: An open-ended packet is a whole number of units, and its first all-zero unit is its last.
UNIT_BYTES = 16
MAX_PAYLOAD_BYTES = 4 * (2**24 - 1)
#: Lines in a zone, the unit at which quality changes and bytes are counted, are a multiple of this.
ZONE_MULTIPLE = 16

#: By version.
MAX_BANDS = {1: 255, 2: 65535}
MAX_POSITION = {1: 2**32 - 1, 2: 2**24 - 1}
#: The height in the FRAME packet of a frame whose height only END gives.
OPEN_HEIGHT = 2**32 - 1
MIN_PACKET_BYTES = 256
#: Set in the position of every piece of a FRAME, END or METADATA payload but its last.
MORE_PIECES = 1 << 23
#: The longest such piece, with its framing, where the header sets no `packet_bytes`.
PIECE_BYTES = 1 << 15
#: The signature of so many rows at the top of a picture goes into the mark that all its packets carry.
MARK_ROWS = 8
#: The signature of pixels: x^32 + x^22 + x^2 + x + 1 without its first term, and the register's first value.
SIGNATURE_POLYNOMIAL = 0x00400007
SIGNATURE_SEED = 0xFFFFFFFF

MOSAICS = ("RGGB", "GRBG", "GBRG", "BGGR")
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
    HOLES = 0x81


OPTIONAL = 0x80
#: In version 2, the kinds whose payload is cut into as many packets as it takes.
CUT_KINDS = (Kind.FRAME, Kind.END, Kind.METADATA)


class Flag(IntFlag):
    """The flags of the frame header. Version 1 has those up to VIEW, and EDITED."""

    SIGNED = 0x01
    COLOUR = 0x02
    BAND_AXIS = 0x04
    METADATA = 0x08
    VIEW = 0x10
    TIMESTAMP = 0x20
    PACKET_BYTES = 0x40
    EDITED = 0x80
    HOLES = 0x100
    RESTORE = 0x200
    MOSAIC = 0x400


#: With Flag.MOSAIC, the two bits of the flags from this one are an index into MOSAICS.
MOSAIC_SHIFT = 11


class EndFlag(IntFlag):
    """The band byte of an END packet."""

    LAYER2 = 0x01
    FAULT = 0x02
    #: Version 2: the payload holds a check of layer 2, and a signature of the pixels.
    LAYER2_CHECK = 0x04
    SIGNATURE = 0x08


def is_layer2(kind: int) -> bool:
    """Whether packets of this kind belong to the second quality layer."""
    return (kind & 0xF0) == Kind.SLCC_LAYER2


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
        return x >> n, y >> n, -((-x - width) >> n), -((-y - height) >> n)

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
    #: An edited golden model wrote the frame, so only that model decodes it.
    edited: bool = False
    version: int = VERSION
    #: From here on, version 2 only. No packet is longer than this, with its framing.
    packet_bytes: int | None = None
    #: The frame has HOLES packets.
    holes: bool = False
    #: The metadata says how to restore the samples, by a scale or as a mosaic, so they are wrong without it.
    restore: bool = False
    #: The four bands are the places in the 2x2 cells of a mosaic that has this pattern.
    mosaic: str | None = None

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise Error(f"version must be 1 or 2, not {self.version!r}")
        if self.codec not in CODECS:
            raise Error(f"codec must be one of {', '.join(CODECS)}, not {self.codec!r}")
        if self.profile not in PROFILES:
            raise Error(f"profile must be one of {', '.join(PROFILES)}, not {self.profile!r}")
        if self.itemsize not in (1, 2, 4, 8):
            raise Error(f"samples must be stored in 1, 2, 4 or 8 bytes, not {self.itemsize}")
        for name, low, high in (
            ("width", 1, 2**32 - 1),
            ("height", 1, 2**32 - 1),
            ("bands", 1, MAX_BANDS[self.version]),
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
        self._check_version_2()

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone. A hash holds in one process only."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _hash(self) -> int:
        """Kept, since a header is the key of many caches."""
        return hash(
            (self.codec, self.profile, self.width, self.height, self.bands, self.parameters, self.view)
        )

    def __hash__(self) -> int:
        return self._hash

    def _check_version_2(self) -> None:
        for name in ("packet_bytes", "holes", "restore", "mosaic") if self.version == 1 else ():
            if getattr(self, name):
                raise Error(f"{name} needs version 2 of the stream")
        if self.packet_bytes is not None and not MIN_PACKET_BYTES <= self.packet_bytes < 2**32:
            raise Error(
                f"packet_bytes must be from {MIN_PACKET_BYTES} to {2**32 - 1}, not {self.packet_bytes}"
            )
        if self.mosaic is not None and (self.mosaic not in MOSAICS or self.bands != 4):
            raise Error(
                f"a mosaic is 4 bands in one of the patterns {', '.join(MOSAICS)}, "
                f"not {self.bands} in {self.mosaic!r}"
            )

    def _check_view(self, view: View) -> None:
        x, y, width, height = view.region
        if min(x, y) < 0 or min(width, height) < 1 or x + width > self.width or y + height > self.height:
            raise Error(f"region {view.region} does not lie inside the {self.width}x{self.height} frame")
        if not view.components or not all(0 <= c < self.bands for c in view.components):
            raise Error(f"components must be from 0 to {self.bands - 1}, not {list(view.components)}")
        if not 0 <= view.reduce <= 15:
            raise Error(f"reduce must be from 0 to 15, not {view.reduce}")

    @property
    def framing_bytes(self) -> int:
        """What its head and CRC add to a packet's payload."""
        return (HEAD_BYTES if self.version == 1 else HEAD_BYTES_V2) + CRC_BYTES

    @property
    def max_payload_bytes(self) -> int:
        """The longest payload, in whole words, that `packet_bytes` and the format allow."""
        if self.packet_bytes is None:
            return MAX_PAYLOAD_BYTES
        return min((self.packet_bytes - self.framing_bytes) // 4 * 4, MAX_PAYLOAD_BYTES)

    @property
    def piece_bytes(self) -> int:
        """The payload of each piece but the last of FRAME, END and METADATA, in version 2."""
        return min(self.max_payload_bytes, PIECE_BYTES - self.framing_bytes)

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
        low = -(1 << (self.bits - 1)) if self.signed else 0
        return low, low + (1 << self.bits) - 1

    @cached_property
    def full_view(self) -> View:
        """Everything that the file holds."""
        return self.view or View(0, (0, 0, self.width, self.height), tuple(range(self.bands)))

    @property
    def flags(self) -> Flag:
        return Flag(
            (Flag.SIGNED * self.signed)
            | (Flag.COLOUR * self.colour)
            | (Flag.BAND_AXIS * self.band_axis)
            | (Flag.METADATA * self.metadata)
            | (Flag.VIEW * (self.view is not None))
            | (Flag.PACKET_BYTES * (self.packet_bytes is not None))
            | (Flag.EDITED * self.edited)
            | (Flag.HOLES * self.holes)
            | (Flag.RESTORE * self.restore)
            | (Flag.MOSAIC * (self.mosaic is not None))
        )


@dataclass(frozen=True, kw_only=True)
class Stamp:
    """What version 2 records of one picture, besides its identity and the header that a sequence shares."""

    #: When the picture was taken, by any clock that counts in 64 bits.
    timestamp: int | None = None
    #: The signature of the first MARK_ROWS rows.
    top: int = 0
    #: The signature of all rows, in a lossless frame.
    signature: int | None = None
    #: The height in FRAME, if the frame ended short of it: OPEN_HEIGHT, or a core's HEIGHT register.
    announced_height: int | None = None


NO_STAMP = Stamp()


@dataclass(frozen=True, slots=True)
class Packet:
    """One packet, without its framing. The payload is padded with zeros to whole words when written."""

    kind: int
    band: int
    position: int
    payload: bytes | memoryview
    #: Written with length 0 and a terminator, as a core does when it cannot buffer the payload.
    open_ended: bool = False
