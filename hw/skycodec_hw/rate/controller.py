"""The state machine of the rate controller. Its registers are named as the model's variables are."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.rate import controller as model
from skycodec_model.rate.controller import COST_BITS, HORIZON_LINES, MAP_ENTRIES, OCTAVE, RATE_BITS
from skycodec_model.rate.settings import GUARD_SPARE
from skycodec_model.rate.tuning import TUNINGS
from skycodec_model.slcc.steps import UNIT_CODE

from ..cover import cover
from ..memories import Ram
from ..pipeline import reg
from .arithmetic import Divider, Logarithm, Multiplier
from .forecast import Search
from .layouts import ACTIVITY_BIAS, CONTRAST_BIAS, LEVEL, Sizes

TUNING = TUNINGS["slcc"]
_LINE_COST_SHIFT = COST_BITS - RATE_BITS


class RateController(wiring.Component):
    """Chooses the step of each zone, from its activity and the bits that earlier zones took.

    For each zone it takes an `activity`, gives a step `code`, and takes a `count` for each scale, finest first.
    It reads `setting` when a frame's first activity is offered, and `guard` holds from that frame's first code
    until the next frame's first activity. It is `idle` between frames.

    A zone takes at most 500 clocks to learn and 400 to decide, and ten more for each entry of the map that is still
    ahead: about three for each zone. One block RAM holds the map.
    """

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        super().__init__({
            "setting": In(sizes.setting),
            "activity": In(stream.Signature(sizes.activity_bits)),
            "code": Out(stream.Signature(12)),
            "count": In(stream.Signature(sizes.count)),
            "guard": Out(sizes.guard),
            "idle": Out(1),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        machine = _Machine(m, self)
        with m.FSM() as states:
            machine.begin_frame()
            machine.see_activity()
            machine.decide()
            machine.learn_scale()
            machine.settle_zone()
        m.d.comb += [self.idle.eq(states.ongoing("idle")), self.guard.reserved.eq(machine.setting.reserved)]
        return m


class _Machine:
    """The controller's registers and states. A state does at most one addition or comparison for each register."""

    def __init__(self, m: Module, ports: RateController) -> None:
        self.m, self.ports, sizes = m, ports, ports.sizes

        def register(name: str, shape: Any) -> Any:
            return Signal(shape, name=name, reset_less=True)

        def by_scale(name: str, shape: Any) -> Any:
            return Array(register(f"{name}{scale}", shape) for scale in range(sizes.scales))

        cost = signed(sizes.cost_bits + 4)
        work_bits = max(sizes.guard["limit"].width + 1, cost.width)
        self.setting, self.lines_left = register("frame_setting", sizes.setting), register("lines_left", 32)
        self.frame_cost, self.buffer_cost = (
            register(name, sizes.cost_bits - 1) for name in ("frame", "buffer")
        )
        self.credit, self.work = register("credit", cost), register("work", signed(work_bits))
        self.room, self.budget = register("room", cost), register("budget", cost)
        self.debt, self.backlog = Signal(cost, name="debt"), Signal(cost, name="backlog")
        self.seen, self.smoothed = register("seen", LEVEL), register("smoothed", LEVEL)
        self.level, self.contrast = register("level", LEVEL), register("contrast", LEVEL)
        self.move, self.found = register("move", LEVEL), register("found", range(model.MOST_DENSITY + 1))
        self.lags = by_scale("lag", sizes.lines)
        self.offsets, self.changes = by_scale("offset", LEVEL), by_scale("change", LEVEL)
        self.scale, self.zone = register("scale", range(sizes.scales)), register("zones_to_two", 2)
        self.cursor, self.entries = (register(name, range(MAP_ENTRIES + 2)) for name in ("cursor", "entries"))
        self.mapped, self.has_map = register("mapped", 1), Signal(name="has_map")

        # These follow `lines_left` and the setting two clocks late.
        left, setting = self.lines_left, self.setting
        far = reg(m, left >= HORIZON_LINES)
        self.ahead = reg(m, Mux(far, HORIZON_LINES, left), range(HORIZON_LINES + 1), name="ahead")
        near = reg(m, left <= setting.zone_lines)
        self.last_zone = reg(m, near, name="last_zone")
        self.height = reg(
            m, Mux(near, left, setting.zone_lines), setting.zone_lines.shape(), name="zone_height"
        )

        line_bits = len(setting.width) + sizes.rate_bits
        samples_bits = (sizes.lines.stop * sizes.bands).bit_length()
        m.submodules.multiplier = self.multiplier = Multiplier(
            max(line_bits, len(self.found)),
            max(samples_bits, sizes.rate_bits, (3 * HORIZON_LINES).bit_length()),
        )
        m.submodules.divider = self.divider = Divider(
            max(sizes.count_bits, sizes.activity_bits, sizes.guard["limit"].width),
            COST_BITS + (2 * (sizes.scales - 1)),
            len(setting.width) + samples_bits,
            model.MOST_BUFFER_COST.bit_length(),
        )
        m.submodules.logarithm = self.logarithm = Logarithm(21)
        m.submodules.search = self.search = search = Search(sizes)
        m.submodules.map = storage = Ram(sizes.map_entry, MAP_ENTRIES, block=True)
        self.write, self.read = storage.write_port(), storage.read_port()
        self.stored = reg(m, self.read.data, name="stored")
        margin = Mux(self.last_zone, TUNING.last_margin, TUNING.margin)
        m.d.comb += [
            self.read.addr.eq(Mux(search.go, search.address, self.cursor)),
            self.read.used.eq(search.reading),
            self.write.addr.eq(self.cursor),
            self.write.data.scale.eq(self.scale),
            self.write.data.lines.eq(ports.count.payload.lines),
            self.write.data.contrast.eq(
                Mux(ports.count.payload.lines.any(), self.contrast + CONTRAST_BIAS, 0)
            ),
            self.write.data.activity.eq((self.seen >> model.MAP_DROPS) + ACTIVITY_BIAS),
            search.room.eq(self.room),
            search.budget.eq(self.budget),
            search.scales.eq(setting.scales),
            search.mapped.eq(self.mapped),
            search.first.eq(self.cursor),
            search.stop.eq(self.entries),
            search.stored.eq(self.read.data),
            search.base.eq(reg(m, self.smoothed + margin)),
            search.zone_lines.eq(setting.zone_lines),
            search.ahead.eq(self.ahead),
            search.last_zone.eq(self.last_zone),
        ]
        for scale in range(sizes.scales):
            addition = Mux(self.mapped, self.changes[scale], self.offsets[scale])
            m.d.comb += [search.additions[scale].eq(addition), search.lags[scale].eq(self.lags[scale])]

    @contextmanager
    def step(self, name: str, then: str, unit: Any = None, **operands: Any) -> Iterator[None]:
        """A state whose body acts as it is left: at once, or when `unit` has worked on the operands."""
        m = self.m
        with m.State(name):
            if unit is not None:
                m.d.comb += [
                    unit.go.eq(1),
                    *(getattr(unit, port).eq(value) for port, value in operands.items()),
                ]
            with m.If(1 if unit is None else unit.done):
                m.next = then
                yield

    def limit(self, name: str, then: str, register: Any, least: Any = None, most: Any = None) -> Signal:
        """Two states that keep a register from going below `least`, or else above `most`. Returns whether it had."""
        m, beyond = self.m, Signal(name=f"beyond_{name}", reset_less=True)
        with self.step(name, f"{name}_apply"):
            m.d.sync += beyond.eq(register > most if least is None else register < least)
        with self.step(f"{name}_apply", then), m.If(beyond):
            cover(m, f"the limit {name}")
            m.d.sync += register.eq(most if least is None else least)
        return beyond

    def begin_frame(self) -> None:
        m, ports, setting, work = self.m, self.ports, self.setting, self.work
        times, over, guard = self.multiplier, self.divider, ports.guard
        unchanged = Signal(name="unchanged", reset_less=True)
        with m.State("idle"), m.If(ports.activity.valid):
            m.d.sync += [unchanged.eq(ports.setting == setting), setting.eq(ports.setting)]
            m.d.sync += [self.lines_left.eq(ports.setting.height), self.zone.eq(0), self.cursor.eq(0)]
            m.d.sync += [register.eq(0) for register in (*self.lags, *self.changes)]
            m.next = "line_bits"
        with self.step("line_bits", "frame_cost", times, wide=setting.width, narrow=setting.rate):
            m.d.sync += [
                work.eq(times.product),
                guard.drain.eq((times.product * ports.sizes.period) >> RATE_BITS),
            ]
            m.d.sync += [self.mapped.eq(self.has_map & unchanged), self.has_map.eq(0)]
        with self.step("frame_cost", "frame_bits", times, wide=setting.rate, narrow=self.ahead):
            m.d.sync += self.frame_cost.eq(times.product << _LINE_COST_SHIFT)
        with self.step("frame_bits", "default_buffer", times, wide=work, narrow=3 * self.ahead):
            m.d.sync += work.eq(times.product >> (RATE_BITS + 6))
        self.limit("default_buffer", "buffer_bits", work, least=model.LEAST_BUFFER)
        with self.step("buffer_bits", "spare"):
            m.d.sync += work.eq((8 * Mux(setting.buffer.any(), setting.buffer, work)) - GUARD_SPARE)
        with self.step("spare", "least_guard"):
            m.d.sync += work.eq(work - (2 * guard.drain))
        self.limit("least_guard", "buffer_cost", work, least=guard.drain)
        with self.step(
            "buffer_cost", "reserved", over, dividend=work, shift=COST_BITS, divisor=setting.width
        ):
            m.d.sync += [self.buffer_cost.eq(over.quotient), guard.limit.eq(work), work.eq(self.debt)]
        with self.step(
            "reserved", "repayment", over, dividend=setting.reserved, shift=COST_BITS, divisor=setting.width
        ):
            m.d.sync += [self.credit.eq(-over.quotient), self.backlog.eq(self.backlog + over.quotient)]
        self.limit("repayment", "repay", work, most=self.frame_cost >> 6)
        with self.step("repay", "activity"):
            m.d.sync += [self.debt.eq(self.debt - work), self.credit.eq(self.credit - work)]

    def see_activity(self) -> None:
        m, activity, over, log = self.m, self.ports.activity, self.divider, self.logarithm
        seen, smoothed, move, width = self.seen, self.smoothed, self.move, self.setting.width
        with m.State("activity"), m.If(activity.valid):
            m.d.sync += self.work.eq(Mux(width[1:].any(), width[1:], 1) * self.ports.sizes.bands)
            m.next = "mean"
        with self.step("mean", "level_of_mean", over, dividend=activity.payload, shift=4, divisor=self.work):
            m.d.comb += [activity.ready.eq(1), self.read.used.eq(self.mapped)]
            m.d.sync += self.work.eq(over.quotient + 4)
        with self.step("level_of_mean", "compare", log, value=self.work):
            m.d.sync += seen.eq(log.level - (4 * OCTAVE))
        with self.step("compare", "cut"):
            m.d.sync += self.contrast.eq((seen >> model.MAP_DROPS) + ACTIVITY_BIAS - self.stored.activity)
            m.d.sync += move.eq((seen - smoothed) >> 1)
        with self.step("cut", "fall"), m.If(self.mapped):
            with m.If((self.contrast > model.CUT) | (self.contrast < -model.CUT)):
                cover(m, "a cut drops the map")
                m.d.sync += self.mapped.eq(0)
        self.limit("fall", "smooth", move, least=-TUNING.fall)
        with self.step("smooth", "lag"):
            m.d.sync += [smoothed.eq(smoothed + move), move.eq(seen - model.MOST_LAG)]
            with m.If(self.zone < 2):
                m.d.sync += smoothed.eq(seen)
                for scale, offset in enumerate(self.offsets):
                    m.d.sync += offset.eq(TUNING.offset + (TUNING.tilt * scale))
        self.limit("lag", "planned", smoothed, least=move)

    def decide(self) -> None:
        m, setting, times, search = self.m, self.setting, self.multiplier, self.search
        room, budget, work, level, code = self.room, self.budget, self.work, self.level, self.ports.code
        spare = Signal.like(room, name="spare")
        least_rest = reg(m, (self.frame_cost >> 10) * TUNING.least_rest, name="least_rest")
        with self.step("planned", "free"):
            m.d.sync += room.eq((self.buffer_cost + (2 * self.buffer_cost)) >> 2)
        with self.step("free", "usable"):
            m.d.sync += [room.eq(room - self.backlog), budget.eq(self.credit)]
        unspendable = self.limit("usable", "zone_share", budget, most=room)
        with self.step("zone_share", "room", times, wide=setting.rate, narrow=setting.zone_lines):
            m.d.sync += work.eq(times.product << _LINE_COST_SHIFT)
        with self.step("room", "least_room"):
            m.d.sync += [room.eq((room >> 1) + work), work.eq(work >> 2), spare.eq(work - self.backlog)]
        m.d.comb += [search.spare.eq(spare), search.has_spare.eq(unspendable & ~spare[-1])]
        self.limit("least_room", "rest_share", room, least=work)
        with self.step("rest_share", "budget", times, wide=setting.rate, narrow=self.ahead):
            m.d.sync += work.eq(times.product << _LINE_COST_SHIFT)
        with self.step("budget", "least_budget"):
            m.d.sync += [budget.eq(budget + work), work.eq((work >> 3) + least_rest)]
        self.limit("least_budget", "last_room", budget, least=work)
        with self.step("last_room", "search"), m.If(self.last_zone):
            m.d.sync += room.eq(budget)
        with self.step("search", "first", search):
            m.d.sync += [level.eq(search.level), self.move.eq(search.level)]
            with m.If((self.zone == 0) & ~self.mapped):
                m.d.sync += self.move.eq(setting.coarsest_first)
        self.limit("first", "finest", level, most=self.move)
        self.limit("finest", "allowance", level, least=setting.finest)
        # From here on, `budget` is the zone's allowance less what its scales have cost.
        with self.step("allowance", "give", times, wide=setting.rate, narrow=self.height):
            m.d.sync += [budget.eq(times.product << _LINE_COST_SHIFT), self.scale.eq(0)]
            m.d.sync += [code.payload.eq(level + UNIT_CODE), code.valid.eq(1)]
        with m.State("give"), m.If(code.ready):
            m.d.sync += code.valid.eq(0)
            m.next = "count"

    def learn_scale(self) -> None:
        m, count, times, over, log = self.m, self.ports.count, self.multiplier, self.divider, self.logarithm
        scale, work, found, contrast, move = self.scale, self.work, self.found, self.contrast, self.move
        lines, bits = count.payload.lines, count.payload.bits
        samples = lines * self.ports.sizes.bands
        loud = Signal(name="loud", reset_less=True)
        lag_change = Signal(signed(len(lines) + 1), name="lag_change", reset_less=True)
        with m.State("count"), m.If(count.valid):
            m.d.sync += lag_change.eq(self.height - lines)
            with m.If(count.payload.cut_short):
                m.next = "next_scale"
            with m.Elif(lines == 0):
                m.next = "store"
            with m.Else():
                m.next = "samples"
        with self.step("samples", "density", times, wide=self.setting.width, narrow=samples):
            m.d.comb += self.read.used.eq(self.mapped)
            m.d.sync += work.eq(times.product)
        with self.step(
            "density", "most_density", over, dividend=bits, shift=COST_BITS + (2 * scale), divisor=work
        ):
            m.d.sync += work.eq(over.quotient)
        self.limit("most_density", "cost", work, most=model.MOST_DENSITY)
        with self.step("cost", "spend", times, wide=work, narrow=samples):
            m.d.sync += [found.eq(work), work.eq(times.product >> Cat(0, scale))]
        with self.step("spend", "excess"):
            m.d.sync += self.budget.eq(self.budget - work)
            m.d.sync += work.eq(Mux(found < model.LEAST_DENSITY, model.LEAST_DENSITY, found))
        with self.step("excess", "two_thirds", log, value=work):
            m.d.sync += contrast.eq(Mux(found[10:].any(), found[4:] - OCTAVE, log.level - (10 * OCTAVE)))
        with self.step("two_thirds", "contrast"):
            m.d.sync += contrast.eq((43 * contrast) >> 6)
        with self.step("contrast", "most_contrast"):
            m.d.sync += contrast.eq(contrast + self.level)
        self.limit("most_contrast", "change", contrast, most=model.MOST_CONTRAST)
        with self.step("change", "change_surprise"):
            m.d.sync += move.eq(contrast + CONTRAST_BIAS - self.stored.contrast)
        with self.step("change_surprise", "loudness"):
            m.d.sync += [move.eq(move - self.changes[scale]), work.eq(contrast - self.level)]
        with self.step("loudness", "follow_change"):
            m.d.sync += loud.eq((work[: LEVEL.width].as_signed() - Mux(move[-1], move, 0)) > -model.QUIET)
        with self.step("follow_change", "offset_surprise"):
            with m.If(self.mapped & loud):
                m.d.sync += self.changes[scale].eq(self.changes[scale] + (move >> 2))
            m.d.sync += move.eq(contrast - self.smoothed)
        with self.step("offset_surprise", "follow_offset"):
            m.d.sync += move.eq(move - self.offsets[scale])
        with self.step("follow_offset", "store"):
            with m.If(~move[-1] | (self.level != self.setting.finest)):
                m.d.sync += self.offsets[scale].eq(self.offsets[scale] + (move >> 1))
            with m.Else():
                cover(m, "a flat area teaches nothing")
        with self.step("store", "next_scale"):
            m.d.sync += self.lags[scale].eq(self.lags[scale] + lag_change)
            with m.If((lines.any() | (scale == 0)) & (self.cursor <= MAP_ENTRIES)):
                m.d.comb += self.write.en.eq(self.cursor < MAP_ENTRIES)
                m.d.sync += self.cursor.eq(self.cursor + 1)
        with self.step("next_scale", "count"):
            m.d.comb += count.ready.eq(1)
            m.d.sync += scale.eq(scale + 1)
            with m.If(scale + 1 == self.setting.scales):
                m.next = "settle"
                with m.If(count.payload.cut_short):
                    cover(m, "a frame is cut short")
                    m.next = "idle"

    def settle_zone(self) -> None:
        m, credit, backlog, debt, work = self.m, self.credit, self.backlog, self.debt, self.work
        with self.step("settle", "most_credit"):
            m.d.sync += [credit.eq(credit + self.budget), backlog.eq(backlog - self.budget)]
            m.d.sync += [work.eq(-self.frame_cost), self.zone.eq(Mux(self.zone[1], 2, self.zone + 1))]
        self.limit("most_credit", "least_credit", credit, most=self.frame_cost)
        self.limit("least_credit", "least_backlog", credit, least=work)
        self.limit("least_backlog", "most_backlog", backlog, least=0)
        self.limit("most_backlog", "next_zone", backlog, most=2 * self.buffer_cost)
        with self.step("next_zone", "activity"):
            m.d.sync += self.lines_left.eq(self.lines_left - self.height)
            with m.If(self.last_zone):
                fits = (self.setting.height <= HORIZON_LINES) & (self.cursor <= MAP_ENTRIES)
                m.d.sync += [debt.eq(debt - credit), self.has_map.eq(fits), self.entries.eq(self.cursor)]
                m.next = "least_debt"
        self.limit("least_debt", "most_debt", debt, least=0)
        self.limit("most_debt", "idle", debt, most=self.frame_cost >> 2)
