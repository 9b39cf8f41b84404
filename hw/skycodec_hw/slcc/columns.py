"""The wavelet down the columns of one level."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.geometry import is_long, reach

from ..cover import cover
from ..pipeline import delay, held, ram, reg, taps
from . import lifting, widths
from .options import Options
from .rows import halves_layout

SUBBANDS = ("LL", "HL", "LH", "HH")
#: Idle clocks after a very short line, so that its columns are written back before they are read again.
PAUSE = 4

#: What a beat's row is. Each even row is a step of the filter, and the frame's end adds made-up steps.
ROW = data.StructLayout(
    {
        "odd": 1,
        "even": 1,
        "top": 1,
        "made_up": 1,
        # The detail that this step makes: the first, the zero of an odd height, or a repeat past the edge.
        "first_detail": 1,
        "no_detail": 1,
        "repeat_detail": 1,
        "output": 1,
        "edge": 1,
        "end_of_line": 1,
        "last_line": 1,
    }
)


def subbands_layout(config: Options, level: int, names: Sequence[str] = SUBBANDS) -> data.StructLayout:
    """One position of a level's subbands. `last_line` is set in the whole of the last row."""
    shapes = {name: widths.subband(config, level, name) for name in names}
    return data.StructLayout({**shapes, "end_of_line": 1, "last_line": 1})


class Columns(wiring.Component):
    """Filters both halves side by side. It keeps 8 rows in RAM for the 13/7 filter, and 3 for the 5/3.

    After a frame's last beat it makes up the steps that flush it, in clocks with `room`, then gives `done`.
    """

    def __init__(self, config: Options, level: int) -> None:
        self.config, self.level = config, level
        self.depth = config.grid(level).width * config.bands
        super().__init__(
            {
                "i": In(halves_layout(config, level)),
                "i_valid": In(1),
                "room": In(1),
                "done": Out(1),
                "o": Out(subbands_layout(config, level)),
                "o_edge": Out(1),
                "o_valid": Out(1),
            }
        )

    def _rows(self, m: Module) -> tuple[data.View, Value]:
        """Each beat's ROW and address, one clock after the input."""
        ahead = reach(self.config.profile, self.level)
        address, odd = Signal(range(max(self.depth, 2))), Signal()
        # Thermometers: the steps so far, and the made-up ones that have begun.
        steps, flushed = Signal(max(ahead, 2)), Signal(ahead)
        made_up, made_up_last = Signal(), Signal()
        valid = self.i_valid | made_up
        end_of_line = self.i_valid & self.i.end_of_line | made_up_last
        ending = self.i_valid & self.i.end_of_frame
        last_address, odd_height = held(m, address, ending), held(m, ~odd, ending)

        with m.If(end_of_line):
            m.d.sync += [
                address.eq(0),
                odd.eq(~odd & ~ending & ~made_up),
                steps.eq(Mux(odd, steps, Cat(1, steps))),
            ]
        with m.Elif(valid):
            m.d.sync += address.eq(address + 1)

        left = Signal(len(address) + 1)  # Beats of the made-up row, less two: the top bit marks its last.
        paused = delay(m, ending | made_up_last & ~flushed[-1], PAUSE, reset=True)
        running = Signal()
        made_up_edge = reg(m, left.as_signed() < self.config.bands - 1)
        m.d.sync += [made_up.eq(0), made_up_last.eq(0), self.done.eq(made_up_last & flushed[-1])]
        with m.If(paused):
            m.d.sync += [running.eq(1), left.eq(last_address - 1), flushed.eq(Cat(1, flushed))]
        with m.Elif(running & self.room):
            m.d.sync += [made_up.eq(1), made_up_last.eq(left[-1]), running.eq(~left[-1]), left.eq(left - 1)]
        with m.If(self.done):
            m.d.sync += [steps.eq(0), flushed.eq(0)]

        # The 13/7 filter's detail lags its input by two steps, and the 5/3's by one.
        lag, later = (ahead + 1) // 2, Cat(flushed, 0)
        row = Signal(ROW)
        m.d.sync += [
            row.odd.eq(valid & odd),
            row.even.eq(valid & ~odd),
            row.top.eq(~steps[0]),
            row.made_up.eq(made_up),
            row.first_detail.eq(~steps[lag]),
            row.no_detail.eq(odd_height & later[lag - 1] & ~later[lag]),
            row.repeat_detail.eq(later[lag]),
            row.output.eq(valid & ~odd & steps[ahead - 1]),
            row.edge.eq(Mux(made_up, made_up_edge, self.i.edge)),
            row.end_of_line.eq(end_of_line),
            row.last_line.eq(flushed[-1]),
        ]
        cover(m, "columns: an odd height", ending & ~odd)
        cover(m, "columns: an even height", ending & odd)
        cover(m, "columns: a single row", ending & ~steps[0])
        return row, reg(m, address)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        long = is_long(self.config.profile, self.level)
        kept, clocks = reach(self.config.profile, self.level), lifting.latency(long)
        inputs, outputs = halves_layout(self.config, self.level), subbands_layout(self.config, self.level)
        # The stages at which the detail is known, and at which the output is.
        predicted, updated = 3 + clocks, 4 + 2 * clocks
        row, address = self._rows(m)
        at, addresses = taps(m, row, updated, reset=True), taps(m, address, predicted + 1)
        halves = taps(m, reg(m, self.i), 2)

        def line_buffer(name: str, shapes: dict[str, Any], read_at: int, write_at: int, when: Value) -> Any:
            """The word to write, and the word read: it is there two stages after `read_at`."""
            write, read = ram(m, name, data.StructLayout(shapes), self.depth, block=self.depth > 32)
            m.d.comb += [
                read.addr.eq(addresses[read_at]),
                write.addr.eq(addresses[write_at]),
                write.en.eq(when),
            ]
            stored = reg(m, read.data)
            return write.data, stored

        odd_shapes = {half: inputs[half].shape for half in "LH"}
        new_odd, odds = line_buffer("odd", odd_shapes, 0, 0, at[0].odd)
        # With the even rows, newest first, the 13/7 filter keeps one more odd row.
        even_shapes = {half: data.ArrayLayout(inputs[half].shape, kept + long) for half in "LH"}
        new_even, evens = line_buffer("even", even_shapes, 0, 3, at[3].even)
        detail_shapes = {half: data.ArrayLayout(outputs[half + "H"].shape, kept) for half in "LH"}
        new_detail, details = line_buffer(
            "detail", detail_shapes, predicted - 2, predicted + 1, at[predicted + 1].even
        )

        for half in "LH":
            shape = outputs[half + "H"].shape
            m.d.comb += new_odd[half].eq(halves[0][half])
            newest = reg(m, Mux(at[2].made_up, evens[half][0], halves[2][half]))
            even, odd = reg(m, evens[half]), reg(m, odds[half])
            if long:
                second = Mux(at[3].top, newest, even[0])
                m.d.comb += new_even[half].eq(Cat(newest, second, even[1], odd))
                fresh = lifting.predict(m, even[3], [even[0], even[1]], [newest, even[2]])
            else:
                m.d.comb += new_even[half].eq(newest)
                fresh = lifting.predict(m, odd, [newest, even[0]], [])
            fresh = reg(m, Mux(at[predicted - 1].no_detail, 0, fresh[: shape.width]), shape)

            now, old = at[predicted], details[half]
            detail = reg(m, Mux(now.repeat_detail, old[0], fresh) if long else fresh)
            # Above the top edge every detail is the first. The 13/7 filter has no output yet in that step.
            earlier = [reg(m, Mux(now.first_detail, fresh, old[n])) for n in range(1 + long)]
            m.d.comb += new_detail[half].eq(Cat(detail, *earlier))
            near, far = (earlier, [detail, reg(m, old[2])]) if long else ([detail, *earlier], [])
            low = lifting.update(m, delay(m, even[kept - 1], clocks + 1), near, far)
            m.d.comb += [
                self.o[half + "L"].eq(reg(m, low, outputs[half + "L"].shape)),
                self.o[half + "H"].eq(delay(m, near[0], clocks)),
            ]

        m.d.comb += [
            self.o_valid.eq(at[updated].output),
            self.o_edge.eq(at[updated].edge),
            self.o.end_of_line.eq(at[updated].end_of_line),
            self.o.last_line.eq(at[updated].last_line),
        ]
        return m
