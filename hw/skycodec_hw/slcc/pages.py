"""The RAM in which one layer's packets grow, and wait until they have been sent."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.parameters import PACKET_BITS

from ..cover import cover
from ..datapath import chunk_layout
from ..pipeline import held, ram, reg
from ..streams import Fifo, Skid, chain
from .blocks import track_depth
from .options import Options

#: Blocks that can be on their way to the pages at once.
BLOCKS_IN_FLIGHT = 3


class Pages(wiring.Component):
    """A pool of pages, each of the size at which a packet ends.

    So an open packet has one page, and a page that fills up belongs to a packet that ends with this block and
    can join the queue at once: no links are needed. Only one track is written at a time.

    Members
    -------
    claim, room
        `claim` reserves `block_pages`, the most that a block can add; `room` says that it may. `room` takes
        four clocks to show a claim.
    start, track, bits
        A block begins, in a packet that has `bits` so far. Its first word follows after two clocks or more.
    i, i_valid, closes
        The block's words, the first with zeros where the packet already has bits; and with the last, whether
        the packet ends.
    """

    def __init__(self, config: Options, block_pages: int) -> None:
        self.config, self.block_pages = config, block_pages
        self.pages = config.tracks + BLOCKS_IN_FLIGHT * block_pages
        self.chunk = chunk_layout(config.bus_bits)
        super().__init__(
            {
                "claim": In(1),
                "room": Out(1),
                "start": In(1),
                "track": In(range(track_depth(config))),
                "bits": In(range(PACKET_BITS)),
                "i": In(self.chunk),
                "i_valid": In(1),
                "closes": In(1),
                "o": Out(stream.Signature(self.chunk)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word_bits = self.config.bus_bits
        words, page_shape = PACKET_BITS // word_bits, range(self.pages)
        depth = max(1 << (self.pages - 1).bit_length(), 4)
        write, read = ram(m, "pages", word_bits, self.pages * words, block=True)
        filled = data.StructLayout(
            {"page": page_shape, "end": range(words), "size": len(self.i.size), "last": 1}
        )
        m.submodules.queue = queue = Fifo(filled, depth)
        m.submodules.free = free = Fifo(page_shape, depth)

        # Between its blocks, a track's page and unfinished word wait in a RAM.
        parked = data.StructLayout({"page": page_shape, "word": word_bits})
        park, resume = ram(m, "tracks", parked, track_depth(self.config))
        m.d.comb += resume.addr.eq(self.track)
        page, index = Signal(page_shape, reset_less=True), Signal(range(words), reset_less=True)
        unfinished = Signal(word_bits, reset_less=True)
        starting, in_word = reg(m, self.start, reset=True), word_bits.bit_length() - 1
        empty, aligned = reg(m, self.bits == 0), reg(m, self.bits[:in_word] == 0)
        page_end = Signal()
        overflows = self.i_valid & ~self.i.last & page_end
        with m.If(starting):
            m.d.sync += [
                page.eq(Mux(empty, free.o.payload, resume.data.page)),
                index.eq(self.bits[in_word:]),
                page_end.eq(self.bits[in_word:].all()),
            ]
        with m.Elif(self.i_valid):
            m.d.sync += [index.eq(index + 1), page_end.eq(index == words - 2)]
            with m.If(overflows):
                m.d.sync += page.eq(free.o.payload)
        with m.If(self.i_valid | starting & aligned):
            m.d.sync += unfinished.eq(0)
        with m.Elif(starting):
            m.d.sync += unfinished.eq(resume.data.word)
        m.d.comb += free.o.ready.eq(reg(m, starting & empty | overflows, reset=True))

        word, word_page, word_index = reg(m, self.i.data | unfinished), reg(m, page), reg(m, index)
        finished = reg(m, self.i_valid & self.i.last, reset=True)
        m.d.comb += [
            write.en.eq(reg(m, reg(m, self.i_valid, reset=True), reset=True)),
            write.addr.eq(reg(m, Cat(word_index, word_page))),
            write.data.eq(reg(m, word)),
            park.en.eq(finished),
            park.addr.eq(held(m, self.track, starting)),
            park.data.page.eq(word_page),
            park.data.word.eq(word),
            queue.i.valid.eq(reg(m, overflows | self.i_valid & self.i.last & self.closes, reset=True)),
            queue.i.payload.page.eq(word_page),
            queue.i.payload.end.eq(word_index),
            queue.i.payload.size.eq(reg(m, self.i.size)),
            queue.i.payload.last.eq(finished),
        ]

        # Pages that the next claim needs to find free.
        needed = Signal(range(self.pages + self.block_pages + 1), init=self.block_pages)
        claim, settled = reg(m, self.claim, reset=True), reg(m, finished, reset=True)
        with m.If(claim != settled):
            m.d.sync += needed.eq(needed + Mux(claim, self.block_pages, -self.block_pages))
        # After a reset the first thing is to put every page on the free list.
        unlisted = Signal(signed(len(page) + 1), init=self.pages - 1)
        listing = ~unlisted[-1]
        with m.If(listing):
            m.d.sync += unlisted.eq(unlisted - 1)
        sent, sent_page = self._send(m, queue, read)
        m.d.sync += [
            self.room.eq(~listing & (free.level >= needed)),
            free.i.valid.eq(listing | sent),
            free.i.payload.eq(Mux(listing, unlisted, sent_page)),
        ]

        cover(m, "pages: a packet goes on in another page", overflows)
        cover(m, "pages: a block starts inside a word", starting & ~aligned)
        cover(m, "pages: a block starts on a word boundary", starting & aligned & ~empty)
        return m

    def _send(self, m: Module, queue: Fifo, read: Any) -> tuple[Value, Value]:
        """Read out the queue's pages. Returns when one is done, and which."""
        m.submodules.out = out = Skid(self.chunk)
        chain(m, out.o, self.o)
        advance, busy, at_end = out.i.ready, Signal(), Signal()
        current = held(m, queue.o.payload, ~busy)
        index, following = Signal.like(current.end), Signal.like(current.end)
        m.d.comb += [queue.o.ready.eq(~busy), read.addr.eq(Cat(index, current.page)), read.en.eq(advance)]
        with m.If(~busy):
            m.d.sync += [
                busy.eq(queue.o.valid),
                index.eq(0),
                following.eq(1),
                at_end.eq(queue.o.payload.end == 0),
            ]
        with m.Elif(advance):
            m.d.sync += [
                busy.eq(~at_end),
                index.eq(following),
                following.eq(following + 1),
                at_end.eq(following == current.end),
            ]
        with m.If(advance):
            valid = reg(m, reg(m, busy, reset=True), reset=True)
            word, size, last = (
                reg(m, read.data),
                reg(m, reg(m, current.size)),
                reg(m, reg(m, at_end & current.last)),
            )
        m.d.comb += [out.i.valid.eq(valid), out.i.payload.eq(Cat(word, size, last))]
        return busy & advance & at_end, current.page
