"""RGB pixels to luma and chroma, with optional 4:2:0 subsampling."""

from typing import Any

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.dct.colour import TUNED_WEIGHTS, U_WEIGHTS, V_WEIGHTS, Y_WEIGHTS
from skycodec_model.dct.matrices import FRACTION_BITS

from ..config import CoreConfig
from ..cover import cover
from ..datapath import pixel_layout
from ..pipeline import delay, reg
from ..streams import Fifo, chain, fire
from .arithmetic import Term, weighted_sum
from .blocks import ENDS, plane_layout

WEIGHT_BITS = 8
#: Adders from a pixel to its slowest plane, the mean of a pair included.
ADDER_STAGES = 7


class _Pixel:
    """Weighted sums of R, G and B, taken from G and the differences to it to halve the adders."""

    def __init__(self, red: Term, green: Term, blue: Term) -> None:
        self._terms = red - green, green, blue - green

    def weigh(self, weights: tuple[int, ...], constant: int = 0) -> Term:
        red, green, blue = self._terms
        parts = [(weights[0], red), (sum(weights), green), (weights[2], blue)]
        return weighted_sum(parts) + constant


class Colour(wiring.Component):
    """Converts `lanes` centred pixels per clock, by equation 1 or, while `tuned`, to YCoCg.

    While `subsampled`, two beats share one beat's worth of chroma. The second has all of it. The first has
    what is known so far, which is complete if the line ends there. Odd lines are left to the line buffer.
    """

    def __init__(self, config: CoreConfig) -> None:
        self._bits, self._lanes = config.bits, config.lanes
        self._layout = plane_layout(config.bits + FRACTION_BITS, 3, config.lanes)
        super().__init__(
            {
                "tuned": In(1),
                "subsampled": In(1),
                "i": In(stream.Signature(pixel_layout(config))),
                "o": Out(stream.Signature(self._layout)),
            }
        )

    def _pairs(self, m: Module) -> list[tuple[Any, Any]]:
        """For each chroma lane, registers with the two pixels to average: one pixel twice in 4:4:4."""
        pixels, keep, lanes = self.i.p.pixels, self.i.p.keep, self._lanes
        subsampled = reg(m, self.subsampled)
        second_beat = Signal()
        with m.If(fire(self.i)):
            m.d.sync += second_beat.eq(subsampled & ~second_beat & ~self.i.p.end_of_line)
            cover(
                m,
                "colour: a line ends with half a beat of chroma",
                subsampled & ~second_beat & self.i.p.end_of_line,
            )

        pairs = []
        for lane in range(lanes):
            left, right = (Signal(pixels[lane].shape(), reset_less=True) for _ in range(2))
            first = 2 * lane % lanes
            partner = Mux(keep[first + 1], pixels[first + 1], pixels[first]) if lanes > 1 else pixels[0]
            # The pixels of the first beat stay in place while the second one passes.
            with m.If(~second_beat | (2 * lane >= lanes)):
                m.d.sync += left.eq(Mux(subsampled, pixels[first], pixels[lane]))
            with m.If(~second_beat | (2 * lane + 1 >= lanes)):
                m.d.sync += right.eq(Mux(subsampled, partner, pixels[lane]))
            pairs.append((left, right))
        return pairs

    def _planes(self, m: Module, own: _Pixel, shared: _Pixel, tuned: Value) -> list[Value]:
        half, centre = 1 << (WEIGHT_BITS - 1), 1 << (self._bits - 1)
        y, u, v = (
            # The weights of U sum to 1, so the centre that was taken from the samples has to come back.
            (pixel.weigh(weights, half + extra) >> WEIGHT_BITS).at(ADDER_STAGES)
            for pixel, weights, extra in (
                (own, Y_WEIGHTS, 0),
                (shared, U_WEIGHTS, sum(U_WEIGHTS) * centre),
                (shared, V_WEIGHTS, 0),
            )
        )
        # U is at most `centre`, the one value that is positive and has this bit set.
        too_blue = ~u[self._bits] & u[self._bits - 1]
        paper = y, Mux(too_blue, centre - 1, u), v
        return [
            Mux(tuned, pixel.weigh(weights).at(ADDER_STAGES), plane.shift_left(FRACTION_BITS))
            for pixel, weights, plane in zip((own, shared, shared), TUNED_WEIGHTS, paper, strict=True)
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # The adders never stall: a pixel is taken only if the FIFO has room for all that are under way.
        latency, reserve = ADDER_STAGES + 2, 6
        m.submodules.fifo = fifo = Fifo(self._layout, latency + reserve + 1)
        chain(m, fifo.o, self.o)
        m.d.sync += self.i.ready.eq(fifo.level < reserve)
        m.d.comb += fifo.i.valid.eq(delay(m, fire(self.i), latency, reset=True))
        m.d.comb += [fifo.i.p[end].eq(delay(m, self.i.p[end], latency)) for end in ENDS]

        tuned = reg(m, self.tuned)
        for lane, (left, right) in enumerate(self._pairs(m)):
            own = _Pixel(*(Term.of(m, sample) for sample in reg(m, self.i.p.pixels[lane])))
            shared = _Pixel(*((Term.of(m, a) + Term.of(m, b)) >> 1 for a, b in zip(left, right, strict=True)))
            for plane, value in enumerate(self._planes(m, own, shared, tuned)):
                result = Signal(signed(self._bits + FRACTION_BITS), reset_less=True)
                m.d.sync += result.eq(value)
                m.d.comb += fifo.i.p.planes[plane][lane].eq(result)
        return m
