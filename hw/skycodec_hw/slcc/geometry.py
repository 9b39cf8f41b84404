"""The order in which stripes are coded, and the quality of each."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import ZONE_MULTIPLE
from skycodec_model.slcc.steps import CODE_BITS, OCTAVE

from ..cover import cover
from ..pipeline import any_of, reg
from ..streams import fire
from .options import LOSSLESS, Options

#: Stripes are due on even lines only.
LINES_PER_STEP = 2
#: Wide enough for all the zones that fit in the buffers, however narrow the frame.
ZONE_BITS = 12


def stripe_layout(config: Options) -> data.StructLayout:
    """A stripe of one track, or with `zone_end` only the news that a zone has no more stripes."""
    return data.StructLayout(
        {
            "zone_end": 1,
            "resolution": range(config.levels + 1),
            "band": range(config.bands),
            "code": CODE_BITS,
            # The low bits of its number, and its last column and row.
            "number": range(OCTAVE),
            "right": range(max(config.grid(1).width, 2 * config.block[0])),
            "bottom": range(config.block[1]),
            # The first stripe of its track, the first and last of a segment, and the last of the frame.
            "origin": 1,
            "fresh": 1,
            "boundary": 1,
            "final": 1,
        }
    )


class Schedule(wiring.Component):
    """Walks down the frame, and past its end, and names each stripe on the line where it is due.

    It takes a zone's quality when the stripes of the zone before have been taken from it, but never before
    `zone` has pulsed for the zone's first pixel.
    """

    def __init__(self, config: Options) -> None:
        self.config = config
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "zone": In(1),
                "quality": In(stream.Signature(config.quality_layout)),
                "o": Out(stream.Signature(stripe_layout(config))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, out = self.config, self.o.payload
        grids = [config.grid(level) for level in range(1, config.levels + 1)]
        restart, step, advance = Signal(), Signal(), Signal()
        m.d.sync += [restart.eq(0), step.eq(0), advance.eq(0)]

        waiting_zones, taken = Signal(ZONE_BITS), reg(m, fire(self.quality), reset=True)
        with m.If(self.zone != taken):
            m.d.sync += waiting_zones.eq(waiting_zones + Mux(taken, -1, 1))
        begun = reg(m, waiting_zones.any(), reset=True)

        # The lines below the current one, and a short copy that is valid near the frame's end.
        last_x, last_y = reg(m, self.frame.width - 1), reg(m, self.frame.height - 1, len(self.frame.height))
        below = Signal(signed(len(last_y) + 1), reset_less=True)
        near_bits = (grids[-1].first_due + grids[-1].period).bit_length()
        near = reg(m, below[-1] | ~below[near_bits:].any())
        near_below = Cat(below[:near_bits], below[-1]).as_signed()
        zone_shift = (ZONE_MULTIPLE // LINES_PER_STEP).bit_length() - 1
        in_zone = Signal(len(self.frame.zone) + zone_shift)
        with m.If(restart):
            m.d.sync += below.eq(last_y)
        with m.Elif(step):
            m.d.sync += [below.eq(below - LINES_PER_STEP), in_zone.eq(in_zone - 1)]

        # One bit for each level: its stripe is due on this line, and it is the one being named.
        pending, chosen = Signal(len(grids)), Signal(len(grids))
        due, stripes = [], []
        for grid, is_chosen in zip(grids, chosen, strict=True):
            # Steps until the level is due, less one.
            wait = Signal(signed((max(grid.first_due, grid.period) // LINES_PER_STEP).bit_length() + 1))
            number, started, finished = Signal.like(out.number), Signal(), Signal()
            last = reg(m, near & (near_below < grid.period - grid.first_due))
            with m.If(restart):
                m.d.sync += [
                    wait.eq(grid.first_due // LINES_PER_STEP - 1),
                    Cat(number, started, finished).eq(0),
                ]
            with m.Else():
                with m.If(step):
                    m.d.sync += wait.eq(Mux(wait[-1], grid.period // LINES_PER_STEP - 2, wait - 1))
                with m.If(advance & is_chosen):
                    m.d.sync += [number.eq(number + 1), started.eq(1), finished.eq(last)]
            due.append(wait[-1] & ~finished)
            in_segment = number[: grid.segment.bit_length() - 1]
            fields = {
                "resolution": Value.cast(grid.resolution),
                "number": number,
                "right": last_x[: len(self.frame.width)] >> grid.level,
                "bottom": (last_y >> grid.level) | ~last.replicate(len(out.bottom)),
                "origin": ~started,
                "fresh": ~in_segment.any(),
                "boundary": in_segment.all() | last,
            }
            stripes.append({name: Mux(is_chosen, value, 0) for name, value in fields.items()})
        ending = reg(m, chosen[-1] & last)
        lossless = reg(m, self.frame.mode == LOSSLESS)
        last_band = out.band == config.bands - 1

        with m.FSM():
            with m.State("idle"):
                with m.If(begun):
                    m.d.sync += [restart.eq(1), chosen.eq(0)]
                    m.next = "zone"
            with m.State("zone"):
                m.d.sync += [self.quality.ready.eq(begun), in_zone.eq(self.frame.zone << zone_shift)]
                with m.If(fire(self.quality)):
                    step_code = Mux(lossless, 0, self.quality.payload.step)
                    m.d.sync += [self.quality.ready.eq(0), out.code.eq(step_code)]
                    m.next = "look"
            with m.State("look"):
                m.d.sync += pending.eq(Cat(due))
                m.next = "choose"
            with m.State("choose"):
                finest = Cat(pending[n] & ~pending[:n].any() for n in range(len(pending)))
                m.d.sync += [chosen.eq(finest), pending.eq(pending & ~finest), step.eq(~pending.any())]
                with m.If(pending.any()):
                    m.next = "describe"
                with m.Else():
                    m.next = "step"
            with m.State("describe"):
                m.d.sync += [out[name].eq(any_of([stripe[name] for stripe in stripes])) for name in fields]
                m.d.sync += [out.zone_end.eq(0), out.band.eq(0), advance.eq(1)]
                m.next = "offer"
            with m.State("offer"):
                m.d.sync += [out.final.eq(ending & last_band & (out.resolution == 0)), self.o.valid.eq(1)]
                m.next = "stripe"
            with m.State("stripe"), m.If(self.o.ready):
                m.d.sync += [self.o.valid.eq(0), out.band.eq(Mux(last_band, 0, out.band + 1))]
                with m.If(out.final):
                    m.d.sync += [out.zone_end.eq(1), self.o.valid.eq(1)]
                    m.next = "frame end"
                with m.Elif(~last_band):
                    m.next = "offer"
                with m.Elif(out.resolution == 1):
                    m.d.sync += out.resolution.eq(0)
                    m.next = "offer"
                with m.Else():
                    m.next = "choose"
            with m.State("step"):
                m.next = "stepped"
            with m.State("stepped"):
                # The last zone goes on for as long as the flush.
                with m.If((in_zone == 0) & ~below[-1]):
                    m.d.sync += [out.zone_end.eq(1), self.o.valid.eq(1)]
                    m.next = "zone end"
                with m.Else():
                    m.next = "look"
            for state, following in (("zone end", "zone"), ("frame end", "idle")):
                with m.State(state), m.If(self.o.ready):
                    m.d.sync += self.o.valid.eq(0)
                    m.next = following

        cover(m, "schedule: a stripe is due past the frame's end", advance & below[-1])
        cover(m, "schedule: a segment ends inside a track", advance & out.fresh & ~out.origin)
        return m
