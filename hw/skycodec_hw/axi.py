"""A core's AXI interfaces, and the bridge from AXI4-Lite to its registers."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .registers import ADDRESS_BITS

SLVERR = 0b10

#: AXI4-Lite as the manager sees it.
AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(ADDRESS_BITS),
        "awprot": Out(3),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(32),
        "wstrb": Out(4),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(ADDRESS_BITS),
        "arprot": Out(3),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(32),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)

#: `index` (a word address) and `data` are steady from the cycle before `read` or `write`, so that they can
#: be decoded in a stage of their own. `value` and `accepted` answer in the cycle of the strobe.
REGISTER_BUS = wiring.Signature(
    {
        "index": Out(ADDRESS_BITS - 2),
        "data": Out(32),
        "write": Out(1),
        "read": Out(1),
        "value": In(32),
        "accepted": In(1),
        "busy": In(1),
    }
)


def video_signature(bits: int) -> wiring.Signature:
    """AXI4-Stream video: `tuser` starts a frame and `tlast` ends a line."""
    return wiring.Signature(
        {"tdata": Out(bits), "tuser": Out(1), "tlast": Out(1), "tvalid": Out(1), "tready": In(1)}
    )


def packet_signature(bits: int) -> wiring.Signature:
    """AXI4-Stream bytes: `tlast` ends a packet and `tdest` is 1 for layer 2."""
    sideband = {"tkeep": Out(bits // 8), "tlast": Out(1), "tdest": Out(1)}
    return wiring.Signature({"tdata": Out(bits), **sideband, "tvalid": Out(1), "tready": In(1)})


class AxiLiteBridge(wiring.Component):
    """One access at a time, with every AXI output from a register.

    An access is answered only once its effect has reached `irq`. A write that does not set all four
    byte strobes is refused. `refused` pulses for each write that gets SLVERR.
    """

    def __init__(self) -> None:
        super().__init__({"axi": In(AXI_LITE), "bus": Out(REGISTER_BUS), "refused": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axi, bus = self.axi, self.bus
        active, reading, whole = Signal(), Signal(), Signal()
        # One bit per cycle of an access, after the handshake: decode, strobe, settle.
        write_step, read_step = Signal(3), Signal(3)
        m.d.sync += [
            axi.awready.eq(0),
            axi.arready.eq(0),
            write_step.eq(Cat(axi.awready, write_step)),
            read_step.eq(Cat(axi.arready, read_step)),
            bus.write.eq(write_step[0] & whole),
            self.refused.eq(write_step[1] & ~(whole & bus.accepted)),
        ]
        m.d.comb += [axi.wready.eq(axi.awready), bus.read.eq(read_step[1])]

        with m.If(~active & ~bus.busy):
            # Reads and writes take turns, so that polling cannot starve a write.
            with m.If(axi.awvalid & axi.wvalid & (reading | ~axi.arvalid)):
                m.d.sync += [active.eq(1), reading.eq(0), axi.awready.eq(1)]
            with m.Elif(axi.arvalid):
                m.d.sync += [active.eq(1), reading.eq(1), axi.arready.eq(1)]
        with m.If(axi.awready | axi.arready):
            m.d.sync += bus.index.eq(Mux(reading, axi.araddr, axi.awaddr)[2:])
        with m.If(axi.awready):
            m.d.sync += [bus.data.eq(axi.wdata), whole.eq(axi.wstrb.all())]

        with m.If(write_step[2]):
            m.d.sync += axi.bresp.eq(Mux(self.refused, SLVERR, 0))
            m.d.sync += axi.bvalid.eq(1)
        with m.If(bus.read):
            m.d.sync += axi.rdata.eq(bus.value)
        with m.If(read_step[2]):
            m.d.sync += axi.rvalid.eq(1)
        with m.If((axi.bvalid & axi.bready) | (axi.rvalid & axi.rready)):
            m.d.sync += [axi.bvalid.eq(0), axi.rvalid.eq(0), active.eq(0)]
        return m
