"""Gives the shell each packet's head and payload, from one layer or two."""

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
        self.layers, self.depth, self.chunk = config.layers, depth, chunk_layout(config.bus_bits)
        members = {"frame": In(config.frame_layout), "closed": In(self.layers), "frame_end": In(1)}
        for layer in range(1, self.layers + 1):
            members[f"packets{layer}"] = In(stream.Signature(packet))
            members[f"payload{layer}"] = In(stream.Signature(self.chunk))
        super().__init__(
            members | {"head": Out(stream.Signature(HEAD)), "o": Out(stream.Signature(self.chunk))}
        )

    def _payloads(self, m: Module, sending: Signal) -> None:
        """Pass on the payload of the layer that has its bit in `sending`, and clear that at its end."""
        payloads = [getattr(self, f"payload{layer}") for layer in range(1, self.layers + 1)]
        sink, beat = self.o, payloads[0].payload
        if self.layers == 2:
            m.submodules.out = out = Skid(self.chunk)
            chain(m, out.o, self.o)
            sink, beat = out.i, Mux(sending[1], payloads[1].payload, beat)
        for payload, is_sending in zip(payloads, sending, strict=True):
            m.d.comb += payload.ready.eq(is_sending & sink.ready)
            with m.If(fire(payload) & payload.payload.last):
                m.d.sync += is_sending.eq(0)
        m.d.comb += [
            sink.valid.eq((Cat(payload.valid for payload in payloads) & sending).any()),
            sink.payload.eq(beat),
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        packets = [getattr(self, f"packets{layer}") for layer in range(1, self.layers + 1)]
        # What is to be sent, one bit each and in this order: each layer, then the frame's end.
        m.submodules.events = events = Fifo(self.layers + 1, self.depth)
        m.d.comb += [
            events.i.valid.eq(reg(m, self.closed.any(), reset=True, name="event_valid")),
            events.i.payload.eq(reg(m, Cat(self.closed, self.frame_end), name="event")),
        ]

        pending, describing, sending = Signal(self.layers + 1), Signal(self.layers + 1), Signal(self.layers)
        head = self.head.payload
        self._payloads(m, sending)
        m.d.comb += [port.ready.eq(describing[layer]) for layer, port in enumerate(packets)]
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
                kind = Mux(describing[1 : self.layers].any(), Kind.SLCC_LAYER2, Kind.SLCC_LAYER1)
                m.d.sync += [
                    head.kind.eq(kind | fields.pop("resolution")),
                    *(head[name].eq(value) for name, value in fields.items()),
                    head.end.eq(describing[-1]),
                    head.two_layers.eq((self.frame.mode == LAYERED) & (self.layers == 2)),
                ]
                with m.If((Cat(*(port.valid for port in packets), 1) & describing).any()):
                    m.d.sync += [self.head.valid.eq(1), sending.eq(describing), describing.eq(0)]
                    m.next = "choose"

        if self.layers == 2:
            cover(m, "order: a block ends a packet in both layers", self.closed == 3)
            cover(m, "order: a block ends a packet in layer 2 only", self.closed == 2)
        return m
