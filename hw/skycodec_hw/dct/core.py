"""The `dct` core: its options and registers, and its stages joined."""

from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, wiring

from skycodec_model.dct import parameters
from skycodec_model.dct.matrices import FRACTION_BITS, Quality
from skycodec_model.errors import Error
from skycodec_model.header import PROFILES, Header

from ..config import CoreConfig, Field, Table
from ..datapath import WORD_BITS, Datapath
from ..streams import fire
from .blocks import ENDS, LineBuffer
from .colour import Colour
from .links import AREA
from .matrices import CODE_BITS, Clamp
from .quantiser import Quantiser, level_bits
from .rle import Rle
from .scan import Scan
from .transform import Transform
from .zone import Zone


@dataclass(frozen=True, kw_only=True)
class Config(CoreConfig):
    """A `dct` core. Profile, subsampling, rounding and matrices are registers."""

    CODEC = "dct"
    LANES = (1, 2, 4)
    VERSIONS = (1, 2)

    @property
    def bus_bits(self) -> int:
        """Wide enough for a long tuple from every lane in every clock."""
        longest = 8 * (1 + parameters.long_bytes(self.bits))
        return self.lanes * max(WORD_BITS, 1 << (longest - 1).bit_length())

    @property
    def layered(self) -> bool:
        return False

    def fixed(self) -> dict[str, int]:
        return super().fixed() | {"bits": self.bits, "shift": 0, "colour": int(self.bands == 3)}

    def _default_header(self) -> Header:
        """A frame as `skycodec.encode` would code it without options."""
        header = Header(
            codec=self.CODEC,
            profile=self.profile,
            width=1,
            height=1,
            bands=self.bands,
            bits=self.bits,
            itemsize=4,
        )
        return parameters.configure(header)

    def frame_fields(self) -> list[Field]:
        default = parameters.layout(self._default_header())
        rounding = "Added before truncating, in 256ths of a step: 0 to 128."
        fields = [Field("rounding", parameters.ROUNDING_BITS, default.rounding, rounding)]
        if self.bands == 3:
            fields.append(Field("subsampled", 1, int(default.subsampled), "1 for 4:2:0 chroma, 0 for 4:4:4."))
        return fields

    def table(self) -> Table:
        quality = parameters.quality(self._default_header(), step=2 ** max(self.bits - 12, 0))
        doc = "Matrix codes, entry 8v + u: 64 for luma" + ", then 64 for chroma" * (self.bands == 3) + "."
        return Table(CODE_BITS, quality.luma + quality.chroma, doc)

    def subsampled(self, frame: data.View) -> Value:
        """Whether the frame is 4:2:0."""
        return frame.subsampled if self.bands == 3 else Const(0)

    def parameters(self, frame: data.View) -> Value:
        return Cat(self.subsampled(frame), Const(0, 7), frame.rounding, Const(0, 16))

    def settings_ok(self, frame: data.View) -> Value:
        return frame.rounding <= parameters.ROUNDINGS["nearest"]

    def frame_values(self, header: Header) -> dict[str, int]:
        values = super().frame_values(header)
        if header.bits != self.bits:
            raise Error(f"the core was generated for bits {self.bits}, but the frame has {header.bits}")
        if header.bands == 3 and not header.colour:
            raise Error("the dct core codes three bands only with the colour transform")
        frame = parameters.layout(header)
        values["rounding"] = frame.rounding
        return values | ({"subsampled": int(frame.subsampled)} if header.colour else {})

    def quality_values(self, header: Header, quality: Quality) -> dict[str, Any]:
        parameters.check_quality(header, quality)
        return {"table": [*quality.luma, *quality.chroma]}


class DctDatapath(Datapath):
    """Colour, line buffer, transform, quantiser, scan, run-length coder and zone packets."""

    config: Config

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, table = self.config, self.config.table()
        bits, planes, lanes = config.bits, config.bands, config.lanes
        long_bytes = parameters.long_bytes(bits)
        # Gray samples get their fraction bits, which are zero, after the line buffer.
        stored_bits = bits + FRACTION_BITS * (planes > 1)

        m.submodules.lines = lines = LineBuffer(
            bits=stored_bits, planes=planes, lanes=lanes, max_width=config.max_width
        )
        m.submodules.transform = transform = Transform(bits + FRACTION_BITS, lanes)
        m.submodules.quantiser = quantiser = Quantiser(bits=bits, lanes=lanes, table=table)
        m.submodules.scan = scan = Scan(bits=level_bits(bits), planes=planes, lanes=lanes)
        m.submodules.rle = rle = Rle(bits=level_bits(bits) + 1, long_bytes=long_bytes, lanes=lanes)
        # When a block starts, it and all that is still in the pipeline have yet to reach the FIFO.
        reserve = AREA // lanes + sum(stage.latency for stage in (lines, transform, quantiser, scan, rle))
        m.submodules.zone = zone = Zone(
            long_bytes=long_bytes, lanes=lanes, bus_bits=config.bus_bits, table=table, reserve=reserve
        )
        m.submodules.clamp = clamp = Clamp(table, bits)

        tuned, subsampled = self.frame.profile == PROFILES.index("tuned"), config.subsampled(self.frame)
        m.d.comb += [
            lines.width.eq(self.frame.width),
            lines.subsampled.eq(subsampled),
            quantiser.tuned.eq(tuned),
            quantiser.rounding.eq(self.frame.rounding),
            scan.tuned.eq(tuned),
        ]

        if planes > 1:
            m.submodules.colour = colour = Colour(config)
            m.d.comb += [colour.tuned.eq(tuned), colour.subsampled.eq(subsampled)]
            wiring.connect(m, wiring.flipped(self.i), colour.i)
            wiring.connect(m, colour.o, lines.i)
        else:
            m.d.comb += [lines.i.valid.eq(self.i.valid), self.i.ready.eq(lines.i.ready)]
            m.d.comb += [
                lines.i.p.planes.eq(self.i.p.pixels),
                *(lines.i.p[end].eq(self.i.p[end]) for end in ENDS),
            ]
        m.d.comb += [transform.i.valid.eq(lines.o.valid), transform.i.p.tag.eq(lines.o.p.tag)]
        for sample, stored in zip(transform.i.p.values, lines.o.p.values, strict=True):
            m.d.comb += sample.eq(stored.shift_left(len(sample) - stored_bits))

        wiring.connect(m, transform.o, quantiser.i)
        wiring.connect(m, quantiser.o, scan.i)
        wiring.connect(m, scan.o, rle.i)
        wiring.connect(m, rle.o, zone.i)
        wiring.connect(m, zone.head, wiring.flipped(self.head))
        wiring.connect(m, zone.o, wiring.flipped(self.o))
        m.d.comb += [lines.room.valid.eq(zone.room), self.buffered.eq(zone.buffered)]
        m.d.sync += self.congested.eq(~zone.room)

        wiring.connect(m, wiring.flipped(self.table), clamp.i)
        wiring.connect(m, clamp.o, quantiser.table, zone.table)
        wiring.connect(m, wiring.flipped(self.quality), quantiser.quality)
        wiring.connect(m, quantiser.used, zone.quality)

        # Nothing can wait once it has left the line buffer. So a zone starts only when its token is there,
        # and when the bank that taking this token frees has been copied into the previous zone's packet.
        starting = Signal()
        with m.If(fire(lines.zone)):
            m.d.sync += starting.eq(1)
        with m.If(fire(zone.quality)):
            m.d.sync += starting.eq(0)
        m.d.sync += lines.zone.valid.eq(self.quality.valid & ~starting & ~fire(lines.zone))
        return m
