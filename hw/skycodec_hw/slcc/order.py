"""Joins the packets of the two layers."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import Kind

from ..cover import cover
from ..datapath import HEAD, chunk_layout
from ..pipeline import any_of, reg
from ..streams import Fifo, Skid, chain, fire
from .options import LAYERED, Options


class Order(wiring.Component):
    """Sends packets in the order in which they ended, layer 1 first, and then the frame's end.

    `closed` has a bit for each layer in which a block has ended a packet, and `frame_end` comes with the
    frame's last. No more than `depth` packets may be waiting.
    """

    def __init__(self, config: Options, packet: data.StructLayout, depth: int) -> None:
        self.depth, self.chunk = depth, chunk_layout(config.bus_bits)
        members = {"frame": In(config.frame_layout), "closed": In(2), "frame_end": In(1)}
        for layer in (1, 2):
            members[f"packets{layer}"] = In(stream.Signature(packet))
            members[f"payload{layer}"] = In(stream.Signature(self.chunk))
        super().__init__(
            members | {"head": Out(stream.Signature(HEAD)), "o": Out(stream.Signature(self.chunk))}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        packets, payloads = (self.packets1, self.packets2), (self.payload1, self.payload2)
        # What is to be sent, one bit each and in this order: layer 1, layer 2, the frame's end.
        m.submodules.events = events = Fifo(3, self.depth)
        m.submodules.out = out = Skid(self.chunk)
        chain(m, out.o, self.o)
        m.d.comb += [
            events.i.valid.eq(reg(m, self.closed.any(), reset=True)),
            events.i.payload.eq(reg(m, Cat(self.closed, self.frame_end))),
        ]

        pending, describing, sending = Signal(3), Signal(3), Signal(2)
        head = self.head.payload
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
                m.d.sync += pending.eq(events.o.payload)
                with m.If(events.o.valid):
                    m.next = "choose"
            with m.State("choose"):
                with m.If(pending == 0):
                    m.next = "take"
                with m.Elif(~self.head.valid & (sending == 0)):
                    earliest = Cat(pending[n] & ~pending[:n].any() for n in range(len(pending)))
                    m.d.sync += [describing.eq(earliest), pending.eq(pending & ~earliest)]
                    m.next = "describe"
            with m.State("describe"):
                fields = {
                    name: any_of(
                        [Mux(describing[n], port.payload[name], 0) for n, port in enumerate(packets)]
                    )
                    for name, _ in packets[0].payload.shape()
                }
                m.d.sync += [
                    head.kind.eq(
                        Mux(describing[1], Kind.SLCC_LAYER2, Kind.SLCC_LAYER1) | fields.pop("resolution")
                    ),
                    *(head[name].eq(value) for name, value in fields.items()),
                    head.end.eq(describing[2]),
                    head.two_layers.eq(self.frame.mode == LAYERED),
                ]
                with m.If((Cat(*(port.valid for port in packets), 1) & describing).any()):
                    m.d.sync += [self.head.valid.eq(1), sending.eq(describing), describing.eq(0)]
                    m.next = "choose"

        cover(m, "order: a block ends a packet in both layers", self.closed == 3)
        cover(m, "order: a block ends a packet in layer 2 only", self.closed == 2)
        return m
