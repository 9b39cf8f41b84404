"""The codeblock buffer of an engine's levels: subbands go in by rows and come out as vertical pairs."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..gates import counted
from ..memories import ram
from ..pipeline import delay, lookup, reg
from . import widths
from .columns import SUBBANDS
from .jobs import banks, details_depth, details_layout, first_index, indices
from .options import Options

__all__ = ["LATENCY", "StripeBuffer", "banks", "request_layout"]

#: Clocks from a request to its pair.
LATENCY = 4
#: The order of the subbands in the RAMs. LL comes last, since only the coarsest level keeps it.
_REGIONS = ("HL", "LH", "HH", "LL")


def request_layout(config: Options) -> data.StructLayout:
    """What the scan asks of the buffers in one clock."""
    return data.StructLayout(
        {
            # Less one.
            "level": range(config.levels),
            # The column times the bands, plus the band.
            "index": range(config.grid(1).columns * config.block[0] * config.bands),
            "pair": range(config.pairs),
            "subband": range(len(SUBBANDS)),
            # The upper and the lower value exist. One that does not is read as zero.
            "exists": 2,
            # Two columns are read for the first time; their last reading is over; so is the stripe's.
            "take": 1,
            "release": 1,
            "stripe_end": 1,
        }
    )


class StripeBuffer(wiring.Component):
    """Holds coefficients before they are quantised, so that a zone's quality is needed as late as possible.

    Room is counted in twos of columns: reading starts while a stripe's last row is still being written, and
    the next stripe's first row follows just behind the reader. `room`, `claim` and `available` have a bit for
    each level. The buffer answers a request for another engine's level with zeros.

    Two RAMs hold a coefficient per word. HL and LL keep their even rows in the first, and LH and HH in the
    second, so each RAM takes one of the two values that a clock brings and gives one of the two that it needs.
    """

    def __init__(self, config: Options, levels: range) -> None:
        self.config, self.levels = config, levels
        self.per_index = banks(config) * config.pairs
        self.region = indices(config, levels) * self.per_index
        keeps_low = levels[-1] == config.levels
        self.depth = (3 * self.region) + (keeps_low * details_depth(config, levels[-1]) * self.per_index)
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(details_layout(config, levels[-1])),
                "room": Out(len(levels)),
                "claim": In(len(levels)),
                "available": Out(len(levels)),
                "request": In(request_layout(config)),
                "pair": Out(data.ArrayLayout(widths.coefficient(config), 2)),
            }
        )

    def _start(self, subband: str) -> int:
        return _REGIONS.index(subband) * self.region

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        shape = self.i.high.shape()
        ports = [
            ram(m, name, shape, self.depth, block=self.depth > 32, samples=True)
            for name in ("first", "second")
        ]
        self._write(m, [write for write, _ in ports])
        self._read(m, [read for _, read in ports], self._count(m))
        return m

    def _write(self, m: Module, ports: list[Any]) -> None:
        beat, job = self.i, self.i.place.job
        position, odd_row = Cat(job.row[1:], job.bank, beat.index), job.row[0]
        keeps_low = beat.second | (job.level == self.config.levels - 1)
        # By `second`, and by whether the value is the high one.
        starts = [self._start(name) for name in SUBBANDS]
        for number, port in enumerate(ports):
            is_high = odd_row != number
            m.d.sync += port.en.eq(beat.valid & job.output & (is_high | keeps_low))
            start = lookup(Cat(beat.second, is_high), starts.__getitem__)
            m.d.comb += [
                port.addr.eq(reg(m, position + start, len(port.addr), name=f"write_address{number}")),
                port.data.eq(reg(m, Mux(is_high, beat.high, beat.low), name=f"coefficient{number}")),
            ]

    def _count(self, m: Module) -> Value:
        """Keep each level's account. Returns the bank that the request's level is being read from."""
        config, request, place = self.config, self.request, self.i.place
        last_x = reg(m, self.frame.width - 1, len(self.frame.width))
        completes = self.i.valid & self.i.second & place.completes
        read_bank = Signal.like(place.job.bank)
        for level, room, claim, available in zip(
            self.levels, self.room, self.claim, self.available, strict=True
        ):
            asked = request.level == level - 1
            take = reg(m, asked & request.take, reset=True, name=f"take{level}")
            release = reg(m, asked & request.release, reset=True, name=f"release{level}")
            finish = reg(m, completes & (place.job.level == level - 1), reset=True, name=f"finish{level}")
            # Twos of columns that have been begun and not released, and complete ones not yet taken.
            most = banks(config) * -(-config.grid(level).width // 2)
            used, complete = (Signal(range(most + 1), name=f"{name}{level}") for name in ("used", "complete"))
            for counter, up, down in ((used, claim, release), (complete, finish, take)):
                with m.If(up != down):
                    m.d.sync += counter.eq(counted(counter, down))
            m.d.sync += room.eq((used >> (banks(config) - 1)) <= (last_x >> (level + 1)))
            m.d.comb += available.eq(complete.any())

            bank = Signal.like(read_bank, name=f"read_bank{level}")
            with m.If(asked):
                m.d.comb += read_bank.eq(bank)
                with m.If(request.stripe_end):
                    m.d.sync += bank.eq(~bank)
        cover(m, "stripes: a short last stripe", completes & ~place.job.row.all())
        return read_bank

    def _read(self, m: Module, ports: list[Any], bank: Value) -> None:
        request = self.request

        def start(subband_and_level: int) -> int:
            level, subband = divmod(subband_and_level, len(SUBBANDS))
            first = first_index(self.config, self.levels, max(level + 1, self.levels[0]))
            return self._start(SUBBANDS[subband]) + (first * self.per_index)

        position = Cat(request.pair, bank, request.index)
        offset = lookup(Cat(request.subband, request.level), start)
        read_address = reg(m, position + offset, range(self.depth))
        own = request.level.matches(*(level - 1 for level in self.levels))
        exists = reg(m, Mux(own, request.exists, 0), reset=True)
        swapped = reg(m, request.subband.matches(SUBBANDS.index("LH"), SUBBANDS.index("HH")))
        answers = []
        for number, port in enumerate(ports):
            m.d.comb += [
                port.addr.eq(read_address),
                port.used.eq(Mux(swapped, exists[1 - number], exists[number])),
            ]
            # A block RAM answers late. With no enable or reset, its register is free to be placed beside it.
            answers.append(reg(m, port.data, name=f"answer{number}"))
        keep, swap = delay(m, exists, 2), delay(m, swapped, 2)
        for side, out in enumerate(self.pair):
            m.d.sync += out.eq(Mux(keep[side], Mux(swap, answers[1 - side], answers[side]), 0))
