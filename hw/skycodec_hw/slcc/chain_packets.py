"""One chain's codes, cut into packets."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import CRC_BYTES, HEAD_BYTES_V2
from skycodec_model.slcc import chains

from ..bit_packer import BitPacker
from ..cover import cover
from ..datapath import WORD_BITS, chunk_layout
from ..gates import at_least, counted
from ..pipeline import held, reg, taps
from ..streams import chain
from .blocks import Timeline
from .chain_store import IN_WORD, TRAILER_WORDS, ChainStore
from .options import Options
from .packets import COUNT_BITS, count_zones

FRAMING_BYTES = HEAD_BYTES_V2 + CRC_BYTES
#: Clocks from a block's tail until it is known whether the packet ends, and until the next block may count.
_DECIDED, _SETTLED = 5, 8


class ChainPacketiser(wiring.Component):
    """Packs a chain's codes into one string of words, and describes the packets that it is cut into.

    A packet ends after a block, or with PACKET_BYTES wherever it is full. Such a cut costs no clock: only a
    description is stored, and `ChainStore` puts the trailer in as the packet leaves.

    Members
    -------
    i, step
        A block coder's output, which counts in clocks with `step`. Blocks are at least seven idle steps apart.
    space, congested, buffered, packets, o
        See `ChainStore`.
    closed, frame_end
        After each block: how many packets it has ended, and that it was the frame's last.
    added, count
        The bits that the chain grows by, with framing: in each clock, and as bytes at each zone's end.
    """

    def __init__(self, config: Options, codes: data.StructLayout, block_bits: int) -> None:
        self.config = config
        self.store = ChainStore(config, block_bits)
        self.packet, self.heads = self.store.packets.payload.shape(), self.store.most_packets
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(codes),
                "step": In(1),
                "space": Out(1),
                "congested": Out(1),
                "buffered": Out(self.store.buffered.shape()),
                "closed": Out(range(self.store.block_packets + 1)),
                "frame_end": Out(1),
                "packets": Out(stream.Signature(self.packet)),
                "o": Out(stream.Signature(chunk_layout(config.bus_bits))),
                "added": Out(
                    range(config.bus_bits + WORD_BITS + (8 * (FRAMING_BYTES + chains.TRAILER_BYTES)))
                ),
                "count": Out(stream.Signature(COUNT_BITS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, tag = self.config, self.i.tag
        m.submodules.packer = packer = BitPacker(code_bits=config.bus_bits, out_bits=config.bus_bits)
        m.submodules.store = store = self.store
        chain(m, store.packets, self.packets)
        chain(m, store.o, self.o)
        stepped = Signal.like(self.i)
        m.d.comb += stepped.marks.eq(Mux(self.step, self.i.marks, 0))
        at = Timeline(m, stepped, _SETTLED)

        # The open packet's bits, where its last block ended, and how many blocks have.
        bits = Signal(range(store.longest_bits + 1))
        last_end, blocks = Signal.like(bits, reset_less=True), Signal(chains.TRAILER_FIELDS["blocks"])
        is_sliced, slice_bits = self._slice_bits(m)
        length, cut = reg(m, Mux(at[0].valid, self.i.length, 0), reset=True), Signal()
        m.d.sync += [
            cut.eq(is_sliced & (bits > slice_bits) & ~cut),
            bits.eq(bits + length - Mux(cut, slice_bits, 0)),
        ]

        full = at_least(bits, chains.PACKET_BITS) | (is_sliced & (bits == slice_bits))
        crowded = blocks == chains.MAX_BLOCKS - 1
        # A cut in this block starts the count of blocks anew, but `blocks` may not show that yet.
        was_cut = Signal()
        m.d.sync += was_cut.eq(cut | (was_cut & ~at[_SETTLED].last))
        closes = held(m, full | tag.boundary | (crowded & ~was_cut), at[_DECIDED - 1].last)
        ends_frame = held(m, tag.final, at[_DECIDED - 1].last)
        closing = reg(m, at[_SETTLED].last & closes, reset=True)
        with m.If(at[_SETTLED].last):
            m.d.sync += [last_end.eq(bits), blocks.eq(counted(blocks))]
            with m.If(closes):
                m.d.sync += bits.eq(0)

        # A description takes four clocks, from the one after `cut` or `closing`.
        writing = taps(m, cut | closing, 1 + TRAILER_WORDS, reset=True, name="writing")[1:]
        with m.If(writing[-1]):
            m.d.sync += blocks.eq(0)
        block_is_late = held(m, tag.late, at[2].first)
        with m.If(cut | closing):
            inside_block = reg(m, cut)
            depends_on_height = reg(m, block_is_late)
            words = reg(m, Mux(cut, slice_bits[IN_WORD:], last_end[IN_WORD:] + last_end[:IN_WORD].any()))
        part = Signal(chains.TRAILER_FIELDS["part"])
        with m.If(writing[-1]):
            m.d.sync += part.eq(Mux(inside_block, Mux(blocks.any(), 1, counted(part)), 0))
        snapshot = {
            "states": held(m, self.i.states, at[_SETTLED].last, name="end_states"),
            "code": held(m, self.i.step, at[_SETTLED].last, name="end_code"),
            "spare": reg(m, (words << IN_WORD) - last_end, chains.TRAILER_FIELDS["spare"], name="spare"),
        }
        head = Signal(store.description)
        m.d.comb += [
            head.words.eq(words),
            head.blocks.eq(blocks),
            head.inside_block.eq(inside_block),
            head.ends_frame.eq(ends_frame & ~inside_block),
        ]
        self._describe(
            m, writing, head, snapshot, {"part": part, "blocks": blocks, "final": depends_on_height}
        )

        (code,) = packer.i.payload.codes
        m.d.comb += [
            packer.i.valid.eq(1),
            code.data.eq(Mux(at[0].valid, self.i.data, 0)),
            code.length.eq(Mux(at[0].valid, self.i.length, 0)),
            packer.i.payload.last.eq(at[_DECIDED].last & closes),
            packer.o.ready.eq(1),
            store.body.valid.eq(packer.o.valid),
            store.body.payload.eq(packer.o.payload.data),
            self.space.eq(store.space),
            self.congested.eq(store.congested),
            self.buffered.eq(store.buffered),
        ]

        cuts = Signal.like(self.closed)
        m.d.sync += [
            self.closed.eq(0),
            self.frame_end.eq(at[_DECIDED].last & ends_frame),
            cuts.eq(cuts + cut),
        ]
        with m.If(at[_DECIDED].last):
            m.d.sync += [self.closed.eq(cuts + closes), cuts.eq(0)]
        self._count(m, length, cut, blocks.any(), at[_DECIDED].last & closes, counted(~bits[:IN_WORD]))
        count_zones(m, self.count, self.added, at[2].zone_end, config.rate_sizes.count_bits)

        cover(m, "chain: a packet ends because it is full", at[_DECIDED - 1].last & full & ~tag.boundary)
        cover(m, "chain: a packet ends with its segment", at[_DECIDED - 1].last & ~full & tag.boundary)
        cover(
            m,
            "chain: a packet ends for its many blocks",
            at[_DECIDED - 1].last & crowded & ~full & ~tag.boundary,
        )
        cover(m, "chain: a cut after a block's end", cut & blocks.any())
        cover(m, "chain: a packet in which no block ends", cut & ~blocks.any())
        cover(m, "chain: a cut in a block's tail", cut & at[3].last)
        return m

    def _slice_bits(self, m: Module) -> tuple[Value, Value]:
        """Whether packets have a longest size, and the bits of such a one's body."""
        size, word_bytes = self.frame.packet_bytes, WORD_BITS // 8
        room = reg(m, (size >> (IN_WORD - 3)) - ((FRAMING_BYTES + chains.TRAILER_BYTES) // word_bytes))
        most = chains.MAX_SLICE_BYTES // word_bytes
        slice_words = reg(m, Mux(at_least(room.as_unsigned(), most + 1), most, room), range(most + 1))
        return reg(m, size.any(), name="is_sliced"), Cat(Const(0, IN_WORD), slice_words)

    def _describe(
        self, m: Module, writing: list[Value], head: Value, snapshot: dict[str, Value], own: dict[str, Value]
    ) -> None:
        """Store a packet's head and trailer, a word for each clock of `writing`.

        If no block ends in the packet, the trailer is its last word, without what that has of the `snapshot`.
        """
        has_blocks = own["blocks"].any()
        fields = snapshot | own
        trailer = Cat(fields[name] for name in chains.TRAILER_FIELDS)
        last_word = trailer[-WORD_BITS:]
        of_snapshot = WORD_BITS - len(Cat(*own.values()))
        words = [Value.cast(head), *(trailer.word_select(n, WORD_BITS) for n in range(TRAILER_WORDS - 1))]
        words.append(Cat(Mux(has_blocks, last_word[:of_snapshot], 0), last_word[of_snapshot:]))
        port = self.store.descriptions
        m.d.sync += port.valid.eq(writing[0] | writing[-1] | (Cat(writing).any() & has_blocks))
        for word, is_due in zip(words, writing, strict=True):
            with m.If(is_due):
                m.d.sync += port.payload.eq(word)

    def _count(
        self, m: Module, length: Value, cut: Value, has_blocks: Value, closes: Value, padding: Value
    ) -> None:
        full, short = (
            8 * (FRAMING_BYTES + size) for size in (chains.TRAILER_BYTES, chains.SHORT_TRAILER_BYTES)
        )
        framing = Mux(closes, Const(full) | padding, Mux(cut, Mux(has_blocks, full, short), 0))
        m.d.sync += self.added.eq(length + framing)
