"""Where a chain's packets wait: the output buffer, and the packet that is still open."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import CRC_BYTES, HEAD_BYTES_V2, MIN_PACKET_BYTES
from skycodec_model.slcc import chains
from skycodec_model.stream import HEAD_FIELDS_V2

from ..cover import cover
from ..datapath import WORD_BITS, chunk_layout
from ..gates import at_least
from ..memories import BLOCK_DEPTH
from ..streams import Fifo, Register, chain, fire
from .blocks import SUBBANDS
from .options import Options

IN_WORD = WORD_BITS.bit_length() - 1
TRAILER_WORDS = 8 * chains.TRAILER_BYTES // WORD_BITS
#: The body of the shortest packet that is cut for its size.
LEAST_SLICE_BITS = 8 * (MIN_PACKET_BYTES - HEAD_BYTES_V2 - CRC_BYTES - chains.TRAILER_BYTES)
#: More than the words, of bodies or of descriptions, that can still come after `space` has fallen.
LATE_WORDS = 40
#: Room beyond the output buffer and the open packet, for the block that fills the buffer.
BLOCK_ROOM_BITS = 8 * 4800
LOW_ROOM_BITS = 8 * 2048


def _whole_blocks(words: int) -> int:
    return -(-words // BLOCK_DEPTH) * BLOCK_DEPTH


class ChainStore(wiring.Component):
    """One FIFO for the chain's words and one for the packets' descriptions, and the sender that joins the two.

    Members
    -------
    body
        The chain. A packet that ends after a block fills its last word up; one that is cut inside a block may
        end in the middle of a word.
    descriptions
        For each packet a `description`, then its trailer.
    space, congested, buffered
        The coder may go on; a block that starts now may not fit; the bytes of bodies that are held.
    packets, o
        Each packet's head and payload.
    """

    def __init__(self, config: Options, block_bits: int) -> None:
        self.config, self.chunk = config, chunk_layout(config.bus_bits)
        self.longest_bits = max(chains.PACKET_BITS + block_bits, 8 * chains.MAX_SLICE_BYTES) + WORD_BITS
        buffer_bits = (8 * config.output_buffer) + chains.PACKET_BITS + BLOCK_ROOM_BITS
        self.depth = _whole_blocks(-(-max(self.longest_bits, buffer_bits) // config.bus_bits) + LATE_WORDS)
        #: The most packets that one block can end, and that can wait.
        self.block_packets = (block_bits // LEAST_SLICE_BITS) + 2
        packets = max(self.depth * config.bus_bits // LEAST_SLICE_BITS, self.block_packets)
        self.description_depth = _whole_blocks((packets * (1 + TRAILER_WORDS)) + LATE_WORDS)
        # Beyond these there is no room for a block and then for a few LL blocks, which are never emptied.
        self.crowded_words = max(
            self.depth - LATE_WORDS - ((block_bits + LOW_ROOM_BITS) // config.bus_bits),
            8 * chains.MAX_SLICE_BYTES // config.bus_bits,
        )
        self.crowded_descriptions = self.description_depth - (2 * LATE_WORDS) - (2 * self.block_packets)
        self.most_packets = self.description_depth // 2
        # Both layers have the same head, so this does not depend on `block_bits`.
        block_pairs = SUBBANDS * config.block[0] * config.pairs
        words = range((8 * chains.MAX_SLICE_BYTES // WORD_BITS) + (2 * block_pairs) + (2 * TRAILER_WORDS))
        blocks = chains.TRAILER_FIELDS["blocks"]
        self.description = data.StructLayout(
            {"words": words, "blocks": blocks, "inside_block": 1, "ends_frame": 1}
        )
        head = {"words": words, "position": 8 * HEAD_FIELDS_V2["position"], "ends_frame": 1}
        super().__init__(
            {
                "body": In(stream.Signature(config.bus_bits, always_ready=True)),
                "descriptions": In(stream.Signature(WORD_BITS, always_ready=True)),
                "space": Out(1),
                "congested": Out(1),
                "buffered": Out(range((self.depth * config.bus_bits // 8) + 1)),
                "packets": Out(stream.Signature(data.StructLayout(head))),
                "o": Out(stream.Signature(self.chunk)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.bodies = bodies = Fifo(self.config.bus_bits, self.depth, block=True, samples=True)
        m.submodules.descriptions = descriptions = Fifo(WORD_BITS, self.description_depth, block=True)
        for fifo, port in ((bodies, self.body), (descriptions, self.descriptions)):
            m.d.comb += [fifo.i.valid.eq(port.valid), fifo.i.payload.eq(port.payload)]
        has_room = [~at_least(fifo.level, fifo.depth - LATE_WORDS) for fifo in (bodies, descriptions)]
        crowded = at_least(bodies.level, self.crowded_words) | at_least(
            descriptions.level, self.crowded_descriptions
        )
        m.d.sync += [self.space.eq(Cat(has_room).all()), self.congested.eq(crowded)]
        m.d.comb += self.buffered.eq(bodies.level * (self.config.bus_bits // 8))
        cover(m, "store: the bodies fill it", ~has_room[0])
        self._send(m, bodies.o, descriptions.o)
        return m

    def _send(self, m: Module, body: Any, described: Any) -> None:
        """A body goes out two words at a time, from either half of the FIFO's word; its trailer one at a time."""
        m.submodules.out = out = Register(self.chunk)
        chain(m, out.o, self.o)
        head, description = (
            self.packets.payload,
            data.View(self.description, described.payload[: self.description.size]),
        )
        low, high = body.payload[:WORD_BITS], body.payload[WORD_BITS:]
        # `carried` is a word that is next to go. `straddles`: it is the upper half of the FIFO's word before.
        carried, straddles = Signal(WORD_BITS, reset_less=True), Signal()
        # `pending` is the lower half of a beat whose upper half will come from the trailer.
        pending, has_pending = Signal(WORD_BITS, reset_less=True), Signal()
        beats, odd_word = Signal(len(description.words) - 1, reset_less=True), Signal(reset_less=True)
        trailer_left, inside_block = Signal(range(TRAILER_WORDS), reset_less=True), Signal(reset_less=True)
        blocks = Signal.like(description.blocks, reset_less=True)
        first, beat = Mux(straddles, carried, low), out.i.payload
        with m.If(fire(body)):
            m.d.sync += carried.eq(high)
        with m.If(fire(self.packets)):
            m.d.sync += [
                self.packets.valid.eq(0),
                head.position.eq(Mux(head.ends_frame, 0, head.position + blocks)),
            ]

        with m.FSM() as sender:
            with m.State("head"), m.If(~self.packets.valid):
                has_blocks = description.blocks.any()
                m.d.comb += described.ready.eq(1)
                with m.If(described.valid):
                    m.d.sync += [
                        self.packets.valid.eq(1),
                        head.words.eq(description.words + Mux(has_blocks, TRAILER_WORDS, 1)),
                        head.ends_frame.eq(description.ends_frame),
                        Cat(odd_word, beats).eq(description.words),
                        trailer_left.eq(Mux(has_blocks, TRAILER_WORDS - 1, 0)),
                        blocks.eq(description.blocks),
                        inside_block.eq(description.inside_block),
                    ]
                    with m.If(description.words[1:].any()):
                        m.next = "body"
                    with m.Else():
                        m.next = "odd word"
            with m.State("body"):
                m.d.comb += [out.i.valid.eq(body.valid), body.ready.eq(out.i.ready)]
                with m.If(fire(body)):
                    m.d.sync += beats.eq(beats - 1)
                    with m.If(beats == 1):
                        m.next = "odd word"
            with m.State("odd word"):
                m.d.comb += body.ready.eq(odd_word & ~straddles)
                with m.If(~odd_word | straddles | body.valid):
                    m.d.sync += [
                        has_pending.eq(odd_word),
                        straddles.eq((straddles ^ odd_word) & inside_block),
                    ]
                    m.next = "trailer"
            with m.State("trailer"):
                is_last = trailer_left == 0
                m.d.comb += [
                    out.i.valid.eq(described.valid & (has_pending | is_last)),
                    described.ready.eq(out.i.ready),
                    beat.last.eq(is_last),
                ]
                with m.If(fire(described)):
                    m.d.sync += [trailer_left.eq(trailer_left - 1), has_pending.eq(~has_pending)]
                    with m.If(is_last):
                        m.next = "head"

        in_trailer = sender.ongoing("trailer")
        lower = Mux(in_trailer, Mux(has_pending, pending, described.payload), first)
        upper = Mux(in_trailer, Mux(has_pending, described.payload, 0), Mux(straddles, low, high))
        m.d.comb += [
            beat.data.eq(Cat(lower, upper)),
            beat.size.eq(Mux(in_trailer & ~has_pending, 1, 2)),
        ]
        m.d.sync += pending.eq(lower)
        cover(m, "store: a body starts in the middle of a word", sender.ongoing("body") & straddles)
        cover(
            m,
            "store: a body of one word",
            sender.ongoing("head") & fire(described) & (description.words == 1),
        )
