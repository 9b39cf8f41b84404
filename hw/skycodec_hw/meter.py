"""Measures how busy each zone's first line is, so that a host need not choose a quality blind."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .config import CoreConfig
from .cover import cover
from .datapath import activity_signature, pixel_layout
from .pipeline import delay, held, reg


class Meter(wiring.Component):
    """Watches the beats that enter a datapath, and gives each zone's activity as its first line ends.

    It never stalls. One subtractor for each band of each pair of lanes; latency 5 to 8.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        beats = stream.Signature(pixel_layout(config), always_ready=True)
        super().__init__({"i": In(beats), "o": Out(activity_signature(config))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        valid, beat = reg(m, self.i.valid, reset=True), reg(m, self.i.payload)
        first_line = Signal(init=1)
        with m.If(valid & beat.end_of_line):
            m.d.sync += first_line.eq(beat.end_of_zone)

        if config.lanes == 1:
            odd = Signal()
            with m.If(valid):
                m.d.sync += odd.eq(~odd & ~beat.end_of_line)
            pairs = [(held(m, beat.pixels[0], valid), beat.pixels[0], odd)]
        else:
            pairs = [(beat.pixels[n - 1], beat.pixels[n], beat.keep[n]) for n in range(1, config.lanes, 2)]

        terms: list[Value] = []
        for left, right, whole in pairs:
            counts = reg(m, valid & first_line & whole, reset=True)
            for band in range(config.bands):
                difference = reg(m, right[band] - left[band])
                negative = difference[-1]
                ones_complement = (difference ^ negative.replicate(len(difference)))[: config.bits]
                flipped, carry = reg(m, Mux(counts, ones_complement, 0)), reg(m, counts & negative)
                terms.append(reg(m, flipped + carry, config.bits))
        clocks = 3
        while len(terms) > 1:
            terms = [reg(m, sum(terms[n + 1 : n + 2], terms[n])) for n in range(0, len(terms), 2)]
            clocks += 1

        adds, ends = delay(
            m, Cat(1, beat.end_of_line) & (valid & first_line).replicate(2), clocks, reset=True
        )
        # The sum leaves in the clock after its last term, which may already bring the next frame's first.
        total = self.o.payload
        m.d.sync += [self.o.valid.eq(ends), total.eq(Mux(self.o.valid, 0, total) + Mux(adds, terms[0], 0))]
        cover(m, "meter: a line ends in half a pair", valid & first_line & beat.end_of_line & ~pairs[-1][2])
        return m
