"""The stages joined: pixels to packets."""

from typing import Any

from amaranth import Cat, Module, Signal

from ..datapath import Datapath
from ..pipeline import reg
from ..streams import chain, fire
from . import ans, bitplane
from .colour import Colour
from .config import LAYERED, Config
from .context import Context
from .geometry import Schedule
from .limits import block_bits
from .missing_msbs import MissingMsbs
from .order import Order
from .packets import Packetiser
from .quantiser import Quantiser
from .scan import Scan
from .wavelet import Wavelet


class Codec(Datapath):
    """One wavelet engine and buffer for each level, then a single coder for each layer."""

    config: Config

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        m.submodules.colour = colour = Colour(config)
        m.submodules.wavelet = wavelet = Wavelet(config)
        m.submodules.schedule = schedule = Schedule(config)
        m.submodules.scan = scan = Scan(config)
        m.submodules.quantiser = quantiser = Quantiser(config)

        chain(m, self.i, colour.i)
        chain(m, colour.o, wavelet.i)
        for level in range(1, config.levels + 1):
            chain(m, getattr(wavelet, f"level{level}"), getattr(scan, f"level{level}"))
        chain(m, self.quality, schedule.quality)
        chain(m, schedule.o, scan.stripes)
        m.d.comb += quantiser.i.eq(scan.o)

        between_zones = Signal(init=1)
        with m.If(fire(self.i)):
            m.d.sync += between_zones.eq(self.i.payload.end_of_zone)
        m.d.sync += schedule.zone.eq(fire(self.i) & between_zones)

        first, second = self._layer(m, 1, quantiser.layer1), self._layer(m, 2, quantiser.layer2)
        m.submodules.order = order = Order(config, first.packet, first.heads + second.heads)
        layered = reg(m, self.frame.mode == LAYERED)
        m.d.comb += [
            *(stage.frame.eq(self.frame) for stage in (colour, schedule, scan, quantiser, order)),
            first.claim.eq(reg(m, scan.claim, reset=True)),
            second.claim.eq(reg(m, scan.claim & layered, reset=True)),
            scan.room.eq(reg(m, first.room & second.room, reset=True)),
            order.closed.eq(Cat(first.closed, second.closed)),
            order.frame_end.eq(first.frame_end),
        ]
        for packetiser, packets, payload in (
            (first, order.packets1, order.payload1),
            (second, order.packets2, order.payload2),
        ):
            chain(m, packetiser.packets, packets)
            chain(m, packetiser.o, payload)
        chain(m, order.head, self.head)
        chain(m, order.o, self.o)
        chain(m, first.count, self.count)
        return m

    def _layer(self, m: Module, layer: int, pairs: Any) -> Packetiser:
        """A layer's coder and packetiser."""
        config = self.config
        stages: tuple[Any, Any] = (Context, ans.Ans) if config.tuned else (MissingMsbs, bitplane.Bitplane)
        ahead, coder = (stage(config, layer) for stage in stages)
        packetiser = Packetiser(config, coder.o.shape(), block_bits(config, layer))
        for stage in (ahead, coder, packetiser):
            m.submodules[f"{type(stage).__name__.lower()}{layer}"] = stage
        m.d.comb += [ahead.i.eq(pairs), coder.i.eq(ahead.o), packetiser.i.eq(coder.o)]
        return packetiser
