"""The line-based wavelet transform: one engine for each level, with FIFOs between them."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..pipeline import reg, taps
from ..streams import Fifo, chain, fire
from . import widths
from .blocks import gap
from .colour import samples_layout
from .columns import PAUSE, SUBBANDS, Columns, subbands_layout
from .options import Options
from .rows import Rows

#: More than the beats that a gray level can still deliver after its input has been stopped.
IN_FLIGHT = 40
#: As deep as a block RAM is at its widest.
FIFO_DEPTH = 512


def details_layout(config: Options, level: int) -> data.StructLayout:
    """What a level gives its codeblock buffer: HL, LH and HH, and at the last level also LL."""
    return subbands_layout(config, level, SUBBANDS[level < config.levels :])


def details_depth(config: Options, level: int) -> int:
    """The depth of the FIFO before a level's codeblock buffer.

    With one lane, the coder has just time to read a stripe of level 1 before the next one's first row comes.
    That row waits here for what the coder loses: a block at either end of each band, and the gaps.
    """
    if level > 1:
        return FIFO_DEPTH
    lost = config.bands * (2 * config.block[0] + gap(config) * config.grid(1).columns // 2)
    return max(FIFO_DEPTH, 1 << (lost + 2 * IN_FLIGHT).bit_length())


class Level(wiring.Component):
    """One level. Nothing inside stalls: the input stops while the FIFOs still have room for what follows."""

    def __init__(self, config: Options, level: int) -> None:
        self.config, self.level = config, level
        self.lanes = config.lanes if level == 1 else 1
        members = {
            "i": In(stream.Signature(samples_layout(widths.subband(config, level - 1, "LL"), self.lanes))),
            "details": Out(stream.Signature(details_layout(config, level))),
        }
        if level < config.levels:
            members["low"] = Out(stream.Signature(samples_layout(widths.subband(config, level, "LL"), 1)))
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, level, beat = self.config, self.level, self.i.payload
        m.submodules.rows = rows = Rows(config, level, self.lanes)
        m.submodules.columns = columns = Columns(config, level)
        m.d.comb += [
            rows.i.eq(reg(m, beat)),
            rows.i_valid.eq(reg(m, fire(self.i), reset=True)),
            columns.i.eq(rows.o),
            columns.i_valid.eq(rows.o_valid),
        ]

        layout = details_layout(config, level)
        m.submodules.details = details = Fifo(layout, details_depth(config, level))
        m.d.comb += [details.i.payload[name].eq(columns.o[name]) for name, _ in layout]
        m.d.comb += details.i.valid.eq(columns.o_valid)
        chain(m, details.o, self.details)
        fifos = [details]
        if level < config.levels:
            fifos.append(self._low(m, columns))
        spare = IN_FLIGHT + 4 * config.bands
        room = reg(m, Cat(reg(m, fifo.level < fifo.depth - spare) for fifo in fifos).all())
        m.d.comb += columns.room.eq(room)

        # The input also waits after a line of very few beats, and while a frame is flushed.
        seen, flushing = Signal(PAUSE), Signal()
        short = fire(self.i) & beat.end_of_line & ~seen[-1]
        ending = fire(self.i) & beat.end_of_frame
        with m.If(fire(self.i)):
            m.d.sync += seen.eq(Cat(1, seen) & ~beat.end_of_line.replicate(PAUSE))
        m.d.sync += [
            flushing.eq(ending | flushing & ~columns.done),
            self.i.ready.eq(room & ~flushing & ~ending & ~Cat(taps(m, short, PAUSE - 1, reset=True)).any()),
        ]
        cover(m, "wavelet: a very short line", short)
        cover(m, "wavelet: the FIFOs stop the input", self.i.valid & ~room)
        return m

    def _low(self, m: Module, columns: Columns) -> Fifo:
        """The FIFO that carries LL to the next level."""
        m.submodules.low = low = Fifo(self.low.payload.shape(), FIFO_DEPTH)
        chain(m, low.o, self.low)
        m.d.comb += [
            low.i.valid.eq(columns.o_valid),
            low.i.payload.samples[0].eq(columns.o.LL),
            low.i.payload.edge.eq(columns.o_edge),
            low.i.payload.end_of_line.eq(columns.o.end_of_line),
            low.i.payload.end_of_frame.eq(columns.o.end_of_line & columns.o.last_line),
        ]
        return low


class Wavelet(wiring.Component):
    """Samples in; a stream `level1`, `level2` and so on of each level's subbands out."""

    def __init__(self, config: Options) -> None:
        self.levels = [Level(config, level) for level in range(1, config.levels + 1)]
        outputs = {
            f"level{level.level}": Out(stream.Signature(details_layout(config, level.level)))
            for level in self.levels
        }
        super().__init__({"i": In(stream.Signature(self.levels[0].i.payload.shape())), **outputs})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for number, level in enumerate(self.levels):
            m.submodules[f"engine{level.level}"] = level
            chain(m, self.levels[number - 1].low if number else self.i, level.i)
            chain(m, level.details, getattr(self, f"level{level.level}"))
        return m
