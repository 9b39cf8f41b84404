"""The codeblock buffer of one level: its subbands go in by rows and come out as vertical pairs."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..pipeline import any_of, delay, ram, reg
from ..streams import fire
from . import widths
from .columns import SUBBANDS
from .options import Options
from .wavelet import details_layout

#: Clocks from a request to its pair.
LATENCY = 4


def banks(config: Options) -> int:
    """Stripes in each buffer. One is enough if the coder can read it before the next row comes."""
    return 1 if config.lanes == 1 and config.block[1] == 4 else 2


def request_layout(config: Options) -> data.StructLayout:
    """What the scan asks of a buffer in one clock."""
    return data.StructLayout(
        {
            # The column times the bands, plus the band.
            "index": range(config.grid(1).columns * config.block[0] * config.bands),
            "pair": range(config.pairs),
            # For the upper and the lower value: one bit for LL, HL, LH or HH, or none for a zero.
            "subband": data.ArrayLayout(len(SUBBANDS), 2),
            # A column of blocks is read for the first time; its last reading is over; so is the stripe's.
            "take": 1,
            "release": 1,
            "stripe_end": 1,
        }
    )


class StripeBuffer(wiring.Component):
    """Holds coefficients before they are quantised, so that a zone's quality is needed as late as possible.

    Room is counted in columns of blocks: reading starts while a stripe's last row is still being written, and
    the writer may follow the reader by one block. The buffer answers only requests that come with `selected`.
    """

    def __init__(self, config: Options, level: int) -> None:
        self.config, self.level = config, level
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(stream.Signature(details_layout(config, level))),
                "available": Out(1),
                "selected": In(1),
                "request": In(request_layout(config)),
                "pair": Out(data.ArrayLayout(widths.coefficient(config), 2)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, grid, beat = self.config, self.config.grid(self.level), self.i.payload
        stripes, indices = banks(config), grid.width * config.bands
        request = reg(m, self.request)
        take, release, stripe_end = (
            reg(m, self.selected & self.request[name], reset=True)
            for name in ("take", "release", "stripe_end")
        )

        # The writer.
        index, row, bank = Signal(range(indices + 1)), Signal(range(grid.block_height)), Signal(stripes - 1)
        per_block = grid.block_width * config.bands
        in_block, block_full = Signal(range(per_block)), Signal()
        first_row, last_row = Signal(init=1), Signal()
        block_end, stripe_row = block_full | beat.end_of_line, last_row | beat.last_line
        with m.If(fire(self.i)):
            m.d.sync += [
                index.eq(index + 1),
                in_block.eq(in_block + 1),
                block_full.eq(in_block == per_block - 2),
            ]
            with m.If(block_end):
                m.d.sync += [in_block.eq(0), block_full.eq(0), self.i.ready.eq(0)]
            with m.If(beat.end_of_line):
                m.d.sync += [
                    index.eq(0),
                    row.eq(Mux(stripe_row, 0, row + 1)),
                    bank.eq(bank ^ stripe_row),
                    first_row.eq(stripe_row),
                    last_row.eq(~stripe_row & (row == grid.block_height - 2)),
                ]

        # Columns of blocks that have been begun and not released, and complete ones not yet taken.
        used, complete = (Signal(range(stripes * grid.columns + 1)) for _ in range(2))
        last_block = reg(m, self.frame.width - 1) >> self.level + grid.block_width.bit_length() - 1
        room = reg(m, used >> stripes - 1 <= last_block)
        claim = ~self.i.ready & first_row & self.i.valid & room
        with m.If(~self.i.ready & ~first_row | claim):
            m.d.sync += self.i.ready.eq(1)
        finish = reg(m, fire(self.i) & block_end & stripe_row, reset=True)
        for counter, up, down in ((used, claim, release), (complete, finish, take)):
            with m.If(up != down):
                m.d.sync += counter.eq(counter + Mux(down, -1, 1))
        m.d.sync += self.available.eq(complete.any())

        # Even rows and odd rows have a RAM each.
        read_bank = Signal.like(bank)
        with m.If(stripe_end):
            m.d.sync += read_bank.eq(~read_bank)
        word = data.StructLayout({name: field.shape for name, field in beat.shape() if name in SUBBANDS})
        written, address = reg(m, beat), reg(m, Cat(row[1:], bank, index))
        wanted = reg(m, Mux(self.selected, self.request.subband, 0), self.request.subband.shape())
        for parity, side in enumerate(("upper", "lower")):
            depth = indices * stripes * config.pairs
            write, read = ram(m, side, word, depth, block=depth > 32)
            m.d.comb += [
                write.en.eq(reg(m, fire(self.i) & (row[0] == parity), reset=True)),
                write.addr.eq(address),
                *(write.data[name].eq(written[name]) for name, _ in word),
                read.addr.eq(Cat(request.pair, read_bank, request.index)),
            ]
            # A block RAM answers late. With no enable or reset, its register is free to be placed beside it.
            answer, keep = reg(m, read.data), delay(m, wanted[parity], 2)
            values = [Mux(keep[SUBBANDS.index(name)], answer[name], 0) for name, _ in word]
            m.d.sync += self.pair[parity].eq(any_of(values))

        cover(m, "stripes: the writer waits for the reader", self.i.valid & ~self.i.ready & first_row & ~room)
        cover(m, "stripes: a short last stripe", fire(self.i) & beat.last_line & ~last_row)
        return m
