"""The 8x8 DCT, from shifts and adders alone."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.dct.transform import EVEN, ODD, Factor

from ..pipeline import delay
from .arithmetic import Term, name_terms
from .links import AREA, SIDE, block_stream, count_beats
from .reorder import Reorder

#: No output's weights add up to more than 8 in magnitude, which DC's do.
GAIN_BITS = 3
ADDER_STAGES = 7
TRANSPOSE = [SIDE * (place % SIDE) + place // SIDE for place in range(AREA)]


def _times(factor: Factor, x: Term) -> Term:
    multiplier, shift = factor
    return (x * multiplier) >> shift


def loeffler(x: Sequence[Term]) -> list[Term]:
    """The 8-point flow graph. Each multiplication by a constant becomes a few more adders."""
    s0, s1, s2, s3 = (x[n] + x[7 - n] for n in range(4))
    d7, d6, d5, d4 = (x[n] - x[7 - n] for n in range(4))

    e0, e1, e2, e3 = s0 + s3, s1 + s2, s1 - s2, s0 - s3
    even = _times(EVEN[0], e2 + e3)
    x2, x6 = even + _times(EVEN[1], e3), even - _times(EVEN[2], e2)

    odd = _times(ODD[0], d4 + d7)
    t4, t7 = odd - _times(ODD[1], d7), odd - _times(ODD[2], d4)
    p, q = t7 + d5, t4 + d6
    outputs = [e0 + e1, p + q, x2, t7 - d5, e0 - e1, t4 - d6, x6, p - q]
    name_terms(sum0=s0, sum1=s1, sum2=s2, sum3=s3, diff4=d4, diff5=d5, diff6=d6, diff7=d7)
    name_terms(even0=e0, even1=e1, even2=e2, even3=e3, odd4=t4, odd7=t7, odd_p=p, odd_q=q)
    name_terms(**{f"frequency{n}": output for n, output in enumerate(outputs)})
    return outputs


class Pass(wiring.Component):
    """The 8-point transform of each eight values in turn. The graph takes all eight at once."""

    def __init__(self, bits: int, lanes: int) -> None:
        self._bits, self._lanes = bits, lanes
        self.latency = SIDE // lanes + ADDER_STAGES + 1
        super().__init__(
            {
                "i": In(block_stream(signed(bits), lanes)),
                "o": Out(block_stream(signed(bits + GAIN_BITS), lanes)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lanes, beats = self._lanes, SIDE // self._lanes
        samples = Signal(data.ArrayLayout(signed(self._bits), SIDE), reset_less=True)
        with m.If(self.i.valid):
            m.d.sync += samples.eq(Cat(samples[lanes:], self.i.p.values))
        gathered = self.i.valid & count_beats(m, self.i.valid, beats).all()

        results = loeffler([Term.of(m, sample) for sample in samples])
        outputs = Signal(data.ArrayLayout(signed(self._bits + GAIN_BITS), SIDE), reset_less=True)
        tag = Signal.like(self.i.p.tag, reset_less=True)
        beats_left = Signal(beats)  # One bit for each.
        finished = [result.at(ADDER_STAGES) for result in results]
        finished_tag = delay(m, self.i.p.tag, 1 + ADDER_STAGES)
        with m.If(delay(m, gathered, 1 + ADDER_STAGES, reset=True)):
            m.d.sync += [output.eq(value) for output, value in zip(outputs, finished, strict=True)]
            m.d.sync += [beats_left.eq(-1), tag.eq(finished_tag)]
        with m.Else():
            m.d.sync += [outputs[:-lanes].eq(outputs[lanes:]), beats_left.eq(beats_left >> 1)]
        m.d.comb += [
            self.o.valid.eq(beats_left[0]),
            self.o.p.values.eq(outputs[:lanes]),
            self.o.p.tag.eq(tag),
        ]
        return m


class Transform(wiring.Component):
    """Blocks of `bits`-bit samples, column by column, to coefficients, row by row."""

    def __init__(self, bits: int, lanes: int) -> None:
        self._columns = Pass(bits, lanes)
        self._transpose = Reorder(signed(bits + GAIN_BITS), lanes, TRANSPOSE)
        self._rows = Pass(bits + GAIN_BITS, lanes)
        self.latency = self._columns.latency + self._transpose.latency + self._rows.latency
        super().__init__({"i": In(self._columns.i.signature.flip()), "o": Out(self._rows.o.signature)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.columns, m.submodules.transpose, m.submodules.rows = (
            self._columns,
            self._transpose,
            self._rows,
        )
        wiring.connect(m, wiring.flipped(self.i), self._columns.i)
        wiring.connect(m, self._columns.o, self._transpose.i)
        wiring.connect(m, self._transpose.o, self._rows.i)
        wiring.connect(m, self._rows.o, wiring.flipped(self.o))
        return m
