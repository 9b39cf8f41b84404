"""Coefficients to levels: a multiplication by the divisor's reciprocal, a shift and a rounding offset."""

from typing import Any

from amaranth import Cat, Module, Mux, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.dct.matrices import (
    FRACTION_BITS,
    MANTISSA_BITS,
    MIN_CODE,
    MIN_EXPONENT,
    max_code,
    reciprocal,
)
from skycodec_model.dct.parameters import ROUNDING_BITS, ROUNDINGS

from ..config import Table
from ..datapath import table_signature
from ..pipeline import delay, reg
from .arithmetic import Term, weighted_sum
from .links import AREA, block_stream, count_beats
from .matrices import Matrices
from .transform import GAIN_BITS

#: The unsigned operand that one multiplier takes on ECP5 and 7-series alike.
PIECE_BITS = 17
#: A zone's quality token.
BANK = data.StructLayout({"bank": 1})


def coefficient_bits(bits: int) -> int:
    """The signed width of the transform's output, for `bits`-bit samples."""
    return bits + FRACTION_BITS + 2 * GAIN_BITS


def level_bits(bits: int) -> int:
    """The signed width of a level. The smallest divisor is just above 2 ** (MIN_EXPONENT - 1)."""
    return coefficient_bits(bits) - (MIN_EXPONENT - 1)


class Quantiser(wiring.Component):
    """Quantises blocks that come row by row. Two multipliers per lane at 16 bits.

    Members
    -------
    tuned, rounding
        Constant while a frame is inside.
    quality
        Its token is taken just after a zone's first beat, and must be waiting by then.
    used
        Passes that token on. It must be taken before the next zone starts.
    """

    def __init__(self, *, bits: int, lanes: int, table: Table) -> None:
        self._bits, self._lanes, self._table = bits, lanes, table
        self._sum_stages = (coefficient_bits(bits) - 1) // PIECE_BITS
        self.latency = 10 + self._sum_stages
        super().__init__(
            {
                "tuned": In(1),
                "rounding": In(ROUNDING_BITS),
                "table": In(table_signature(table)),
                "quality": In(stream.Signature(BANK)),
                "used": Out(stream.Signature(BANK)),
                "i": In(block_stream(signed(coefficient_bits(bits)), lanes)),
                "o": Out(block_stream(signed(level_bits(bits)), lanes)),
            }
        )

    def _divide(self, m: Module, coefficient: Value, code: Value, offset: Value) -> Value:
        """One lane. `coefficient` is due in cycle 2, `code` in cycle 3, `offset` in `latency` - 2."""
        negative = coefficient[-1]
        # Registers on both sides of the multipliers' own let those sit far from the rest.
        magnitude = delay(
            m, ((coefficient ^ negative.replicate(len(coefficient))) + negative)[: len(coefficient)], 2
        )
        multiplier = reg(m, Cat(~code[:MANTISSA_BITS], 1))
        pieces = [
            (1 << start, Term.of(m, reg(m, magnitude[start : start + PIECE_BITS] * multiplier)))
            for start in range(0, len(magnitude), PIECE_BITS)
        ]
        least_shift = reciprocal(MIN_CODE)[1] - ROUNDING_BITS
        product = reg(m, (weighted_sum(pieces) >> least_shift).at(self._sum_stages))

        exponent = reg(m, code[MANTISSA_BITS : max_code(self._bits).bit_length()])
        shift = delay(m, (exponent - MIN_EXPONENT)[: len(exponent)], 2 + self._sum_stages)
        coarse = reg(m, product >> shift[2:].shift_left(2))
        quotient = reg(m, coarse >> reg(m, shift[:2]))

        level = reg(m, (quotient + offset)[ROUNDING_BITS:][: level_bits(self._bits)])
        negative = delay(m, negative, self.latency - 3)
        return reg(m, ((level ^ negative.replicate(len(level))) + negative)[: len(level)])

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.matrices = matrices = Matrices(self._table, self._lanes)
        wiring.connect(m, wiring.flipped(self.table), matrices.table)
        beat = count_beats(m, self.i.valid, AREA // self._lanes)

        m.d.sync += self.quality.ready.eq(self.i.valid & self.i.p.tag.starts_zone & (beat == 0))
        # Not `fire`: should the host turn on paced mode after the zone was let go, the zone cannot wait.
        with m.If(self.quality.ready):
            m.d.sync += [self.used.payload.eq(self.quality.payload), self.used.valid.eq(1)]
        with m.Elif(self.used.ready):
            m.d.sync += self.used.valid.eq(0)
        m.d.comb += [
            matrices.used.eq(delay(m, self.i.valid, 2, reset=True)),
            matrices.bank.eq(self.used.p.bank),
            matrices.group.eq(delay(m, Cat(beat, self.i.p.tag.plane.any()), 2)),
        ]

        rounding = reg(m, self.rounding)
        is_dc = delay(m, beat == 0, self.latency - 3)
        first_offset = reg(m, Mux(is_dc & reg(m, self.tuned), ROUNDINGS["nearest"], rounding))
        coefficients = delay(m, self.i.p.values, 2)
        for lane, level in enumerate(self.o.p.values):
            offset = rounding if lane else first_offset
            m.d.comb += level.eq(self._divide(m, coefficients[lane], matrices.codes[lane], offset))
        m.d.comb += [
            self.o.valid.eq(delay(m, self.i.valid, self.latency, reset=True)),
            self.o.p.tag.eq(delay(m, self.i.p.tag, self.latency)),
        ]
        return m
