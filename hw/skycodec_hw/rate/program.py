"""The rate controller's program. Its variables are named as the model's are."""

from skycodec_model.rate import controller as model
from skycodec_model.rate.controller import COST_BITS, HORIZON_LINES, MAP_ENTRIES, OCTAVE, RATE_BITS
from skycodec_model.rate.settings import GUARD_SPARE
from skycodec_model.rate.tuning import TUNINGS
from skycodec_model.slcc.steps import UNIT_CODE

from .layouts import ACTIVITY_BIAS, CONTRAST_BIAS, Sizes
from .processor import INDEX, Label, Program, When

TUNING = TUNINGS["slcc"]
#: From a density of 2 to this power, the excess is linear in it.
_LINEAR_OCTAVE = 10
#: What the search wants added to a level in its `base`.
_BASE = UNIT_CODE + model.LEVEL_GRAIN


class ControllerProgram(Program):
    """Frame after frame: for each zone see its activity, decide, learn from each scale's bits, and settle."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.sizes, self.scales, new = sizes, range(sizes.scales), self.variable
        self.lags, self.offsets, self.changes = (self.array() for _ in range(3))
        # What decides the lines that a zone codes at each scale.
        self.leads, self.periods, self.period_octaves = (self.array() for _ in range(3))
        self.line_cost, self.frame_cost, self.buffer_cost, self.least_rest = new(), new(), new(), new()
        self.credit, self.debt, self.backlog, self.unspent = new(), new(), new(), new()
        self.zone, self.lines_left, self.ahead, self.height = new(), new(), new(), new()
        self.mapped, self.has_map, self.cursor, self.map_entries = new(), new(), new(), new()
        self.smoothed, self.level, self.scale, self.lines = new(), new(), new(), new()

        self.load(0).store(self.debt, self.backlog, self.has_map)
        for scale, first_due in enumerate(sizes.first_dues):
            period = sizes.period << scale
            self.load(period - 1 - first_due).store(self.leads.element(scale))
            self.load(period).store(self.periods.element(scale))
            self.load(period.bit_length() - 1).store(self.period_octaves.element(scale))
        frame = self.here()
        self._begin_frame()
        zone = self.here()
        self._see_activity()
        self._plan_zone()
        self._choose_level()
        self._learn_scales(cut_short=frame)
        self._settle_zone()
        self.load(self.lines_left).jump(zone, When.NOT_ZERO)
        self._end_frame()
        self.jump(frame)

    def _begin_frame(self) -> None:
        line_bits, drain, product, reserved, repaid = (self.variable() for _ in range(5))
        self.call("frame")
        # The map is of use only to a frame with the same setting.
        earlier = {name: self.variable() for name, _ in self.sizes.setting}
        compared, differs = Label(), Label()
        self.load(self.has_map).store(self.mapped).jump(compared, When.ZERO)
        for name, value in earlier.items():
            self.load(name).subtract(value).jump(differs, When.NOT_ZERO)
        self.jump(compared)
        self.here(differs)
        self.load(0).store(self.mapped)
        self.here(compared)
        for name, value in earlier.items():
            self.load(name).store(value)
        self.load(0).store(self.has_map, self.zone, self.cursor).output("cursor")
        self.store(*(array.element(scale) for array in (self.lags, self.changes) for scale in self.scales))
        self.load("height").store(self.lines_left).at_most(HORIZON_LINES).store(self.ahead)
        self.load("rate").times(1 << (COST_BITS - RATE_BITS)).store(self.line_cost)
        self.times(self.ahead).store(self.frame_cost)
        self.shift_right(10).times(TUNING.least_rest).store(self.least_rest)

        self.load("rate").times("width").store(line_bits)
        self.times(self.sizes.period).shift_right(RATE_BITS).store(drain).output("drain")
        self.load(COST_BITS).output("shift").load("buffer")
        with self.only(When.ZERO):
            self.corner("the default buffer")
            self.load(line_bits).times(self.ahead).store(product)
            self.shift_right(1).add(product).shift_right(RATE_BITS + 5).at_least(model.LEAST_BUFFER)
        self.times(8).subtract(GUARD_SPARE).subtract(drain).subtract(drain).at_least(drain).output("limit")
        self.call("divide", "width").store(self.buffer_cost)

        self.load("reserved").call("divide", "width").store(reserved).add(self.backlog).store(self.backlog)
        self.load(self.frame_cost).shift_right(6).at_most(self.debt).store(repaid)
        self.load(self.debt).subtract(repaid).store(self.debt)
        self.load(0).subtract(reserved).subtract(repaid).store(self.credit)

    def _see_activity(self) -> None:
        pairs, seen, coarse, change = (self.variable() for _ in range(4))
        self.load(self.lines_left).at_most(HORIZON_LINES).store(self.ahead)
        self.load(self.lines_left).at_most("zone_lines").store(self.height)
        self.load(self.lines_left).subtract(self.height).store(self.lines_left)
        self.load("width").shift_right(1).at_least(1).times(self.sizes.bands).store(pairs)
        self.load(4).output("shift").call("activity").call("divide", pairs).add(4)
        self.call("logarithm").subtract(4 * OCTAVE).store(seen)
        self.shift_right(model.MAP_DROPS).add(ACTIVITY_BIAS).store(coarse).output("entry_activity")

        self.load(self.mapped)
        with self.only(When.NOT_ZERO):
            self.load(coarse).subtract("mapped_activity").store(change)
            self.at_most(model.CUT).at_least(-model.CUT).subtract(change)
            with self.only(When.NOT_ZERO):
                self.corner("a cut drops the map")
                self.load(0).store(self.mapped)

        self.load(self.zone).subtract(2)
        with self.only(When.NEGATIVE):
            self.load(seen).store(self.smoothed)
            for scale in self.scales:
                self.load(TUNING.offset + (TUNING.tilt * scale)).store(self.offsets.element(scale))
        self.load(seen).subtract(self.smoothed).shift_right(1).at_least(-TUNING.fall)
        self.add(self.smoothed).store(self.smoothed)
        self.load(seen).subtract(model.MOST_LAG).at_least(self.smoothed).store(self.smoothed)

    def _plan_zone(self) -> None:
        """Tell the search what the zone, and the rest of the frame, may cost."""
        free, share, least, budget = (self.variable() for _ in range(4))
        self.load(self.buffer_cost).add(self.buffer_cost).add(self.buffer_cost).shift_right(2)
        self.subtract(self.backlog).store(free)
        self.load(self.line_cost).times("zone_lines").store(share).shift_right(2).store(least)
        self.load(free).shift_right(1).add(share).at_least(least).output("room")
        self.load(0).output("spare").output("last_zone").load(free).subtract(self.credit)
        with self.only(When.NEGATIVE):
            self.corner("more credit than the buffer has room for")
            self.load(share).subtract(self.backlog).at_least(0).output("spare")

        self.load(self.line_cost).times(self.ahead).store(share).shift_right(3).add(self.least_rest).store(
            least
        )
        self.load(self.credit).at_most(free).add(share).at_least(least).store(budget).output("budget")
        self.load(self.smoothed).add(TUNING.margin + _BASE).output("base").load(self.lines_left)
        with self.only(When.ZERO):
            self.load(1).output("last_zone").load(budget).output("room")
            self.load(self.smoothed).add(TUNING.last_margin + _BASE).output("base")

    def _choose_level(self) -> None:
        self.load(self.mapped).output("mapped").jump(with_map := Label(), When.NOT_ZERO)
        for scale in self.scales:
            self.load(self.offsets.element(scale)).output(f"addition{scale}")
            self.load(self.lags.element(scale)).add(self.ahead).output(f"lines_ahead{scale}")
        self.load(2 * len(self.scales)).jump(search := Label())
        self.here(with_map)
        for scale in self.scales:
            self.load(self.changes.element(scale)).output(f"addition{scale}")
        self.load(_BASE - CONTRAST_BIAS).output("base").load(self.map_entries).subtract(self.cursor)
        self.here(search)
        self.output("entries").call("search").subtract(UNIT_CODE).store(self.level).load(self.zone).add(
            self.mapped
        )
        with self.only(When.ZERO):
            self.load(self.level).at_most("coarsest_first").store(self.level)
        self.load(self.level).at_least("finest").store(self.level).add(UNIT_CODE).call("give")
        self.load(self.line_cost).times(self.height).store(self.unspent)

    def _learn_scales(self, cut_short: Label) -> None:
        lines, covered, was_cut, counted = self.lines, self.variable(), self.variable(), Label()
        self.load(0)
        next_scale = self.here()
        self.store(self.scale).output(INDEX).call("count").store(was_cut).jump(counted, When.NOT_ZERO)

        # The zone codes the stripes that fell due in it, and the last zone all that is left.
        self.load(self.lags).add(self.height).store(covered, lines).load(self.lines_left)
        with self.only(When.NOT_ZERO):
            self.load(covered).add(self.leads).at_least(0).shift_right(self.period_octaves)
            self.times(self.periods).store(lines)
        self.load(covered).subtract(lines).store(self.lags)
        self.load(lines).output("entry_lines").output("entry_contrast")
        with self.only(When.NOT_ZERO):
            self._learn_contrast()
            self.load(0).jump(entry := Label())
        self.load(self.scale)
        self.here(entry)
        with self.only(When.ZERO):
            self.load(self.cursor).subtract(MAP_ENTRIES)
            with self.only(When.NEGATIVE):
                self.output("write_entry")
            self.load(self.cursor).add(1).at_most(MAP_ENTRIES + 1).store(self.cursor).output("cursor")

        self.here(counted)
        self.call("counted").load(self.scale).subtract(self.sizes.scales - 1)
        with self.only(When.NOT_ZERO):
            self.load(self.scale).add(1).jump(next_scale)
        self.load(was_cut)
        with self.only(When.NOT_ZERO):
            self.corner("a frame is cut short")
            self.jump(cut_short)

    def _learn_contrast(self) -> None:
        """From the bits of a scale that has `lines`, which are in the accumulator."""
        rows, samples, quarterings, density, cost, contrast, surprise, fall = (
            self.variable() for _ in range(8)
        )
        self.times(self.sizes.bands).store(rows).times("width").store(samples)
        self.load(self.scale).add(self.scale).store(quarterings).add(COST_BITS).output("shift")
        self.load("bits").call("divide", samples).at_most(model.MOST_DENSITY).store(density)
        self.times(rows).shift_right(quarterings).store(cost).load(self.unspent).subtract(cost).store(
            self.unspent
        )

        # The excess is two thirds of a logarithm, which stays positive until the last step.
        self.load(density).subtract(1 << _LINEAR_OCTAVE).jump(coarse := Label(), When.NEGATIVE)
        self.load(density).shift_right(4).add((_LINEAR_OCTAVE - 1) * OCTAVE).jump(excess := Label())
        self.here(coarse)
        self.load(density).at_least(model.LEAST_DENSITY).call("logarithm")
        self.here(excess)
        self.times(43).shift_right(6).subtract(43 * _LINEAR_OCTAVE)
        self.add(self.level).at_most(model.MOST_CONTRAST).store(contrast).add(CONTRAST_BIAS).output(
            "entry_contrast"
        )

        self.load(self.mapped)
        with self.only(When.NOT_ZERO):
            self.load(contrast).add(CONTRAST_BIAS).subtract("mapped_contrast").subtract(self.changes)
            self.store(surprise).at_most(0).store(fall)
            self.load(contrast).subtract(self.level).subtract(fall).add(model.QUIET - 1)
            with self.only(When.NOT_NEGATIVE):
                self.corner("the map's contrasts are corrected")
                self.load(surprise).shift_right(2).add(self.changes).store(self.changes)

        self.load(contrast).subtract(self.smoothed).subtract(self.offsets).store(surprise)
        with self.only(When.NEGATIVE):
            self.load(self.level).subtract("finest")
            with self.only(When.ZERO):
                self.corner("a flat area teaches nothing")
                self.store(surprise)
        self.load(surprise).shift_right(1).add(self.offsets).store(self.offsets)

    def _settle_zone(self) -> None:
        bound = self.variable()
        self.load(0).subtract(self.frame_cost).store(bound)
        self.load(self.credit).add(self.unspent).at_most(self.frame_cost).at_least(bound).store(self.credit)
        self.load(self.buffer_cost).add(self.buffer_cost).store(bound)
        self.load(self.backlog).subtract(self.unspent).at_least(0).at_most(bound).store(self.backlog)
        self.load(self.zone).add(1).at_most(2).store(self.zone)

    def _end_frame(self) -> None:
        bound = self.variable()
        self.load(self.frame_cost).shift_right(2).store(bound)
        self.load(self.debt).subtract(self.credit).at_least(0).at_most(bound).store(self.debt)
        self.load(self.cursor).store(self.map_entries).load(MAP_ENTRIES).subtract(self.cursor).store(bound)
        self.load(HORIZON_LINES).subtract("height").at_most(bound)
        with self.only(When.NOT_NEGATIVE):
            self.load(1).store(self.has_map)
