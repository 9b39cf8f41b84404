"""The stages joined: pixels to packets."""

from typing import Any

from amaranth import Cat, Module, Signal

from ..datapath import Datapath
from ..pipeline import reg
from ..streams import chain, fire
from .ans import Ans
from .bitplane import Bitplane
from .colour import Colour
from .context import Context
from .geometry import Schedule
from .limits import block_bits
from .missing_msbs import MissingMsbs
from .options import LAYERED, Options
from .order import Order
from .packets import Packetiser
from .quantiser import Quantiser
from .scan import Scan
from .wavelet import Wavelet


class Codec(Datapath):
    """One wavelet engine and buffer for each level, then a single coder for each layer."""

    config: Options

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

        coders = self._coders()
        first = self._layer(m, quantiser.layer1, *coders[0])
        second = self._layer(m, quantiser.layer2, *coders[1])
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

    def _coders(self) -> list[tuple[Any, Any]]:
        """For each layer, the stage that looks ahead in a block and the one that codes it."""
        config = self.config
        if not config.tuned:
            return [(MissingMsbs(config, layer), Bitplane(config, layer)) for layer in (1, 2)]
        first = Ans(config, 1)
        return [(Context(config, 1), first), (Context(config, 2), Ans(config, 2, first.tables))]

    def _layer(self, m: Module, pairs: Any, ahead: Any, coder: Any) -> Packetiser:
        """Join a layer's stages, and end them with a packetiser."""
        packetiser = Packetiser(self.config, coder.o.shape(), block_bits(self.config, coder.layer))
        for stage in (ahead, coder, packetiser):
            m.submodules[f"{type(stage).__name__.lower()}{coder.layer}"] = stage
        m.d.comb += [ahead.i.eq(pairs), coder.i.eq(ahead.o), packetiser.i.eq(coder.o)]
        return packetiser
