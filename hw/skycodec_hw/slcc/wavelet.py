"""The line-based wavelet transform. With one lane, a single engine serves every level."""

from typing import Any

from amaranth import Cat, Module, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..pipeline import delay, held, reg
from ..streams import Fifo, chain
from . import lines, widths
from .colour import samples_layout
from .columns import Columns
from .jobs import details_depth, details_layout, engines
from .lines import LineBuffer, LowRows
from .options import Options
from .rows import Rows
from .sequencer import Level, Sequencer

__all__ = ["Engine", "Level", "Wavelet", "details_depth", "details_layout"]

#: More than the LL samples that an engine can still deliver after it has been told to stop.
IN_FLIGHT = 40
#: The FIFO from one engine to the next.
FIFO_DEPTH = 64


class Engine(wiring.Component):
    """Transforms some consecutive levels. Only the sequencer ever waits; nothing after it stalls.

    `room` and `claim` are those of `Sequencer`. If another engine follows, `low` carries the last LL to it.
    """

    def __init__(self, config: Options, levels: range) -> None:
        self.config, self.levels = config, levels
        self.ring = LineBuffer(config, levels[0])
        members = {
            "frame": In(config.frame_layout),
            "i": In(stream.Signature(self.ring.i.payload.shape())),
            "room": In(len(levels)),
            "claim": Out(len(levels)),
            "o": Out(details_layout(config, levels[-1])),
        }
        if levels[-1] < config.levels:
            members["low"] = Out(
                stream.Signature(samples_layout(widths.subband(config, levels[-1], "LL"), 1))
            )
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, levels = self.config, self.levels
        m.submodules.sequencer = sequencer = Sequencer(config, levels)
        m.submodules.line_buffer = ring = self.ring
        m.submodules.rows = rows = Rows(config, levels)
        m.submodules.columns = columns = Columns(config, levels)
        chain(m, self.i, ring.i)

        last_column = reg(m, self.frame.width - 1, len(self.frame.width)) >> levels[0]
        columns_in_row = reg(m, last_column + 1)
        reads = sequencer.take & (sequencer.has_odd | sequencer.has_even)
        m.d.comb += [
            ring.words.eq(reg(m, sum([columns_in_row] * config.bands), ring.words.shape(), name="words")),
            ring.resume.eq(sequencer.resume),
            ring.start.eq(sequencer.start),
            ring.both.eq(sequencer.has_odd & sequencer.has_even),
            ring.take.eq(reads & sequencer.from_ring),
            ring.last.eq(sequencer.place.end_of_line),
            sequencer.frame.eq(self.frame),
            sequencer.one_row.eq(ring.one_row),
            sequencer.two_rows.eq(ring.two_rows),
            sequencer.ended.eq(ring.ended),
            sequencer.room.eq(self.room),
            self.claim.eq(sequencer.claim),
        ]
        words: list[Value] = list(ring.o)
        if len(levels) > 1:
            m.submodules.low_rows = low_rows = LowRows(config, levels)
            m.d.comb += [
                low_rows.i.eq(columns.o),
                low_rows.take.eq(reads & ~sequencer.from_ring),
                low_rows.level.eq(sequencer.place.job.level),
                low_rows.index.eq(sequencer.index),
                low_rows.has_odd.eq(sequencer.has_odd),
                low_rows.has_even.eq(sequencer.has_even),
                sequencer.available.eq(low_rows.available),
            ]
            words = [first | later for first, later in zip(words, low_rows.o, strict=True)]

        taken, place = reg(m, sequencer.take, reset=True), held(m, sequencer.place, sequencer.take)
        m.d.comb += [
            rows.valid.eq(delay(m, sequencer.take | taken, lines.LATENCY, reset=True, name="words_valid")),
            rows.place.eq(delay(m, place, lines.LATENCY - 1, name="words_place")),
            *(sample.eq(word) for sample, word in zip(rows.samples, words, strict=True)),
            columns.i.eq(rows.o),
            self.o.eq(columns.o),
        ]
        if levels[-1] < config.levels:
            m.d.comb += sequencer.hold.eq(self._pass_on(m))
        return m

    def _pass_on(self, m: Module) -> Value:
        """Send LL to the next engine. Returns whether this one must wait for it."""
        m.submodules.low_fifo = fifo = Fifo(self.low.payload.shape(), FIFO_DEPTH)
        chain(m, fifo.o, self.low)
        place, beat = self.o.place, fifo.i.payload
        m.d.comb += [
            fifo.i.valid.eq(self.o.valid & ~self.o.second & place.job.output),
            beat.samples[0].eq(self.o.low),
            Cat(beat.edge, beat.end_of_line).eq(Cat(place.edge, place.end_of_line)),
            beat.end_of_frame.eq(place.end_of_line & place.job.last_line),
        ]
        next_is_full = reg(m, fifo.level >= FIFO_DEPTH - IN_FLIGHT)
        cover(m, "wavelet: an engine waits for the next", next_is_full)
        return next_is_full


class Wavelet(wiring.Component):
    """Samples in, and the subbands of each engine out, as `details0` and perhaps `details1`.

    `room` and `claim` have a bit for each level: see `Sequencer`.
    """

    def __init__(self, config: Options) -> None:
        self.engines = [Engine(config, levels) for levels in engines(config)]
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(stream.Signature(self.engines[0].i.payload.shape())),
                "room": In(config.levels),
                "claim": Out(config.levels),
                **{f"details{number}": Out(engine.o.shape()) for number, engine in enumerate(self.engines)},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for number, engine in enumerate(self.engines):
            m.submodules[f"engine{number}"] = engine
            chain(m, self.engines[number - 1].low if number else self.i, engine.i)
            own = slice(engine.levels[0] - 1, engine.levels[-1])
            m.d.comb += [
                engine.frame.eq(self.frame),
                engine.room.eq(self.room[own]),
                self.claim[own].eq(engine.claim),
                getattr(self, f"details{number}").eq(engine.o),
            ]
        return m
