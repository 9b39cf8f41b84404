"""The stages joined: pixels to packets."""

from typing import Any

from amaranth import Cat, EnableInserter, Module, Signal, Value

from ..datapath import Datapath
from ..pipeline import reg, taps
from ..streams import chain, fire
from .ans import Ans
from .bitplane import Bitplane
from .colour import Colour
from .context import Context
from .geometry import Schedule
from .limits import block_bits
from .missing_msbs import MissingMsbs
from .options import Options
from .order import Order
from .packets import Packetiser
from .quantiser import Quantiser
from .scan import Scan
from .wavelet import Wavelet


class Codec(Datapath):
    """The wavelet, a buffer of codeblocks, and a coder and a pool of packets for each layer.

    The stages from the quantiser to the block coder move only when the scan steps. Each gets that clock enable
    one clock after the stage before, whose outputs hold meanwhile, so no enable has to cross the whole chip.
    """

    config: Options

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        m.submodules.colour = colour = Colour(config)
        m.submodules.wavelet = wavelet = Wavelet(config)
        m.submodules.schedule = schedule = Schedule(config)
        m.submodules.scan = scan = Scan(config)
        quantiser = Quantiser(config)
        m.submodules.quantiser = EnableInserter(scan.step)(quantiser)

        chain(m, self.i, colour.i)
        chain(m, colour.o, wavelet.i)
        for number in range(len(wavelet.engines)):
            m.d.comb += getattr(scan, f"details{number}").eq(getattr(wavelet, f"details{number}"))
        chain(m, self.quality, schedule.quality)
        chain(m, schedule.o, scan.stripes)
        m.d.comb += [wavelet.room.eq(scan.room), scan.claim.eq(wavelet.claim), quantiser.i.eq(scan.o)]

        between_lines = Signal(init=1)
        with m.If(fire(self.i)):
            m.d.sync += between_lines.eq(self.i.payload.end_of_line)
        m.d.sync += [
            schedule.line.eq(fire(self.i) & between_lines),
            schedule.frame_end.eq(fire(self.i) & self.i.payload.end_of_frame),
        ]

        steps = taps(m, scan.step, 3, reset=True, name="step")[1:]
        layers = [
            self._layer(m, getattr(quantiser, f"layer{coder.layer}"), ahead, coder, steps)
            for ahead, coder in self._coders()
        ]
        first = layers[0]
        m.submodules.order = order = Order(config, first.packet, sum(layer.heads for layer in layers))
        m.d.comb += [
            *(stage.frame.eq(self.frame) for stage in (colour, wavelet, schedule, scan, quantiser, order)),
            scan.space.eq(reg(m, Cat(layer.space for layer in layers).all(), reset=True, name="space")),
            order.closed.eq(Cat(layer.closed for layer in layers)),
            order.frame_end.eq(first.frame_end),
        ]
        for number, layer in enumerate(layers, start=1):
            chain(m, layer.packets, getattr(order, f"packets{number}"))
            chain(m, layer.o, getattr(order, f"payload{number}"))
        chain(m, order.head, self.head)
        chain(m, order.o, self.o)
        chain(m, first.count, self.count)
        return m

    def _coders(self) -> list[tuple[Any, Any]]:
        """For each layer, the stage that looks ahead in a block and the one that codes it."""
        config, layers = self.config, range(1, self.config.layers + 1)
        if not config.tuned:
            return [(MissingMsbs(config, layer), Bitplane(config, layer)) for layer in layers]
        first = Ans(config, 1)
        coders = [first, *(Ans(config, layer, first.tables) for layer in layers[1:])]
        return [(Context(config, coder.layer), coder) for coder in coders]

    def _layer(self, m: Module, pairs: Any, ahead: Any, coder: Any, steps: list[Value]) -> Packetiser:
        """Join a layer's stages, and end them with a packetiser. `steps` are the enables of the three."""
        packetiser = Packetiser(self.config, coder.o.shape(), block_bits(self.config, coder.layer))
        for stage, step in zip((ahead, coder), steps, strict=False):
            m.submodules[f"{type(stage).__name__.lower()}{coder.layer}"] = EnableInserter(step)(stage)
        m.submodules[f"packetiser{coder.layer}"] = packetiser
        m.d.comb += [
            ahead.i.eq(pairs),
            coder.i.eq(ahead.o),
            packetiser.i.eq(coder.o),
            packetiser.step.eq(steps[-1]),
        ]
        return packetiser
