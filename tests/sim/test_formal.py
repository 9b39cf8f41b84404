"""Slow, since Yosys compiles itself for minutes on first use."""

import dataclasses

import pytest
from amaranth import Module

from skycodec_hw.streams import Register
from skycodec_sim.formal import CHECKS, run_check

pytestmark = [pytest.mark.hardware, pytest.mark.slow]


class Careless(Register):
    """Takes a beat even while the last one is stalled."""

    def elaborate(self, platform):
        m = Module()
        m.d.comb += self.i.ready.eq(1)
        m.d.sync += [self.o.valid.eq(self.i.valid), self.o.payload.eq(self.i.payload)]
        return m


@pytest.mark.parametrize("name", CHECKS)
def test_the_property_holds(name, tmp_path):
    assert run_check(CHECKS[name], tmp_path)


@pytest.mark.parametrize("name", ["register_handshake", "register_order"])
def test_a_broken_stage_is_caught(name, tmp_path):
    assert not run_check(dataclasses.replace(CHECKS[name], component=lambda: Careless(2)), tmp_path)
