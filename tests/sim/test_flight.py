"""The camera that cannot wait and the radio of constant speed."""

import json

import numpy as np
import pytest

from skycodec.cli import main
from skycodec_hw.dct import Config
from skycodec_model.dct import parameters
from skycodec_model.header import Header
from skycodec_model.scenes import scene
from skycodec_sim import flight
from skycodec_sim.frames import Frame
from skycodec_sim.harness import Harness
from skycodec_sim.script import Script

pytestmark = pytest.mark.hardware

#: The core that `skycodec sim` builds by default, so that its build is shared.
CORE = Config()
WIDTH, HEIGHT, FRAMES = 96, 64, 3


def run(link):
    header = parameters.configure(Header(codec="dct", width=WIDTH, height=HEIGHT, bits=16))
    frame = Frame(
        scene(HEIGHT, WIDTH)[..., None], header, [parameters.quality(header, step=16)] * header.zones
    )
    script = Script(CORE)
    script.code([frame] * FRAMES)
    with Harness(CORE) as core:
        flow = flight.play(core, script, [header] * FRAMES, link)
        return flow, core.input_cycles, core.cycles


def test_the_camera_keeps_its_blanking():
    flow, input_cycles, _ = run(flight.Link(line_blanking=5, frame_blanking=3, radio=3))
    assert (flow.waits, flow.lag) == (0, 0)
    assert input_cycles == (WIDTH + 5) * (FRAMES * HEIGHT + (FRAMES - 1) * 3) - 5


def test_a_slow_radio_fills_the_buffer_and_makes_the_camera_late():
    fast, _, _ = run(flight.Link(radio=3))
    slow, input_cycles, cycles = run(flight.Link(radio=0.25))
    period = (WIDTH + 8) * (HEIGHT + 13)
    assert cycles == pytest.approx(4 * FRAMES * period, rel=0.03)
    assert slow.waits > period
    assert slow.lag == pytest.approx(input_cycles - (FRAMES * period - 13 * (WIDTH + 8)), rel=0.01)
    assert 0 < fast.buffer_peak < slow.buffer_peak <= 2048


def test_sim_reports_the_waits_and_the_peak(tmp_path, capsys):
    np.save(tmp_path / "frame.npy", scene(HEIGHT, WIDTH))
    command = ["sim", "dct", str(tmp_path / "frame.npy"), str(tmp_path / "out.sky"), "--step", "16"]
    command += ["--repeat", str(FRAMES), "--engine", "model", "--json"]
    assert main([*command, "--radio", "3"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["bit_exact"] and report["samples"] == FRAMES * HEIGHT * WIDTH
    assert (report["waits"], report["buffer_peak"]) == (0, run(flight.Link(radio=3))[0].buffer_peak)
    assert main([*command, "--radio", "0"]) == 1
    assert "--radio must be" in capsys.readouterr().err
