"""Finds how many bit planes each codeblock of profile `paper` has."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..memories import ram
from ..pipeline import bit_length, delay, reg, taps
from ..streams import Fifo
from .blocks import pair_layout
from .options import Options
from .widths import magnitude_bits

#: Clocks from a codeblock's last pair until its stack length has crossed the FIFO, and two to spare.
SEARCH = 9


def stack_layout(config: Options, layer: int) -> data.StructLayout:
    """A pair and the stack length of its codeblock."""
    return pair_layout(config, layer, planes=range(magnitude_bits(config, layer) + 1))


class MissingMsbs(wiring.Component):
    """ORs a codeblock's magnitudes while its pairs wait in a RAM, for as long as a whole codeblock takes."""

    def __init__(self, config: Options, layer: int = 1) -> None:
        self.config, self.layer = config, layer
        self.latency = config.block[0] * config.pairs + SEARCH
        super().__init__({"i": In(pair_layout(config, layer)), "o": Out(stack_layout(config, layer))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        ends = taps(m, self.i.marks.codeblock_end, 4, reset=True)
        either = reg(m, self.i.pair[0].magnitude | self.i.pair[1].magnitude)
        union = Signal(len(either))
        with m.If(reg(m, self.i.marks.valid, reset=True) | ends[2]):
            m.d.sync += union.eq(Mux(ends[2], 0, union) | either)

        # A codeblock has at least two pairs.
        m.submodules.lengths = lengths = Fifo(len(self.o.planes), self.latency // 2 + 2)
        m.d.comb += [
            lengths.i.payload.eq(bit_length(m, union)),
            lengths.i.valid.eq(ends[4]),
            lengths.o.ready.eq(self.o.marks.codeblock_end),
            self.o.planes.eq(lengths.o.payload),
        ]

        order = self.latency.bit_length()
        write, read = ram(m, "line", self.i.shape(), 1 << order)
        ahead, behind, filled = Signal(order, init=self.latency - 2), Signal(order), Signal()
        m.d.sync += [ahead.eq(ahead + 1), behind.eq(behind + 1)]
        m.d.comb += [write.en.eq(1), write.addr.eq(ahead), write.data.eq(self.i), read.addr.eq(behind)]
        # Until then the RAM gives what it held before the reset.
        with m.If(behind == ahead.init):
            m.d.sync += filled.eq(1)
        m.d.comb += read.used.eq(filled)
        late = reg(m, Mux(filled, read.data, 0), self.i.shape(), reset=True)
        m.d.comb += [self.o[name].eq(late[name]) for name, _ in late.shape()]

        cover(m, "missing MSBs: all of them", self.o.marks.valid & (self.o.planes == 0))
        cover(m, "missing MSBs: a codeblock of one quad", ends[0] & delay(m, ends[0], 2, reset=True))
        return m
