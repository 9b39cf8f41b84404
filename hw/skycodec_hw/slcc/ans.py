"""The block coder of profile `tuned`."""

from typing import Any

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
    return 2 * (bits + 1) + WIDTH_BITS + STATE_BITS


def overhead_bits(config: Options, layer: int) -> int:
    """The most that a block has besides its pairs."""
    return TAIL_BITS


def coded_layout(config: Options, layer: int) -> data.StructLayout:
    longest = pair_bits(config, layer, magnitude_bits(config, layer))
    return code_layout(config, longest, states=SUBBANDS * STATE_BITS)


class Ans(wiring.Component):
    """Codes each pair as an ANS symbol and raw bits, and ends each block with its tail.

    `o.states` stands from the tail until the next block's.

    The state's loop takes three clocks, and the three subbands take turns in it. `tables` are those of
    another coder, if this one is to share them.
    """

    def __init__(self, config: Options, layer: int = 1, tables: Tables | None = None) -> None:
        self.config, self.layer, self._owns_tables = config, layer, tables is None
        self.tables = tables or Tables()
        self._symbols, self._next_states = (
            self.tables.symbols.read_port(),
            self.tables.next_states.read_port(),
        )
        super().__init__({"i": In(context_layout(config, layer)), "o": Out(coded_layout(config, layer))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if self._owns_tables:
            m.submodules.tables = self.tables
        at = Timeline(m, self.i, LATENCY)
        bits = magnitude_bits(self.config, self.layer)
        pairs = taps(m, self.i.pair, 7)

        # Stages 1 to 6: the symbol, and its entry.
        table = reg(m, lookup(self.i.context, lambda number: context.choose(number)[0], TABLE_BITS))
        raw = reg(m, lookup(self.i.context, lambda number: context.choose(number)[1]))
        tables, raws = taps(m, table, 6), taps(m, raw, 3)
        either = reg(m, pairs[0][0].magnitude | pairs[0][1].magnitude)
        widths = taps(m, bit_length(m, either), 6)
        widest = reg(m, lookup(raws[1], lambda count: count + TOP_BITS))
        too_large = reg(m, widths[0] > widest)
        bins = [reg(m, lookup(shift_right(m, value.magnitude, raw, TOP_BITS), _bin_of)) for value in pairs[1]]
        symbol = Mux(too_large, ESCAPE, Cat(*bins[::-1]))
        m.d.comb += [
            self._symbols.addr.eq(Cat(symbol, tables[3])),
            self._symbols.used.eq(at[4].valid),
            self._next_states.used.eq(at[7].valid),
        ]
        entry = reg(m, self._symbols.data, ENTRY)

        # Stages 6 to 9: the state.
        state, saved = Signal(STATE_BITS), Signal(SUBBANDS * STATE_BITS, reset_less=True)
        in_first_slot = reg(m, Cat(at[5 + subband].first for subband in range(SUBBANDS)).any())
        following, shed = self._step(m, state, entry, tables[6])
        looped = reg(m, following)
        m.d.comb += state.eq(Mux(in_first_slot, saved, looped))

        # Between its blocks, a track's states and step code wait in a RAM.
        write, read = ram(
            m,
            "tracks",
            data.StructLayout({"states": len(saved), "code": CODE_BITS}),
            track_depth(self.config),
        )
        m.d.comb += [read.addr.eq(track(at.tag(3))), read.used.eq(at[3].first & ~at.tag(3).fresh)]
        m.d.sync += saved.eq(Mux(at[5].first, Mux(at.tag(3).fresh, 0, read.data.states), saved >> STATE_BITS))
        earlier = held(m, Mux(at.tag(3).fresh, at.tag(3).code, read.data.code), at[4].first)
        changed = held(m, earlier != at.tag(3).code, at[5].first)
        finished = taps(m, reg(m, Mux(at[9].valid, looped, 0)), SUBBANDS - 1)
        states = held(m, Cat(*finished[::-1]), at[10].last)
        m.d.comb += [
            write.en.eq(at[11].last),
            write.addr.eq(track(at.tag(11))),
            write.data.states.eq(states),
            write.data.code.eq(at.tag(11).code),
        ]

        # Stages 5 to 12: the fields, joined.
        fields = []
        for side, (value, bin_number) in enumerate(zip(pairs[7], bins, strict=True)):
            in_bin = reg(m, lookup(bin_number, BIN_BITS.__getitem__))
            usual = reg(m, delay(m, raws[3], 1) + in_bin, range(bits + 1))
            count = reg(m, Mux(entry.escape, widths[3], usual), range(bits + 1))
            nonzero = reg(m, pairs[6][side].magnitude.any())
            field = Cat(value.negative, low_bits(value.magnitude, count))
            fields.append(registered(m, field, count + nonzero, bits + 1))
        escape = delay(m, entry.escape, 3)
        shed_bits = registered(m, low_bits(delay(m, state, 2), shed), shed, STATE_BITS)
        width = Cat(widths[6], Const(0, WIDTH_BITS - len(widths[6])))
        ending = registered(
            m,
            Mux(escape, Cat(width, shed_bits.data), shed_bits.data),
            lookup(Cat(escape, shed_bits.length), lambda both: (both >> 1) + (both & 1) * WIDTH_BITS),
            WIDTH_BITS + STATE_BITS,
        )
        code = join(m, join(m, fields[1], fields[0]), ending)

        seed = held(m, self.i.context, at[0].valid, SEED_BITS)
        tail = Code(
            held(m, Mux(changed, Cat(earlier, 1, seed), Cat(0, seed)), at[7].last),
            held(m, Mux(changed, TAIL_BITS, 1 + SEED_BITS), at[7].last),
        )
        in_tail = at[LATENCY].last
        out = registered(
            m, Mux(in_tail, tail.data, code.data), Mux(in_tail, tail.length, code.length), len(code.data)
        )
        marks = reg(m, at[LATENCY - 1], reset=True)
        m.d.sync += [marks.valid.eq(at[LATENCY - 1].valid | in_tail), marks.last.eq(in_tail)]
        m.d.comb += [
            self.o.marks.eq(marks),
            self.o.tag.eq(at.tag(LATENCY)),
            self.o.data.eq(out.data),
            self.o.length.eq(out.length),
            self.o.states.eq(held(m, states, in_tail)),
        ]

        self._corners(m, at, delay(m, too_large, 2), entry.escape, raws[3], shed, changed)
        return m

    def _step(self, m: Module, state: Value, entry: data.View, table: Value) -> tuple[Value, Value]:
        """The next state, late in the second clock from now, and the bits to shed, early in that clock."""
        small = reg(m, state < entry.threshold)
        left = reg(m, Cat(state, 1) >> entry.shed)
        place = (Mux(small, left, left >> 1) + reg(m, entry.offset))[:STATE_BITS]
        m.d.comb += self._next_states.addr.eq(Cat(place, table))
        shed = reg(m, lookup(Cat(small, reg(m, entry.shed)), lambda both: (both >> 1) + 1 - (both & 1), 4))
        return self._next_states.data, shed

    def _corners(
        self, m: Module, at: Timeline, large: Value, escape: Value, raw: Value, shed: Value, changed: Value
    ) -> None:
        name = f"ans, layer {self.layer}"
        cover(m, f"{name}: escape for a large value", at[6].valid & large)
        cover(m, f"{name}: escape for a symbol that the table lacks", at[6].valid & escape & ~large)
        cover(m, f"{name}: raw low bits", at[4].valid & raw.any())
        cover(m, f"{name}: the state sheds nothing", at[8].valid & (shed == 0))
        cover(m, f"{name}: the state sheds everything", at[8].valid & (shed == STATE_BITS))
        cover(m, f"{name}: states carried over from an earlier block", at[4].first & ~at.tag(3).fresh)
        if self.layer == 1:
            cover(m, f"{name}: the step changes inside a segment", at[7].last & changed)


def _bin_of(top: int) -> int:
    return sum(top >= start for start in BIN_STARTS) - 1
