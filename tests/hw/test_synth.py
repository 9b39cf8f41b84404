"""Slow, since the synthesis tools compile themselves for minutes on first use."""

import json

import pytest

from skycodec.cli import main
from skycodec.cli.simulate import core_frames, core_options
from skycodec_hw.streams import Fifo
from skycodec_hw.synth import place
from skycodec_model.scenes import scene
from skycodec_sim.netlist import run_netlist
from skycodec_sim.vectors import script_for

pytestmark = [pytest.mark.hardware, pytest.mark.slow]


def test_a_component_is_placed_and_timed():
    report = place(Fifo(18, 1024))
    assert (report.block_ram, report.multipliers) == (1, 0)
    assert 20 < report.lut4 < 200
    assert 100 < report.mhz < 500
    assert " ns " in report.critical_path


@pytest.mark.parametrize("core", ["dct", "slcc"])
@pytest.mark.parametrize("family", ["ecp5", "xc7"])
def test_rams_and_multipliers_are_inferred(core, family, capsys):
    assert main(["synth", core, "--family", family, "--no-route", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["block_ram"] > 8
    assert report["multipliers"] > 0
    assert report["ff"] < 16 * 2048, "no line of samples can be in flip-flops"


@pytest.mark.parametrize(("core", "lanes"), [("dct", 4), ("slcc", 2)])
def test_the_netlist_gives_the_bytes_of_the_model(core, lanes, tmp_path):
    """These are cores that `make synth` builds, so their netlists may be in the cache."""
    config, frames = core_frames([scene(18, 21, content="noise")], core_options(core, step=3), lanes=lanes)
    assert run_netlist(script_for(config, frames, stall=0.1), tmp_path).startswith("PASS")
