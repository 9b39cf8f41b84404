"""The wavelet down the columns."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..memories import ram
from ..pipeline import delay, reg, taps
from . import widths
from .jobs import PAUSE, ROW, details_layout, first_index_of, has_long, indices
from .lifting import above
from .options import Options
from .rows import halves_layout

__all__ = ["PAUSE", "ROW", "SUBBANDS", "Columns", "subbands_layout"]

SUBBANDS = ("LL", "HL", "LH", "HH")
#: Clocks from a column's address to its output, and to its state's return to the RAM.
LOOP = PAUSE + 1


def subbands_layout(config: Options, level: int, names: Sequence[str] = SUBBANDS) -> data.StructLayout:
    """One position of a level's subbands. `last_line` is set in the whole of the last row."""
    shapes = {name: widths.subband(config, level, name) for name in names}
    return data.StructLayout({**shapes, "end_of_line": 1, "last_line": 1})


def state_layout(config: Options, levels: range) -> data.StructLayout:
    """What a column of one half keeps between steps: the latest even rows and details, and two partial sums.

    Each sum lacks only its last tap, and is as wide as its result with the bits that rounding drops. That
    takes a tenth less RAM than the rows which it replaces.
    """
    even, low, detail = (
        widths.half(config, levels[-1], "H"),
        widths.subband(config, levels[-1], "HL"),
        widths.subband(config, levels[-1], "HH"),
    )
    members = {"even": even, "detail": detail}
    if has_long(config, levels):
        members |= {"older_even": even, "older_detail": detail}
        members |= {"detail_sum": signed(detail.width + 4), "low_sum": signed(low.width + 5)}
    return data.StructLayout(members)


class Columns(wiring.Component):
    """Filters a column of the low half, then of the high half. It cannot be stalled.

    Step n brings the odd row o[n-1] and the even row e[n]. With N = e[n-1] + e[n], and M the sum of the last
    two details, the filters are::

        5/3:   d[n-1] = (2 o[n-1] + 1 - N) >> 1
               s[n-1] = (4 e[n-1] + 2 + M) >> 2
        13/7:  d[n-2] = (detail_sum + e[n]) >> 4,    detail_sum <- 8 (2 o[n-1] + 1 - N) + e[n-2] - N - 1
               s[n-3] = (low_sum - d[n-2]) >> 5,     low_sum <- 8 (4 e[n-2] + 2 + M) + M - d[n-4]

    So the same ten adders serve both.
    """

    def __init__(self, config: Options, levels: range) -> None:
        self.config, self.levels = config, levels
        super().__init__(
            {"i": In(halves_layout(config, levels[-1])), "o": Out(details_layout(config, levels[-1]))}
        )

    def _address(self, m: Module) -> Value:
        """The half and index of the beat that is in the input's register."""
        second, line_starts = Signal(), Signal(init=1)
        half, index = reg(m, second), Signal(range(indices(self.config, self.levels)), reset_less=True)
        with m.If(self.i.valid):
            m.d.sync += [second.eq(~second), line_starts.eq(self.i.place.end_of_line)]
            with m.If(~second):
                first = first_index_of(self.config, self.levels, self.i.place.job.level)
                m.d.sync += index.eq(Mux(line_starts, first, index + 1))
        return Cat(half, index)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        long, layout = has_long(self.config, self.levels), state_layout(self.config, self.levels)
        valid = taps(m, self.i.valid, LOOP + 1, reset=True, name="valid")[1:]
        places = taps(m, self.i.place, LOOP + 1, name="place")[1:]
        job = [place.job for place in places]
        addresses = taps(m, self._address(m), LOOP, name="address")

        # Stage 2. The halves of the odd row and of the even row become two rows of one half, then of the other.
        lows, highs = taps(m, self.i.L, 2, name="low_half"), taps(m, self.i.H, 3, name="high_half")
        odd = reg(m, Mux(addresses[1][0], highs[3], lows[2]))
        incoming = reg(m, Mux(addresses[1][0], highs[2], lows[1]))
        depth = 2 * indices(self.config, self.levels)
        write, read = ram(m, "state", layout, depth, block=depth > 32, samples=True)
        m.d.comb += [read.addr.eq(addresses[0]), read.used.eq(valid[0] & ~job[0].top)]
        stored = reg(m, Mux(job[1].top, 0, read.data), layout)
        state = dict(enumerate(taps(m, stored, 3, name="stored"), start=2))

        # Stages 3 and 4: the detail.
        newest = Mux(job[2].made_up, stored.even, incoming)
        even, even_sum = reg(m, newest), reg(m, stored.even + newest)
        twice_detail = above(reg(m, odd), 1) - even_sum
        fresh = twice_detail >> 1
        if long:
            long_detail = reg(m, (stored.detail_sum + newest) >> 4, layout["detail"].shape)
            fresh = Mux(job[3].long, Mux(job[3].repeat_detail, state[3].detail, long_detail), fresh)
        detail = reg(m, Mux(job[3].no_detail, 0, fresh), layout["detail"].shape)

        # Stages 5 and 6: the low value. Above the top edge every detail is the first.
        previous = Mux(job[4].first_detail, detail, state[4].detail)
        detail_pair = reg(m, previous + detail)
        new_detail, previous_detail = reg(m, detail), reg(m, previous)
        centre = reg(m, Mux(job[4].long, state[4].older_even, state[4].even) if long else state[4].even)
        four_lows = above(centre, Const(2, 2)) + detail_pair
        low, high = four_lows >> 2, new_detail
        following = Signal(layout, reset_less=True)
        m.d.sync += [following.even.eq(delay(m, even, 2)), following.detail.eq(new_detail)]
        if long:
            long_low = reg(m, (state[4].low_sum - detail) >> 5, self.o.low.shape())
            low, high = Mux(job[5].long, long_low, low), Mux(job[5].long, previous_detail, high)
            older_even = reg(m, Mux(job[3].top, even, state[3].even))
            oldest_detail = reg(m, Mux(job[4].first_detail, detail, state[4].older_detail))
            near_part, far_part = reg(m, twice_detail), reg(m, state[3].older_even + ~even_sum)
            detail_sum = reg(m, (near_part << 3) + far_part, layout["detail_sum"].shape)
            m.d.sync += [
                following.older_even.eq(reg(m, older_even)),
                following.older_detail.eq(previous_detail),
                following.detail_sum.eq(detail_sum),
                following.low_sum.eq((four_lows << 3) + (detail_pair - oldest_detail)),
            ]

        m.d.comb += [
            self.o.low.eq(reg(m, low, self.o.low.shape(), name="low")),
            self.o.high.eq(reg(m, high, name="high")),
            write.en.eq(valid[LOOP]),
            write.addr.eq(addresses[LOOP]),
            write.data.eq(following),
            self.o.valid.eq(valid[LOOP]),
            self.o.place.eq(places[LOOP]),
            Cat(self.o.second, self.o.index).eq(addresses[LOOP]),
        ]
        return m
