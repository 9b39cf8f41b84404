"""The RAM in which one layer's packets grow, and wait until they have been sent."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.parameters import PACKET_BITS

from ..cover import cover
from ..datapath import chunk_layout
from ..memories import BLOCK_DEPTH, ram
from ..pipeline import held, reg
from ..streams import Fifo, Skid, chain
from .blocks import track_depth
from .options import Options

#: Blocks that can still reach the pages after `space` has fallen. In that short time each takes one page at most.
BLOCKS_IN_FLIGHT = 4
PAGE_BITS = 8 * 256


def page_count(config: Options, longest_bits: int) -> int:
    """Pages for each track's open packet and for `output_buffer`, in whole block RAMs.

    A packet of `longest_bits` must also fit beside the other open ones, or nothing could be sent to free a page.
    """
    per_packet = PACKET_BITS // PAGE_BITS
    # A full packet wastes most when it only just reaches into another page.
    waiting = -(-8 * config.output_buffer * (per_packet + 1) // PACKET_BITS)
    overshoot = -(-longest_bits // PAGE_BITS) - per_packet
    pages = (config.tracks * per_packet) + max(waiting, overshoot) + BLOCKS_IN_FLIGHT + 1
    per_block = BLOCK_DEPTH * config.bus_bits // PAGE_BITS
    return -(-pages // per_block) * per_block


class Pages(wiring.Component):
    """A pool of 256-byte pages, shared by the open packets and the output buffer. A packet is a linked list.

    Only one track is written at a time. Packets leave in the order in which they ended, and no more than
    `packets` may be waiting.

    Members
    -------
    space, buffered
        The coder may go on; the bytes of the pages that are in use.
    start, track, bits
        A block begins, in a packet that has `bits` so far. Its first word follows after two clocks or more.
    i, i_valid, closes
        The block's words, the first with zeros where the packet already has bits; and with the last, whether
        the packet ends.
    """

    def __init__(self, config: Options, longest_bits: int, packets: int) -> None:
        self.config, self.packets = config, packets
        self.pages = page_count(config, longest_bits)
        self.chunk = chunk_layout(config.bus_bits)
        self.in_page = (PAGE_BITS // config.bus_bits).bit_length() - 1
        #: A finished packet: its first page, the number of its last word, and how much of that is in use.
        self.finished = data.StructLayout(
            {
                "page": range(self.pages),
                "end": range(-(-longest_bits // config.bus_bits)),
                "size": self.chunk["size"].shape,
            }
        )
        super().__init__(
            {
                "space": Out(1),
                "buffered": Out(range((self.pages * PAGE_BITS // 8) + 1)),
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
        depth = self.pages << self.in_page
        write, read = ram(m, "pool", self.config.bus_bits, depth, block=True, samples=True)
        link, follow = ram(m, "links", range(self.pages), self.pages)
        m.submodules.queue = queue = Fifo(self.finished, self.packets)
        m.submodules.free = free = Fifo(range(self.pages), 1 << (self.pages - 1).bit_length())
        self._fill(m, write, link, free.o, queue.i)
        sent, sent_page = self._send(m, read, follow, queue.o)

        # After a reset every page goes on the free list, in the clocks in which no other does.
        unlisted = Signal(signed(len(sent_page) + 1), init=self.pages - 1)
        listing = ~unlisted[-1]
        with m.If(listing & ~sent):
            m.d.sync += unlisted.eq(unlisted - 1)
        m.d.sync += [
            free.i.valid.eq(listing | sent),
            free.i.payload.eq(Mux(sent, sent_page, unlisted)),
            self.space.eq(free.level > BLOCKS_IN_FLIGHT),
        ]
        in_use = Signal(range(self.pages + 1))
        with m.If(free.o.ready != sent):
            m.d.sync += in_use.eq(in_use + Mux(sent, -1, 1))
        m.d.comb += self.buffered.eq(in_use * (PAGE_BITS // 8))
        cover(m, "pages: they run out", ~self.space & ~listing)
        return m

    def _fill(self, m: Module, write: Any, link: Any, free: Any, queue: Any) -> None:
        """Add the block's words to its packet, taking a page whenever a word needs one."""
        word_bits, page_shape = self.config.bus_bits, range(self.pages)
        in_word = word_bits.bit_length() - 1
        # Between its blocks, a track's pages and unfinished word wait in a RAM.
        parked = data.StructLayout({"first_page": page_shape, "page": page_shape, "word": word_bits})
        park, resume = ram(m, "tracks", parked, track_depth(self.config))
        m.d.comb += [resume.addr.eq(self.track), resume.used.eq(self.start & self.bits.any())]

        first_page, page = Signal(page_shape, reset_less=True), Signal(page_shape, reset_less=True)
        index, unfinished = Signal.like(queue.payload.end), Signal(word_bits, reset_less=True)
        needs_page, empty = Signal(), Signal()
        starting, aligned = reg(m, self.start, reset=True), reg(m, self.bits[:in_word] == 0)
        takes_page = self.i_valid & needs_page
        with m.If(starting):
            m.d.sync += [
                first_page.eq(resume.data.first_page),
                page.eq(resume.data.page),
                index.eq(self.bits[in_word:]),
                needs_page.eq(self.bits[: in_word + self.in_page] == 0),
                empty.eq(self.bits == 0),
            ]
        with m.Elif(self.i_valid):
            m.d.sync += [index.eq(index + 1), needs_page.eq(index[: self.in_page].all()), empty.eq(0)]
            with m.If(needs_page):
                m.d.sync += page.eq(free.payload)
            with m.If(empty):
                m.d.sync += first_page.eq(free.payload)
        with m.If(self.i_valid | (starting & aligned)):
            m.d.sync += unfinished.eq(0)
        with m.Elif(starting):
            m.d.sync += unfinished.eq(resume.data.word)
        m.d.comb += [
            free.ready.eq(reg(m, takes_page, reset=True, name="took_page")),
            link.en.eq(takes_page & ~empty),
            link.addr.eq(page),
            link.data.eq(free.payload),
        ]

        word, word_index = reg(m, self.i.data | unfinished), reg(m, index)
        block_done = reg(m, self.i_valid & self.i.last, reset=True)
        m.d.comb += [
            write.en.eq(reg(m, self.i_valid, reset=True, name="word_valid")),
            write.addr.eq(Cat(word_index[: self.in_page], page)),
            write.data.eq(word),
            park.en.eq(block_done),
            park.addr.eq(held(m, self.track, starting, name="open_track")),
            park.data.eq(Cat(first_page, page, word)),
            queue.valid.eq(reg(m, self.i_valid & self.i.last & self.closes, reset=True, name="packet_done")),
            queue.payload.eq(Cat(first_page, word_index, reg(m, self.i.size, name="last_size"))),
        ]
        cover(m, "pages: a packet goes on in another page", link.en)
        cover(m, "pages: a block starts inside a word", starting & ~aligned)
        cover(m, "pages: a block starts on a word boundary", starting & aligned & self.bits.any())

    def _send(self, m: Module, read: Any, follow: Any, queue: Any) -> tuple[Value, Value]:
        """Read out the finished packets. Returns when a page is done, and which."""
        m.submodules.out = out = Skid(self.chunk)
        chain(m, out.o, self.o)
        advance, busy, at_end = out.i.ready, Signal(), Signal()
        packet = held(m, queue.payload, ~busy)
        page, index = Signal.like(packet.page), Signal.like(packet.end)
        following, page_end = Signal.like(index), index[: self.in_page].all()
        m.d.comb += [
            queue.ready.eq(~busy),
            read.addr.eq(Cat(index[: self.in_page], page)),
            read.en.eq(advance),
            read.used.eq(busy),
            follow.addr.eq(page),
            follow.used.eq(busy & page_end & ~at_end),
        ]
        with m.If(~busy):
            m.d.sync += busy.eq(queue.valid)
            with m.If(queue.valid):
                m.d.sync += [
                    page.eq(queue.payload.page),
                    index.eq(0),
                    following.eq(1),
                    at_end.eq(queue.payload.end == 0),
                ]
        with m.Elif(advance):
            m.d.sync += [
                busy.eq(~at_end),
                index.eq(following),
                following.eq(following + 1),
                at_end.eq(following == packet.end),
            ]
            with m.If(page_end & ~at_end):
                m.d.sync += page.eq(follow.data)
        with m.If(advance):
            valid = reg(m, reg(m, busy, reset=True, name="reading"), reset=True)
            word = reg(m, read.data, name="read_word")
            size, last = reg(m, reg(m, packet.size)), reg(m, reg(m, at_end))
        m.d.comb += [out.i.valid.eq(valid), out.i.payload.eq(Cat(word, size, last))]
        return busy & advance & (page_end | at_end), page
