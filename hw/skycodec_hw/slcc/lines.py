"""Where rows wait for their job. A word is an even sample and the odd one to its right."""

from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..gates import at_least, counted
from ..memories import BLOCK_DEPTH, ram
from ..pipeline import delay, reg
from ..streams import fire
from . import widths
from .colour import samples_layout
from .jobs import details_depth, details_layout, first_index, first_index_of
from .options import Options

#: Clocks from `take` to the odd row's word. The even row's follows in the next clock, and all others are zero.
LATENCY = 3
#: Words that can still arrive once the input has been told to stop.
LATE_WORDS = 4
#: Clocks that the stages between this buffer and the coder add to the coder's lag, in words.
LAG_WORDS = 64
#: What the wait for the rate controller's step can add to that.
DECIDING_WORDS = 512

#: What a source of rows tells a level. `even`: the next step's even row has begun to arrive. `ended`: the
#: frame's last row is there or on its way, and then `odd` says that one odd row is left.
ROWS = data.StructLayout({"even": 1, "odd": 1, "ended": 1})


def pair_up(m: Module, bands: int, valid: Value, sample: Value, place: Any) -> tuple[Value, Value]:
    """Samples to words, one clock later: whether there is one, and its two samples."""
    # A ring that inverts: its last bit changes after every `bands` samples.
    turn = Signal(bands)
    is_odd = turn[-1]
    with m.If(valid):
        m.d.sync += turn.eq(Mux(place.end_of_line, 0, Cat(~is_odd, turn)))
        left_sample = delay(m, sample, bands)
    word_valid = reg(m, valid & (is_odd | place.edge), reset=True)
    word = reg(m, Cat(Mux(is_odd, left_sample, sample), sample))
    return word_valid, word


def _read(m: Module, port: Any, address: Value, wanted: Value, shape: Any) -> Value:
    """The word at a registered address two clocks later, or zero unless it is `wanted`."""
    m.d.comb += [port.addr.eq(address), port.used.eq(wanted)]
    arriving = reg(m, wanted, reset=True)
    return reg(m, Mux(arriving, port.data, 0), shape, name="stored_word")


class LineBuffer(wiring.Component):
    """A ring for the rows of an engine's first level: an odd row, and the start of the even row after it.

    The job follows the even row as it arrives. What the ring holds beyond one row lets the camera go on while
    the job waits for the coder. After a frame's last sample the input waits for `resume`.

    Members
    -------
    words
        The length of a row.
    one_row, two_rows
        The oldest row has a word to take; so has the row after it.
    start, both
        A job begins, which reads the two oldest rows, or the oldest alone in both of a column's clocks.
    take, last
        The job reads a column, and that is its last. Never in two clocks running.
    """

    def __init__(self, config: Options, level: int) -> None:
        self.config, self.shape = config, widths.subband(config, level - 1, "LL")
        self.lanes = config.lanes if level == 1 else 1
        row = details_depth(config, level)
        # With two lanes a job lasts for two lines. With one, the coder can be a quarter of a line late.
        needed = (
            (row * self.lanes) + (row // 3) + (LAG_WORDS * config.bands) + (config.chained * DECIDING_WORDS)
        )
        self.depth = -(-needed // BLOCK_DEPTH) * BLOCK_DEPTH
        super().__init__(
            {
                "i": In(stream.Signature(samples_layout(self.shape, self.lanes))),
                "words": In(range(row + 1)),
                "one_row": Out(1),
                "two_rows": Out(1),
                "ended": Out(1),
                "resume": In(1),
                "start": In(1),
                "both": In(1),
                "take": In(1),
                "last": In(1),
                "o": Out(data.ArrayLayout(self.shape, 2)),
            }
        )

    def _wrapped(self, address: Value) -> Value:
        """`address` must be below twice the depth."""
        return (
            address
            if self.depth.bit_count() == 1
            else Mux(address < self.depth, address, address - self.depth)
        )

    def _after(self, address: Value) -> Value:
        return address + 1 if self.depth.bit_count() == 1 else Mux(address == self.depth - 1, 0, address + 1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat = self.i.payload
        write, read = ram(m, "ring", 2 * self.shape.width, self.depth, block=True, samples=True)
        if self.lanes == 1:
            word_valid, word = pair_up(m, self.config.bands, fire(self.i), beat.samples[0], beat)
        else:
            word_valid, word = reg(m, fire(self.i), reset=True), reg(m, Value.cast(beat.samples))
        m.d.comb += [write.en.eq(word_valid), write.data.eq(word)]
        with m.If(word_valid):
            m.d.sync += write.addr.eq(self._after(write.addr))

        upper, lower = Signal(range(self.depth)), Signal(range(self.depth), reset_less=True)
        address = Signal.like(lower)
        row_on = reg(m, upper + self.words)
        taken, finishing = reg(m, self.take, reset=True), reg(m, self.take & self.last, reset=True)
        with m.If(self.start):
            m.d.sync += lower.eq(Mux(self.both, self._wrapped(row_on), upper))
        with m.If(self.take):
            m.d.sync += [address.eq(upper), upper.eq(self._after(upper))]
        with m.Elif(taken):
            m.d.sync += [address.eq(lower), lower.eq(self._after(lower))]
            with m.If(finishing):
                m.d.sync += upper.eq(self._after(lower))
        reading = reg(m, self.take | taken, reset=True)
        m.d.comb += self.o.eq(_read(m, read, address, reading, len(word)))

        # The words from `upper` on. The lower row's are given up together, when its job ends.
        fill = Signal(range(self.depth + 1))
        minus_words = reg(m, -self.words)
        change = Signal.like(fill)
        m.d.comb += change.eq(Mux(self.take, -1, Mux(finishing & self.both, minus_words, 0)))
        # The word that comes in is the sum's carry.
        m.d.sync += fill.eq((Cat(1, fill) + Cat(word_valid, change))[1:])
        m.d.comb += [self.one_row.eq(fill.any()), self.two_rows.eq(fill > self.words)]

        ending, closed = fire(self.i) & beat.end_of_frame, Signal()
        m.d.sync += [
            closed.eq(ending | (closed & ~self.resume)),
            self.ended.eq(closed & ~self.resume),
            self.i.ready.eq(~at_least(fill, self.depth - LATE_WORDS) & ~closed & ~ending),
        ]
        cover(
            m,
            "lines: the ring stops the input",
            self.i.valid & ~self.i.ready & (fill >= self.depth - LATE_WORDS),
        )
        cover(m, "lines: a row wraps around the ring", taken & ~finishing & (lower == self.depth - 1))
        cover(m, "lines: the next frame enters behind a last odd row", word_valid & self.take & ~self.both)
        return m


class LowRows(wiring.Component):
    """Keeps the LL rows that an engine makes for its own coarser levels.

    Each level has room for an odd row. All share one even row, because its job comes next, and that job's own
    output is shorter and later than what it reads.

    Members
    -------
    available, take
        A word has come of a row that starts a job; the job reads it. Never in two clocks running.
    level, index, has_odd, has_even
        With `take`: the job's level less one, the word's place in its row, and the rows that exist.
    """

    def __init__(self, config: Options, levels: range) -> None:
        self.config, self.levels = config, levels
        self.shape: Shape = widths.subband(config, levels[-1] - 1, "LL")
        self.longest = details_depth(config, levels[1])
        super().__init__(
            {
                "i": In(details_layout(config, levels[-1])),
                "available": Out(1),
                "take": In(1),
                "level": In(range(config.levels)),
                "index": In(range(self.longest)),
                "has_odd": In(1),
                "has_even": In(1),
                "o": Out(data.ArrayLayout(self.shape, 2)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, levels, place = self.config, self.levels, self.i.place
        even_row = first_index(config, levels, levels[0])
        depth = even_row + self.longest
        write, read = ram(m, "rows", 2 * self.shape.width, depth, block=depth > 32, samples=True)

        kept = self.i.valid & ~self.i.second & place.job.output & (place.job.level != levels[-1] - 1)
        word_valid, word = pair_up(m, config.bands, kept, self.i.low[: self.shape.width], place)
        row_start = reg(
            m, Mux(place.job.row[0], first_index_of(config, levels, place.job.level, 1), even_row)
        )
        written, row_ends = Signal(range(self.longest)), reg(m, place.end_of_line)
        with m.If(word_valid):
            m.d.sync += written.eq(Mux(row_ends, 0, counted(written)))
        m.d.comb += [write.en.eq(word_valid), write.addr.eq(row_start + written), write.data.eq(word)]

        waiting = Signal(range(self.longest + 1))
        starts_job = reg(m, ~place.job.row[0] | place.job.last_line)
        with m.If((word_valid & starts_job) != self.take):
            m.d.sync += waiting.eq(counted(waiting, self.take))
        m.d.comb += self.available.eq(waiting.any())

        taken, taken_index = reg(m, self.take, reset=True), reg(m, self.index)
        odd_row = reg(m, first_index_of(config, levels, self.level))
        address = reg(m, Mux(taken, even_row, odd_row) + Mux(taken, taken_index, self.index), range(depth))
        reading = reg(m, (self.take & self.has_odd) | (taken & self.has_even), reset=True)
        m.d.comb += self.o.eq(_read(m, read, address, reading, len(word)))
        return m
