"""Gives the shell each packet's head and payload, from one layer or two."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import Kind

from ..cover import cover
from ..datapath import HEAD, chunk_layout
from ..pipeline import any_of, reg
from ..streams import Fifo, Skid, chain, fire
from .options import LAYERED, Options


def _head(packet: data.View, kind: int) -> Value:
    """The shell's HEAD for a packet. That of a chain has no resolution and no band."""
    fields = {name: packet[name] for name, _ in packet.shape()}
    fields["kind"] = Const(kind) | fields.get("resolution", 0)
    return Cat((Const(0, field.width) | fields.get(name, 0))[: field.width] for name, field in HEAD)


class Heads(wiring.Component):
    """In a core with one layer: passes on each packet's head, and after a frame's last the frame's end."""

    def __init__(self, packet: data.StructLayout) -> None:
        super().__init__({"i": In(stream.Signature(packet)), "o": Out(stream.Signature(HEAD))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        ending = Signal()
        m.d.comb += [
            self.o.payload.eq(_head(self.i.payload, Kind.SLCC_LAYER1)),
            self.o.payload.end.eq(ending),
            self.o.valid.eq(self.i.valid | ending),
            self.i.ready.eq(self.o.ready & ~ending),
        ]
        with m.If(fire(self.o)):
            m.d.sync += ending.eq(~ending & self.i.payload.ends_frame)
        return m


class Order(wiring.Component):
    """Sends the packets of two layers block by block, layer 1 first, and then the frame's end.

    `closed` gives for each layer the packets that a block has ended, at most `most`, and `frame_end` comes with
    the frame's last. No more than `depth` such blocks may be waiting.
    """

    def __init__(self, config: Options, packet: data.StructLayout, depth: int, most: int = 1) -> None:
        self.depth, self.chunk = depth, chunk_layout(config.bus_bits)
        members = {
            "frame": In(config.frame_layout),
            "closed": In(data.ArrayLayout(range(most + 1), 2)),
            "frame_end": In(1),
        }
        for layer in (1, 2):
            members[f"packets{layer}"] = In(stream.Signature(packet))
            members[f"payload{layer}"] = In(stream.Signature(self.chunk))
        super().__init__(
            members | {"head": Out(stream.Signature(HEAD)), "o": Out(stream.Signature(self.chunk))}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        packets, payloads = (self.packets1, self.packets2), (self.payload1, self.payload2)
        event = data.StructLayout({"closed": self.closed.shape(), "frame_end": 1})
        m.submodules.events = events = Fifo(event, self.depth)
        m.submodules.out = out = Skid(self.chunk)
        chain(m, out.o, self.o)
        m.d.comb += [
            events.i.valid.eq(reg(m, self.closed.as_value().any(), reset=True, name="event_valid")),
            events.i.payload.eq(reg(m, Cat(self.closed, self.frame_end), name="new_event")),
        ]

        # One bit each and in this order: layer 1, layer 2, the frame's end.
        describing, sending = Signal(3), Signal(2)
        pending, head = Signal(event), self.head.payload
        for layer, payload in enumerate(payloads):
            m.d.comb += payload.ready.eq(sending[layer] & out.i.ready)
            with m.If(fire(payload) & payload.payload.last):
                m.d.sync += sending[layer].eq(0)
            m.d.comb += packets[layer].ready.eq(describing[layer])
        m.d.comb += [
            out.i.valid.eq((Cat(payload.valid for payload in payloads) & sending).any()),
            out.i.payload.eq(Mux(sending[1], payloads[1].payload, payloads[0].payload)),
        ]
        with m.If(self.head.ready):
            m.d.sync += self.head.valid.eq(0)

        with m.FSM():
            with m.State("take"):
                m.d.comb += events.o.ready.eq(1)
                with m.If(events.o.valid):
                    m.d.sync += pending.eq(events.o.payload)
                    m.next = "choose"
            with m.State("choose"), m.If(~self.head.valid & (sending == 0)):
                m.next = "describe"
                with m.If(pending.closed[0].any()):
                    m.d.sync += [describing.eq(0b001), pending.closed[0].eq(pending.closed[0] - 1)]
                with m.Elif(pending.closed[1].any()):
                    m.d.sync += [describing.eq(0b010), pending.closed[1].eq(pending.closed[1] - 1)]
                with m.Elif(pending.frame_end):
                    m.d.sync += [describing.eq(0b100), pending.frame_end.eq(0)]
                with m.Else():
                    m.next = "take"
            with m.State("describe"):
                kinds = Kind.SLCC_LAYER1, Kind.SLCC_LAYER2
                heads = [Mux(describing[n], _head(packets[n].payload, kinds[n]), 0) for n in range(2)]
                m.d.sync += [
                    head.eq(any_of(heads)),
                    head.end.eq(describing[2]),
                    head.two_layers.eq(self.frame.mode == LAYERED),
                ]
                with m.If((Cat(*(port.valid for port in packets), 1) & describing).any()):
                    m.d.sync += [self.head.valid.eq(1), sending.eq(describing), describing.eq(0)]
                    m.next = "choose"

        in_layer1, in_layer2 = (count.any() for count in self.closed)
        cover(m, "order: a block ends a packet in both layers", in_layer1 & in_layer2)
        cover(m, "order: a block ends a packet in layer 2 only", ~in_layer1 & in_layer2)
        return m
