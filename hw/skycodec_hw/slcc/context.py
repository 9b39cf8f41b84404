"""The contexts of profile `tuned`."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..pipeline import delay, held, leading_one, reg, taps
from .blocks import SUBBANDS, Timeline, pair_layout
from .options import Options
from .widths import magnitude_bits

#: The largest context is a seed: 8 times the sum of six magnitudes.
GROWTH_BITS = 6


def context_layout(config: Options, layer: int) -> data.StructLayout:
    """A pair and its class."""
    return pair_layout(config, layer, context=range(2 * (magnitude_bits(config, layer) + GROWTH_BITS)))


class Context(wiring.Component):
    """Gives each pair the class of the slots that follow it. Eight adders and delay lines; no feedback."""

    def __init__(self, config: Options, layer: int = 1) -> None:
        self.config, self.layer = config, layer
        super().__init__({"i": In(pair_layout(config, layer)), "o": Out(context_layout(config, layer))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits = magnitude_bits(self.config, self.layer)
        slot, column = SUBBANDS, SUBBANDS * self.config.pairs
        # The stage at which a pair has the furthest of its neighbours summed, at stage 1.
        ready = 1 + 2 * column
        latency = ready + 6
        at = Timeline(m, self.i, latency)

        upper, lower = self.i.pair
        own_sum = reg(m, upper.magnitude + lower.magnitude)
        sums = dict(enumerate(taps(m, own_sum, ready - slot - 1), start=1))

        # A slot's total stands for three clocks, so each of its pairs meets it at stage 5.
        two = reg(m, sums[1] + sums[2])
        total = held(m, two + sums[4], at[2].subband == SUBBANDS - 1, bits + 3)
        totals = reg(m, total + delay(m, total, column - slot))
        shared = delay(m, totals, ready + 2 - (6 + column))

        below, beside, diagonal, far = (
            sums[ready - distance] for distance in (slot, column, column + slot, 2 * column)
        )
        near = reg(m, below + diagonal)
        right = reg(m, (beside << 1) + far)
        own = reg(m, near + right)
        expected = reg(m, (own << 1) + shared, bits + GROWTH_BITS - 1)

        seed, seeded = held(m, total, at[4].last), Signal()
        with m.If(at[4].last | at[ready + 3].last):
            m.d.sync += seeded.eq(at[4].last)
        chosen = reg(m, Mux(seeded, seed << 3, expected), bits + GROWTH_BITS)
        octave, upper_half = leading_one(m, chosen)

        at.drive(self.o)
        m.d.comb += [
            self.o.pair.eq(delay(m, self.i.pair, latency)),
            self.o.context.eq(Cat(upper_half, octave)),
        ]
        cover(m, "context: a pair has all its neighbours", at[ready + 3].valid & ~seeded)
        cover(m, "context: a whole block uses its seed", at[ready + 3].first & seeded)
        return m
