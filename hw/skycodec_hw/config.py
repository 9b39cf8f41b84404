"""What is chosen when a core is generated, and what a codec tells the shared shell about itself."""

import dataclasses
import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth import Cat, Const, Value
from amaranth.lib import data

from skycodec_model.errors import Error
from skycodec_model.header import PROFILES, ZONE_MULTIPLE, Header

from . import CORES

WIDTH_BITS = 16

#: No packet stays open for more lines than this: an slcc segment, and the tallest codeblocks' stripes.
QUIET_LINES = 1024


def option(default: Any, help: str, *, choices: Sequence[Any] | None = None) -> Any:
    """A field of a configuration that is also a command-line flag."""
    return dataclasses.field(default=default, metadata={"help": help, "choices": choices})


@dataclass(frozen=True)
class Field:
    """A setting with a register of its own."""

    name: str
    width: int
    init: int
    doc: str


@dataclass(frozen=True)
class Table:
    """A per-zone table that the datapath keeps in two banks of RAM.

    `init` is loaded after reset, and its length is a power of two.
    """

    width: int
    init: Sequence[int]
    doc: str


@dataclass(frozen=True, kw_only=True)
class CoreConfig:
    """The options that every core has. Each codec derives its own class, `skycodec_hw.<codec>.Config`."""

    CODEC: ClassVar[str]
    LANES: ClassVar[tuple[int, ...]] = (1,)
    MAX_BITS: ClassVar[int] = 32
    #: Unsigned samples reach the datapath with half their range subtracted.
    CENTRED: ClassVar[bool] = True
    #: A frame may enter the datapath while the one before is still leaving it.
    OVERLAP: ClassVar[bool] = True
    #: The datapath reports each zone's bytes. Otherwise each data packet is a zone.
    COUNTS_ZONES: ClassVar[bool] = False
    #: The count of zone z comes out before zone z + DELAY_ZONES needs its quality.
    DELAY_ZONES: ClassVar[int] = 2
    #: The datapath takes a zone's first line without its quality, so that can wait for the zone's activity.
    METERS_AHEAD: ClassVar[bool] = True
    #: The datapath has the port `activity`, with the meter's value for each zone.
    TAKES_ACTIVITY: ClassVar[bool] = False
    #: The versions of the stream that the core can write.
    VERSIONS: ClassVar[tuple[int, ...]] = (1,)

    profile: str = option("tuned", "the profile, or its reset value where it is a register", choices=PROFILES)
    bits: int = option(16, "bits per sample")
    max_width: int = option(2048, "the longest line, in pixels")
    bands: int = option(1, "1 for gray, 3 for RGB", choices=(1, 3))
    lanes: int = option(1, "pixels per clock")
    band_order: str = option(
        "rgb", "of a pixel on the bus, from the low bits; Xilinx video IP has gbr", choices=("rgb", "gbr")
    )
    version: int = option(0, "of the stream (default: the latest that the core can write)")
    protect: bool = option(False, "parity on every RAM and ROM; an error marks the frame as faulty")
    name: str = option("", "the top module's name (default: skycodec_CORE)")

    def __post_init__(self) -> None:
        object.__setattr__(self, "version", self.version or self.VERSIONS[-1])
        choices = {field.name: field.metadata.get("choices") for field in dataclasses.fields(self)}
        for name, allowed in (choices | {"lanes": self.LANES, "version": self.VERSIONS}).items():
            if allowed is not None and getattr(self, name) not in allowed:
                raise Error(
                    f"{name} of the {self.CODEC} core must be one of {', '.join(map(str, allowed))}, "
                    f"not {getattr(self, name)!r}"
                )
        for name, low, high in (("bits", 8, self.MAX_BITS), ("max_width", 1, 2**WIDTH_BITS - 1)):
            value = getattr(self, name)
            if not isinstance(value, int) or not low <= value <= high:
                raise Error(f"{name} of the {self.CODEC} core must be from {low} to {high}, not {value!r}")
        if self.band_order != "rgb" and self.bands != 3:
            raise Error(f"band_order {self.band_order} needs 3 bands, not {self.bands}")
        if self.name and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", self.name):
            raise Error(f"name must be a letter, then up to 63 letters, digits or _, not {self.name!r}")

    # What a codec defines or extends.

    @property
    def bus_bits(self) -> int:
        """The width of `m_axis_tdata`: 32 times a power of two."""
        return 32

    @property
    def frames_inside(self) -> int:
        """The most frames between the first pixel taken and the last byte sent: a power of two."""
        return 2 if self.OVERLAP else 1

    @property
    def layered(self) -> bool:
        """Whether the datapath can send a second layer."""
        return True

    def datapath(self) -> Any:
        """The codec's own hardware: `skycodec_hw.<codec>.Datapath`, which builds on this module."""
        return importlib.import_module(f"skycodec_hw.{self.CODEC}").Datapath(self)

    def fixed(self) -> dict[str, int]:
        """The frame settings that are constants in this core."""
        return {"colour": 0} if self.bands == 1 else {}

    def frame_fields(self) -> list[Field]:
        """The codec's settings that change between frames."""
        return []

    def quality_fields(self) -> list[Field]:
        """The codec's settings that change between zones."""
        return []

    def table(self) -> Table | None:
        """The codec's table that changes between zones."""
        return None

    def parameters(self, frame: data.View) -> Value:
        """`Header.parameters`, first byte lowest, from constants and the fields of `frame`."""
        return Cat()

    def parameter_words(self, frame: data.View) -> Value | None:
        """How many words of `parameters` are in use, unless all always are."""
        return None

    def header_flags(self, frame: data.View) -> Value:
        """The codec's own part of the header's flags."""
        return Const(0, 1)

    def lossless(self, frame: data.View) -> Value:
        """Whether the frame decodes to exactly its pixels, so that in version 2 END has their signature."""
        return Const(0, 1)

    def settings_ok(self, frame: data.View) -> Value:
        """Whether the codec accepts these settings, beyond the checks that every core makes."""
        return Const(1)

    def frame_values(self, header: Header) -> dict[str, int]:
        """The frame settings that make the core write `header`."""
        for what, has, needs, fits in (
            ("codec", self.CODEC, header.codec, header.codec == self.CODEC),
            ("bands", self.bands, header.bands, header.bands == self.bands),
            ("bits", self.bits, header.bits, header.bits <= self.bits),
            ("width", self.max_width, header.width, header.width <= self.max_width),
        ):
            if not fits:
                raise Error(f"the core was generated for {what} {has}, but the frame has {needs}")
        if header.view is not None:
            raise Error("a core writes whole frames, but the header has a view")
        limited = "packet_bytes" in self.frame_layout.members
        if header.packet_bytes and not limited:
            raise Error(f"this {self.CODEC} core cannot limit its packets, so leave packet_bytes out")
        return {
            "width": header.width,
            "height": header.height,
            "zone": header.zone_lines // ZONE_MULTIPLE,
            "bits": header.bits,
            "shift": header.shift,
            "signed": int(header.signed),
            "colour": int(header.colour),
            "profile": PROFILES.index(header.profile),
            "itemsize": header.itemsize,
            "band_axis": int(header.band_axis),
            "metadata": int(header.metadata),
        } | ({"packet_bytes": header.packet_bytes or 0} if limited else {})

    def as_written(self, header: Header) -> Header:
        """The header that the core writes with the settings of this one, which may be of an earlier version."""
        return dataclasses.replace(header, version=self.version)

    def quality_values(self, header: Header, quality: Any) -> dict[str, Any]:
        """The quality settings for one of the model's qualities, with the table's entries under "table"."""
        return {}

    @classmethod
    def options_for(cls, header: Header) -> dict[str, Any]:
        """The codec's own generation options that a core needs in order to write `header`."""
        return {}

    # What follows from the above.

    @property
    def quiet_cycles(self) -> int:
        """A bound on how long a working core may move no beat, as when it flushes or pads a flat frame."""
        return QUIET_LINES * self.max_width * self.bands

    @property
    def top(self) -> str:
        """The name of the top module."""
        return self.name or f"skycodec_{self.CODEC}"

    @property
    def bus_bands(self) -> list[int]:
        """The band in each place of a pixel on `s_axis_tdata`, from the low bits."""
        return ["rgb".index(letter) for letter in self.band_order[: self.bands]]

    @property
    def pixel_bus_bits(self) -> int:
        """The width of `s_axis_tdata`: samples packed without gaps, then padded to whole bytes."""
        return -(-self.lanes * self.bands * self.bits // 8) * 8

    def standard_fields(self) -> list[Field]:
        """The frame settings that every core has, in register order."""
        itemsize = next(size for size in (1, 2, 4) if 8 * size >= self.bits)
        fields = [
            Field("width", WIDTH_BITS, min(640, self.max_width), "Pixels per line, 1 to MAX_WIDTH."),
            Field("height", 32, 512, "Lines per frame, from 1."),
            Field("zone", 8, Header.zone_lines // ZONE_MULTIPLE, "Lines per zone, divided by 16."),
            Field("bits", self.bits.bit_length(), self.bits, "Significant bits per sample, from 8."),
            Field("shift", (self.bits - 1).bit_length(), 0, "Low bits that are always zero and not coded."),
            Field("signed", 1, 0, "Samples are in two's complement."),
            Field("colour", 1, int(self.bands == 3), "Use the colour transform."),
            Field("profile", 1, PROFILES.index(self.profile), "0 for paper, 1 for tuned."),
            Field("itemsize", 4, itemsize, "Header only: bytes per decoded sample, 1, 2, 4 or 8."),
            Field("band_axis", 1, 0, "Header only: a gray frame decodes to (H, W, 1)."),
            Field("metadata", 1, 0, "Header only: the host will add a METADATA packet."),
        ]
        if self.version > 1:
            fields.append(Field("timestamped", 1, 0, "The header has the TIME at which the frame began."))
        fixed = self.fixed()
        return [dataclasses.replace(field, init=fixed.get(field.name, field.init)) for field in fields]

    @property
    def frame_layout(self) -> data.StructLayout:
        """The settings of the frames inside the datapath."""
        widths = {field.name: field.width for field in self.standard_fields() + self.frame_fields()}
        return data.StructLayout(widths | {"width": self.max_width.bit_length()})

    @property
    def quality_layout(self) -> data.StructLayout:
        """The settings of one zone."""
        widths = {field.name: field.width for field in self.quality_fields()}
        return data.StructLayout(widths | ({"bank": 1} if self.table() else {}))

    def flags(self) -> list[str]:
        """The command-line options that give this configuration."""
        words = []
        for field in dataclasses.fields(self):
            value, flag = getattr(self, field.name), field.name.replace("_", "-")
            if isinstance(value, bool):
                if value or field.default:
                    words.append(f"--{flag}" if value else f"--no-{flag}")
            elif value not in ("", None):
                words += [f"--{flag}", str(value)]
        return words


def config_class(codec: str) -> type[CoreConfig]:
    """The configuration class of the core called `codec`."""
    if codec not in CORES:
        raise Error(f"the core must be one of {', '.join(CORES)}, not {codec!r}")
    return importlib.import_module(f"skycodec_hw.{codec}").Config
