"""Any fixed permutation of a block, at several values per clock, from one plain RAM per lane."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Const, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..memories import ram
from ..pipeline import delay, reg
from .links import AREA, TAG, block_stream, count_beats, select


def assign_banks(order: Sequence[int], lanes: int) -> list[int]:
    """A bank for each input position, so that no beat, going in or coming out, needs a bank twice.

    Each value joins an input beat to an output beat, which makes a regular bipartite graph. Such a graph
    splits into perfect matchings (König's theorem), and each matching is a bank.
    """
    leaves_in = {source: place // lanes for place, source in enumerate(order)}
    banks: dict[int, int] = {}

    def match(beat: int, matching: dict[int, int], seen: set[int]) -> bool:
        for source in range(beat * lanes, (beat + 1) * lanes):
            target = leaves_in[source]
            if source in banks or target in seen:
                continue
            seen.add(target)
            if target not in matching or match(matching[target] // lanes, matching, seen):
                matching[target] = source
                return True
        return False

    for bank in range(lanes):
        matching: dict[int, int] = {}
        for beat in range(len(order) // lanes):
            match(beat, matching, set())
        banks |= dict.fromkeys(matching.values(), bank)
    return [banks[source] for source in range(len(order))]


class Reorder(wiring.Component):
    """Sends each block on with input `order[n]` in place n, or unchanged while `keep` is high.

    A block leaves without gaps once its last beat is in. Two blocks are stored, which is enough because
    none can arrive faster than the one before it leaves.
    """

    def __init__(self, shape: Any, lanes: int, order: Sequence[int]) -> None:
        self._shape, self._lanes, self._order = shape, lanes, [int(source) for source in order]
        #: Cycles from a beat to the same beat of the output, when there are no gaps.
        self.latency = AREA // lanes + 4
        link = block_stream(shape, lanes)
        super().__init__({"i": In(link), "o": Out(link), "keep": In(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lanes, beats = self._lanes, AREA // self._lanes
        banks = assign_banks(self._order, lanes)
        choices = data.ArrayLayout(range(lanes), lanes)
        addresses = data.ArrayLayout(range(beats), lanes)

        def by_beat(order: Sequence[int]) -> list[Sequence[int]]:
            return [order[start : start + lanes] for start in range(0, AREA, lanes)]

        def by_bank(order: Sequence[int]) -> list[list[int]]:
            return [sorted(sources, key=banks.__getitem__) for sources in by_beat(order)]

        def table(layout: Any, rows: list[list[int]]) -> Array:
            return Array(Const.cast(layout.const(row)) for row in rows)

        # Writing. The top bit of a count tells the two stored blocks apart.
        written = count_beats(m, self.i.valid, 2 * beats)
        complete = self.i.valid & written[:-1].all()
        lane_rows = [[source % lanes for source in row] for row in by_bank(range(AREA))]
        lane_of_bank = Signal(choices, init=lane_rows[0])
        with m.If(self.i.valid):
            m.d.sync += lane_of_bank.eq(table(choices, lane_rows[1:] + lane_rows[:1])[written[:-1]])
        write_enable, write_address = reg(m, self.i.valid, reset=True), reg(m, written)

        # Reading.
        reading = Signal()
        read = count_beats(m, reading, 2 * beats)
        tag = Signal(TAG, reset_less=True)
        with m.If(complete):
            m.d.sync += [reading.eq(1), tag.eq(self.i.p.tag)]
        with m.Elif(read[:-1].all()):
            m.d.sync += reading.eq(0)
        read_address, bank_of_lane = Signal(addresses, reset_less=True), Signal(choices, reset_less=True)
        for wanted, order in ((~self.keep, self._order), (self.keep, range(AREA))):
            with m.If(wanted):
                address_rows = [[source // lanes for source in row] for row in by_bank(order)]
                bank_rows = [[banks[source] for source in row] for row in by_beat(order)]
                m.d.sync += read_address.eq(table(addresses, address_rows)[read[:-1]])
                m.d.sync += bank_of_lane.eq(table(choices, bank_rows)[read[:-1]])
        read_half, fetching = reg(m, read[-1]), reg(m, reading, reset=True)

        fetched = Signal(data.ArrayLayout(self._shape, lanes), reset_less=True)
        for bank in range(lanes):
            write_port, read_port = ram(m, f"bank{bank}", self._shape, 2 * beats, samples=True)
            m.d.comb += [
                write_port.en.eq(write_enable),
                write_port.addr.eq(write_address),
                write_port.data.eq(reg(m, select(lane_of_bank[bank], [*self.i.p.values]))),
                read_port.addr.eq(Cat(read_address[bank], read_half)),
                read_port.used.eq(fetching),
            ]
            m.d.sync += fetched[bank].eq(read_port.data)

        source = delay(m, bank_of_lane, 2)
        for lane in range(lanes):
            m.d.comb += self.o.p.values[lane].eq(reg(m, select(source[lane], [*fetched])))
        m.d.comb += [self.o.valid.eq(delay(m, fetching, 3, reset=True)), self.o.p.tag.eq(delay(m, tag, 4))]
        return m
