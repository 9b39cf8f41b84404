"""Two-size run-length coding of several values per clock."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.dct.rle import MAX_SKIP

from ..cover import cover
from ..pipeline import delay, reg
from .links import AREA, block_stream, count_beats

SKIP_BITS = MAX_SKIP.bit_length()


def tuple_stream(long_bytes: int, lanes: int) -> stream.Signature:
    """The tuple that each lane's value ends, if any. A tuple that is not `present` is all zeros."""
    code = data.StructLayout({"skip": SKIP_BITS, "long": 1, "value": 8 * long_bytes, "present": 1})
    layout = data.StructLayout({"tuples": data.ArrayLayout(code, lanes), "ends_zone": 1, "ends_frame": 1})
    return stream.Signature(layout, always_ready=True)


def _trailing_zeros(nonzero: Value) -> Value:
    """How many lanes follow the last one that is set in `nonzero`."""
    count = Const(0)
    for lane, bit in enumerate(nonzero):
        count = Mux(bit, len(nonzero) - 1 - lane, count)
    return count


class Rle(wiring.Component):
    """Turns `bits`-bit values into tuples, one beat out for each beat in.

    The 128th zero of a run is coded as a value, so a run is just a 7-bit count that wraps. That count is the
    only feedback, and everything inside a beat is worked out ahead of it.
    """

    latency = 4

    def __init__(self, *, bits: int, long_bytes: int, lanes: int) -> None:
        self._lanes = lanes
        super().__init__(
            {"i": In(block_stream(signed(bits), lanes)), "o": Out(tuple_stream(long_bytes, lanes))}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lanes, values = self._lanes, self.i.p.values
        last_beat = count_beats(m, self.i.valid, AREA // lanes).all()

        # Cycle 1: the size of each value.
        nonzero = reg(m, Cat(value.any() for value in values))
        long = reg(m, Cat(value[7:].any() & ~value[7:].all() for value in values))
        ends_zone = reg(m, last_beat & self.i.p.tag.ends_zone)

        # Cycle 2: the runs inside the beat.
        valid = delay(m, self.i.valid, 2, reset=True)
        restart = reg(m, nonzero.any() | ends_zone)
        left_over = reg(m, Mux(ends_zone, 0, _trailing_zeros(nonzero)))
        run = Signal(SKIP_BITS)
        with m.If(valid):
            m.d.sync += run.eq(Mux(restart, left_over, run + lanes))

        nonzero_later, long_later, values_later = delay(m, nonzero, 2), delay(m, long, 2), delay(m, values, 3)
        valid_later = reg(m, valid, reset=True)
        for lane, result in enumerate(self.o.p.tuples):
            interrupted, inside = reg(m, nonzero[:lane].any()), reg(m, _trailing_zeros(nonzero[:lane]))

            # Cycle 3: the zeros before each lane. Cycle 4: its tuple.
            skip = reg(m, Mux(interrupted, inside, run + lane)[:SKIP_BITS])
            present = nonzero_later[lane] | skip.all()
            value = Signal(len(result.value), reset_less=True)
            m.d.sync += value.eq(values_later[lane])
            with m.If(~long_later[lane]):
                m.d.sync += value[8:].eq(0)
            m.d.comb += [
                result.skip.eq(reg(m, Mux(present, skip, 0))),
                result.long.eq(reg(m, long_later[lane])),
                result.value.eq(value),
                result.present.eq(reg(m, present)),
            ]
            cover(m, f"rle: a 128th zero in lane {lane}", valid_later & skip.all() & ~nonzero_later[lane])

        m.d.comb += [
            self.o.valid.eq(reg(m, valid_later, reset=True)),
            self.o.p.ends_zone.eq(delay(m, ends_zone, self.latency - 1)),
            self.o.p.ends_frame.eq(delay(m, last_beat & self.i.p.tag.ends_frame, self.latency)),
        ]
        return m
