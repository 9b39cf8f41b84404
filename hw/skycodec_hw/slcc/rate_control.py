"""Puts the rate controller between the registers and the schedule, and guards the output buffer."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import ZONE_MULTIPLE
from skycodec_model.rate import settings
from skycodec_model.slcc.steps import CODE_BITS, FRACTION_BITS, OCTAVE
from skycodec_model.stream import HEADER_FIELDS_V2

from ..cover import cover
from ..gates import counted
from ..memories import ram
from ..pipeline import lookup, reg, taps
from ..rate.controller import RateController
from ..rate.layouts import Sizes
from ..streams import Fifo, chain, fire
from .blocks import tag_layout
from .options import LAYERED, LOSSLESS, LOSSY, Options

#: Clocks from a block's tail until all its bits have been `added`.
_COUNTED = 7
#: Activities that can wait for their zone. The input stops at half, since the meter answers late.
_ACTIVITIES = 16
#: More zones than these cannot be between the schedule and the packetiser.
_ZONES_IN_FLIGHT = 63


def event_layout(config: Options) -> data.StructLayout:
    """What layer 1's packetiser sees in a clock, and the bits that it counts. A tag stands until the next block."""
    return data.StructLayout({"first": 1, "tail": 1, "zone_end": 1, "tag": tag_layout(config), "added": 9})


class Tally(wiring.Component):
    """Adds up a zone's bits by level, and then gives them to the controller, finest first."""

    def __init__(self, config: Options, sizes: Sizes) -> None:
        self.config, self.sizes = config, sizes
        super().__init__(
            {
                "i": In(event_layout(config)),
                "cut_short": In(1),
                "o": Out(stream.Signature(sizes.count)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, tag, count = self.config, self.i.tag, self.o.payload
        levels = config.levels
        write, read = ram(m, "levels", count.bits.shape(), levels)
        touched, giving = Signal(levels), Signal()
        scale, following = Signal(range(levels)), Signal(range(levels))

        # A level's sum is fetched for each block, and again for the controller.
        own_scale = lookup(tag.resolution, lambda resolution: max(levels - max(resolution, 1), 0), len(scale))
        fetch_next = Signal()
        fetch, wanted = self.i.first | fetch_next, Mux(giving, following, own_scale)
        exists = touched.bit_select(wanted, 1)
        m.d.comb += [read.addr.eq(wanted), read.used.eq(fetch & exists)]
        fetched, stored = reg(m, fetch, reset=True), Mux(reg(m, exists), read.data, 0)
        with m.If(fetch):
            m.d.sync += scale.eq(wanted)

        m.d.sync += count.bits.eq(Mux(fetched, stored, count.bits + self.i.added))
        is_counted = taps(m, self.i.tail, _COUNTED, reset=True, name="tail")[-1]
        m.d.comb += [write.en.eq(is_counted), write.addr.eq(scale), write.data.eq(count.bits)]
        with m.If(is_counted):
            m.d.sync += touched.bit_select(scale, 1).eq(1)

        m.d.sync += [fetch_next.eq(0), count.cut_short.eq(self.cut_short)]
        with m.If(self.i.zone_end):
            m.d.sync += [giving.eq(1), following.eq(0), fetch_next.eq(1)]
        with m.If(fetched & giving):
            m.d.sync += [self.o.valid.eq(1), following.eq(counted(following))]
        with m.If(fire(self.o)):
            done = scale == levels - 1
            m.d.sync += [self.o.valid.eq(0), giving.eq(~done), fetch_next.eq(~done)]
            with m.If(done):
                m.d.sync += touched.eq(0)
        return m


class RateControl(wiring.Component):
    """Gives the schedule each zone's step: that of STEP, or with RATE the controller's.

    A frame is controlled or not as its first zone finds RATE. In mode 0 the guard then follows a link of exactly
    that rate, and empties the blocks that start while the link is more than the buffer behind.

    Members
    -------
    activity, has_room
        The meter's value for each zone, and whether more pixels may enter.
    quality, step, first_zone
        The registers' token for each zone; its step for the schedule, which asks with `ready`.
    cut_short
        The frame that the schedule has finished was ended before HEIGHT.
    i
        What layer 1's packetiser does.
    drains, controlled, overfull
        A stripe of level 1 is about to be coded; the controller is in charge; the next block must be empty.
    """

    def __init__(self, config: Options) -> None:
        self.config, self.sizes = config, config.rate_sizes
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "activity": In(stream.Signature(self.sizes.activity_bits, always_ready=True)),
                "has_room": Out(1),
                "quality": In(stream.Signature(config.quality_layout)),
                "step": Out(stream.Signature(CODE_BITS)),
                "first_zone": In(1),
                "cut_short": In(1),
                "i": In(event_layout(config)),
                "drains": In(1),
                "controlled": Out(1),
                "overfull": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        token, controlled = self.quality.payload, self.controlled
        m.submodules.controller = controller = RateController(self.sizes)
        m.submodules.tally = tally = Tally(self.config, self.sizes)
        m.submodules.activities = activities = Fifo(self.sizes.activity_bits, _ACTIVITIES)
        chain(m, tally.o, controller.count)
        m.d.comb += [
            activities.i.valid.eq(self.activity.valid),
            activities.i.payload.eq(self.activity.payload),
            controller.activity.payload.eq(activities.o.payload),
            tally.i.eq(self.i),
            tally.cut_short.eq(self.cut_short),
        ]
        with m.If(~controlled):
            m.d.comb += Cat(tally.i.first, tally.i.tail, tally.i.zone_end).eq(0)
        m.d.sync += self.has_room.eq(activities.level < _ACTIVITIES // 2)
        self._describe_frame(m, controller.setting)

        # A controlled frame must not be charged with blocks of the frame before.
        in_flight = Signal(range(_ZONES_IN_FLIGHT + 1))
        with m.If(fire(self.step) != self.i.zone_end):
            m.d.sync += in_flight.eq(counted(in_flight, self.i.zone_end))
        takes_over = token.rate.any() & (self.frame.mode != LOSSLESS)
        may_begin = controller.idle & (~takes_over | (in_flight == 0))
        with m.FSM():
            with (
                m.State("token"),
                m.If(self.step.ready & activities.o.valid & (may_begin | ~self.first_zone)),
            ):
                m.d.comb += self.quality.ready.eq(1)
                with m.If(self.quality.valid):
                    in_charge = Mux(self.first_zone, takes_over, controlled)
                    # An idle controller reads its setting in this clock, from the token. It takes no activity yet.
                    m.d.comb += [
                        controller.activity.valid.eq(self.first_zone & takes_over),
                        activities.o.ready.eq(~in_charge),
                    ]
                    m.d.sync += [controlled.eq(in_charge), self.step.payload.eq(token.step)]
                    with m.If(in_charge):
                        m.next = "activity"
                    with m.Else():
                        m.next = "step"
            with m.State("activity"):
                m.d.comb += [
                    controller.activity.valid.eq(1),
                    activities.o.ready.eq(controller.activity.ready),
                ]
                with m.If(controller.activity.ready):
                    m.next = "code"
            with m.State("code"):
                m.d.comb += controller.code.ready.eq(1)
                with m.If(controller.code.valid):
                    m.d.sync += self.step.payload.eq(controller.code.payload)
                    m.next = "step"
            with m.State("step"):
                m.d.comb += self.step.valid.eq(1)
                m.next = "token"

        self._guard(m, controller, fire(controller.code) & self.first_zone)
        return m

    def _describe_frame(self, m: Module, setting: data.View) -> None:
        frame, token = self.frame, self.quality.payload
        header = sum(HEADER_FIELDS_V2.values()) + 4

        def framing(options: int) -> int:
            """FRAME and the END of layer 1, which also has a count and a check, or with two layers two more."""
            timestamped, limited, layered = options & 1, (options >> 1) & 1, options >> 2
            return (
                (2 * (self.config.framing_bytes + header + (8 * timestamped) + (4 * limited)))
                + 8
                + (8 * layered)
            )

        options = Cat(frame.timestamped, frame.packet_bytes.any(), frame.mode == LAYERED)
        own_bytes = reg(m, lookup(options, framing))
        coded_bits = reg(m, frame.bits - frame.shift, len(frame.bits))
        first_octave = lookup(
            coded_bits, lambda bits: max(bits - settings.FIRST_OCTAVES_BELOW, settings.FIRST_LEAST_OCTAVES)
        )
        m.d.comb += [
            setting.width.eq(frame.width),
            setting.height.eq(frame.height),
            setting.zone_lines.eq(frame.zone * ZONE_MULTIPLE),
            setting.rate.eq(token.rate),
            setting.buffer.eq(token.buffer),
            setting.reserved.eq(8 * (own_bytes + token.extra_bytes)),
            setting.finest.eq(settings.FINEST_LEVEL - Mux(frame.mode == LOSSY, OCTAVE * FRACTION_BITS, 0)),
            setting.coarsest_first.eq(OCTAVE * first_octave),
        ]

    def _guard(self, m: Module, controller: RateController, frame_begins: Value) -> None:
        guard = controller.guard
        # The bits that the link would still have to send.
        fill, drains = Signal(signed(len(guard.limit) + 2)), self.drains
        change = Signal.like(fill)
        m.d.comb += change.eq(
            Mux(drains, ~Cat(guard.drain, 0).as_signed(), Mux(frame_begins, guard.reserved, self.i.added))
        )
        # A drain can take it below zero for a clock. Far above the limit it stops counting.
        with m.If(fill[-1] | (self.controlled & (self.frame.mode == LAYERED))):
            m.d.sync += fill.eq(0)
        with m.Elif(self.controlled & (drains | ~fill[-2])):
            m.d.sync += fill.eq((Cat(1, fill) + Cat(drains, change))[1:])
        m.d.sync += self.overfull.eq(self.controlled & (fill > guard.limit))
        cover(m, "guard: the link is behind", self.overfull)
        cover(m, "guard: the link has nothing to send", fill[-1])
