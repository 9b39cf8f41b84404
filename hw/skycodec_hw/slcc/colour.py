"""Pixels to the wavelet's samples: fraction bits, the colour transform, and one band at a time."""

from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.steps import FRACTION_BITS

from ..cover import cover
from ..datapath import pixel_layout
from ..pipeline import delay, reg
from ..streams import Skid, chain, fire
from . import widths
from .options import LOSSY, Options

#: The flags of a beat of samples. In the last column of a line, `edge` is set for every band, the other two
#: only for the last. With two lanes, `lone` says that the second is empty.
FLAGS = {"lone": 1, "edge": 1, "end_of_line": 1, "end_of_frame": 1}
#: Clocks that `decorrelate` takes.
ADDERS = 4


def samples_layout(shape: Shape, lanes: int) -> data.StructLayout:
    """One band of neighbouring pixels. The bands take turns."""
    return data.StructLayout({"samples": data.ArrayLayout(shape, lanes), **FLAGS})


def decorrelate(m: Module, red: Value, green: Value, blue: Value, *, tuned: bool) -> list[Value]:
    """Luma and two differences."""
    if not tuned:
        luma = reg(m, reg(m, red + blue) + (reg(m, green) << 1)) >> 2
        return [delay(m, luma, 2), delay(m, blue - green, 4), delay(m, red - green, 4)]
    orange = reg(m, red - blue)
    purple = reg(m, reg(m, blue) + (orange >> 1))
    greenness = reg(m, delay(m, green, 2) - purple)
    return [reg(m, reg(m, purple) + (greenness >> 1)), delay(m, orange, 3), reg(m, greenness)]


class Colour(wiring.Component):
    """Takes a beat every clock if gray, and every third clock if RGB."""

    def __init__(self, config: Options) -> None:
        self.config = config
        self.samples = samples_layout(widths.sample(config), config.lanes)
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(stream.Signature(pixel_layout(config))),
                "o": Out(stream.Signature(self.samples)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, shape, beat = self.config, widths.sample(self.config), self.i.payload
        m.submodules.out = out = Skid(self.samples)
        chain(m, out.o, self.o)

        fine = reg(m, self.frame.mode == LOSSY) if config.tuned else 0
        pixels = [[Mux(fine, sample << FRACTION_BITS, sample) for sample in pixel] for pixel in beat.pixels]
        flags = Signal(data.StructLayout(FLAGS))
        m.d.comb += [
            flags.lone.eq(~beat.keep[-1]),
            flags.edge.eq(beat.end_of_line),
            flags.end_of_line.eq(beat.end_of_line),
            flags.end_of_frame.eq(beat.end_of_frame),
        ]
        valid, last_band = self.i.valid, Value.cast(1)

        if config.bands == 3:
            # A pixel stays for three clocks, while its bands rotate to the front.
            turn, wanted = Signal(3, init=1), reg(m, self.frame.colour)
            last_band = turn[-1]
            with m.If(out.i.ready):
                m.d.sync += turn.eq(turn.rotate_left(1))
            with m.If(out.i.ready & last_band):
                for lane, pixel in enumerate(pixels):
                    plain = [reg(m, sample, shape) for sample in pixel]
                    turned = decorrelate(m, *plain, tuned=config.tuned)
                    pixels[lane] = [
                        reg(m, Mux(wanted, new, delay(m, old, ADDERS)), shape)
                        for new, old in zip(turned, plain, strict=True)
                    ]
                valid, flags = delay(m, valid, ADDERS + 2, reset=True), delay(m, flags, ADDERS + 2)
            with m.Elif(out.i.ready):
                m.d.sync += [pixel[band].eq(pixel[band + 1]) for pixel in pixels for band in range(2)]
            cover(m, "colour: transformed", fire(out.i) & wanted)
            cover(m, "colour: bands as they are", fire(out.i) & ~wanted)

        m.d.comb += [
            self.i.ready.eq(out.i.ready & last_band),
            out.i.valid.eq(valid),
            *(out.i.payload.samples[lane].eq(pixel[0]) for lane, pixel in enumerate(pixels)),
            out.i.payload.lone.eq(flags.lone),
            out.i.payload.edge.eq(flags.edge),
            out.i.payload.end_of_line.eq(flags.end_of_line & last_band),
            out.i.payload.end_of_frame.eq(flags.end_of_frame & last_band),
        ]
        return m
