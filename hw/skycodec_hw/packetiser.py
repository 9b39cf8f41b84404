"""Frames a datapath's packets as `skycodec_model.stream.write_frame` does."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import CODECS, SYNC, VERSION, EndFlag, Flag, Kind
from skycodec_model.stream import HEAD_FIELDS, HEADER_FIELDS

from .aligner import Aligner
from .config import CoreConfig
from .cover import cover
from .crc import Crc
from .datapath import HEAD, WORD_BITS, chunk_layout
from .streams import Register, Skid, chain, fire

#: `own`: FRAME or END, whose payload is the header. `final`: the frame's last packet.
TAG = data.StructLayout({"own": 1, "layer2": 1, "final": 1})


def _fields(sizes: Mapping[str, int], **values: Any) -> Value:
    """Little-endian fields in the order and sizes of one of the model's tables."""
    return Cat((Value.cast(values[name]) | Const(0, 8 * size))[: 8 * size] for name, size in sizes.items())


def header_payload(config: CoreConfig, frame: data.View) -> Value:
    """The payload of FRAME and END."""
    parameters = Value.cast(config.parameters(frame))
    if len(parameters) % WORD_BITS:
        raise ValueError(f"a codec's parameters must be whole words, not {len(parameters)} bits")
    flags = Const(0)
    for flag in (Flag.SIGNED, Flag.COLOUR, Flag.BAND_AXIS, Flag.METADATA):
        flags |= Mux(frame[str(flag.name).lower()], flag.value, 0)
    settings = ("profile", "bits", "itemsize", "shift", "width", "height", "zone")
    fields = _fields(
        HEADER_FIELDS,
        version=VERSION,
        codec=CODECS.index(config.CODEC),
        flags=flags,
        bands=config.bands,
        reserved=0,
        parameter_words=len(parameters) // WORD_BITS,
        **{name: frame[name] for name in settings},
    )
    return Cat(fields, parameters)


class Packetiser(wiring.Component):
    """Adds FRAME, END, heads, padding and CRCs.

    `started` pulses when a frame enters the core, and `ended` says whether its input was faulty; `upset`
    marks all frames inside. `size` gives each data packet's bytes, and `done` pulses after a frame has left.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        bits = config.bus_bits
        #: `keep` has a bit for each word.
        self.beat = data.StructLayout({"data": bits, "keep": bits // WORD_BITS, "last": 1, "tag": TAG})
        super().__init__(
            {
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
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits = self.config.bus_bits
        m.submodules.aligner = aligner = Aligner(bits, TAG)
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
        ]
        m.d.sync += self.done.eq(fire(self.o) & self.o.payload.last & self.o.payload.tag.final)

        payload = header_payload(self.config, self.frame)
        self._send_heads(m, heads, crc, len(payload) // WORD_BITS)
        self._send_payloads(m, aligner, payload)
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
        return faults.bit_select(self.number[:order], 1)

    def _send_heads(self, m: Module, heads: Register, crc: Crc, header_words: int) -> None:
        head, sink = self.head.payload, heads.i
        frames_started = Signal(self.config.frames_inside.bit_length())
        with m.If(self.started):
            m.d.sync += frames_started.eq(frames_started + 1)
        fault = self._fault(m, frames_started)

        # END carries the sum of the CRCs, so it must wait for the data packets still in the pipeline.
        check, in_flight, sent, summed = Signal(32), Signal(3), Signal(), Signal()
        finished = fire(crc.o) & crc.o.payload.last & ~crc.o.payload.tag.own
        addend, in_layer1, opened = Signal(32, reset_less=True), Signal(), Signal()
        m.d.sync += [
            sent.eq(0),
            summed.eq(finished),
            addend.eq(crc.value),
            in_layer1.eq(~crc.o.payload.tag.layer2),
            in_flight.eq(in_flight + sent - summed),
        ]
        with m.If(opened):
            m.d.sync += [check.eq(0), opened.eq(0)]
        with m.Elif(summed & in_layer1):
            m.d.sync += check.eq(check + addend)

        def offer(kind: Any, words: Any, band: Any, position: Value, **tag: Any) -> None:
            sync = int.from_bytes(SYNC, "little")
            values = {"kind": kind, "words": words, "band": band, "position": position}
            m.d.comb += sink.payload.bytes.eq(_fields(HEAD_FIELDS, sync=sync, frame=self.number, **values))
            m.d.comb += [sink.payload.tag[name].eq(value) for name, value in tag.items()]

        # The previous head must have left: `ready` then comes from a register, at no cost in throughput.
        free = ~heads.o.valid
        layer2 = Signal()
        with m.FSM():
            with m.State("frame"):
                offer(Kind.FRAME.value, header_words, 0, self.number, own=1)
                with m.If(free & (frames_started != self.number[: len(frames_started)])):
                    m.d.comb += sink.valid.eq(1)
                    m.d.sync += opened.eq(1)
                    m.next = "data"
            with m.State("data"):
                in_layer2 = head.kind[4:] == (Kind.SLCC_LAYER2 >> 4)
                offer(head.kind, head.words, head.band, head.position, layer2=in_layer2)
                m.d.comb += [
                    sink.payload.open_ended.eq(head.words == 0),
                    sink.valid.eq(free & self.head.valid & ~head.end),
                    self.head.ready.eq(free),
                ]
                m.d.sync += [sent.eq(sink.valid), layer2.eq(head.two_layers)]
                with m.If(fire(self.head) & head.end):
                    m.next = "drain"
            with m.State("drain"):
                with m.If(in_flight == 0):
                    m.next = "end"
            with m.State("end"):
                flags = Mux(layer2, EndFlag.LAYER2.value, 0) | Mux(fault, EndFlag.FAULT.value, 0)
                offer(Kind.END.value, header_words, flags, check, own=1, layer2=layer2, final=~layer2)
                with m.If(free):
                    m.d.comb += sink.valid.eq(1)
                    m.d.sync += layer2.eq(0)
                    cover(m, "packetiser: a faulty frame ends", fault)
                    with m.If(~layer2):
                        m.d.sync += self.number.eq(self.number + 1)
                        m.next = "frame"

    def _send_payloads(self, m: Module, aligner: Aligner, payload: Value) -> None:
        bits = self.config.bus_bits
        beats = -(-len(payload) // bits)
        own = Signal(chunk_layout(bits), reset_less=True)
        own_valid, index = Signal(), Signal(range(beats))
        m.d.comb += aligner.i.payload.eq(Mux(aligner.tag.own, own, self.i.payload))
        m.d.comb += aligner.i.valid.eq(Mux(aligner.tag.own, own_valid, self.i.valid))
        m.d.comb += self.i.ready.eq(aligner.i.ready & ~aligner.tag.own)
        with m.If(~aligner.in_payload | ~aligner.tag.own):
            m.d.sync += [own_valid.eq(0), index.eq(0)]
        with m.Elif(aligner.i.ready | ~own_valid):
            m.d.sync += [own_valid.eq(1), index.eq(index + 1), own.last.eq(index == beats - 1)]
            m.d.sync += own.size.eq((len(payload) - (beats - 1) * bits) // WORD_BITS)
            with m.Switch(index):
                for beat in range(beats):
                    with m.Case(beat):
                        m.d.sync += own.data.eq(payload[beat * bits :][:bits])

    def _count(self, m: Module, port: Any) -> None:
        words, added, ending = Signal(30), Signal.like(port.payload.size), Signal()
        counted = fire(port) & ~port.payload.tag.own
        m.d.sync += [
            added.eq(Mux(counted, port.payload.size, 0)),
            ending.eq(counted & port.payload.last),
            self.size.valid.eq(ending),
        ]
        m.d.sync += words.eq(Mux(self.size.valid, added, words + added))
        m.d.comb += self.size.payload.eq(words * (WORD_BITS // 8))
