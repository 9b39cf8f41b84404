"""The rate controller: a processor that runs `program`, the units that it calls, and the map of the last frame."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.rate.controller import COST_BITS, MAP_ENTRIES, MOST_BUFFER_COST
from skycodec_model.slcc.steps import CODE_BITS

from ..memories import ram
from ..pipeline import any_of, held, reg
from .arithmetic import Divider, Logarithm, Multiplier
from .forecast import Search
from .layouts import Sizes
from .processor import INDEX, Processor
from .program import ControllerProgram


class RateController(wiring.Component):
    """Chooses the step of each zone, from its activity and the bits that earlier zones took.

    For each zone it takes an `activity`, gives a step `code`, and takes a `count` for each scale, finest first.
    It is `idle` between frames, and reads `setting` when a frame's first activity is offered then. `guard` holds
    from that frame's first code until the next frame's first activity.

    A zone takes about 1,500 clocks, and ten more for each entry of the map that is still ahead: about three for each
    zone. The map, the program and its variables take a block RAM each.
    """

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        super().__init__(
            {
                "setting": In(sizes.setting),
                "activity": In(stream.Signature(sizes.activity_bits)),
                "code": Out(stream.Signature(CODE_BITS)),
                "count": In(stream.Signature(sizes.count)),
                "guard": Out(sizes.guard),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sizes = self.sizes
        setting = Signal(sizes.setting, name="frame_setting")
        write, read = ram(m, "map", sizes.map_entry, MAP_ENTRIES, block=True)
        stored = reg(m, read.data)
        inputs = {name: setting[name] for name, _ in sizes.setting}
        inputs |= {"bits": self.count.payload.bits}
        inputs |= {"mapped_activity": stored.activity, "mapped_contrast": stored.contrast}
        shapes = {name: value.shape() for name, value in inputs.items()}
        m.submodules.processor = processor = Processor(
            ControllerProgram(sizes), sizes.accumulator_bits, shapes
        )
        m.d.comb += [processor.inputs[name].eq(inputs[name]) for name in processor.program.inputs]
        accumulator, calls = processor.accumulator, processor.calls

        def output(name: str, port: Value) -> Value:
            """Drive `port` from a register that the program writes."""
            value = held(
                m, accumulator, processor.writes[name], port.shape(), reset=True, name=f"given_{name}"
            )
            m.d.comb += port.eq(value)
            return value

        m.submodules.search = search = Search(sizes)
        multiplier, divider, logarithm = self._arithmetic(m, processor)
        for name in ("room", "budget", "spare", "mapped", "base", "last_zone"):
            output(name, getattr(search, name))
        for scale in range(sizes.scales):
            output(f"addition{scale}", search.additions[scale])
            output(f"lines_ahead{scale}", search.lines_ahead[scale])
        for name in ("lines", "contrast", "activity"):
            output(f"entry_{name}", write.data[name])
        for name in ("drain", "limit"):
            output(name, self.guard[name])
        output(INDEX, write.data.scale)
        output("shift", divider.shift)
        output("entries", search.entries)
        cursor = output("cursor", search.first)
        m.d.comb += [
            search.zone_lines.eq(setting.zone_lines),
            search.stored.eq(stored),
            read.addr.eq(Mux(search.go, search.address, cursor)),
            read.used.eq(search.reading | processor.reads.mapped_activity | processor.reads.mapped_contrast),
            write.addr.eq(cursor),
            write.en.eq(processor.writes.write_entry),
            self.guard.reserved.eq(setting.reserved),
            self.idle.eq(calls.frame),
            self.activity.ready.eq(calls.activity),
            self.code.valid.eq(calls.give),
            self.code.payload.eq(accumulator),
            self.count.ready.eq(calls.counted),
        ]
        with m.If(calls.frame & self.activity.valid):
            m.d.sync += setting.eq(self.setting)

        # By unit: when it is done, and its result.
        answers = {
            "frame": (self.activity.valid, 0),
            "activity": (self.activity.valid, self.activity.payload),
            "give": (self.code.ready, 0),
            "count": (self.count.valid, self.count.payload.cut_short),
            "counted": (1, 0),
            "multiply": (multiplier.done, multiplier.product),
            "divide": (divider.done, divider.quotient),
            "logarithm": (logarithm.done, logarithm.level),
            "search": (search.done, search.code),
        }
        m.d.comb += [
            Cat(multiplier.go, divider.go).eq(Cat(calls.multiply, calls.divide)),
            Cat(logarithm.go, search.go).eq(Cat(calls.logarithm, calls.search)),
            processor.done.eq(any_of([calls[name] & done for name, (done, _) in answers.items()])),
            processor.result.eq(
                any_of([Mux(calls[name], result, 0) for name, (_, result) in answers.items()])
            ),
        ]
        return m

    def _arithmetic(self, m: Module, processor: Processor) -> tuple[Multiplier, Divider, Logarithm]:
        sizes = self.sizes
        width_bits, rows_bits = sizes.max_width.bit_length(), (sizes.lines.stop * sizes.bands).bit_length()
        limit_bits = sizes.guard["limit"].width
        m.submodules.multiplier = multiplier = Multiplier(
            max(limit_bits - 3, width_bits + sizes.rate_bits), max(width_bits, rows_bits)
        )
        m.submodules.divider = divider = Divider(
            max(sizes.count_bits, sizes.activity_bits, limit_bits),
            COST_BITS + (2 * (sizes.scales - 1)),
            width_bits + rows_bits,
            MOST_BUFFER_COST.bit_length(),
        )
        m.submodules.logarithm = logarithm = Logarithm(21)
        m.d.comb += [
            port.eq(processor.accumulator) for port in (multiplier.wide, divider.dividend, logarithm.value)
        ]
        m.d.comb += [port.eq(processor.operand) for port in (multiplier.narrow, divider.divisor)]
        return multiplier, divider, logarithm
