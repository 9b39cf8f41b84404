"""Frames a datapath's packets as `skycodec_model.stream.write_frame` does."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import SYNC, SYNC_V2, EndFlag, Kind
from skycodec_model.stream import HEAD_FIELDS, HEAD_FIELDS_V2

from .aligner import Aligner
from .config import CoreConfig
from .cover import cover
from .crc import Crc
from .datapath import HEAD, WORD_BITS, chunk_layout
from .header import HeaderWriter, fields, header_words
from .stamper import STAMP, stamps_signature
from .streams import Register, Skid, chain, fire

#: `own`: FRAME or END, whose payload is the header. `final`: the frame's last packet.
TAG = data.StructLayout({"own": 1, "layer2": 1, "final": 1})


def header_payload(config: CoreConfig, frame: data.View) -> Value:
    """The payload of FRAME and END in version 1."""
    return Cat(word.value for word in header_words(config, frame, STAMP(Const(0, STAMP.size))))


class Packetiser(wiring.Component):
    """Adds FRAME, END, heads, padding and CRCs.

    `started` pulses when a frame enters the core, and `ended` says whether its input was faulty; `upset`
    marks all frames inside. `size` gives each data packet's bytes, and `done` pulses after a frame has left.
    Version 2 also needs each frame's `stamps`.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        bits = config.bus_bits
        #: `keep` has a bit for each word.
        self.beat = data.StructLayout({"data": bits, "keep": bits // WORD_BITS, "last": 1, "tag": TAG})
        members = {
            "frame": In(config.frame_layout),
            "started": In(1),
            "upset": In(1),
            "ended": In(stream.Signature(1, always_ready=True)),
            "head": In(stream.Signature(HEAD)),
            "i": In(stream.Signature(chunk_layout(config.bus_bits))),
            "o": Out(stream.Signature(self.beat)),
            "size": Out(stream.Signature(32, always_ready=True)),
            "number": Out(32),
            "done": Out(1),
        }
        if config.version > 1:
            members["stamps"] = In(stamps_signature(config))
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, bits = self.config, self.config.bus_bits
        self._head_fields = HEAD_FIELDS if config.version == 1 else HEAD_FIELDS_V2
        m.submodules.header = header = HeaderWriter(config)
        m.submodules.aligner = aligner = Aligner(bits, TAG, sum(self._head_fields.values()))
        m.submodules.heads = heads = Register(aligner.head_layout)
        m.submodules.crc = crc = Crc(bits, TAG)
        m.submodules.out = out = Skid(self.beat, defined=True)
        for source, sink in ((heads.o, aligner.head), (aligner.o, crc.i), (out.o, self.o)):
            chain(m, source, sink)
        sizes = range(1, bits // WORD_BITS + 1)
        m.d.comb += [out.i.payload[name].eq(crc.o.payload[name]) for name in ("data", "last", "tag")]
        m.d.comb += [
            out.i.payload.keep.eq(
                Cat(crc.o.payload.size.matches(*sizes[word:]) for word in range(len(sizes)))
            ),
            out.i.valid.eq(crc.o.valid),
            crc.o.ready.eq(out.i.ready),
            header.frame.eq(self.frame),
            aligner.i.payload.eq(Mux(aligner.tag.own, header.o.payload, self.i.payload)),
            aligner.i.valid.eq(Mux(aligner.tag.own, header.o.valid, self.i.valid)),
            header.o.ready.eq(aligner.i.ready & aligner.tag.own),
            self.i.ready.eq(aligner.i.ready & ~aligner.tag.own),
        ]
        m.d.sync += self.done.eq(fire(self.o) & self.o.payload.last & self.o.payload.tag.final)
        self._send_heads(m, heads, crc, header)
        self._count(m, crc.o)
        return m

    def _fault(self, m: Module, frames_started: Signal) -> Value:
        """Whether the frame that is leaving is faulty. Each frame inside has a flag in a ring."""
        faults = Signal(self.config.frames_inside)
        frames_ended = Signal(range(len(faults)))
        order = len(frames_ended)
        with m.If(self.ended.valid):
            m.d.sync += frames_ended.eq(frames_ended + 1)
        for place, flag in enumerate(faults):
            with m.If(self.upset | (self.ended.valid & self.ended.payload & (frames_ended == place))):
                m.d.sync += flag.eq(1)
            with m.Elif(self.started & (frames_started[:order] == place)):
                m.d.sync += flag.eq(0)
        fault = Signal()
        m.d.sync += fault.eq(faults.bit_select(self.number[:order], 1))
        return fault

    def _sum_up(self, m: Module, crc: Crc, header: HeaderWriter, sent: Value) -> tuple[Value, Value]:
        """Keeps the totals of a frame's data packets. Returns the link, and whether all sent are in them."""
        checks = Signal.like(header.totals.checks, reset_less=True)
        packets, link = Signal(32, reset_less=True), Signal(8, reset_less=True)
        in_flight, summed = Signal(3), Signal()
        addend, in_layer2 = Signal(32, reset_less=True), Signal(reset_less=True)
        m.d.comb += [header.totals.checks.eq(checks), header.totals.packets.eq(packets)]
        m.d.sync += [
            summed.eq(fire(crc.o) & crc.o.payload.last & ~crc.o.payload.tag.own),
            addend.eq(crc.value),
            in_layer2.eq(crc.o.payload.tag.layer2),
            in_flight.eq(in_flight + sent - summed),
        ]
        with m.If(header.start & ~header.closing):
            m.d.sync += [checks.eq(0), packets.eq(0), link.eq(0)]
        with m.Elif(summed):
            m.d.sync += [packets.eq(packets + 1), link.eq(addend)]
            with m.If(~in_layer2):
                m.d.sync += checks[0].eq(checks[0] + addend)
            with m.Elif(self.config.layered):
                m.d.sync += checks[1].eq(checks[1] + addend)
        return link, in_flight == 0

    def _frames_waiting(self, m: Module, header: HeaderWriter, frames_started: Signal) -> tuple[Value, Value]:
        """Whether FRAME, and END, of the frame that is leaving can be made."""
        number = self.number[: len(frames_started)]
        if self.config.version == 1:
            return frames_started != number, Const(1)
        m.d.comb += [
            self.stamps.number.eq(number),
            self.stamps.opening.eq(~header.idle),
            self.stamps.closing.eq(~header.idle & header.closing),
            header.stamp.eq(self.stamps.stamp),
        ]
        return self.stamps.opened != number, self.stamps.closed != number

    def _send_heads(self, m: Module, heads: Register, crc: Crc, header: HeaderWriter) -> None:
        head, sink, totals, first_version = (
            self.head.payload,
            heads.i,
            header.totals,
            self.config.version == 1,
        )
        frames_started = Signal(self.config.frames_inside.bit_length())
        with m.If(self.started):
            m.d.sync += frames_started.eq(frames_started + 1)
        fault = self._fault(m, frames_started)
        can_open, can_close = self._frames_waiting(m, header, frames_started)
        sent, mark, layer2 = Signal(), Signal(16, reset_less=True), Signal()
        link, settled = self._sum_up(m, crc, header, sent)
        m.d.sync += [sent.eq(0), header.start.eq(0)]

        def offer(kind: Any, words: Any, band: Any, position: Any, **tag: Any) -> None:
            values = {
                "sync": Const(int.from_bytes(SYNC if first_version else SYNC_V2, "little")),
                "frame": self.number if first_version else header.stamp.picture_id,
                "mark": mark,
                "sequence": totals.packets,
                "link": link,
            }
            own = {"kind": kind, "words": words, "band": band, "position": position}
            values |= {name: Value.cast(value) for name, value in own.items()}
            m.d.comb += sink.payload.bytes.eq(fields(self._head_fields, **values))
            m.d.comb += [sink.payload.tag[name].eq(value) for name, value in tag.items()]

        # The previous head must have left: `ready` then comes from a register, at no cost in throughput.
        free = ~heads.o.valid
        with m.FSM():
            with m.State("wait"), m.If(can_open):
                m.d.sync += [header.start.eq(1), header.closing.eq(0)]
                m.next = "mark"
            with m.State("mark"), m.If(header.measured):
                m.d.sync += mark.eq(header.halves ^ header.stamp.top)
                m.next = "frame"
            with m.State("frame"):
                offer(Kind.FRAME.value, header.words, 0, self.number if first_version else 0, own=1)
                m.d.comb += sink.valid.eq(free)
                with m.If(free):
                    m.next = "data"
            with m.State("data"):
                in_layer2 = (head.kind[4:] == (Kind.SLCC_LAYER2 >> 4)) & self.config.layered
                offer(head.kind, head.words, head.band, head.position, layer2=in_layer2)
                # In version 2 a head holds a byte of the CRC of the packet before.
                may_follow = free if first_version else free & settled
                m.d.comb += [
                    sink.payload.open_ended.eq(head.words == 0),
                    sink.valid.eq(may_follow & self.head.valid & ~head.end),
                    self.head.ready.eq(may_follow),
                ]
                m.d.sync += [
                    sent.eq(sink.valid),
                    layer2.eq(head.two_layers),
                    totals.two_layers.eq(head.two_layers),
                ]
                with m.If(fire(self.head) & head.end):
                    m.next = "drain"
            # END carries the sum of the CRCs, so it must wait for the data packets still in the pipeline.
            with m.State("drain"), m.If(settled & header.idle & can_close):
                m.d.sync += [header.start.eq(1), header.closing.eq(1)]
                m.next = "end"
            with m.State("end"):
                flags = {EndFlag.LAYER2: layer2, EndFlag.FAULT: fault}
                if not first_version:
                    flags[EndFlag.LAYER2_CHECK] = totals.two_layers
                    flags[EndFlag.SIGNATURE] = self.config.lossless(self.frame)
                band = Cat(flags[flag] for flag in sorted(flags))
                position = totals.checks[0] if first_version else 0
                offer(Kind.END.value, header.words, band, position, own=1, layer2=layer2, final=~layer2)
                with m.If(free & header.measured):
                    m.d.comb += sink.valid.eq(1)
                    cover(m, "packetiser: a faulty frame ends", fault)
                    m.next = "close"
            with m.State("close"), m.If(header.idle):
                m.d.sync += layer2.eq(0)
                m.next = "drain"
                with m.If(~layer2):
                    m.d.sync += self.number.eq(self.number + 1)
                    m.next = "wait"

    def _count(self, m: Module, port: Any) -> None:
        words, added, ending = Signal(30), Signal.like(port.payload.size), Signal()
        counted = fire(port) & ~port.payload.tag.own
        m.d.sync += [
            added.eq(Mux(counted, port.payload.size, 0)),
            ending.eq(counted & port.payload.last),
            self.size.valid.eq(ending),
        ]
        m.d.sync += words.eq(Mux(self.size.valid, added, words + added))
        m.d.comb += self.size.payload.eq(Cat(Const(0, 2), words))
