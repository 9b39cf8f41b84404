"""The block coder of chains."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In

from skycodec_model.slcc import context
from skycodec_model.slcc.chains import CHAIN_STATES
from skycodec_model.slcc.steps import CODE_BITS
from skycodec_model.slcc.tables import COUNT_ORDER, NEAR_WIDTH_BITS, STATE_BITS, WIDTH_BITS, near_width

from ..cover import cover
from ..gates import counted
from ..pipeline import bit_length, delay, held, lookup, reg, taps
from .ans import LATENCY, PairCoder
from .bits import Code, join, registered
from .blocks import SUBBANDS, Timeline, code_layout
from .context import context_layout
from .options import Options
from .tables import Tables
from .widths import magnitude_bits

#: A count is sent as itself plus this. The count of a run is its length plus one, or 0 from the block's start.
COUNT_BIAS = 1 << COUNT_ORDER
EMPTY_RUN = Const(COUNT_BIAS + 1)
#: The stage at which `skip` is read, in a block's first clock.
SKIP_STAGE = 6
#: The stage at which runs are counted.
_RUN_STAGE = 7


def _count_length(value_bits: int) -> int:
    """The length of the Exp-Golomb code of a biased count that has so many bits."""
    return max((2 * value_bits) - 1 - COUNT_ORDER, 0)


def pair_bits(config: Options, layer: int, bits: int) -> int:
    """The longest code for two magnitudes of `bits`: an escape with a long width that sheds the whole state.

    Only table 0 follows the count of an empty run, and its escape sheds a bit less.
    """
    return (2 * (bits + 1)) + WIDTH_BITS + 1 + STATE_BITS + len(EMPTY_RUN) - 1


def overhead_bits(config: Options, layer: int) -> int:
    """The most that a block has besides its pairs: a last count, and the tail."""
    slots = config.block[0] * config.pairs
    seed = magnitude_bits(config, layer) + SUBBANDS
    counts = sum(_count_length((count + COUNT_BIAS).bit_length()) for count in (slots + 1, seed))
    return counts + CODE_BITS + 2


def coded_layout(config: Options, layer: int) -> Any:
    """`states` and `step` are those that a trailer gives for the latest block."""
    # The widest magnitudes of all are those of HH, which no count precedes. The others are a bit narrower.
    longest = min(pair_bits(config, layer, magnitude_bits(config, layer)), config.bus_bits)
    return code_layout(config, longest, states=CHAIN_STATES * STATE_BITS, step=CODE_BITS)


class RunCoder(PairCoder):
    """Codes each pair as an ANS symbol and raw bits, but only counts the zero slots among zeros.

    A run's count takes the last clock of the run. A block's last count and its tail take the two clocks after it.
    `o.states` and `o.step` stand from a tail until the next. With `skip`, a block is coded as if it were zero.
    """

    def __init__(self, config: Options, layer: int = 1, tables: Tables | None = None) -> None:
        super().__init__(
            config, layer, tables, context_layout(config, layer), coded_layout(config, layer), skip=In(1)
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        at = Timeline(m, self.i, LATENCY + 1)
        quiet = taps(m, self.i.context == 0, _RUN_STAGE, name="quiet")
        skipping = held(m, self.skip, at[SKIP_STAGE].first)
        is_counted = delay(m, quiet[0] & self.i.zero_slot, _RUN_STAGE)
        coded = dict(
            enumerate(
                taps(m, at[_RUN_STAGE].valid & ~is_counted & ~skipping, 5, reset=True, name="coded"),
                start=_RUN_STAGE,
            )
        )
        count, has_count, after_empty_run, has_pairs = self._runs(m, at, coded[_RUN_STAGE], quiet[-1])

        # With raw low bits every sample has a sign, and a positive magnitude is coded less one.
        has_raw = lookup(self.i.context, lambda number: context.choose(number)[1] > 0, 1)
        magnitudes, signs = [], []
        for side, value in enumerate(self.i.pair):
            nonzero = value.magnitude.any()
            lessened = has_raw & nonzero & ~value.negative
            magnitudes.append(reg(m, value.magnitude - lessened, len(value.magnitude), name=f"folded{side}"))
            sign = Code(Mux(has_raw, lessened, value.negative), has_raw | nonzero)
            signs.append(sign.delayed(m, 7, f"sign{side}"))
        symbol = self._look_up(m, at, magnitudes)

        state, states = self._states(m, at, coded[9], following := Signal(STATE_BITS))
        next_state, shed = self._step(m, at, state, symbol)
        m.d.comb += following.eq(next_state)

        upper, lower = self._fields(m, symbol, magnitudes, signs)
        longest = len(lower.data) + len(EMPTY_RUN)
        opening = registered(
            m,
            Mux(after_empty_run, Cat(EMPTY_RUN, lower.data), lower.data),
            lower.length + Mux(after_empty_run, len(EMPTY_RUN), 0),
            longest,
            "lower_field",
        )
        samples = join(m, opening, registered(m, *upper, len(upper.data), "upper_field"), name="samples")
        code = join(m, samples, self._ending(m, symbol, state, shed), len(self.o.data), name="pair_code")

        tail, step = self._tail(m, at, has_pairs)
        in_tail = at[LATENCY].last
        other = registered(
            m,
            Mux(in_tail, tail.data, count.data),
            Mux(in_tail, tail.length, count.length),
            max(len(tail.data), len(count.data)),
            "count_or_tail",
        )
        out = registered(
            m,
            Mux(coded[12], code.data, other.data),
            Mux(coded[12], code.length, other.length),
            len(code.data),
            "out",
        )
        ends = reg(m, at[LATENCY + 1].last, reset=True)
        has_code = reg(m, coded[12] | delay(m, has_count, 4, reset=True) | at[LATENCY + 1].last, reset=True)
        m.d.comb += [
            self.o.marks.eq(at[LATENCY]),
            self.o.marks.valid.eq(has_code),
            self.o.marks.last.eq(ends),
            self.o.tag.eq(at.tag(LATENCY)),
            self.o.data.eq(out.data),
            self.o.length.eq(out.length),
            self.o.states.eq(states),
            self.o.step.eq(step),
        ]
        return m

    def _runs(self, m: Module, at: Timeline, coded: Value, quiet: Value) -> tuple[Code, Value, Value, Value]:
        """The code of a run that has ended, at stage 10 of the slot after it, and else no code.

        Also, at `_RUN_STAGE`: whether there is such a code, whether the pair follows a run of no slots, and
        whether the block has had any pair.
        """
        now, closing = at[_RUN_STAGE], at[_RUN_STAGE + 2].last
        count = Signal(
            range((self.config.block[0] * self.config.pairs) + COUNT_BIAS + 2), init=EMPTY_RUN.value
        )
        in_run, just_counted, has_pairs = Signal(), Signal(), Signal()
        slot_starts = now.valid & (now.subband == 0)
        with m.If(closing):
            m.d.sync += [count.eq(count.init), Cat(in_run, just_counted, has_pairs).eq(0)]
        with m.Elif(slot_starts & coded):
            m.d.sync += [count.eq(count.init), in_run.eq(quiet), just_counted.eq(0), has_pairs.eq(1)]
        with m.Elif(slot_starts):
            m.d.sync += [count.eq(counted(count)), in_run.eq(1), just_counted.eq(1)]
        run_ends = slot_starts & coded & just_counted
        after_empty_run = slot_starts & coded & in_run & ~just_counted
        sends = run_ends | (closing & in_run & has_pairs)
        sent_count = reg(m, Mux(sends, Mux(has_pairs, count, COUNT_BIAS), 0), len(count))
        count_length = lookup(bit_length(m, sent_count, "count"), _count_length)

        name = f"runs, layer {self.layer}"
        cover(m, f"{name}: a run from the block's start", run_ends & ~has_pairs)
        cover(m, f"{name}: a run inside a block", run_ends & has_pairs)
        cover(m, f"{name}: a run of no slots", after_empty_run)
        cover(m, f"{name}: a run to the block's end", closing & just_counted & has_pairs)
        cover(m, f"{name}: an empty block", closing & ~has_pairs)
        return Code(delay(m, sent_count, 2), count_length), sends, after_empty_run, has_pairs

    def _states(self, m: Module, at: Timeline, coded: Value, following: Value) -> tuple[Value, Value]:
        """The pair's state at stage 6, and all six after each block. `following` comes at stage 8."""
        states = Array(Signal(STATE_BITS, name=f"state{number}") for number in range(CHAIN_STATES))
        turn = Signal(range(CHAIN_STATES))
        m.d.sync += turn.eq(Mux(at[4].first | (turn == CHAIN_STATES - 1), 0, turn + 1))
        next_state, its_turn = reg(m, following), delay(m, turn, 4)
        with m.If(at[12].last & at.tag(11).boundary):
            m.d.sync += Cat(*states).eq(0)
        with m.Elif(coded):
            m.d.sync += states[its_turn].eq(next_state)
        return reg(m, states[turn], name="state"), held(m, Cat(*states), at[12].last, name="final_states")

    def _ending(self, m: Module, symbol: Any, state: Value, shed: Value) -> Code:
        """An escape's width, short if it is one of the usual few, and the bits that the state sheds: stage 10."""
        nearest = reg(m, lookup(delay(m, symbol.raw, 3), near_width))
        beyond = reg(m, symbol.widths[4] - nearest)
        is_near, width = beyond[NEAR_WIDTH_BITS:] == 0, symbol.widths[5]
        short = Code(Cat(beyond[:NEAR_WIDTH_BITS], 0), Const(NEAR_WIDTH_BITS + 1))
        full = Code(Cat(width, Const(0, WIDTH_BITS - len(width)), 1), Const(WIDTH_BITS + 1))
        width_code = reg(m, Mux(is_near, short.data, full.data))
        escape = delay(m, symbol.entry.escape, 2)
        uses_short, uses_full = reg(m, escape & is_near), reg(m, escape & ~is_near)
        shed_bits = self._shed_bits(m, state, shed)
        after_short, after_full = (
            Cat(width_code[: len(code.data)], shed_bits.data) for code in (short, full)
        )
        cover(m, f"runs, layer {self.layer}: an escape of a usual width", uses_short)
        cover(m, f"runs, layer {self.layer}: an escape of another width", uses_full)
        return registered(
            m,
            Mux(uses_full, after_full, Mux(uses_short, after_short, shed_bits.data)),
            shed_bits.length + Mux(uses_full, full.length, Mux(uses_short, short.length, 0)),
            len(after_full),
            "ending",
        )

    def _tail(self, m: Module, at: Timeline, has_pairs: Value) -> tuple[Code, Value]:
        """The block's tail, from stage 10 of its last clock, and the step code after it."""

        def seed_code(half_class: int) -> tuple[int, int]:
            """With the bit that says that the block is not empty. A seed's class is twice the seed plus 4."""
            value = max(half_class - 2, 0) + COUNT_BIAS
            length = _count_length(value.bit_length())
            return value | (1 << length), length + 1

        half_class = held(m, self.i.context[1:], at[0].valid)
        seed = reg(m, lookup(half_class, lambda half: seed_code(half)[0]))
        seed_length = reg(m, lookup(half_class, lambda half: seed_code(half)[1]))
        # The step code of the segment's last block that was not empty.
        step, has_step, own = Signal(CODE_BITS), Signal(), at.tag(7).code
        changed = reg(m, has_step & (step != own))
        with m.If(at[12].last & at.tag(11).boundary):
            m.d.sync += [step.eq(0), has_step.eq(0)]
        with m.Elif(at[9].last & has_pairs):
            m.d.sync += [step.eq(own), has_step.eq(1)]
        with m.If(at[9].last):
            tail = registered(
                m,
                Mux(has_pairs, Mux(changed, Cat(step, 1, seed), Cat(0, seed)), 0),
                Mux(has_pairs, seed_length + Mux(changed, CODE_BITS + 1, 1), 1),
                CODE_BITS + 1 + len(seed),
                "tail",
            )
        if self.layer == 1:
            cover(m, "runs: the step changes inside a segment", at[9].last & has_pairs & changed)
        return tail, held(m, step, at[12].last, name="final_step")
