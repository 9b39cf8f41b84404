"""What is chosen when an `slcc` core is generated, and its registers. Every stage is built from these."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from amaranth import Cat, Const, Value
from amaranth.lib import data

from skycodec_model.errors import Error
from skycodec_model.header import (
    CRC_BYTES,
    HEAD_BYTES,
    HEAD_BYTES_V2,
    MIN_PACKET_BYTES,
    PROFILES,
    ZONE_MULTIPLE,
    Header,
)
from skycodec_model.meter import activity_bits
from skycodec_model.slcc import parameters, steps
from skycodec_model.slcc.chain_tables import CHAIN_TABLES
from skycodec_model.slcc.geometry import Geometry, Grid
from skycodec_model.slcc.standard_tables import STANDARD_TABLES
from skycodec_model.slcc.tables import Tables

from ..config import QUIET_LINES, CoreConfig, Field, option
from ..gates import at_least
from ..rate.layouts import BUFFER_BITS, EXTRA_BITS, MOST_ZONE_LINES, Sizes

LOSSY, LOSSLESS, LAYERED = map(parameters.MODES.index, ("lossy", "lossless", "layered"))
MAX_OUTPUT_BUFFER = 1 << 20


class Rate(NamedTuple):
    """A quality that leaves the steps to the core's controller: the registers RATE, BUFFER and EXTRA_BYTES."""

    rate: int
    buffer: int = 0
    extra_bytes: int = 0


@dataclass(frozen=True, kw_only=True)
class Options(CoreConfig):
    """All of `Config` but the hardware that it builds."""

    CODEC: ClassVar[str] = "slcc"
    LANES: ClassVar[tuple[int, ...]] = (1, 2)
    MAX_BITS: ClassVar[int] = steps.RECIPROCAL_MAX_BITS
    COUNTS_ZONES: ClassVar[bool] = True
    VERSIONS: ClassVar[tuple[int, ...]] = (1, 2)
    TAKES_ACTIVITY: ClassVar[bool] = True

    levels: int = option(parameters.DEFAULT_LEVELS, "wavelet levels")
    block_width: int = option(0, "a codeblock's width; 0 is the profile's default")
    block_height: int = option(0, "a codeblock's height; 0 is the profile's default")
    layers: int = option(2, "1 leaves out the second layer, so that MODE is 0 or 1", choices=(1, 2))
    output_buffer: int = option(0, "bytes of finished packets that can wait for the sink, in each layer")

    def __post_init__(self) -> None:
        super().__post_init__()
        parameters.check_shape(self.levels, self.block)
        if not isinstance(self.output_buffer, int) or not 0 <= self.output_buffer <= MAX_OUTPUT_BUFFER:
            raise Error(
                f"output_buffer of the slcc core must be from 0 to {MAX_OUTPUT_BUFFER} bytes, "
                f"not {self.output_buffer!r}"
            )

    @property
    def modes(self) -> tuple[str, ...]:
        """The values of MODE, from 0."""
        return parameters.MODES[: 1 + self.layers]

    @property
    def tuned(self) -> bool:
        return self.profile == "tuned"

    @property
    def chained(self) -> bool:
        """Whether all blocks of a layer form one chain, instead of a track for each resolution and band."""
        return self.tuned and self.version > 1

    @property
    def tables(self) -> Tables:
        return CHAIN_TABLES if self.chained else STANDARD_TABLES

    @property
    def framing_bytes(self) -> int:
        """What the shell adds to a payload."""
        return (HEAD_BYTES if self.version == 1 else HEAD_BYTES_V2) + CRC_BYTES

    @property
    def default_segment(self) -> int:
        """The LL stripes in a chain's segment, as `encode` has them without `latency`."""
        return parameters.plan_latency(self.levels, self.block[1], parameters.DEFAULT_ZONE_LINES)[1]

    @property
    def layered(self) -> bool:
        return self.layers == 2

    @property
    def rate_sizes(self) -> Sizes:
        """What the rate controller must know. No sample takes 64 bits."""
        zone_bits = 64 * self.max_width * self.bands * (MOST_ZONE_LINES + self.grids[0].first_due)
        return Sizes(
            max_width=self.max_width,
            bands=self.bands,
            period=self.grid(1).period,
            first_dues=tuple(grid.first_due for grid in self.grids[:0:-1]),
            activity_bits=activity_bits(self.bits, self.max_width, self.bands),
            count_bits=zone_bits.bit_length(),
        )

    @property
    def block(self) -> tuple[int, int]:
        """A codeblock's width and height."""
        width, height = parameters.DEFAULT_BLOCK[self.profile]
        return self.block_width or width, self.block_height or height

    @property
    def pairs(self) -> int:
        """Vertical pairs in a column of a codeblock."""
        return self.block[1] // 2

    @property
    def tracks(self) -> int:
        return self.bands * (self.levels + 1)

    def geometry(self, height: int) -> Geometry:
        """The widest frame of this height."""
        return Geometry(
            profile=self.profile,
            width=self.max_width,
            height=height,
            bands=self.bands,
            zone_lines=ZONE_MULTIPLE,
            levels=self.levels,
            block_width=self.block[0],
            block_height=self.block[1],
            chained=self.chained,
        )

    @property
    def grids(self) -> tuple[Grid, ...]:
        """The grid of each resolution, for the widest frame."""
        return self.geometry(1).grids

    def grid(self, level: int) -> Grid:
        """The grid of a level's details; level 1 is the finest."""
        return self.grids[self.levels + 1 - level]

    @property
    def frames_inside(self) -> int:
        """Small frames can wait in the output buffer behind a large one."""
        return 8

    @property
    def bus_bits(self) -> int:
        return 64

    @property
    def quiet_cycles(self) -> int:
        """A narrow stripe can take as long as a whole block."""
        return super().quiet_cycles + QUIET_LINES * self.block[0] * self.bands

    def fixed(self) -> dict[str, int]:
        return super().fixed() | {"profile": PROFILES.index(self.profile)}

    def standard_fields(self) -> list[Field]:
        zone = parameters.DEFAULT_ZONE_LINES // ZONE_MULTIPLE
        return [
            dataclasses.replace(field, init=zone) if field.name == "zone" else field
            for field in super().standard_fields()
        ]

    def frame_fields(self) -> list[Field]:
        layered = ", 2 for lossless in two layers" if self.layers == 2 else ""
        fields = [Field("mode", 2, LOSSLESS, f"0 for lossy, 1 for lossless{layered}.")]
        if self.chained:
            longest = f"No packet is longer, with its framing. From {MIN_PACKET_BYTES}, or 0 for no limit."
            most = parameters.MAX_SEGMENT_STRIPES
            segment = f"Every packet ends after this many times {self.grids[0].period} lines, 1 to {most}."
            fields += [
                Field("packet_bytes", 16, 0, longest),
                Field(
                    "segment", most.bit_length(), self.default_segment, f"{segment} That sets the latency."
                ),
            ]
        return fields

    def quality_fields(self) -> list[Field]:
        doc = f"The step of layer 1 is 2^((STEP - {steps.UNIT_CODE}) / {steps.OCTAVE}). Unused in mode 1."
        fields = [Field("step", steps.CODE_BITS, steps.UNIT_CODE, doc)]
        if self.chained:
            rate = "Layer 1's target in 256ths of a bit per pixel, from the next frame on. 0 leaves STEP in charge."
            buffer = "With RATE: the bytes by which the stream may run ahead of it. 0 suits a file, as in `encode`."
            extra = "With RATE: the bytes that the host adds to each frame, such as a METADATA packet."
            fields += [
                Field("rate", self.rate_sizes.rate_bits, 0, rate),
                Field("buffer", BUFFER_BITS, 0, buffer),
                Field("extra_bytes", EXTRA_BITS, 0, extra),
            ]
        return fields

    def parameters(self, frame: data.View) -> Value:
        constants = Const(int.from_bytes(self._parameters("lossy", 1), "little"), 32)
        segment = (frame.segment - 1)[:4] if self.chained else constants[12:16]
        return Cat(frame.mode, constants[len(frame.mode) : 12], segment, constants[16:])

    def _parameters(self, mode: str, segment: int) -> bytes:
        if self.chained:
            return parameters.chain_parameters(mode, self.levels, self.block, segment)
        return parameters.pack_parameters(mode, self.levels, self.block)

    def as_written(self, header: Header) -> Header:
        if header.version == self.version:
            return header
        written = self._parameters(parameters.layout(header).mode, self.default_segment)
        return dataclasses.replace(header, version=self.version, parameters=written)

    def lossless(self, frame: data.View) -> Value:
        return frame.mode != LOSSY

    def settings_ok(self, frame: data.View) -> Value:
        known_mode = frame.mode < len(self.modes)
        if not self.chained:
            return known_mode
        packets_fit = (frame.packet_bytes == 0) | at_least(frame.packet_bytes, MIN_PACKET_BYTES)
        return known_mode & packets_fit & frame.segment.matches(*range(1, parameters.MAX_SEGMENT_STRIPES + 1))

    def frame_values(self, header: Header) -> dict[str, int]:
        values = super().frame_values(header)
        shape = parameters.layout(header)
        for what, has, needs in (
            ("profile", self.profile, shape.profile),
            ("levels", self.levels, shape.levels),
            ("block", self.block, (shape.block_width, shape.block_height)),
        ):
            if has != needs:
                raise Error(f"the core was generated for {what} {has}, but the frame has {needs}")
        for is_lacking, reason in (
            (shape.layers > self.layers, "the core was generated for layers 1, but the frame has 2"),
            (shape.own_tables, "the slcc core has the standard entropy tables, but the frame has its own"),
            (header.version > self.version, f"the core was generated for version {self.version}"),
            (shape.max_error, "the slcc core has no max_error"),
            (shape.progressive, "a core sends each stripe as it is complete, so it cannot be progressive"),
            (shape.band_section, "the slcc core has no transform across bands but that of RGB"),
            (
                header.version == self.version and shape.chained != self.chained,
                "a core of profile tuned writes only chains in version 2",
            ),
            (
                shape.chained and shape.group_bands < shape.bands,
                "a core needs interleave=True to code bands apart",
            ),
            ((header.packet_bytes or 0) >> 16, f"packet_bytes of a core must be below {1 << 16}"),
        ):
            if is_lacking:
                raise Error(reason)
        values["mode"] = parameters.MODES.index(shape.mode)
        if self.chained:
            values["segment"] = shape.segment_stripes if shape.chained else self.default_segment
        return values

    def quality_values(self, header: Header, quality: int | Rate) -> dict[str, Any]:
        if not isinstance(quality, Rate):
            return {"step": int(quality)} | ({"rate": 0} if self.chained else {})
        if not self.chained:
            raise Error("only an slcc core of profile tuned and version 2 controls its own rate")
        return quality._asdict()

    @classmethod
    def options_for(cls, header: Header) -> dict[str, Any]:
        shape = parameters.layout(header)
        block = shape.block_width, shape.block_height
        width, height = (0, 0) if block == parameters.DEFAULT_BLOCK[shape.profile] else block
        return {"levels": shape.levels, "block_width": width, "block_height": height}
