"""The order in which stripes are coded, and the quality of each."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import ZONE_MULTIPLE
from skycodec_model.slcc.steps import CODE_BITS, OCTAVE

from ..cover import cover
from ..gates import at_least, counted
from ..pipeline import any_of, delay, held, reg
from ..streams import Fifo, fire
from .options import LOSSLESS, Options

#: Stripes are due on even lines only.
LINES_PER_STEP = 2
#: Wide enough for all the zones that fit in the buffers, however narrow the frame.
ZONE_BITS = 12
#: Lines are counted in this many bits, since only their distance from the input matters.
LINE_BITS = ZONE_BITS + ZONE_MULTIPLE.bit_length()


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
            # It is due after the frame's end.
            "late": 1,
        }
    )


class Schedule(wiring.Component):
    """Walks down the frame, and past its end, and names each stripe on the line where it is due.

    It follows the lines that enter and needs no height, so a frame can end anywhere: `line` pulses for a line's
    first pixel, and `frame_end` for a frame's last. It takes a zone's quality when the stripes of the zone before
    have been taken from it, but never before the zone's first pixel.

    `ends_early` comes with `frame_end`. It reappears as `cut_short` from the frame's last stripe on, until the
    next frame has its first quality.
    """

    def __init__(self, config: Options) -> None:
        self.config = config
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "line": In(1),
                "frame_end": In(1),
                "ends_early": In(1),
                "quality": In(stream.Signature(CODE_BITS)),
                "first_zone": Out(1, init=1),
                "cut_short": Out(1),
                "o": Out(stream.Signature(stripe_layout(config))),
            }
        )

    def _lines(self, m: Module, step: Value, finish: Value) -> tuple[Value, ...]:
        """The current line, the frame's last line so far, and how many of its lines are below the current one.

        The fourth value says that the current line has begun, or never will, and is low while the others settle.
        The fifth says sooner that it never will.
        """
        # The input may be several frames ahead.
        ending = data.StructLayout({"line": LINE_BITS, "early": 1})
        m.submodules.last_lines = last_lines = Fifo(ending, max(self.config.frames_inside, 4))
        entering, current = Signal(LINE_BITS, init=-1 % (1 << LINE_BITS)), Signal(LINE_BITS)
        m.d.sync += last_lines.i.valid.eq(self.frame_end)
        m.d.comb += [
            last_lines.i.payload.eq(Cat(entering, reg(m, self.ends_early))),
            last_lines.o.ready.eq(finish),
        ]
        with m.If(last_lines.i.valid):
            m.d.sync += entering.eq(Mux(self.line, 0, entering.init))
        with m.Elif(self.line):
            m.d.sync += entering.eq(entering + 1)
        with m.If(finish):
            m.d.sync += [current.eq(0), self.cut_short.eq(last_lines.o.payload.early)]
        with m.Elif(step):
            m.d.sync += [current.eq(current + LINES_PER_STEP), self.cut_short.eq(0)]

        # A frame's last line takes a few clocks to cross the FIFO.
        readable = last_lines.o.valid | ~last_lines.level.any()
        last_y = held(m, Mux(last_lines.o.valid, last_lines.o.payload.line, entering), readable)
        below = reg(m, last_y - current, signed(LINE_BITS))
        ended, moving = delay(m, last_lines.o.valid, 2, reset=True), step | finish
        settling = reg(m, readable & ~moving, reset=True)
        settled = reg(m, settling & ~moving, reset=True)
        known = reg(m, settled & (ended | ~below[-1]) & ~moving, reset=True)
        return current, last_y, below, known, ended & below[-1]

    def _segments(self, m: Module, last_low: Value, ending: Value) -> Value:
        """Whether the stripe that is being offered ends a chain's segment. Only the last band's LL can."""
        low_stripes = Signal.like(self.frame.segment, init=1)
        complete = low_stripes == self.frame.segment
        with m.If(last_low):
            m.d.sync += low_stripes.eq(Mux(complete | ending, 1, counted(low_stripes)))
        return last_low & (ending | (complete & ~self.o.payload.late))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, out = self.config, self.o.payload
        grids = [config.grid(level) for level in range(1, config.levels + 1)]
        restart, step, advance, finish = Signal(), Signal(), Signal(), Signal()
        m.d.sync += [restart.eq(0), step.eq(0), advance.eq(0), finish.eq(0)]

        last_x = reg(m, self.frame.width - 1)
        current, last_y, below, known, past_the_end = self._lines(m, step, finish)
        zone_shift = (ZONE_MULTIPLE // LINES_PER_STEP).bit_length() - 1
        in_zone = Signal(len(self.frame.zone) + zone_shift)
        with m.If(step):
            m.d.sync += in_zone.eq(in_zone - 1)

        # One bit for each level: its stripe is due on this line, and it is the one being named.
        pending, chosen = Signal(len(grids)), Signal(len(grids))
        due, stripes = [], []
        for grid, is_chosen in zip(grids, chosen, strict=True):
            number = Signal.like(out.number, name=f"stripe_number{grid.level}")
            started, finished = Signal(name=f"started{grid.level}"), Signal(name=f"finished{grid.level}")
            # Past the frame's end the distance is short, so its low bits are enough.
            reach = (grid.first_due + grid.period).bit_length()
            last = reg(
                m,
                below[-1] & ~at_least(below[:reach], (1 << reach) + grid.period - grid.first_due),
                name=f"is_last{grid.level}",
            )
            with m.If(restart):
                m.d.sync += Cat(number, started, finished).eq(0)
            with m.Elif(advance & is_chosen):
                m.d.sync += [number.eq(counted(number)), started.eq(1), finished.eq(last)]
            in_period, so_far = (
                current[: grid.period.bit_length() - 1],
                current[: grid.first_due.bit_length()],
            )
            due.append(
                Mux(started, in_period == grid.first_due % grid.period, so_far == grid.first_due) & ~finished
            )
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
            if config.chained:
                del fields["boundary"]
            stripes.append({name: Mux(is_chosen, value, 0) for name, value in fields.items()})
        ending = reg(m, chosen[-1] & last)
        lossless = reg(m, self.frame.mode == LOSSLESS)
        last_band = out.band == config.bands - 1

        with m.FSM():
            with m.State("idle"):
                with m.If(known & ~finish):
                    m.d.sync += [restart.eq(1), chosen.eq(0), self.first_zone.eq(1)]
                    m.next = "zone"
            with m.State("zone"):
                m.d.sync += [self.quality.ready.eq(1), in_zone.eq(self.frame.zone << zone_shift)]
                with m.If(fire(self.quality)):
                    step_code = Mux(lossless, 0, self.quality.payload)
                    m.d.sync += [self.quality.ready.eq(0), out.code.eq(step_code), self.first_zone.eq(0)]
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
                m.d.sync += [out.zone_end.eq(0), out.band.eq(0), out.late.eq(below[-1]), advance.eq(1)]
                m.next = "offer"
            with m.State("offer"):
                last_low = last_band & (out.resolution == 0)
                m.d.sync += [out.final.eq(ending & last_low), self.o.valid.eq(1)]
                if config.chained:
                    m.d.sync += out.boundary.eq(self._segments(m, last_low, ending))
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
            with m.State("stepped"), m.If(known | past_the_end):
                # The last zone goes on for as long as the flush.
                with m.If((in_zone == 0) & ~below[-1]):
                    m.d.sync += [out.zone_end.eq(1), self.o.valid.eq(1)]
                    m.next = "zone end"
                with m.Else():
                    m.next = "look"
            for state, following in (("zone end", "zone"), ("frame end", "idle")):
                with m.State(state), m.If(self.o.ready):
                    m.d.sync += [self.o.valid.eq(0), finish.eq(following == "idle")]
                    m.next = following

        cover(m, "schedule: a stripe is due past the frame's end", advance & below[-1])
        cover(m, "schedule: a segment ends inside a track", advance & out.fresh & ~out.origin)
        return m
