"""The search for a zone's level."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.rate.controller import LEVEL_GRAIN, MAP_ENTRIES, MOST_DENSITY, OCTAVE
from skycodec_model.slcc.steps import CODE_BITS

from ..cover import cover
from ..pipeline import delay, reg
from .layouts import LEVEL, Sizes

#: The search has this many bits: every step code that is a multiple of LEVEL_GRAIN.
_SEARCH_BITS = 10


class Costs(wiring.Component):
    """Adds up what entries cost, for the next zone and for the rest of the frame.

    One entry in a clock, and one multiplier. `own` and `rest` are final when `settled` pulses.
    """

    def __init__(self, sizes: Sizes) -> None:
        self._bands = sizes.bands
        entry = {"scale": range(sizes.scales), "lines": sizes.lines, "excess": LEVEL}
        # Each scale adds a quarter of the one before.
        total = range(2 * sizes.lines.stop * sizes.bands * MOST_DENSITY)
        super().__init__({
            "clear": In(1),
            "entry": In(data.StructLayout(entry)),
            "kind": In(data.StructLayout({"own": 1, "rest": 1, "last": 1})),
            "own": Out(total),
            "rest": Out(total),
            "settled": Out(1),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        entry = self.entry
        scaled = reg(m, entry.excess + (entry.excess >> 1))
        fine = reg(m, scaled + OCTAVE)
        octaves_below = ~scaled[6:-1]
        coarse = reg(m, Cat(Const(0, 3), scaled[:6], 1) >> octaves_below[:4])
        is_coarse, vanishes = reg(m, scaled[-1]), reg(m, octaves_below[4:].any())
        limited = Mux(fine[MOST_DENSITY.bit_length() - 4 :].any(), MOST_DENSITY, fine << 4)
        density = reg(m, Mux(is_coarse, Mux(vanishes, 0, coarse), limited), MOST_DENSITY.bit_length())
        samples = delay(m, reg(m, entry.lines * self._bands), 2)
        product = reg(m, samples * density)
        cost = reg(m, product >> Cat(Const(0, 1), delay(m, entry.scale, 4)))
        kind = delay(m, self.kind, 5, reset=True)
        for total, counts in ((self.own, kind.own), (self.rest, kind.rest)):
            with m.If(self.clear):
                m.d.sync += total.eq(0)
            with m.Elif(counts):
                m.d.sync += total.eq(total + cost)
        m.d.sync += self.settled.eq(kind.last)
        return m


class Search(wiring.Component):
    """Finds the finest step `code` at which the next zone fits `room` and the rest of the frame fits `budget`.

    It tries ten levels, and each takes a clock for each entry and 13 more. The `entries` are the map's from `first`,
    or without a map two for each scale. Every input holds from `go` until `done`.
    """

    def __init__(self, sizes: Sizes) -> None:
        self._sizes, place = sizes, range(MAP_ENTRIES + 1)
        super().__init__({
            "go": In(1),
            "done": Out(1),
            "code": Out(CODE_BITS),
            "room": In(sizes.cost_bits),
            "budget": In(sizes.cost_bits),
            #: A zone that costs less than this fits whatever the rest costs.
            "spare": In(sizes.cost_bits),
            #: By scale: what is added to `base` and to the map's contrasts.
            "additions": In(data.ArrayLayout(LEVEL, sizes.scales)),
            "mapped": In(1),
            "first": In(place),
            "entries": In(place),
            "address": Out(range(MAP_ENTRIES)),
            "reading": Out(1),
            "stored": In(sizes.map_entry),
            #: What all contrasts share, as a step code, plus LEVEL_GRAIN: a trial is of the code below its own.
            "base": In(LEVEL),
            "zone_lines": In(sizes.lines),
            #: By scale: the lines that are still to be coded, as far as the horizon.
            "lines_ahead": In(data.ArrayLayout(sizes.lines, sizes.scales)),
            "last_zone": In(1),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.costs = costs = Costs(self._sizes)
        found, probe = Signal(_SEARCH_BITS, reset_less=True), Signal(_SEARCH_BITS, reset_less=True)
        trial, place, left = (
            Signal(LEVEL, reset_less=True),
            Signal.like(self.first),
            Signal.like(self.entries),
        )
        walking, too_fine = Signal(), Signal(reset_less=True)
        is_spare = reg(m, costs.own < self.spare)
        m.d.sync += too_fine.eq(
            reg(m, costs.own > self.room) | (reg(m, costs.rest > self.budget) & ~is_spare)
        )
        judged = delay(m, costs.settled, 2, reset=True)

        with m.FSM():
            with m.State("idle"):
                m.d.sync += [found.eq(0), probe.eq(1 << (_SEARCH_BITS - 1))]
                with m.If(self.go):
                    m.next = "start"
            with m.State("start"):
                m.d.comb += costs.clear.eq(1)
                m.d.sync += [
                    trial.eq(LEVEL_GRAIN * (found | probe)),
                    place.eq(Mux(self.mapped, self.first, 0)),
                    left.eq(self.entries),
                ]
                m.next = "walk"
            with m.State("walk"):
                m.d.comb += walking.eq(1)
                m.d.sync += [place.eq(place + 1), left.eq(left - 1)]
                with m.If(left == 1):
                    m.next = "judge"
            with m.State("judge"), m.If(judged):
                m.d.sync += [found.eq(found | Mux(too_fine, probe, 0)), probe.eq(probe >> 1)]
                m.next = "start"
                with m.If(probe[0]):
                    m.next = "done"
            with m.State("done"):
                m.d.comb += self.done.eq(1)
                m.next = "idle"
        m.d.comb += [self.address.eq(place), self.reading.eq(walking & self.mapped)]
        m.d.comb += self.code.eq(LEVEL_GRAIN * found)

        # Two clocks after its place, an entry has come from the map.
        stored, here = self.stored, delay(m, place, 2)
        valid, last = delay(m, walking, 2, reset=True), delay(m, walking & (left == 1), 2, reset=True)
        flat_scale, for_rest = here[1:][: len(stored.scale)], here[0]
        in_first_zone, started = Signal(), Signal()
        own = ~started | (in_first_zone & (stored.scale != 0))
        with m.If(costs.clear):
            m.d.sync += started.eq(0)
        with m.Elif(valid):
            m.d.sync += [started.eq(1), in_first_zone.eq(own)]
            cover(m, "a search reads the map", self.mapped)
        scale = reg(m, Mux(self.mapped, stored.scale, flat_scale))
        flat_lines = Mux(for_rest | self.last_zone, Array(self.lines_ahead)[flat_scale], self.zone_lines)
        lines = reg(m, Mux(self.mapped, stored.lines, flat_lines))
        common = reg(m, self.base - trial, LEVEL)
        contrast = reg(m, Mux(self.mapped, stored.contrast, 0) + common)
        m.d.sync += [
            costs.entry.scale.eq(scale),
            costs.entry.lines.eq(lines),
            costs.entry.excess.eq(contrast + Array(self.additions)[scale]),
            costs.kind.own.eq(reg(m, valid & Mux(self.mapped, own, ~for_rest), reset=True)),
            costs.kind.rest.eq(reg(m, valid & (self.mapped | for_rest), reset=True)),
            costs.kind.last.eq(reg(m, last, reset=True)),
        ]
        return m
