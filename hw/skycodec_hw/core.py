"""A whole core: a codec's datapath inside the shell that all codecs share."""

import functools
from typing import Any

from amaranth import Cat, ClockDomain, Fragment, Module, ResetInserter
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from skycodec_model.errors import Error

from .axi import AXI_LITE, AxiLiteBridge, packet_signature, video_signature
from .config import CoreConfig
from .control import Controller
from .datapath import WORD_BITS
from .framer import FAULTS, Framer
from .memories import Upsets, protected
from .meter import Meter
from .packetiser import Packetiser
from .recovery import Recovery
from .registers import RegisterMap
from .stamper import Stamper
from .streams import chain, fire
from .verilog import design, text
from .verilog.names import KEYWORDS
from .verilog.netlist import Scope


def _members(config: CoreConfig) -> dict[str, Any]:
    return {
        "s_axis": In(video_signature(config.pixel_bus_bits)),
        "m_axis": Out(packet_signature(config.bus_bits)),
        "s_axil": In(AXI_LITE),
        "irq": Out(1),
    }


def top_signature(config: CoreConfig) -> wiring.Signature:
    """The flat ports of the Verilog: `aclk`, `aresetn`, `s_axis_tdata` and so on."""
    members = wiring.Signature(_members(config)).members.flatten()
    ports = {"_".join(path): member for path, member in members if member.is_port}
    return wiring.Signature({"aclk": In(1), "aresetn": In(1), **ports})


class Core(wiring.Component):
    """The encoder: a codec's datapath between the framer and the packetiser, with their registers.

    In another Amaranth design it runs in the `sync` domain, and needs a synchronous reset.
    Every output comes from a register. docs/fpga.md describes the ports, and `registers` the register map.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        self.registers = RegisterMap(config)
        super().__init__(_members(config))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        bridge, control, framer, meter = AxiLiteBridge(), Controller(config), Framer(config), Meter(config)
        datapath, packetiser = config.datapath(), Packetiser(config)
        parts = {
            "bridge": bridge,
            "control": control,
            "framer": framer,
            "meter": ResetInserter(control.recovering)(meter) if config.protect else meter,
            "datapath": ResetInserter(control.recovering)(datapath) if config.protect else datapath,
            "packetiser": packetiser,
        }
        if config.version > 1:
            parts["stamper"] = stamper = Stamper(config)
            connect(m, framer.raw, stamper.i)
            connect(m, stamper.stamps, packetiser.stamps)
            m.d.comb += [
                stamper.started.eq(packetiser.started),
                stamper.picture_id.eq(control.picture_id),
                stamper.time.eq(control.time),
            ]
        with protected(config.protect) as upsets:
            for name, part in parts.items():
                m.submodules[name] = Fragment.get(part, platform)

        connect(m, flipped(self.s_axil), bridge.axi)
        connect(m, bridge.bus, control.bus)
        connect(m, control.gate, framer.gate)
        connect(m, framer.ended, packetiser.ended)
        chain(m, framer.o, datapath.i)
        m.d.comb += [meter.i.valid.eq(fire(framer.o)), meter.i.payload.eq(framer.o.payload)]
        connect(m, meter.o, control.activity)
        if config.TAKES_ACTIVITY:
            m.d.comb += [
                datapath.activity.valid.eq(meter.o.valid),
                datapath.activity.payload.eq(meter.o.payload),
            ]
        connect(m, control.quality, datapath.quality)
        if config.table():
            connect(m, control.table, datapath.table)
        if config.COUNTS_ZONES:
            chain(m, datapath.count, control.count)
        else:
            m.d.comb += [control.count.valid.eq(packetiser.size.valid)]
            m.d.comb += [control.count.payload.eq(packetiser.size.payload)]
        if config.protect:
            self._recover(m, upsets, control, framer, datapath, packetiser)
        else:
            connect(m, datapath.head, packetiser.head)
            connect(m, datapath.o, packetiser.i)

        m.d.sync += packetiser.started.eq(control.gate.start)
        m.d.comb += [part.frame.eq(control.frame) for part in (framer, datapath, packetiser)]
        m.d.comb += [control.events[name].eq(framer.faults[name]) for name, _ in FAULTS]
        m.d.comb += [
            control.events.refused_write.eq(bridge.refused),
            control.events.frame_started.eq(packetiser.started),
            control.events.frame_done.eq(packetiser.done),
            control.frame_number.eq(packetiser.number),
            control.buffered.eq(datapath.buffered),
            control.congested.eq(datapath.congested),
            datapath.may_shed.eq(control.may_shed),
            datapath.idle.eq(control.idle),
            self.irq.eq(control.irq),
        ]
        self._connect_streams(m, framer, packetiser)
        return m

    def _recover(
        self,
        m: Module,
        upsets: Upsets,
        control: Controller,
        framer: Framer,
        datapath: Any,
        packetiser: Packetiser,
    ) -> None:
        """Report every parity error, and start afresh after one that may have broken the datapath."""
        m.submodules.recovery = recovery = Recovery(self.config)
        connect(m, datapath.head, recovery.head_i)
        connect(m, datapath.o, recovery.i)
        connect(m, recovery.head_o, packetiser.head)
        connect(m, recovery.o, packetiser.i)
        m.d.sync += [
            recovery.upset.eq(Cat(upsets.in_control).any()),
            control.events.upset.eq(Cat(upsets.in_samples, upsets.in_control).any()),
        ]
        m.d.comb += [
            packetiser.upset.eq(control.events.upset | recovery.active),
            control.recovering.eq(recovery.active),
            recovery.idle.eq(control.idle),
        ]
        with m.If(recovery.active):
            m.d.comb += framer.o.ready.eq(1)

    def _connect_streams(self, m: Module, framer: Framer, packetiser: Packetiser) -> None:
        video, packets, config = self.s_axis, self.m_axis, self.config
        for lane in range(config.lanes):
            for place, band in enumerate(config.bus_bands):
                sample = video.tdata.word_select(lane * config.bands + place, config.bits)
                m.d.comb += framer.i.payload.samples[lane * config.bands + band].eq(sample)
        m.d.comb += [
            framer.i.payload.user.eq(video.tuser),
            framer.i.payload.last.eq(video.tlast),
            framer.i.valid.eq(video.tvalid),
            video.tready.eq(framer.i.ready),
            packets.tdata.eq(packetiser.o.payload.data),
            packets.tkeep.eq(Cat(word.replicate(WORD_BITS // 8) for word in packetiser.o.payload.keep)),
            packets.tlast.eq(packetiser.o.payload.last),
            packets.tdest.eq(packetiser.o.payload.tag.layer2),
            packets.tvalid.eq(packetiser.o.valid),
            packetiser.o.ready.eq(packets.tready),
        ]


class Top(wiring.Component):
    """An image encoder: AXI4-Stream video in, packets out, and AXI4-Lite registers, all on one clock."""

    def __init__(self, config: CoreConfig) -> None:
        self.core = Core(config)
        super().__init__(top_signature(config))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = self.core
        m.domains.sync = domain = ClockDomain(local=True)
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        for path, member, inner in self.core.signature.flatten(self.core):
            outer = getattr(self, "_".join(path))
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        return m


@functools.lru_cache(maxsize=1)
def core_netlist(config: CoreConfig) -> Scope:
    """The top module, as the Verilog has it."""
    return design.read(Top(config), config.top)


def core_verilog(config: CoreConfig) -> str:
    """The text of the core's Verilog file."""
    options = " ".join(config.flags())
    if config.top in KEYWORDS:
        raise Error(f"name must not be a Verilog keyword, as {config.top!r} is")
    verilog = text.file(core_netlist(config))
    return f"// Generated by: skycodec verilog {config.CODEC} {options}\n{verilog}"
