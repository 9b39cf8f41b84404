"""The contexts of profile `tuned`."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..pipeline import delay, held, leading_one, reg, taps
from .blocks import SUBBANDS, Timeline, pair_layout
from .delays import long_delay
from .options import Options
from .widths import magnitude_bits

#: No context reaches 64 times the largest magnitude.
GROWTH_BITS = 6


def context_layout(config: Options, layer: int) -> data.StructLayout:
    """A pair and its class. In a chain, also whether all the pairs of its slot are zero."""
    classes = range(2 * (magnitude_bits(config, layer) + GROWTH_BITS))
    return pair_layout(config, layer, context=classes, **({"zero_slot": 1} if config.chained else {}))


class Context(wiring.Component):
    """Gives each pair the class of the slots that follow it, with adders and delay lines and no feedback."""

    def __init__(self, config: Options, layer: int = 1) -> None:
        self.config, self.layer = config, layer
        super().__init__({"i": In(pair_layout(config, layer)), "o": Out(context_layout(config, layer))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits, chained = magnitude_bits(self.config, self.layer), self.config.chained
        column = SUBBANDS * self.config.pairs
        # A pair's furthest neighbour comes two columns later. This many clocks after that, the context is ready.
        summing = 8 if chained else 4
        expected_at = (2 * column) + summing
        neighbours_at, latency = expected_at - (4 if chained else 3), expected_at + 3
        at = Timeline(m, self.i, latency)

        upper, lower = self.i.pair
        pair_sum = reg(m, upper.magnitude + lower.magnitude)
        sums = dict(enumerate(taps(m, pair_sum, neighbours_at - SUBBANDS - 1), start=1))
        # A slot's total stands for three clocks, so each of its pairs meets it at stage 5.
        so_far, slot_ends = Signal(bits + 3, reset_less=True), at[2].subband == SUBBANDS - 1
        with_this = so_far + sums[2]
        m.d.sync += so_far.eq(Mux(slot_ends | at[1].first, 0, with_this))
        totals = [held(m, with_this, slot_ends, bits + 3, name="slot_total")]
        for age in range(1, (1 + chained) * self.config.pairs):
            totals.append(held(m, totals[-1], slot_ends, name=f"slot_total_{age}_before"))
        distances = SUBBANDS, column, column + SUBBANDS, 2 * column
        neighbours = [sums[neighbours_at - distance] for distance in distances]
        expected = (self._of_chains if chained else self._of_tracks)(m, neighbours, totals)

        seed, seeded = held(m, totals[0], at[summing].last), Signal()
        with m.If(at[summing].last | at[expected_at].last):
            m.d.sync += seeded.eq(at[summing].last)
        size = reg(m, Mux(seeded, seed << 3, expected), bits + GROWTH_BITS)
        octave, upper_half = leading_one(m, size, "size")
        if chained:
            upper_half &= ~delay(m, seeded, 3)
            m.d.comb += self.o.zero_slot.eq(delay(m, totals[0] == 0, latency - 5, name="slot_is_zero"))

        at.drive(self.o)
        m.d.comb += [
            self.o.pair.eq(long_delay(m, "pair", self.i.pair, latency, lambda stage: at[stage].valid)),
            self.o.context.eq(Cat(upper_half, octave)),
        ]
        cover(m, "context: a pair has all its neighbours", at[expected_at].valid & ~seeded)
        cover(m, "context: a whole block uses its seed", at[expected_at].first & seeded)
        return m

    def _of_tracks(self, m: Module, neighbours: list[Value], totals: list[Value]) -> Value:
        """Version 1's context, three clocks after the `neighbours`. `totals` are the latest slots', newest first."""
        below, beside, diagonal, far = neighbours
        near, right = reg(m, below + diagonal), reg(m, (beside << 1) + far)
        own = reg(m, near + right)
        # The total of the slot beside is complete a column before the furthest neighbour is summed.
        pairs = self.config.pairs
        both_totals = reg(m, totals[0] + totals[pairs - 1])
        return reg(m, (own << 1) + delay(m, both_totals, (SUBBANDS * pairs) - 3), name="expected")

    def _of_chains(self, m: Module, neighbours: list[Value], totals: list[Value]) -> Value:
        """A chain's context, four clocks after the `neighbours`."""
        below, beside, diagonal, far = neighbours
        near, further = reg(m, below + (beside << 1)), reg(m, diagonal + far)
        own = reg(m, reg(m, near) + (reg(m, near + further, name="all_four") << 1))
        pairs = self.config.pairs
        near_totals, far_totals = reg(m, totals[-1] + totals[pairs]), reg(m, totals[0] + totals[pairs - 1])
        # Rounding the quarter up is the sum's carry.
        shared = reg(m, (Cat(1, near_totals) + Cat(far_totals[:2].any(), far_totals[2:]))[1:])
        return reg(m, own + shared, name="expected")
