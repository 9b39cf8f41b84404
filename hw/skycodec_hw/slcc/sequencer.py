"""Decides which level an engine works on, and steps through that job's columns."""

from itertools import pairwise
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.geometry import is_long, reach

from ..cover import cover
from ..pipeline import any_of, delay, held, reg
from .jobs import PAUSE, details_depth, place_layout
from .lines import ROWS
from .options import Options


class Level(wiring.Component):
    """Follows one level down the frame and past its end, and describes its next job.

    `ready` says that the job can begin, and `start` that it does. `has_odd` and `has_even` are the rows that
    it reads.
    """

    def __init__(self, config: Options, level: int) -> None:
        self.config, self.level = config, level
        super().__init__(
            {
                "rows": In(ROWS),
                "ready": Out(1),
                "start": In(1),
                "job": Out(place_layout(config)["job"].shape),
                "has_odd": Out(1),
                "has_even": Out(1),
                "flushing": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        job, rows = self.job, self.rows
        ahead = reach(self.config.profile, self.level)
        # The 13/7 filter's detail lags its input by two steps, and the 5/3's by one.
        lag = (ahead + 1) // 2
        # Thermometers: the steps before this one, and those of them that were made up.
        steps, flushed = Signal(lag + 1), Signal(ahead)
        made_up = Cat(job.made_up, flushed)
        was_odd_height = held(m, ~rows.odd, ~self.flushing)
        odd_height = Mux(self.flushing, was_odd_height, ~rows.odd)

        m.d.comb += [
            self.flushing.eq(flushed[0]),
            self.ready.eq(rows.even | rows.ended | self.flushing),
            self.has_even.eq(rows.even & ~self.flushing),
            self.has_odd.eq(Mux(self.has_even, steps[0], rows.odd & ~self.flushing)),
            job.level.eq(self.level - 1),
            job.long.eq(is_long(self.config.profile, self.level)),
            job.top.eq(~steps[0]),
            job.made_up.eq(~self.has_even),
            job.first_detail.eq(~steps[lag]),
            job.no_detail.eq(odd_height & made_up[lag - 1] & ~made_up[lag]),
            job.repeat_detail.eq(made_up[lag]),
            job.output.eq(steps[ahead - 1]),
            job.last_line.eq(made_up[ahead - 1]),
        ]
        row, bank = Signal.like(job.row), Signal.like(job.bank)
        m.d.comb += [job.row.eq(row), job.bank.eq(bank)]
        with m.If(self.start):
            with m.If(job.last_line):
                m.d.sync += [steps.eq(0), flushed.eq(0), row.eq(0), bank.eq(~bank)]
            with m.Else():
                m.d.sync += [steps.eq(Cat(1, steps)), flushed.eq(made_up)]
                with m.If(job.output):
                    m.d.sync += Cat(row, bank).eq(Cat(row, bank) + 1)

        name, first_made_up = f"level {self.level}", self.start & job.made_up & ~self.flushing
        cover(m, f"{name}: an odd height", first_made_up & odd_height)
        cover(m, f"{name}: an even height", first_made_up & ~odd_height)
        cover(m, f"{name}: a single row", first_made_up & odd_height & ~steps[1])
        return m


class Sequencer(wiring.Component):
    """Runs the coarsest level that has a job, since that frees the row which the finer one would fill.

    A column goes out with `take` when its words have arrived and, in a stripe's first row, when the stripe
    buffer has `room` for it. `claim` then takes that room, two columns at a time. Both have a bit per level.

    Members
    -------
    one_row, two_rows, ended, resume
        See `LineBuffer`, from which the first level reads.
    available
        See `LowRows`, from which the others read.
    hold
        No column may go out.
    start, from_ring, has_odd, has_even
        A job begins; where its rows are, and which exist.
    take, index, place
        A column. It takes this clock and the next.
    """

    def __init__(self, config: Options, levels: range) -> None:
        self.config, self.levels = config, levels
        super().__init__(
            {
                "frame": In(config.frame_layout),
                **dict.fromkeys(("one_row", "two_rows", "ended", "available", "hold"), In(1)),
                **dict.fromkeys(("resume", "start", "from_ring", "has_odd", "has_even", "take"), Out(1)),
                "room": In(len(levels)),
                "claim": Out(len(levels)),
                "index": Out(range(details_depth(config, levels[0]))),
                "place": Out(place_layout(config)),
            }
        )

    def _levels(self, m: Module, starts: Value) -> list[Level]:
        """Each level, told of the rows that the ring or the next finer level has for it."""
        levels = [Level(self.config, number) for number in self.levels]
        for level, start in zip(levels, starts, strict=True):
            m.submodules[f"level{level.level}"] = level
            m.d.comb += level.start.eq(start)
        first = levels[0]
        m.d.sync += [
            first.rows.even.eq(Mux(first.job.top, self.one_row, self.two_rows)),
            first.rows.odd.eq(self.one_row),
            first.rows.ended.eq(self.ended),
            self.resume.eq(first.start & first.job.made_up & ~first.flushing),
        ]
        for finer, level in pairwise(levels):
            rows = level.rows
            with m.If(finer.start & finer.job.output):
                odd = finer.job.row[0]
                m.d.sync += [rows.even.eq(~odd), rows.odd.eq(odd), rows.ended.eq(finer.job.last_line)]
            with m.Elif(level.start):
                m.d.sync += [rows.even.eq(0), rows.ended.eq(rows.ended & rows.even)]
        return levels

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, place, take = self.config, self.place, self.take
        # One bit for each level: the one whose job is running, and for a clock the one whose job begins.
        chosen, starts = Signal(len(self.levels)), Signal(len(self.levels))
        levels = self._levels(m, starts)
        ready = Cat(level.ready for level in levels)
        coarsest = Cat(ready[n] & ~ready[n + 1 :].any() for n in range(len(ready)))

        def of_chosen(values: list[Any]) -> Value:
            return any_of([Mux(bit, value, 0) for bit, value in zip(chosen, values, strict=True)])

        # Choosing a job takes three clocks of the pause. In the pause each band's samples also leave `Rows`.
        finished = delay(m, take & place.end_of_line, max(PAUSE, 2 * config.bands) - 2, reset=True)
        choosing, running = Signal(init=1), Signal()
        m.d.sync += [starts.eq(0), self.start.eq(starts.any())]
        with m.If(finished):
            m.d.sync += choosing.eq(1)
        with m.Elif(choosing & ready.any()):
            m.d.sync += [choosing.eq(0), chosen.eq(coarsest), starts.eq(coarsest)]

        last_x = reg(m, self.frame.width - 1, len(self.frame.width))
        column, last_column = (
            Signal(range(config.grid(self.levels[0]).width), name=name) for name in ("column", "last_column")
        )
        band, odd_width, opens, closes = Signal(range(config.bands)), Signal(), Signal(), Signal()
        index = Signal.like(self.index)
        m.d.comb += self.index.eq(index if config.bands > 1 else column)
        last_band = band == config.bands - 1
        with m.If(starts.any()):
            m.d.sync += [
                running.eq(1),
                place.job.eq(of_chosen([level.job for level in levels])),
                self.has_odd.eq(of_chosen([level.has_odd for level in levels])),
                self.has_even.eq(of_chosen([level.has_even for level in levels])),
                opens.eq(of_chosen([level.job.output & (level.job.row == 0) for level in levels])),
                closes.eq(of_chosen([level.job.row.all() | level.job.last_line for level in levels])),
                last_column.eq(of_chosen([last_x >> number for number in self.levels])),
                odd_width.eq(of_chosen([~(last_x >> (number - 1))[0] for number in self.levels])),
                Cat(column, index).eq(0),
            ]
        with m.Elif(take):
            m.d.sync += [
                running.eq(~place.end_of_line),
                index.eq(index + 1),
                band.eq(Mux(last_band, 0, band + 1)),
                column.eq(column + last_band),
            ]

        edge, second_of_two = column == last_column, column[:1].any()
        claims = opens & (band == 0) & ~second_of_two
        in_ring = Mux(self.has_odd & self.has_even, self.two_rows, self.one_row)
        arrived = Mux(self.from_ring, in_ring, self.available) | ~(self.has_odd | self.has_even)
        has_room = ~claims | (self.room & chosen).any()
        m.d.comb += self.from_ring.eq(chosen[0])
        m.d.sync += [
            take.eq(running & ~take & arrived & has_room & ~self.hold),
            self.claim.eq(Mux(take & claims, chosen, 0)),
            place.edge.eq(edge),
            place.lone.eq(edge & odd_width),
            place.end_of_line.eq(edge & last_band),
            place.completes.eq(closes & last_band & (second_of_two | edge)),
        ]
        cover(m, "sequencer: a job waits for its row", running & ~take & ~arrived)
        cover(m, "sequencer: a job waits for the stripe buffer", running & ~take & ~has_room)
        return m
