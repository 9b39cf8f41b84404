"""Arithmetic for a processor that has time: it holds `go` until `done` pulses, and takes the result then."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..gates import counted


class Multiplier(wiring.Component):
    """Multiplies two unsigned numbers in four clocks."""

    def __init__(self, wide: int, narrow: int) -> None:
        members = {"wide": In(wide), "narrow": In(narrow), "product": Out(wide + narrow)}
        super().__init__({"go": In(1), "done": Out(1), **members})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wide = Signal.like(self.wide, name="held_wide", reset_less=True)
        narrow = Signal.like(self.narrow, name="held_narrow", reset_less=True)
        product, clocks = Signal.like(self.product, name="held_product", reset_less=True), Signal(2)
        m.d.sync += [wide.eq(self.wide), narrow.eq(self.narrow), product.eq(wide * narrow)]
        m.d.sync += [clocks.eq(Mux(self.go & ~self.done, clocks + 1, 0)), self.done.eq(clocks == 2)]
        m.d.comb += self.product.eq(product)
        return m


class Divider(wiring.Component):
    """Gives (dividend << shift) // divisor, one bit in a clock. A quotient that does not fit becomes all ones."""

    def __init__(self, dividend: int, most_shift: int, divisor: int, quotient: int) -> None:
        self._most_shift = most_shift
        members = {"dividend": In(dividend), "shift": In(range(most_shift + 1)), "divisor": In(divisor)}
        super().__init__({"go": In(1), "done": Out(1), **members, "quotient": Out(quotient)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        unread, divisor = (
            Signal.like(self.dividend, reset_less=True),
            Signal.like(self.divisor, name="held_divisor", reset_less=True),
        )
        remainder, quotient = (
            Signal.like(divisor),
            Signal.like(self.quotient, name="quotient_so_far", reset_less=True),
        )
        left = Signal(range(len(unread) + self._most_shift + 1), reset_less=True)
        busy, overflow = Signal(), Signal(reset_less=True)
        widened = Cat(unread[-1], remainder)
        difference = widened - divisor
        m.d.sync += self.done.eq(0)
        with m.If(busy):
            m.d.sync += [
                remainder.eq(Mux(difference[-1], widened, difference)),
                quotient.eq(Cat(~difference[-1], quotient)),
                overflow.eq(overflow | quotient[-1]),
                unread.eq(unread << 1),
                left.eq(counted(left, down=1)),
            ]
            with m.If(left == 1):
                m.d.sync += [busy.eq(0), self.done.eq(1)]
        with m.Elif(self.go & ~self.done):
            m.d.sync += [busy.eq(1), unread.eq(self.dividend), divisor.eq(self.divisor)]
            m.d.sync += [left.eq(len(unread) + self.shift), remainder.eq(0), quotient.eq(0), overflow.eq(0)]
        m.d.comb += self.quotient.eq(quotient | overflow.replicate(len(quotient)))
        return m


class Logarithm(wiring.Component):
    """Gives the logarithm of a positive number in 64ths of an octave, straight between the powers of two.

    It takes a clock for each leading zero.
    """

    def __init__(self, bits: int) -> None:
        super().__init__(
            {"go": In(1), "done": Out(1), "value": In(bits), "level": Out(6 + bits.bit_length())}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        busy, normalised = Signal(), Signal.like(self.value, reset_less=True)
        top = Signal(range(len(normalised)), reset_less=True)
        with m.If(~busy):
            m.d.sync += [busy.eq(self.go), normalised.eq(self.value), top.eq(len(normalised) - 1)]
        with m.Elif(self.done):
            m.d.sync += busy.eq(0)
        with m.Else():
            m.d.sync += [normalised.eq(normalised << 1), top.eq(counted(top, down=1))]
        m.d.comb += [self.done.eq(busy & normalised[-1]), self.level.eq(Cat(normalised[-7:-1], top))]
        return m
