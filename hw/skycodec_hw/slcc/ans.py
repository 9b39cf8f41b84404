"""The block coder of profile `tuned` in version 1, and what that of chains shares with it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc import context
from skycodec_model.slcc.steps import CODE_BITS
from skycodec_model.slcc.tables import (
    BIN_BITS,
    BIN_LIMIT,
    BIN_STARTS,
    ESCAPE,
    SEED_BITS,
    STATE_BITS,
    TABLES,
    WIDTH_BITS,
)

from ..cover import cover
from ..memories import ram
from ..pipeline import bit_length, delay, held, lookup, low_bits, reg, shift_right, taps
from .bits import Code, join, registered
from .blocks import SUBBANDS, Timeline, code_layout, track, track_depth
from .context import context_layout
from .options import Options
from .tables import ENTRY, Tables
from .widths import magnitude_bits

LATENCY = 13
TOP_BITS = BIN_LIMIT.bit_length() - 1
TABLE_BITS = TABLES.bit_length() - 1
TAIL_BITS = CODE_BITS + 1 + SEED_BITS


def pair_bits(config: Options, layer: int, bits: int) -> int:
    """The longest code for two magnitudes of `bits`: an escape that sheds the whole state."""
    return (2 * (bits + 1)) + WIDTH_BITS + STATE_BITS


def overhead_bits(config: Options, layer: int) -> int:
    """The most that a block has besides its pairs."""
    return TAIL_BITS


def coded_layout(config: Options, layer: int) -> data.StructLayout:
    longest = pair_bits(config, layer, magnitude_bits(config, layer))
    return code_layout(config, longest, states=SUBBANDS * STATE_BITS)


class Symbol(NamedTuple):
    """What is known of a pair once it has been looked up."""

    #: At stage 6.
    entry: data.View
    #: At stage 7.
    table: Value
    #: At stage 3 and each later one: the length of the larger magnitude.
    widths: list[Value]
    #: At stage 3: the low bits of each magnitude that are sent raw.
    raw: Value
    #: At stage 4: each magnitude's bin.
    bins: list[Value]


class PairCoder(wiring.Component):
    """The stages that turn a pair and its class into an ANS symbol and raw bits. Stage 0 is the input.

    `tables` are those of another coder, if this one is to share them.
    """

    def __init__(
        self, config: Options, layer: int, tables: Tables | None, pairs: Any, codes: Any, **members: Any
    ) -> None:
        self.config, self.layer, self._owns_tables = config, layer, tables is None
        self.tables = tables or Tables(config.tables)
        self._symbols = self.tables.symbols.read_port()
        self._next_states = self.tables.next_states.read_port()
        super().__init__({"i": In(pairs), "o": Out(codes), **members})

    def _look_up(self, m: Module, at: Timeline, magnitudes: Sequence[Value]) -> Symbol:
        """The symbol of two magnitudes at stage 1."""
        if self._owns_tables:
            m.submodules.tables = self.tables
        table_number = reg(m, lookup(self.i.context, lambda number: context.choose(number)[0], TABLE_BITS))
        raw_bits = reg(m, lookup(self.i.context, lambda number: context.choose(number)[1]))
        tables, raws = taps(m, table_number, 6), taps(m, raw_bits, 2)
        width = bit_length(m, magnitudes[0] | magnitudes[1], "larger")
        widest = reg(m, lookup(raws[1], lambda count: count + TOP_BITS))
        too_large = reg(m, width > widest)
        bins = []
        for side, magnitude in enumerate(magnitudes):
            top_bits = shift_right(m, magnitude, raw_bits, TOP_BITS, f"top_bits{side}")
            bins.append(reg(m, lookup(top_bits, _bin_of), name=f"bin{side}"))
        m.d.comb += [
            self._symbols.addr.eq(Cat(Mux(too_large, ESCAPE, Cat(*bins[::-1])), tables[3])),
            self._symbols.used.eq(at[4].valid),
        ]
        entry = reg(m, self._symbols.data, ENTRY)

        name, was_too_large = f"ans, layer {self.layer}", delay(m, too_large, 2)
        cover(m, f"{name}: escape for a large value", at[6].valid & was_too_large)
        cover(
            m,
            f"{name}: escape for a symbol that the table lacks",
            at[6].valid & entry.escape & ~was_too_large,
        )
        cover(m, f"{name}: raw low bits", at[1].valid & raw_bits.any())
        return Symbol(entry, tables[6], taps(m, width, 6, name="width"), raws[2], bins)

    def _step(self, m: Module, at: Timeline, state: Value, symbol: Symbol) -> tuple[Value, Value]:
        """From the state at stage 6: the next state, late in stage 8, and the bits to shed, early in it."""
        entry = symbol.entry
        is_small = reg(m, state < entry.threshold)
        state_left = reg(m, Cat(state, 1) >> entry.shed)
        place = (Mux(is_small, state_left, state_left >> 1) + reg(m, entry.offset))[:STATE_BITS]
        m.d.comb += [
            self._next_states.addr.eq(Cat(place, symbol.table)),
            self._next_states.used.eq(at[7].valid),
        ]
        shed = reg(m, lookup(Cat(is_small, reg(m, entry.shed)), lambda both: (both >> 1) + 1 - (both & 1), 4))
        cover(m, f"ans, layer {self.layer}: the state sheds nothing", at[8].valid & (shed == 0))
        cover(m, f"ans, layer {self.layer}: the state sheds everything", at[8].valid & (shed == STATE_BITS))
        return self._next_states.data, shed

    def _fields(
        self, m: Module, symbol: Symbol, magnitudes: Sequence[Value], signs: Sequence[Code]
    ) -> list[Code]:
        """Each sample's sign and raw bits at stage 7, to be registered. `signs` are at that stage."""
        fields, raw = [], delay(m, symbol.raw, 2)
        for side, (magnitude, sign) in enumerate(zip(magnitudes, signs, strict=True)):
            lengths = range(len(magnitude) + 1)
            in_bin = reg(m, lookup(symbol.bins[side], BIN_BITS.__getitem__), name=f"bits_in_bin{side}")
            usual = reg(m, raw + in_bin, lengths, name=f"usual_bits{side}")
            count = reg(m, Mux(symbol.entry.escape, symbol.widths[3], usual), lengths, name=f"raw_bits{side}")
            fields.append(Code(Cat(sign.data, low_bits(delay(m, magnitude, 6), count)), count + sign.length))
        return fields

    @staticmethod
    def _shed_bits(m: Module, state: Value, shed: Value) -> Code:
        """What the state of stage 6 sheds, at stage 9."""
        return registered(m, low_bits(delay(m, state, 2), shed), shed, STATE_BITS, "shed_bits")


class Ans(PairCoder):
    """Codes each pair as an ANS symbol and raw bits, and ends each block with its tail.

    `o.states` stands from the tail until the next block's. The state's loop takes three clocks, and the three
    subbands take turns in it.
    """

    def __init__(self, config: Options, layer: int = 1, tables: Tables | None = None) -> None:
        super().__init__(config, layer, tables, context_layout(config, layer), coded_layout(config, layer))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        at = Timeline(m, self.i, LATENCY)
        pair = reg(m, self.i.pair)
        magnitudes = [value.magnitude for value in pair]
        symbol = self._look_up(m, at, magnitudes)

        # Stages 6 to 9: the state.
        state, saved = Signal(STATE_BITS), Signal(SUBBANDS * STATE_BITS, reset_less=True)
        in_first_slot = reg(m, Cat(at[5 + subband].first for subband in range(SUBBANDS)).any())
        following, shed = self._step(m, at, state, symbol)
        looped = reg(m, following)
        m.d.comb += state.eq(Mux(in_first_slot, saved, looped))

        # Between its blocks, a track's states and step code wait in a RAM.
        parked = data.StructLayout({"states": len(saved), "code": CODE_BITS})
        write, read = ram(m, "tracks", parked, track_depth(self.config))
        m.d.comb += [read.addr.eq(track(at.tag(3))), read.used.eq(at[3].first & ~at.tag(3).fresh)]
        m.d.sync += saved.eq(Mux(at[5].first, Mux(at.tag(3).fresh, 0, read.data.states), saved >> STATE_BITS))
        earlier = held(m, Mux(at.tag(3).fresh, at.tag(3).code, read.data.code), at[4].first)
        changed = held(m, earlier != at.tag(3).code, at[5].first)
        finished = taps(m, reg(m, Mux(at[9].valid, looped, 0), name="finished_state"), SUBBANDS - 1)
        states = held(m, Cat(*finished[::-1]), at[10].last)
        m.d.comb += [
            write.en.eq(at[11].last),
            write.addr.eq(track(at.tag(11))),
            write.data.states.eq(states),
            write.data.code.eq(at.tag(11).code),
        ]

        # Stages 7 to 12: the fields, joined.
        signs = [
            Code(value.negative, value.magnitude.any()).delayed(m, 6, f"sign{side}")
            for side, value in enumerate(pair)
        ]
        upper, lower = (
            registered(m, *field, len(field.data), f"{name}_field")
            for name, field in zip(
                ("upper", "lower"), self._fields(m, symbol, magnitudes, signs), strict=True
            )
        )
        escape, shed_bits = delay(m, symbol.entry.escape, 3), self._shed_bits(m, state, shed)
        width = Cat(symbol.widths[6], Const(0, WIDTH_BITS - len(symbol.widths[6])))
        ending = registered(
            m,
            Mux(escape, Cat(width, shed_bits.data), shed_bits.data),
            lookup(Cat(escape, shed_bits.length), lambda both: (both >> 1) + ((both & 1) * WIDTH_BITS)),
            WIDTH_BITS + STATE_BITS,
            "ending",
        )
        code = join(m, join(m, lower, upper, name="samples"), ending, name="pair_code")

        seed = held(m, self.i.context, at[0].valid, SEED_BITS)
        tail = Code(
            held(m, Mux(changed, Cat(earlier, 1, seed), Cat(0, seed)), at[7].last, name="tail_data"),
            held(m, Mux(changed, TAIL_BITS, 1 + SEED_BITS), at[7].last, name="tail_length"),
        )
        in_tail = at[LATENCY].last
        out = registered(
            m,
            Mux(in_tail, tail.data, code.data),
            Mux(in_tail, tail.length, code.length),
            len(code.data),
            "out",
        )
        marks = reg(m, at[LATENCY - 1], reset=True)
        m.d.sync += [marks.valid.eq(at[LATENCY - 1].valid | in_tail), marks.last.eq(in_tail)]
        m.d.comb += [
            self.o.marks.eq(marks),
            self.o.tag.eq(at.tag(LATENCY)),
            self.o.data.eq(out.data),
            self.o.length.eq(out.length),
            self.o.states.eq(held(m, states, in_tail, name="final_states")),
        ]

        name = f"ans, layer {self.layer}"
        cover(m, f"{name}: states carried over from an earlier block", at[4].first & ~at.tag(3).fresh)
        if self.layer == 1:
            cover(m, f"{name}: the step changes inside a segment", at[7].last & changed)
        return m


def _bin_of(top: int) -> int:
    return sum(top >= start for start in BIN_STARTS) - 1
