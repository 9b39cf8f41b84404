"""One layer's codes, cut into packets track by track."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import CRC_BYTES, HEAD_BYTES
from skycodec_model.slcc.parameters import PACKET_BITS, TRAILER_FIELDS

from ..bit_packer import BitPacker
from ..cover import cover
from ..datapath import HEAD, WORD_BITS, chunk_layout
from ..memories import ram
from ..pipeline import any_of, delay, held, reg
from ..streams import Fifo, chain
from .blocks import SUBBANDS, Timeline, track, track_depth
from .options import Options
from .pages import BLOCKS_IN_FLIGHT, Pages

#: In version 1.
FRAMING_BITS = 8 * (HEAD_BYTES + CRC_BYTES)
COUNT_BITS = 32
#: The fewest heads that can wait to be sent, beyond those of the blocks on their way.
WAITING_HEADS = 8


def trailer_bits(config: Options) -> int:
    """The trailer, and in `tuned` the word of states before it."""
    return WORD_BITS * (1 + config.tuned)


def packet_layout(config: Options) -> data.StructLayout:
    """What a packet's head says."""
    block_pairs = SUBBANDS * config.block[0] * config.pairs
    return data.StructLayout(
        {
            "resolution": range(config.levels + 1),
            "band": range(config.bands),
            "words": range((PACKET_BITS + block_pairs * config.bus_bits) // WORD_BITS + 4),
            "position": HEAD["position"].width,
            "ends_frame": 1,
        }
    )


class Packetiser(wiring.Component):
    """Adds each block to its track's open packet, and ends the packet when it is full or its segment is over.

    The shell adds the sync word and the CRC.

    Members
    -------
    i, step
        A block coder's output, which counts in clocks with `step`. Blocks are at least eight idle steps apart.
    space, buffered
        See `Pages`.
    closed, frame_end
        A packet has ended; it is the frame's last.
    packets, o
        Each packet's head and payload.
    count
        At each zone's end, its bytes with framing. It cannot wait.
    """

    def __init__(self, config: Options, codes: data.StructLayout, block_bits: int) -> None:
        self.config, self.packet = config, packet_layout(config)
        self.trailer_bits = trailer_bits(config)
        self.most_bits = block_bits + WORD_BITS + self.trailer_bits
        # Packets that end with their segment can be short, so allow for two in the bytes of a full one.
        waiting = WAITING_HEADS + (2 * 8 * config.output_buffer // PACKET_BITS)
        self.heads = 1 << (BLOCKS_IN_FLIGHT + waiting - 1).bit_length()
        self.pages = Pages(config, PACKET_BITS + self.most_bits, self.heads)
        super().__init__(
            {
                "i": In(codes),
                "step": In(1),
                "space": Out(1),
                "buffered": Out(self.pages.buffered.shape()),
                "closed": Out(1),
                "frame_end": Out(1),
                "packets": Out(stream.Signature(self.packet)),
                "o": Out(stream.Signature(chunk_layout(config.bus_bits))),
                "count": Out(stream.Signature(COUNT_BITS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, tag = self.config, self.i.tag
        m.submodules.packer = packer = BitPacker(code_bits=config.bus_bits, out_bits=config.bus_bits)
        m.submodules.pages = pages = self.pages
        m.submodules.heads = heads = Fifo(self.packet, self.heads)
        chain(m, heads.o, self.packets)
        chain(m, pages.o, self.o)
        stepped = Signal.like(self.i)
        m.d.comb += stepped.marks.eq(Mux(self.step, self.i.marks, 0))
        at = Timeline(m, stepped, 6 + packer.latency)

        # Between its blocks, the size and place of a track's open packet wait in a RAM.
        parked = {
            "bits": range(PACKET_BITS),
            "blocks": TRAILER_FIELDS["blocks"],
            "position": len(heads.i.payload.position),
        }
        park, resume = ram(m, "tracks", data.StructLayout(parked), track_depth(config))
        m.d.comb += [
            resume.addr.eq(track(tag)),
            resume.used.eq(at[0].first & ~tag.origin),
            park.addr.eq(track(tag)),
        ]
        length = reg(m, Mux(at[0].valid, self.i.length, 0), reset=True)
        lengths = [length, reg(m, length, reset=True)]
        bits = Signal(range(PACKET_BITS + self.most_bits), reset_less=True)
        m.d.sync += bits.eq(Mux(at[1].first, Mux(tag.fresh, 0, resume.data.bits), bits + lengths[1]))
        earlier_blocks = held(m, Mux(tag.fresh, 0, resume.data.blocks), at[1].first)
        position = held(m, Mux(tag.origin, 0, resume.data.position), at[1].first)
        blocks = reg(m, earlier_blocks + 1, len(earlier_blocks))

        full = bits[PACKET_BITS.bit_length() - 1 :].any()
        closes = held(m, full | tag.boundary, at[3].last)
        padding = held(m, -bits, at[3].last, TRAILER_FIELDS["padding"])
        words = reg(m, (bits + (WORD_BITS - 1 + self.trailer_bits)) >> (WORD_BITS.bit_length() - 1))
        sent_blocks = reg(m, Mux(closes, blocks, 0))
        m.d.sync += [self.closed.eq(at[4].last & closes), self.frame_end.eq(at[4].last & tag.final)]
        m.d.comb += [
            park.en.eq(at[6].last),
            park.data.bits.eq(reg(m, Mux(closes, 0, reg(m, bits)), name="open_bits")),
            park.data.blocks.eq(reg(m, Mux(closes, 0, blocks), name="open_blocks")),
            park.data.position.eq(reg(m, position + sent_blocks, name="open_position")),
            heads.i.valid.eq(self.closed),
            heads.i.payload.resolution.eq(tag.resolution),
            heads.i.payload.band.eq(tag.band),
            heads.i.payload.ends_frame.eq(self.frame_end),
            heads.i.payload.words.eq(words),
            heads.i.payload.position.eq(position),
        ]

        # The packer gets: zeros for the bits that the last word already has, the codes, padding, the trailer.
        fields = {"blocks": blocks, "padding": padding, "code": tag.code if config.tuned else Const(0)}
        trailer = Cat(_padded(fields[name], size) for name, size in TRAILER_FIELDS.items())
        if config.tuned:
            trailer = Cat(_padded(self.i.states, WORD_BITS), trailer)
        codes = delay(m, Mux(at[0].valid, self.i.data, 0), 3)
        added = any_of(
            [
                reg(m, lengths[1], reset=True),
                Mux(at[4].last & closes, padding, 0),
                Mux(self.closed, self.trailer_bits, 0),
            ]
        )
        resumed = Mux(at[2].first, bits[: config.bus_bits.bit_length() - 1], 0)
        (code,) = packer.i.payload.codes
        m.d.comb += [
            packer.i.valid.eq(
                reg(m, at[3].valid | at[2].first | at[3].first | at[4].last | at[5].last, reset=True)
            ),
            code.data.eq(reg(m, Mux(self.closed, trailer, codes), name="packed_code")),
            code.length.eq(reg(m, added | resumed, name="packed_length")),
            packer.i.payload.last.eq(at[6].last),
            packer.o.ready.eq(1),
        ]

        # The first word can leave the packer at stage 4 + latency, and the last leaves at 7 + latency.
        starts = at[packer.latency]
        m.d.comb += [
            pages.start.eq(at[1 + packer.latency].first),
            pages.track.eq(held(m, track(tag), starts.first)),
            pages.bits.eq(held(m, bits, at[2].first)),
            pages.i.eq(packer.o.payload),
            self.buffered.eq(pages.buffered),
            pages.i_valid.eq(packer.o.valid),
            pages.closes.eq(held(m, closes, at[6 + packer.latency].last)),
        ]
        m.d.sync += self.space.eq(pages.space & (heads.level < self.heads - BLOCKS_IN_FLIGHT))

        framed = reg(m, added + Mux(self.closed, 8 * config.framing_bytes, 0), reset=True)
        count_zones(m, self.count, framed, at[4].zone_end)
        cover(m, "packets: one ends because it is full", at[3].last & full & ~tag.boundary)
        cover(m, "packets: one ends with its segment", at[3].last & ~full & tag.boundary)
        cover(m, "packets: one stays open", at[4].last & ~closes)
        cover(m, "packets: one needs no padding", self.closed & (padding == 0))
        return m


def count_zones(m: Module, count: Any, added: Value, zone_end: Value, bits: int = COUNT_BITS + 3) -> None:
    """Give `count` each zone's bytes. Its bits beyond whole bytes count towards the next zone."""
    zone_bits = Signal(bits)
    m.d.sync += [zone_bits.eq(zone_bits + added), count.valid.eq(zone_end)]
    with m.If(zone_end):
        m.d.sync += [count.payload.eq(zone_bits[3:]), zone_bits[3:].eq(0)]


def _padded(value: Value, width: int) -> Value:
    return Cat(value, Const(0, width - len(value)))
