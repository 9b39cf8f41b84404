"""The rounding of chains: a dead zone that follows the neighbours, and a second pass against their errors."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from skycodec_model.slcc import steps

from ..cover import cover
from ..gates import counted
from ..pipeline import delay, lookup, reg, taps
from .blocks import SUBBANDS, Timeline
from .delays import long_delay
from .options import Options

#: A scaled magnitude is in 16ths of a step.
SCALED_BITS = 4
STEP = 1 << SCALED_BITS
MOST_NEIGHBOURS = len(steps.SHAPED_THRESHOLDS) - 1
_ERROR = signed(SCALED_BITS + 1)

#: A magnitude and whether it is negative.
Signed = tuple[Value, Value]


def latency(config: Options) -> int:
    """Clocks that `round_shaped` takes. It looks a column and a slot ahead, and then another column."""
    return 14 + (SUBBANDS * ((2 * config.pairs) + 1))


def round_shaped(
    m: Module, config: Options, at: Timeline, stage: int, scaled: Sequence[Value], negative: Sequence[Value]
) -> list[Signed]:
    """The indices of the pair whose scaled magnitudes and signs are at `stage`, `latency` clocks later."""
    whole_bits = len(scaled[0]) - SCALED_BITS
    # `reaches` is the whole steps, as far as 2.
    sample = data.StructLayout({"sixteenths": SCALED_BITS, "reaches": 2, "negative": 1, "whole": whole_bits})
    split = Signal(data.ArrayLayout(sample, 2), reset_less=True)
    for part, value, is_negative in zip(split, scaled, negative, strict=True):
        whole = value[SCALED_BITS:]
        m.d.sync += [
            part.sixteenths.eq(value),
            part.reaches.eq(Mux(whole[1:].any(), 2, whole[0])),
            part.negative.eq(is_negative),
            part.whole.eq(whole),
        ]

    counted = stage + 5 + (SUBBANDS * (config.pairs + 1))
    moved = counted + 6 + (SUBBANDS * config.pairs)
    first_pass = Signal(data.StructLayout({"pair": split.shape(), "neighbours": data.ArrayLayout(3, 2)}))
    m.d.comb += [
        first_pass.pair.eq(
            long_delay(m, "scaled", split, counted - stage - 1, lambda n: at[stage + 1 + n].valid)
        ),
        first_pass.neighbours.eq(Cat(_neighbours(m, config, split))),
    ]
    move, moves_lower = _move(m, config, at, counted, first_pass)
    second_pass = long_delay(m, "counted", first_pass, moved - counted, lambda n: at[counted + n].valid)
    return [
        _round(m, side, second_pass, Mux(moves_lower == side, move, 0), at[moved + 2].valid)
        for side in range(2)
    ]


def _negated(value: Value, when: Value) -> Value:
    """A small signed value that is never its shape's least, with the other sign if `when`."""
    return Mux(when, counted(~value), value.as_unsigned()).as_signed()


def _neighbours(m: Module, config: Options, pair: data.View) -> list[Value]:
    """For each sample, the weight of its partner and of six pairs around it, once the last of those has come."""

    def weight_of(size: int) -> int:
        return (size >= steps.SIGNIFICANT) + (size >= steps.LARGE)

    def total(weights: int) -> int:
        return min((weights & 3) + ((weights >> 2) & 3) + (weights >> 4), MOST_NEIGHBOURS)

    def capped_sum(first: Value, second: Value) -> Value:
        return lookup(Cat(first, second), lambda both: min((both & 7) + (both >> 3), MOST_NEIGHBOURS))

    weights = [
        reg(m, lookup(Cat(sample.sixteenths, sample.reaches), weight_of), name=f"weight{side}")
        for side, sample in enumerate(pair)
    ]
    wait = SUBBANDS * (config.pairs + 1)
    heavier = taps(m, lookup(Cat(weights), lambda both: max(both & 3, both >> 2)), 2 * wait, name="heavier")
    ahead, behind = (
        reg(
            m,
            lookup(
                Cat(heavier[wait + (way * SUBBANDS * n)] for n in (1, config.pairs, config.pairs + 1)), total
            ),
            name=f"weight_{name}",
        )
        for name, way in (("ahead", -1), ("behind", 1))
    )
    around = reg(m, capped_sum(ahead, behind))
    return [
        reg(m, capped_sum(around, delay(m, weights[1 - side], wait + 2)), name=f"neighbours{side}")
        for side in range(2)
    ]


def _move(m: Module, config: Options, at: Timeline, stage: int, both: data.View) -> tuple[Value, Value]:
    """How far a pair's second sample is moved, and whether that is the lower one.

    The samples alternate as on a chessboard, whose columns are of `config.pairs` slots even in a shorter block.
    """
    column = SUBBANDS * config.pairs

    def slot_at(when: int, name: str) -> Value:
        """The number of the slot at that stage, within two columns."""
        slot = Signal(range(2 * config.pairs), name=name)
        with m.If(at[when - 1].first):
            m.d.sync += slot.eq(0)
        with m.Elif(at[when].subband == SUBBANDS - 1):
            m.d.sync += slot.eq(slot + 1)
        return slot

    def least_rounded_up(bits: int) -> int:
        count, reaches = bits & MOST_NEIGHBOURS, bits >> 3
        return STEP - steps.SHAPED_ROUNDINGS[count] if reaches else steps.SHAPED_THRESHOLDS[count]

    # Three stages give the first sample's rounding error.
    is_lower = slot_at(stage, "first_slot")[-1]
    first = data.View(both.pair[0].shape(), Mux(is_lower, both.pair[1], both.pair[0]))
    count = Mux(is_lower, both.neighbours[1], both.neighbours[0])
    limit = reg(m, lookup(Cat(count, first.reaches.any()), least_rounded_up))
    first_sixteenths, first_negative = reg(m, first.sixteenths), reg(m, first.negative)
    excess = reg(m, Cat(first_sixteenths, first_sixteenths >= limit), _ERROR)
    error = reg(m, _negated(excess, reg(m, first_negative)), _ERROR)
    errors = taps(m, error, 2 * column, name="error")

    centre = stage + 3 + column
    slot = slot_at(centre, "second_slot")
    odd_column, in_column = slot[-1], slot[:-1]
    above = Mux(in_column.any(), errors[column + SUBBANDS], 0)
    below = Mux(in_column.all(), 0, errors[column - SUBBANDS])
    vertical = reg(m, errors[column] + Mux(odd_column, above, below))
    horizontal = reg(m, errors[0] + errors[2 * column])

    def turned(value: Value, axis: int) -> Value:
        against = lookup(at[centre + 1].subband, lambda n: steps.CORRELATION_SIGNS[n % SUBBANDS][axis] < 0, 1)
        return _negated(value, against)

    is_low = at.tag(centre + 1).resolution == 0
    pull = reg(m, Mux(is_low, 0, turned(vertical, 0) + turned(horizontal, 1)), signed(SCALED_BITS + 3))
    # A product this small should not take a multiplier.
    parts = [pull << bit for bit in range(steps.CORRELATION.bit_length()) if (steps.CORRELATION >> bit) & 1]
    move = reg(m, sum(parts, Const(STEP // 2)) >> SCALED_BITS, _ERROR)
    return move, delay(m, ~odd_column, 3, name="moves_lower")


def _round(m: Module, side: int, both: data.View, move: Value, valid: Value) -> Signed:
    """A sample's index, three clocks later. `valid` comes after two."""
    sample, count = both.pair[side], both.neighbours[side]
    name = ("upper", "lower")[side]
    rest = reg(
        m, sample.sixteenths + _negated(move, sample.negative), signed(SCALED_BITS + 2), name=f"{name}_rest"
    )
    reaches = taps(m, sample.reaches, 2, name=f"{name}_reaches")
    threshold = reg(m, lookup(count, steps.SHAPED_THRESHOLDS.__getitem__), name=f"{name}_threshold")
    rounding = reg(m, lookup(count, steps.SHAPED_ROUNDINGS.__getitem__), name=f"{name}_rounding")
    carry = reg(m, (rest + rounding) >> SCALED_BITS, signed(3), name=f"{name}_carry")
    kept = reg(m, reaches[1][1] | (rest >= threshold - (reaches[1][0] << SCALED_BITS)), name=f"{name}_kept")
    whole = delay(m, sample.whole, 2, name=f"{name}_whole")
    negative = delay(m, sample.negative, 2)
    cover(
        m, "shaping: the neighbours' errors move a value below its whole steps", (rest < 0) & reaches[1].any()
    )
    cover(m, "shaping: a whole step falls into the dead zone", valid & (reaches[2] == 1) & ~kept)
    cover(m, "shaping: a small value is kept", valid & (reaches[2] == 0) & kept)
    # A size that passes its threshold never rounds to zero.
    return (
        reg(m, Mux(valid & kept, whole + carry, 0), len(whole), name=f"{name}_index"),
        reg(m, valid & kept & negative, name=f"{name}_index_negative"),
    )
