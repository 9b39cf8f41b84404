"""Joins variable-length codes into words, first bit lowest."""

from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .cover import cover
from .datapath import WORD_BITS, chunk_layout
from .pipeline import reg
from .streams import Skid, chain

#: Binary shifter levels between registers; four are two LUT4s deep on each side of a wide multiplexer.
LEVELS_PER_STAGE = 4


@dataclass
class _Code:
    data: Value
    length: Value
    longest: int


class BitPacker(wiring.Component):
    """Packs `codes` codes per clock. It never stalls its input unless its output is stalled.

    A code's `length` counts units of `unit` bits, and its `data` must be zero above that. A beat with `last`
    ends the packet: the final word is padded with zeros and its `size` counts the `size_unit`s in use,
    rounded up. A packet without a single bit gives one word of size 0.

    The cost is mostly the rotator, `out_bits` x log2(`out_bits` / `unit`) multiplexers.
    """

    def __init__(
        self, *, code_bits: int, out_bits: int, codes: int = 1, unit: int = 1, size_unit: int = WORD_BITS
    ) -> None:
        if codes * code_bits > out_bits:
            raise ValueError(f"{codes} codes of {code_bits} bits do not fit in a word of {out_bits}")
        if any(n.bit_count() != 1 for n in (out_bits, unit, size_unit)) or not unit <= size_unit <= out_bits:
            raise ValueError(f"{unit}, {size_unit} and {out_bits} bits must be rising powers of two")
        if code_bits % unit:
            raise ValueError(f"codes of {code_bits} bits are not whole units of {unit}")
        self.code_bits, self.out_bits, self.unit, self.size_unit = code_bits, out_bits, unit, size_unit
        code = data.StructLayout({"data": code_bits, "length": range(code_bits // unit + 1)})
        beat = data.StructLayout({"codes": data.ArrayLayout(code, codes), "last": 1})
        shifter = -(-((out_bits // unit).bit_length() - 1) // LEVELS_PER_STAGE)
        #: Clocks from a beat to the word that it overfills. A packet's last word takes one more.
        self.latency = (codes - 1).bit_length() + 3 + shifter
        self.chunk = chunk_layout(out_bits, size_unit)
        super().__init__({"i": In(stream.Signature(beat)), "o": Out(stream.Signature(self.chunk))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.out = out = Skid(self.chunk)
        chain(m, out.o, self.o)
        # One registered enable moves the whole pipeline.
        advance = out.i.ready
        m.d.comb += self.i.ready.eq(advance)
        unit, units = self.unit, self.out_bits // self.unit

        def delay(value: Value, width: int | None = None, *, control: bool = False) -> Signal:
            with m.If(advance):
                return reg(m, value, len(value) if width is None else width, reset=control, callers=1)

        def join(low: _Code, high: _Code | None = None) -> _Code:
            if high is None:
                return _Code(delay(low.data), delay(low.length), low.longest)
            longest = low.longest + high.longest
            moved = high.data << Cat(Value.cast(0).replicate(unit.bit_length() - 1), low.length)
            length = delay(low.length + high.length, longest.bit_length())
            return _Code(delay(low.data | moved, longest * unit), length, longest)

        # Join the beat's codes in pairs.
        codes = [_Code(code.data, code.length, self.code_bits // unit) for code in self.i.payload.codes]
        valid, last = self.i.valid, self.i.payload.last
        while len(codes) > 1:
            codes = [join(*codes[n : n + 2]) for n in range(0, len(codes), 2)]
            valid, last = delay(valid, control=True), delay(last)

        # From here on a gap is an empty code, which lets a last word out without further input.
        word = delay(Mux(valid, codes[0].data, 0), control=True)
        length = delay(Mux(valid, codes[0].length, 0), control=True)
        last = delay(valid & last, control=True)

        # A word leaves only when more than `units` are held, or in the clock after `last`: the packet that
        # starts in that clock cannot overflow yet. Counting from -1 makes "more than" a carry bit.
        order = units.bit_length() - 1
        fill = Signal(order + 1, init=-1 % (2 * units))  # Units held, less one; the top bit means none.
        closing = delay(last, control=True)
        start = Signal.like(fill)
        m.d.comb += start.eq(Mux(closing, fill.init, fill))
        total = (start + length)[: order + 1]
        overflow = total[-1] & ~start[-1]
        with m.If(advance):
            m.d.sync += fill.eq(Cat(total[:-1], total[-1] & start[-1]))
        word, emit, flush = delay(word, control=True), delay(overflow | closing, control=True), delay(closing)
        held = delay(fill + 1, order + 1)
        amount = delay(start + 1, order)

        # Rotate the code to its place; what wraps around belongs to the next word.
        word = Cat(word, Value.cast(0).replicate(self.out_bits - len(word)))
        for first in range(0, order, LEVELS_PER_STAGE):
            for level in range(first, min(first + LEVELS_PER_STAGE, order)):
                turned = Signal(self.out_bits)
                m.d.comb += turned.eq(Mux(amount[level], word.rotate_left(unit << level), word))
                word = turned
            # The units that take part in the word now leaving, should one leave.
            free = delay(Cat(~flush & _at_most(held, n, order + 1) for n in range(units)))
            word, emit = delay(word, control=True), delay(emit, control=True)
            flush, held, amount = delay(flush), delay(held), delay(amount)
        if not order:
            free = Value.cast(0)

        mask = Cat(bit.replicate(unit) for bit in free)
        waiting = Signal(self.out_bits)
        per_size = self.size_unit // unit
        m.d.comb += [
            out.i.valid.eq(emit),
            out.i.payload.data.eq(waiting | (word & mask)),
            out.i.payload.last.eq(flush),
            out.i.payload.size.eq(Mux(flush, held + per_size - 1, units)[per_size.bit_length() - 1 :]),
        ]
        with m.If(advance):
            m.d.sync += waiting.eq(Mux(emit, word & ~mask, waiting | word))
            cover(m, "packer: a packet ends on a word boundary", emit & flush & (held == units))
            cover(m, "packer: a packet ends inside a word", emit & flush & (held != units))
        return m


def _at_most(value: Value, limit: int, width: int) -> Value:
    """`value <= limit` as gates that synthesis shares between limits, instead of a carry chain each."""
    result = Value.cast(1)
    for bit in range(width):
        result = (~value[bit] | result) if (limit >> bit) & 1 else (~value[bit] & result)
    return result
