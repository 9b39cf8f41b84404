import random

import pytest
from amaranth import Module
from amaranth.lib import stream, wiring

from skycodec_hw.streams import Fifo, Register, Skid, chain
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware

STAGES = {
    "register": (lambda: Register(12), 1),
    "skid": (lambda: Skid(12), 1),
    "fifo4": (lambda: Fifo(12, 4), 3),
    "fifo5": (lambda: Fifo(12, 5), 3),
    "fifo32": (lambda: Fifo(12, 32), 3),
}


class SideBySide(wiring.Component):
    """All the primitives in one build."""

    def __init__(self):
        port = stream.Signature(12)
        super().__init__(
            {f"{name}_i": wiring.In(port) for name in STAGES}
            | {f"{name}_o": wiring.Out(port) for name in STAGES}
        )

    def elaborate(self, platform):
        m = Module()
        for name, (make, _) in STAGES.items():
            chain(m, getattr(self, f"{name}_i"), make(), getattr(self, f"{name}_o"))
        return m


def test_primitives_keep_order_at_one_beat_per_clock():
    beats = random.Random(0).choices(range(4096), k=200)
    cycles = run_streams(
        SideBySide(), [Case(name, {f"{name}_i": beats}, {f"{name}_o": beats}) for name in STAGES]
    )
    assert cycles == {name: len(beats) + latency for name, (_, latency) in STAGES.items()}
