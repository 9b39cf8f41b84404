"""The stages joined: pixels to packets."""

from typing import Any

from amaranth import Cat, EnableInserter, Module, Signal, Value

from ..datapath import Datapath
from ..pipeline import delay, reg, taps
from ..streams import chain, fire
from .ans import Ans
from .bitplane import Bitplane
from .chain_packets import ChainPacketiser
from .colour import Colour
from .context import Context
from .geometry import Schedule
from .limits import block_bits
from .missing_msbs import MissingMsbs
from .options import LOSSY, Options
from .order import Heads, Order
from .packets import Packetiser
from .quantiser import Quantiser
from .rate_control import RateControl
from .runs import SKIP_STAGE, RunCoder
from .scan import Scan
from .wavelet import Wavelet


class Codec(Datapath):
    """The wavelet, a buffer of codeblocks, and a coder and a store of packets for each layer.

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

        has_room = Signal(init=1)
        m.d.comb += [
            colour.i.payload.eq(self.i.payload),
            colour.i.valid.eq(self.i.valid & has_room),
            self.i.ready.eq(colour.i.ready & has_room),
        ]
        chain(m, colour.o, wavelet.i)
        for number in range(len(wavelet.engines)):
            m.d.comb += getattr(scan, f"details{number}").eq(getattr(wavelet, f"details{number}"))
        chain(m, schedule.o, scan.stripes)
        m.d.comb += [wavelet.room.eq(scan.room), scan.claim.eq(wavelet.claim), quantiser.i.eq(scan.o)]

        between_lines = Signal(init=1)
        with m.If(fire(self.i)):
            m.d.sync += between_lines.eq(self.i.payload.end_of_line)
        m.d.sync += [
            schedule.line.eq(fire(self.i) & between_lines),
            schedule.frame_end.eq(fire(self.i) & self.i.payload.end_of_frame),
            schedule.ends_early.eq(self.i.payload.cut_short),
        ]

        steps = taps(m, scan.step, 3, reset=True, name="step")[1:]
        coders = self._coders()
        layers = [
            self._layer(m, getattr(quantiser, f"layer{coder.layer}"), ahead, coder, steps)
            for ahead, coder in coders
        ]
        if config.chained:
            rate = self._control_rate(m, schedule, coders[0][1], steps[1], layers)
            m.d.comb += [has_room.eq(rate.has_room), scan.long_gap.eq(rate.controlled)]
        else:
            m.d.comb += [
                schedule.quality.valid.eq(self.quality.valid),
                schedule.quality.payload.eq(self.quality.payload.step),
                self.quality.ready.eq(schedule.quality.ready),
                self.congested.eq(~scan.space),
            ]
        self._send(m, layers)
        m.d.comb += [
            *(stage.frame.eq(self.frame) for stage in (colour, wavelet, schedule, scan, quantiser)),
            scan.space.eq(reg(m, Cat(layer.space for layer in layers).all(), reset=True, name="space")),
        ]
        m.d.sync += self.buffered.eq(layers[0].buffered)
        chain(m, layers[0].count, self.count)
        return m

    def _coders(self) -> list[tuple[Any, Any]]:
        """For each layer, the stage that looks ahead in a block and the one that codes it."""
        config, layers = self.config, range(1, self.config.layers + 1)
        if not config.tuned:
            return [(MissingMsbs(config, layer), Bitplane(config, layer)) for layer in layers]
        kind = RunCoder if config.chained else Ans
        first = kind(config, 1)
        coders = [first, *(kind(config, layer, first.tables) for layer in layers[1:])]
        return [(Context(config, coder.layer), coder) for coder in coders]

    def _layer(self, m: Module, pairs: Any, ahead: Any, coder: Any, steps: list[Value]) -> Any:
        """Join a layer's stages, and end them with a packetiser. `steps` are the enables of the three."""
        config, layer = self.config, coder.layer
        kind = ChainPacketiser if config.chained else Packetiser
        packetiser = kind(config, coder.o.shape(), block_bits(config, layer))
        m.submodules[f"look_ahead{layer}"] = EnableInserter(steps[0])(ahead)
        m.submodules[f"coder{layer}"] = EnableInserter(steps[1])(coder)
        m.submodules[f"packetiser{layer}"] = packetiser
        m.d.comb += [
            ahead.i.eq(pairs),
            coder.i.eq(ahead.o),
            packetiser.i.eq(coder.o),
            packetiser.step.eq(steps[2]),
        ]
        if config.chained:
            m.d.comb += packetiser.frame.eq(self.frame)
        return packetiser

    def _control_rate(
        self, m: Module, schedule: Schedule, coder: Any, step: Value, layers: list[Any]
    ) -> RateControl:
        """Join the controller and the guard to layer 1's `coder`, which moves with `step`."""
        m.submodules.rate_control = rate = RateControl(self.config)
        chain(m, self.quality, rate.quality)
        chain(m, rate.step, schedule.quality)
        packetiser, tag = layers[0], coder.i.tag
        # The guard needs two clocks between its drain and its verdict.
        with m.If(step):
            opens_finest = coder.i.marks.first & tag.opens_stripe & (tag.resolution == self.config.levels)
            finest_begins = delay(m, opens_finest, SKIP_STAGE - 2, reset=True)
        m.d.sync += self.congested.eq(Cat(layer.congested for layer in layers).any())
        sheds = reg(m, self.may_shed & self.congested & (self.frame.mode == LOSSY))
        m.d.comb += [
            rate.frame.eq(self.frame),
            rate.activity.valid.eq(self.activity.valid),
            rate.activity.payload.eq(self.activity.payload),
            rate.first_zone.eq(schedule.first_zone),
            rate.cut_short.eq(schedule.cut_short),
            rate.i.first.eq(packetiser.step & packetiser.i.marks.first),
            rate.i.tail.eq(packetiser.step & packetiser.i.marks.last),
            rate.i.zone_end.eq(packetiser.step & packetiser.i.marks.zone_end),
            rate.i.tag.eq(packetiser.i.tag),
            rate.i.added.eq(packetiser.added),
            rate.drains.eq(finest_begins & step),
            coder.skip.eq((rate.overfull | sheds) & tag.resolution.any()),
        ]
        return rate

    def _send(self, m: Module, layers: list[Any]) -> None:
        """Give the layers' packets to the shell."""
        first = layers[0]
        if len(layers) == 1:
            m.submodules.heads = heads = Heads(first.packet)
            for source, sink in ((first.packets, heads.i), (heads.o, self.head), (first.o, self.o)):
                chain(m, source, sink)
            return
        depth, most = sum(layer.heads for layer in layers), (1 << len(first.closed)) - 1
        m.submodules.order = order = Order(self.config, first.packet, depth, most)
        m.d.comb += [order.frame.eq(self.frame), order.frame_end.eq(first.frame_end)]
        for number, layer in enumerate(layers):
            m.d.comb += order.closed[number].eq(layer.closed)
            chain(m, layer.packets, getattr(order, f"packets{number + 1}"))
            chain(m, layer.o, getattr(order, f"payload{number + 1}"))
        chain(m, order.head, self.head)
        chain(m, order.o, self.o)
