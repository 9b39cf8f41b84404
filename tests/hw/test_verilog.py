"""The Verilog writer: it means what the Amaranth means, and a reviewer can read it."""

import operator
import random
import re

import pytest
from amaranth import (
    Array,
    Cat,
    ClockDomain,
    Const,
    EnableInserter,
    Instance,
    Module,
    Mux,
    ResetInserter,
    Shape,
    Signal,
    Value,
)
from amaranth.lib import data
from amaranth.sim import Simulator

from skycodec_hw.config import config_class
from skycodec_hw.core import core_verilog
from skycodec_hw.memories import ram, rom
from skycodec_hw.pipeline import delay, reg
from skycodec_hw.tools import run
from skycodec_hw.verilog import convert, design, text

pytestmark = pytest.mark.hardware

BINARY = [
    getattr(operator, name)
    for name in ("add", "sub", "mul", "and_", "or_", "xor", "eq", "ne", "lt", "le", "gt", "ge")
]
UNARY = ["__invert__", "__neg__", "__abs__", "any", "all", "xor", "bool", "as_unsigned", "as_signed"]


def random_shape(rng):
    return Shape(rng.randint(1, 9), rng.random() < 0.5)


def random_value(rng, pool, depth=2):
    """An expression of every kind, which joins `pool` so that later ones may share it."""
    if not depth or rng.random() < 0.1:
        return rng.choice(pool) if rng.random() < 0.85 else Const(rng.randint(-9, 9))
    a, b = (random_value(rng, pool, depth - 1) for _ in range(2))
    amount, start = b.as_unsigned()[:2], rng.randrange(len(a))
    value = rng.choice(
        [
            *[lambda: rng.choice(BINARY)(a, b)] * 6,
            *[lambda: getattr(a, rng.choice(UNARY))()] * 3,
            lambda: rng.choice((operator.lshift, operator.rshift))(a, rng.choice((amount, rng.randrange(6)))),
            lambda: a[start : rng.randint(start + 1, len(a))],
            lambda: Cat(a, b),
            lambda: Mux(rng.choice(pool), a, b),
            lambda: Cat(a).word_select(amount, rng.randint(1, 3)),
            lambda: Cat(a).bit_select(amount, rng.randint(1, 3)),
            lambda: Const(rng.getrandbits(4), 4).bit_select(amount, 1),
            lambda: Array([a, b, Const(-3)])[amount],
            lambda: a.matches("".join(rng.choice("01--") for _ in a), 0),
        ]
    )()
    value = Value.cast(value)
    pool += [value[:12] if len(value) > 12 else value] * (rng.random() < 0.3)
    return value[:20] if len(value) > 20 else value


def random_statements(rng, m, domain, targets, pool, depth=1):
    for _ in range(3):
        kind = rng.randrange(4 if depth else 2)
        if kind < 2:
            target, index = rng.choice(targets), rng.choice(pool).as_unsigned()[:1]
            parts = [target[rng.randrange(len(target)) :], Cat(target[-1], target[:-1]), target, target]
            m.d[domain] += rng.choice([*parts, target.word_select(index, 2)]).eq(random_value(rng, pool))
        elif kind == 2:
            for arm in (m.If, m.Elif)[: rng.randint(1, 2)]:
                with arm(random_value(rng, pool, 1).as_unsigned()):
                    random_statements(rng, m, domain, targets, pool, depth - 1)
            with m.Else():
                random_statements(rng, m, domain, targets[:1], pool, 0)
        else:
            with m.Switch(Cat(random_value(rng, pool, 1), 0)[:2]):
                for patterns in rng.choice(([(0,), (1, 2), ("--",)], [(3,), (1,), (0,)], [("1-",), (1,)])):
                    with m.Case(*patterns):
                        random_statements(rng, m, domain, targets, pool, 0)


def random_design(seed):
    """A top module whose children read each other, with one input and one output."""
    rng, top, source = random.Random(seed), Module(), Signal(64, name="source")
    signals = [source[start : start + rng.randint(1, 8)] for start in range(0, 64, 8)]
    signals += [each.as_signed() for each in signals[:4]]
    results = []
    for _ in range(3):
        m, pool = Module(), [*signals, *rng.sample(results, min(len(results), 4))]
        layout = data.StructLayout({"low": random_shape(rng), "high": data.ArrayLayout(2, 2)})
        for domain in ("comb", "sync"):
            targets = [Signal(random_shape(rng), init=0), Signal(5, init=21), Signal(layout).as_value()]
            random_statements(rng, m, domain, targets, pool + targets * (domain == "sync"))
            direct = [Signal(random_shape(rng)) for _ in range(8)]
            m.d[domain] += [each.eq(random_value(rng, pool)) for each in direct]
            results += [*targets, *direct]
        top.submodules += rng.choice(
            (lambda m: m, EnableInserter(source[7]), ResetInserter(source[:3] == 0))
        )(m)
    write, read = ram(top, "store", 8, 4, lanes=2)
    table = rom(top, "table", 6, [rng.getrandbits(6) for _ in range(8)])
    top.d.comb += Cat(write.addr, write.en, write.data, read.addr, table.addr).eq(source)
    result = Signal(len(Cat(results)) + 14, name="result")
    top.d.comb += result.eq(Cat(results, read.data, table.data))
    return top, [source, result]


BENCH = """module bench;
reg clk = 0, rst = 1; reg [63:0] source = 0, sources [0:{last}]; wire [{top}:0] result; integer n;
ours dut (.clk(clk), .rst(rst), .source(source), .result(result));
initial begin
  $readmemh("sources.hex", sources);
  for (n = 0; n <= {last}; n = n + 1) begin
    source = sources[n]; rst = n % 50 == 0;
    #1 $display("%b", result); clk = 1; #1 clk = 0;
  end
end
endmodule
"""
#: Clocks for the RAM to be filled.
WARM_UP = 60


def simulated(top, source, result, sources):
    outer, seen = Module(), []
    outer.domains.sync = domain = ClockDomain()
    outer.submodules.top = top

    async def bench(context):
        for cycle, value in enumerate(sources):
            context.set(source, value)
            context.set(domain.rst, cycle % 50 == 0)
            seen.append(f"{context.get(result):0{len(result)}b}")
            context.set(domain.clk, 1)
            context.set(domain.clk, 0)

    simulator = Simulator(outer)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 60))])
def test_random_designs_behave_as_in_amaranths_simulator(seed, tmp_path):
    rng = random.Random(seed)
    sources = [rng.getrandbits(64) for _ in range(200)]
    top, ports = random_design(seed)
    (tmp_path / "ours.v").write_text(text.file(design.read(top, "ours", ports)))
    (tmp_path / "sources.hex").write_text("".join(f"{value:x}\n" for value in sources))
    (tmp_path / "bench.v").write_text(BENCH.format(top=len(ports[1]) - 1, last=len(sources) - 1))
    run("Icarus", ["iverilog", "-o", "bench", "ours.v", "bench.v"], tmp_path)
    seen = run("Icarus", ["vvp", "-n", "bench"], tmp_path).split()
    top, ports = random_design(seed)
    assert seen[WARM_UP:] == simulated(top, *ports, sources)[WARM_UP:]


def test_registers_are_named_after_their_variables_or_what_they_hold():
    m = Module()
    left, right, enable, out = Signal(4), Signal(4), Signal(), Signal(6)
    kept = Signal(4)
    # The sum is late.
    m.d.sync += kept.eq(Mux(enable, left, kept))
    m.d.comb += out.eq(reg(m, left + right) + delay(m, kept, 2))
    for port, name in ((left, "left"), (right, "right"), (enable, "enable"), (out, "out")):
        port.name = name
    verilog = convert(m, "top", [left, right, enable, out])
    assert re.findall(r"reg +\S+ +(\w+)", verilog) == ["kept", "left_plus_right", "kept_d1", "kept_d2"]
    words = " ".join(verilog.split())
    assert "// The sum is late. if (enable) begin kept <= left; end" in words
    assert "if (rst) begin kept <= 4'd0; end" in words


def test_a_design_with_a_vendors_cell_still_converts():
    m, pin = Module(), Signal(name="pin")
    m.submodules.pll = Instance("EHXPLLL", o_LOCK=pin)
    assert "EHXPLLL" in convert(m, "top", [pin])


@pytest.mark.parametrize("core", ["dct", "slcc"])
def test_a_core_passes_review(core):
    verilog = core_verilog(config_class(core)(bits=14, max_width=640, protect=True))
    code = re.sub(r"//.*", "", verilog)
    modules = re.findall(r"^(.*)\nmodule (\w+)", verilog, re.M)
    assert len(modules) > 20
    assert [name for above, name in modules if not re.match(r"// (?!Part of)", above)] == []
    assert not re.search(r"[\\]|\$(?!signed)|\binitial\b|@ ?\(?\*", code)

    declared = re.findall(r"\b(?:reg|wire) +(?:\[\S+\] +)?(\w+)", code)
    meaningless = (
        r"(_?\d+_?|delayed|signal|register|result_n\d+|unnamed\w*|constant_\w+|is_\d\w*|tmp)(_[nd]\d+)*"
    )
    assert [name for name in declared if re.fullmatch(meaningless, name) or len(name) > 64] == []

    # Whatever has a power-up value is also reset, in an `if`, and no reset goes through an expression.
    for module in re.findall(r"^module .*?^endmodule", code, re.M | re.S):
        resets = "".join(re.findall(r"^ {8}if \(rst\) begin\n(.*?)^ {8}end", module, re.M | re.S))
        assert set(re.findall(r"\breg\b.* (\w+) = ", module)) == set(re.findall(r"(\w+) <=", resets))
    assert not re.search(r"(<=|assign \w+ =)[^;]*\brst\b", code)
    assert not re.search(r"\b(\w+) <= [^;?]*\? (\1 :[^;?]*|[^;?]*: \1);", code)
