"""The quantisation matrices: two banks of codes that the host writes through the registers."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.dct.matrices import MANTISSA_BITS, MIN_CODE, max_code

from ..config import Table
from ..datapath import table_signature
from ..memories import ram
from ..pipeline import delay, reg

#: Bits of a code in a register and in the stream.
CODE_BITS = 16


class Clamp(wiring.Component):
    """Limits written codes to those that a decoder accepts and under which no level wraps. Latency 2."""

    def __init__(self, table: Table, bits: int) -> None:
        self._bits = bits
        super().__init__({"i": In(table_signature(table)), "o": Out(table_signature(table))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        exponent, highest = self.i.data[MANTISSA_BITS:], max_code(self._bits)
        too_fine = reg(m, exponent < (MIN_CODE >> MANTISSA_BITS))
        too_coarse = reg(m, exponent > (highest >> MANTISSA_BITS))
        written = reg(m, self.i.data)
        code = Signal(highest.bit_length(), reset_less=True)
        with m.If(too_fine):
            m.d.sync += code.eq(MIN_CODE)
        with m.Elif(too_coarse):
            m.d.sync += code.eq(highest)
        with m.Else():
            m.d.sync += code.eq(written)
        m.d.comb += [
            # Without a reset, so that a write is not lost while the datapath recovers from an upset.
            self.o.en.eq(delay(m, self.i.en, 2)),
            self.o.bank.eq(delay(m, self.i.bank, 2)),
            self.o.addr.eq(delay(m, self.i.addr, 2)),
            self.o.data.eq(code),
        ]
        return m


class Matrices(wiring.Component):
    """A copy of both banks. One clock after `en`, `codes` has the `count` codes of group `group`."""

    def __init__(self, table: Table, count: int) -> None:
        self._count, self.groups = count, len(table.init) // count
        super().__init__(
            {
                "table": In(table_signature(table)),
                "en": In(1, init=1),
                "used": In(1),
                "bank": In(1),
                "group": In(range(self.groups)),
                "codes": Out(data.ArrayLayout(CODE_BITS, count)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        low_bits = self._count.bit_length() - 1
        for place, code in enumerate(self.codes):
            write, read = ram(m, f"place{place}", CODE_BITS, 2 * self.groups, samples=True)
            m.d.comb += [
                write.en.eq(self.table.en & (self.table.addr[:low_bits] == place)),
                write.addr.eq(Cat(self.table.addr[low_bits:], self.table.bank)),
                write.data.eq(self.table.data),
                read.en.eq(self.en),
                read.used.eq(self.used),
                read.addr.eq(Cat(self.group, self.bank)),
                code.eq(read.data),
            ]
        return m
