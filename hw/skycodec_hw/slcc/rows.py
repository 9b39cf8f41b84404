"""The wavelet along the rows."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..pipeline import delay, reg, taps
from . import lifting, widths
from .jobs import has_long, place_layout
from .options import Options


def halves_layout(config: Options, level: int) -> data.StructLayout:
    """One column of both halves of a row, in the engine that ends with `level`."""
    halves = {name: widths.half(config, level, name) for name in "LH"}
    return data.StructLayout({"valid": 1, "place": place_layout(config), **halves})


class _Line:
    """A stage of the pipeline: named values of one column of one row, if `valid`. `rows` rows take turns.

    Gaps may come between columns. A line's last column moves on by itself, in the pause after its job.
    """

    def __init__(self, m: Module, rows: int, valid: Value, values: dict[str, Any]) -> None:
        self.m, self.rows, self.valid, self.values = m, rows, valid, values

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def _delay(self, clocks: int, stage: str) -> None:
        self.values = {
            name: delay(self.m, value, clocks, name=f"{stage}_{name}") for name, value in self.values.items()
        }

    def keep(self, *names: str) -> None:
        """Drop all other values but the place."""
        self.values = {name: self[name] for name in (*names, "place")}

    def step(self, stage: str, clocks: int = 1, **more: Value) -> None:
        """Register everything."""
        self.valid = delay(self.m, self.valid, clocks, reset=True, name=f"{stage}_valid")
        self.values |= more
        self._delay(clocks, stage)

    def _within_reach(self, far: bool) -> Value:
        return self["place"].job.long if far else Value.cast(1)

    def behind(self, value: Value, name: str, *, far: bool = False) -> Value:
        """`value` in the column before. At the left edge it is this one's, as is a `far` tap of the 5/3."""
        with self.m.If(self.valid):
            earlier = taps(self.m, value, self.rows, name=name)[-1]
            inside = taps(self.m, ~self["place"].edge, self.rows, reset=True, name=f"has_{name}")[-1]
        return Mux(inside & self._within_reach(far), earlier, value)

    def ahead(self, name: str, *, far: bool = False) -> Value:
        """Wait for the next column and return this value of it, or the column's own as in `behind`."""
        m, following, stage = self.m, self[name], f"awaiting_{name}"
        in_line = Signal(name=f"{stage}_in_line")
        with m.If(self.valid):
            m.d.sync += in_line.eq(~self["place"].end_of_line)
        move = self.valid | ~in_line
        with m.If(move):
            waiting = delay(m, self.valid, self.rows, reset=True, name=f"{stage}_valid")
            self._delay(self.rows, stage)
        self.valid = move & waiting
        return Mux(~self["place"].edge & self._within_reach(far), following, self[name])


class Rows(wiring.Component):
    """Splits a job's two rows into their low and high halves, at two samples per clock. It cannot be stalled.

    Each column of each band is a word of the odd row and, in the next clock, one of the even row. Ten adders
    serve both filters: the 5/3 is the 13/7 with its near taps in place of the far ones.
    """

    def __init__(self, config: Options, levels: range) -> None:
        self.config, self.levels = config, levels
        super().__init__(
            {
                "valid": In(1),
                "place": In(place_layout(config)),
                "samples": In(data.ArrayLayout(widths.subband(config, levels[-1] - 1, "LL"), 2)),
                "o": Out(halves_layout(config, levels[-1])),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        long = has_long(self.config, self.levels)
        clocks = lifting.latency(long)
        even, odd = self.samples
        line = _Line(m, 2 * self.config.bands, self.valid, {"even": even, "odd": odd, "place": self.place})
        cover(m, "rows: an odd width", self.valid & self.place.lone)
        cover(m, "rows: an even width", self.valid & self.place.edge & ~self.place.lone)

        line.step("near", after=line.ahead("even"))
        far = []
        if long:
            further = line.ahead("after", far=True)
            line.step("far", further=further, before=line.behind(line["even"], "even_before", far=True))
            far = [line["before"], line["further"]]
        near = [line["even"], line["after"]]
        detail = lifting.predict(m, line["odd"], near, far, short=~line["place"].job.long)
        line.keep("even")
        line.step("predicting", clocks - 1)
        line.step("predicted", detail=Mux(line["place"].lone, 0, detail[: len(self.o.H)]).as_signed())

        around = {"after": line.ahead("detail", far=True)} if long else {}
        around["before"] = line.behind(line["detail"], "detail_before")
        if long:
            around["further"] = line.behind(around["before"], "detail_further", far=True)
        line.step("taps", **around)
        far = [line["further"], line["after"]] if long else []
        low = reg(m, lifting.update(m, line["even"], [line["before"], line["detail"]], far), self.o.L.shape())
        line.keep("detail")
        line.step("updating", clocks)

        m.d.comb += [
            self.o.valid.eq(line.valid),
            self.o.place.eq(line["place"]),
            self.o.L.eq(low),
            self.o.H.eq(line["detail"]),
        ]
        return m
