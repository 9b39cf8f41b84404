"""What is chosen when an `slcc` core is generated, and its registers. Every stage is built from these."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth import Cat, Const, Value
from amaranth.lib import data

from skycodec_model.errors import Error
from skycodec_model.header import PROFILES, ZONE_MULTIPLE, Header
from skycodec_model.slcc import parameters, steps
from skycodec_model.slcc.geometry import Geometry, Grid

from ..config import QUIET_LINES, CoreConfig, Field, option

LOSSY, LOSSLESS, LAYERED = map(parameters.MODES.index, ("lossy", "lossless", "layered"))
MAX_OUTPUT_BUFFER = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Options(CoreConfig):
    """All of `Config` but the hardware that it builds."""

    CODEC: ClassVar[str] = "slcc"
    LANES: ClassVar[tuple[int, ...]] = (1, 2)
    MAX_BITS: ClassVar[int] = steps.RECIPROCAL_MAX_BITS
    COUNTS_ZONES: ClassVar[bool] = True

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
        return [Field("mode", 2, LOSSLESS, f"0 for lossy, 1 for lossless{layered}.")]

    def quality_fields(self) -> list[Field]:
        doc = f"The step of layer 1 is 2^((STEP - {steps.UNIT_CODE}) / {steps.OCTAVE}). Unused in mode 1."
        return [Field("step", steps.CODE_BITS, steps.UNIT_CODE, doc)]

    def parameters(self, frame: data.View) -> Value:
        _, *shape = parameters.pack_parameters("lossy", self.levels, self.block)
        return Cat(frame.mode, Const(0, 8 - len(frame.mode)), *(Const(byte, 8) for byte in shape))

    def settings_ok(self, frame: data.View) -> Value:
        return frame.mode < len(self.modes)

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
        if shape.mode not in self.modes:
            raise Error("the core was generated for layers 1, but the frame has 2")
        if header.parameters != parameters.pack_parameters(shape.mode, self.levels, self.block):
            raise Error("the slcc core has the standard entropy tables, but the frame has its own")
        return values | {"mode": parameters.MODES.index(shape.mode)}

    def quality_values(self, header: Header, quality: int) -> dict[str, Any]:
        return {"step": int(quality)}

    @classmethod
    def options_for(cls, header: Header) -> dict[str, Any]:
        shape = parameters.layout(header)
        block = shape.block_width, shape.block_height
        width, height = (0, 0) if block == parameters.DEFAULT_BLOCK[shape.profile] else block
        return {"levels": shape.levels, "block_width": width, "block_height": height}
