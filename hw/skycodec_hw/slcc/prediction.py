"""In a chain, each LL index is coded as its difference from those above it and to its left."""

from collections.abc import Sequence

from amaranth import Module, Mux, Signal, signed

from ..cover import cover
from ..memories import ram
from ..pipeline import reg, taps
from .blocks import Timeline
from .options import Options
from .shaping import Signed

#: Clocks that `predict_low` takes.
LATENCY = 6


def predict_low(m: Module, config: Options, at: Timeline, stage: int, pair: Sequence[Signed]) -> list[Signed]:
    """The pair at `stage`, or in an LL block its differences.

    An LL slot has one pair in its three clocks, so one subtractor takes the upper index and then the lower.
    """
    bits, tag = len(pair[0][0]), at.tag(stage)
    magnitudes = [taps(m, value, LATENCY - 1, name=f"index{side}") for side, (value, _) in enumerate(pair)]
    negatives = [
        taps(m, sign, LATENCY - 1, name=f"index_negative{side}") for side, (_, sign) in enumerate(pair)
    ]
    takes_upper = taps(m, at[stage].valid & (tag.resolution == 0), LATENCY - 1, reset=True, name="is_low")

    # One clock on: the index, its row, and whether it has a column to its left.
    magnitude = Mux(takes_upper[0], magnitudes[0][0], magnitudes[1][1])
    negative = Mux(takes_upper[0], negatives[0][0], negatives[1][1])
    index = reg(m, (magnitude ^ negative.replicate(bits + 1)) + negative, signed(bits + 1))
    next_row, has_left = Signal(range(config.block[1])), Signal()
    exists = takes_upper[0] | (takes_upper[1] & next_row[0])
    with m.If(at[stage - 1].first):
        m.d.sync += [next_row.eq(0), has_left.eq(0)]
    with m.Elif(exists):
        at_bottom = next_row == tag.bottom
        m.d.sync += [next_row.eq(Mux(at_bottom, 0, next_row + 1)), has_left.eq(has_left | at_bottom)]
    is_real, row, uses_left = reg(m, exists, reset=True), reg(m, next_row), reg(m, has_left)
    write, read = ram(m, "left_column", index.shape(), config.block[1], samples=True)
    m.d.comb += [read.addr.eq(next_row), read.used.eq(exists & has_left)]
    m.d.comb += [write.en.eq(is_real), write.addr.eq(row), write.data.eq(index)]
    with m.If(is_real):
        above = reg(m, index)

    # A neighbour that is missing is replaced by the other.
    left, uses_above = read.data, row.any()
    both = Mux(uses_above, above, left) + Mux(uses_left, left, above)
    mean = reg(m, Mux(uses_above | uses_left, both >> 1, 0), index.shape())
    difference = reg(m, Mux(reg(m, is_real), reg(m, index) - mean, 0), index.shape())
    is_below = difference[-1]
    distance = reg(m, (difference ^ is_below.replicate(bits + 1)) + is_below, bits)
    below_mean = reg(m, is_below)

    cover(m, "prediction: both neighbours", is_real & uses_above & uses_left)
    cover(m, "prediction: a last row without a partner", takes_upper[1] & ~next_row[0])
    predicted = ((reg(m, distance), reg(m, below_mean)), (distance, below_mean))
    return [
        (
            reg(m, Mux(takes_upper[-1], new_magnitude, magnitudes[side][-1]), name=f"coded{side}"),
            reg(m, Mux(takes_upper[-1], new_negative, negatives[side][-1]), name=f"coded_negative{side}"),
        )
        for side, (new_magnitude, new_negative) in enumerate(predicted)
    ]
