"""After an upset that may have left the datapath in any state, ends the frames inside and starts afresh."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .config import CoreConfig
from .datapath import HEAD, chunk_layout
from .streams import chain

#: Clocks in which a frame that started just before the upset has made itself known, and the framer is empty.
_LEAST_CLOCKS = 15


class Recovery(wiring.Component):
    """Stands between datapath and packetiser. After `upset` it cuts the open packet short and ends every frame.

    `active` is high until the core is `idle`. Meanwhile the datapath must be held in reset, and the framer must
    end its frame.
    """

    def __init__(self, config: CoreConfig) -> None:
        heads, payloads = stream.Signature(HEAD), stream.Signature(chunk_layout(config.bus_bits))
        super().__init__(
            {
                "upset": In(1),
                "idle": In(1),
                "active": Out(1),
                "head_i": In(heads),
                "head_o": Out(heads),
                "i": In(payloads),
                "o": Out(payloads),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        clocks_left = Signal(range(_LEAST_CLOCKS + 1))
        with m.If(self.upset):
            m.d.sync += [self.active.eq(1), clocks_left.eq(_LEAST_CLOCKS)]
        with m.Elif(clocks_left.any()):
            m.d.sync += clocks_left.eq(clocks_left - 1)
        with m.Elif(self.idle):
            m.d.sync += self.active.eq(0)

        chain(m, self.head_i, self.head_o)
        chain(m, self.i, self.o)
        with m.If(self.active):
            m.d.comb += [
                self.head_o.valid.eq(1),
                self.head_o.payload.end.eq(1),
                self.head_o.payload.two_layers.eq(0),
                self.o.valid.eq(1),
                self.o.payload.last.eq(1),
                self.o.payload.size.eq(1),
            ]
        return m
