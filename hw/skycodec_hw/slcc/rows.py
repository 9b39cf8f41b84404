"""The wavelet along the rows of one level."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.geometry import is_long

from ..cover import cover
from ..pipeline import delay, reg
from . import lifting, widths
from .colour import FLAGS, samples_layout
from .options import Options


def halves_layout(config: Options, level: int) -> data.StructLayout:
    """One column of both halves of a row."""
    halves = {name: widths.half(config, level, name) for name in "LH"}
    return data.StructLayout({**halves, "edge": 1, "end_of_line": 1, "end_of_frame": 1})


class _Line:
    """A stage of the pipeline: named values of one column and band, if `valid`.

    Gaps may come anywhere. A line's last column moves on by itself, so no clock is lost between lines.
    """

    def __init__(self, m: Module, bands: int, valid: Value, values: dict[str, Value]) -> None:
        self.m, self.bands, self.valid, self.values = m, bands, valid, values

    def __getitem__(self, name: str) -> Value:
        return self.values[name]

    def step(self, clocks: int = 1, **more: Value) -> None:
        """Register everything."""
        self.valid = delay(self.m, self.valid, clocks, reset=True)
        self.values = {name: delay(self.m, value, clocks) for name, value in (self.values | more).items()}

    def behind(self, value: Value) -> Value:
        """`value` in the column before, which at the left edge is this one."""
        with self.m.If(self.valid):
            earlier = delay(self.m, value, self.bands)
            inside = delay(self.m, ~self["edge"], self.bands, reset=True)
        return Mux(inside, earlier, value)

    def ahead(self, name: str) -> Value:
        """Wait for the next column and return this value of it. At the right edge it is the column's own."""
        m, following = self.m, self[name]
        in_line = Signal()
        with m.If(self.valid):
            m.d.sync += in_line.eq(~self["end_of_line"])
        move = self.valid | ~in_line
        with m.If(move):
            waiting = delay(m, self.valid, self.bands, reset=True)
            self.values = {key: delay(m, value, self.bands) for key, value in self.values.items()}
        self.valid = move & waiting
        return Mux(self["edge"], self[name], following)


class Rows(wiring.Component):
    """Splits each row into its low and high half. It takes a beat in any clock, and cannot be stalled."""

    def __init__(self, config: Options, level: int, lanes: int) -> None:
        self.config, self.level, self.lanes = config, level, lanes
        super().__init__(
            {
                "i": In(samples_layout(widths.subband(config, level - 1, "LL"), lanes)),
                "i_valid": In(1),
                "o": Out(halves_layout(config, level)),
                "o_valid": Out(1),
            }
        )

    def _pairs(self, m: Module) -> _Line:
        """An even sample and the odd one after it."""
        bands, flags = self.config.bands, {name: self.i[name] for name in FLAGS}
        if self.lanes == 2:
            even, odd = self.i.samples
            return _Line(m, bands, self.i_valid, flags | {"even": even, "odd": odd})
        (sample,) = self.i.samples
        # A ring that inverts: its last bit changes after every `bands` beats.
        ring = Signal(bands)
        is_odd = ring[-1]
        with m.If(self.i_valid):
            m.d.sync += ring.eq(Mux(self.i.end_of_line, 0, Cat(~is_odd, ring)))
            earlier = delay(m, sample, bands)
        values = {"even": Mux(is_odd, earlier, sample), "odd": sample, "lone": ~is_odd}
        line = _Line(m, bands, self.i_valid & (is_odd | self.i.edge), flags | values)
        line.step()
        return line

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        long, layout = is_long(self.config.profile, self.level), halves_layout(self.config, self.level)
        clocks = lifting.latency(long)
        line = self._pairs(m)
        cover(m, "rows: an odd width", line.valid & line["lone"])
        cover(m, "rows: an even width", line.valid & line["edge"] & ~line["lone"])

        line.step(after=line.ahead("even"))
        if long:
            line.step(further=line.ahead("after"), before=line.behind(line["even"]))
        far = [line["before"], line["further"]] if long else []
        detail = lifting.predict(m, line["odd"], [line["even"], line["after"]], far)
        line.values = {name: line[name] for name in ("even", *FLAGS)}
        line.step(clocks - 1)
        line.step(detail=Mux(line["lone"], 0, detail[: layout["H"].width]).as_signed())

        more = {"after": line.ahead("detail")} if long else {}
        more["before"] = line.behind(line["detail"])
        if long:
            more["further"] = line.behind(more["before"])
        line.step(**more)
        far = [line["further"], line["after"]] if long else []
        low = reg(
            m, lifting.update(m, line["even"], [line["before"], line["detail"]], far), layout["L"].shape
        )
        line.values = {name: line[name] for name in ("detail", "edge", "end_of_line", "end_of_frame")}
        line.step(clocks)

        m.d.comb += [
            self.o_valid.eq(line.valid),
            self.o.L.eq(low),
            self.o.H.eq(line["detail"]),
            self.o.edge.eq(line["edge"]),
            self.o.end_of_line.eq(line["end_of_line"]),
            self.o.end_of_frame.eq(line["end_of_frame"]),
        ]
        return m
