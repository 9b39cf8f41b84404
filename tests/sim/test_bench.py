"""The benches must fail, and say where, when the hardware is wrong."""

import pytest
from amaranth import Module, Signal
from amaranth.lib import data, memory, stream, wiring

from skycodec_hw.cover import cover
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.drivers.wire import Sent, first_difference
from skycodec_sim.runner import BenchError

BEAT = data.StructLayout({"value": range(-128, 128), "last": 1})
FAULTS = ("none", "wrong", "withdraws", "hangs", "uses_ram")


class Faulty(wiring.Component):
    """A wire, with a choice of faults."""

    fault: wiring.In(range(len(FAULTS)))
    i: wiring.In(stream.Signature(BEAT))
    o: wiring.Out(stream.Signature(BEAT))

    def elaborate(self, platform):
        m = Module()
        m.submodules.ram = ram = memory.Memory(shape=8, depth=8, init=[])
        write, read = ram.write_port(), ram.read_port(domain="comb")
        m.d.comb += [write.en.eq(self.fault.all()), read.addr.eq(self.i.payload.value)]
        wiring.connect(m, wiring.flipped(self.i), wiring.flipped(self.o))
        odd_cycle = Signal()
        m.d.sync += odd_cycle.eq(~odd_cycle)
        with m.If((self.fault == FAULTS.index("wrong")) & (self.i.payload.value == -3)):
            m.d.comb += self.o.payload.value.eq(4)
        with m.If(
            ((self.fault == FAULTS.index("withdraws")) & odd_cycle) | (self.fault == FAULTS.index("hangs"))
        ):
            m.d.comb += [self.o.valid.eq(0), self.i.ready.eq(0)]
        with m.If(self.fault == FAULTS.index("uses_ram")):
            m.d.comb += self.o.payload.value.eq(self.i.payload.value ^ read.data)
        cover(m, "a last beat", self.i.valid & self.i.ready & self.i.payload.last)
        return m


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("wrong", r"(?s)beat 3 of o is.*'value': 4.*should be.*'value': -3.*Seed 0.*SKYCODEC_WAVES"),
        ("withdraws", "withdrawn while stalled"),
        ("uses_ram", "beat . of o is"),
        pytest.param("hangs", "nothing moved .* i 0 of 20", marks=pytest.mark.slow),
        ("none", "corners never reached: a last beat"),
    ],
)
def test_the_stream_bench_names_the_fault(fault, message, monkeypatch):
    monkeypatch.delenv("SKYCODEC_SEED", raising=False)
    beats = [{"value": -n} for n in range(20)]
    with pytest.raises(BenchError, match=message):
        run_streams(Faulty(), [Case(fault, {"i": beats}, {"o": beats}, {"fault": FAULTS.index(fault)})])


@pytest.mark.hardware
@pytest.mark.slow
def test_a_waveform_and_junit_are_written_on_request(tmp_path, monkeypatch):
    for name in ("WAVES", "JUNIT"):
        monkeypatch.setenv(f"SKYCODEC_{name}", str(tmp_path))
    run_streams(Faulty(), [Case("one", {"i": [{"last": 1}]}, {"o": [{"last": 1}]})])
    assert "odd_cycle" in next(tmp_path.glob("*.vcd")).read_text()
    assert "<testcase" in next(tmp_path.glob("*.xml")).read_text()


def test_the_first_differing_beat_of_a_core_is_named():
    good = [Sent(bytes(range(16)), 0), Sent(bytes(range(20)), 1)]
    assert first_difference(good, good, 8) == ""
    assert first_difference([good[0], Sent(bytes(range(16)), 1)], good, 8).startswith(
        "beat 4 of m_axis, at byte 16"
    )
    assert "tdest 0 but should have 1" in first_difference([good[0], Sent(good[1].data, 0)], good, 8)
    assert "gave 1 packets but should give 2" in first_difference(good[:1], good, 8)
