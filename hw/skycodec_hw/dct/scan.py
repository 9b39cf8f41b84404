"""Levels into scan order, with differences for DC."""

from typing import Any

from amaranth import Array, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.dct.scan import ORDERS

from ..pipeline import delay, reg
from .links import AREA, block_stream, count_beats
from .reorder import Reorder


class Scan(wiring.Component):
    """While `tuned`, sends blocks in zigzag order, with DC less that of the plane's last block in the zone.

    Otherwise blocks stay as they came, row by row. Values are one bit wider than the `bits` of a level.
    """

    def __init__(self, *, bits: int, planes: int, lanes: int) -> None:
        self._bits, self._planes, self._lanes = bits, planes, lanes
        self._reorder = Reorder(signed(bits), lanes, ORDERS["tuned"])
        self.latency = self._reorder.latency + 2
        super().__init__(
            {
                "tuned": In(1),
                "i": In(block_stream(signed(bits), lanes)),
                "o": Out(block_stream(signed(bits + 1), lanes)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.reorder = reorder = self._reorder
        wiring.connect(m, wiring.flipped(self.i), reorder.i)
        paper = reg(m, ~self.tuned)
        m.d.comb += reorder.keep.eq(paper)

        levels, tag, valid = reorder.o.p.values, reorder.o.p.tag, reorder.o.valid
        at_dc = Signal(init=1)
        beat = count_beats(m, valid, AREA // self._lanes)
        with m.If(valid):
            m.d.sync += at_dc.eq(beat.all())
        previous = Array(Signal(signed(self._bits), name=f"previous{plane}") for plane in range(self._planes))
        prediction = reg(m, Mux(at_dc & ~paper, previous[tag.plane], 0))
        with m.If(valid & at_dc):
            m.d.sync += previous[tag.plane].eq(levels[0])
        with m.If(reg(m, valid & at_dc & tag.ends_zone)):
            m.d.sync += [dc.eq(0) for dc in previous]

        first, *others = reg(m, levels)
        for value, result in zip(self.o.p.values, (first - prediction, *others), strict=True):
            m.d.comb += value.eq(reg(m, result))
        m.d.comb += [self.o.valid.eq(delay(m, valid, 2, reset=True)), self.o.p.tag.eq(delay(m, tag, 2))]
        return m
