"""The shell around a trivial datapath: registers, framer and packetiser against the model's container."""

import pytest

from skycodec_sim.core_bench import run_compiled, run_core
from skycodec_sim.loopback import Lines, Zones

pytestmark = pytest.mark.hardware

BY_LINE = Lines(bits=12, max_width=40, lanes=2, bus=128)
BY_ZONE = Zones(bits=16, max_width=21, bus=64)


def test_packets_of_known_length_in_two_layers():
    run_core(BY_LINE)


def test_open_ended_packets_and_a_table():
    run_compiled(BY_ZONE, optimise="-O0")


@pytest.mark.slow
@pytest.mark.parametrize("codec", [Lines, Zones])
@pytest.mark.parametrize(("bus", "lanes", "bands"), [(32, 1, 1), (64, 2, 1), (128, 1, 3), (256, 4, 1)])
def test_every_bus_width(codec, bus, lanes, bands):
    run_compiled(codec(bits=10, max_width=32, bus=bus, lanes=lanes, bands=bands), optimise="-O0")
