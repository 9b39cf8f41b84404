"""The core between a camera that cannot wait and a slow radio, with a fixed step and with RATE."""

from dataclasses import replace

import numpy as np
import pytest

import skycodec
from skycodec_hw.registers import Control
from skycodec_hw.slcc import Config, Rate
from skycodec_model.rate.encoder import Encoder
from skycodec_model.slcc import parameters
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.flight import Link, fly
from skycodec_sim.frames import Frame, Rerun, video
from skycodec_sim.harness import Harness, run_frames
from skycodec_sim.script import Script
from skycodec_sim.slcc import encode, rated

pytestmark = pytest.mark.hardware

#: The first row of the datasheet's table. test_core.py has the same builds.
SMALL = Config(bits=14, max_width=640, layers=1, output_buffer=16384)
GRAY = Config(max_width=600)
QUICK = "-O0"


def steady_frames(height, count, step=16):
    header = stimuli.frame(SMALL, height, 640)
    image, qualities = stimuli.picture(header), [parameters.quality(header, step)] * header.zones
    return [Rerun(image, header, qualities, encode(image, header, qualities))] * count


@pytest.mark.parametrize(("height", "count"), [(137, 3), pytest.param(512, 12, marks=pytest.mark.slow)])
def test_the_camera_never_waits_for_a_radio_a_fifth_faster_than_the_mean(height, count):
    """137 lines end just after a stripe of every level has begun, which needs the most frame blanking."""
    flow = fly(SMALL, steady_frames(height, count, step=64), Link(8, 13, 1.2), optimise=QUICK)
    assert flow.waits == 0
    assert 4096 < flow.buffer_peak <= SMALL.output_buffer + 3072


def test_a_camera_with_too_little_frame_blanking_waits():
    assert fly(SMALL, steady_frames(41, 2, step=1024), Link(8, 4, 100), optimise=QUICK).waits > 0


def scenes(header):
    """A scene twice, then with a band of full-range noise, then flat."""
    terrain, noise = stimuli.picture(header) >> 3, stimuli.picture(header, "noise")
    rows = np.arange(header.height)[:, None, None]
    banded = np.where((rows > header.height // 3) & (rows < 2 * header.height // 3), noise, terrain)
    return [terrain, terrain, banded, 0 * terrain]


@pytest.mark.parametrize(
    ("config", "mode", "options", "rate"),
    [
        (SMALL, "lossy", {}, Rate(256, 1500)),
        (SMALL, "lossy", {"packet_bytes": 256, "zone_lines": 32}, Rate(700, 0, 90)),
        (GRAY, "layered", {}, Rate(300, 1000)),
    ],
)
@pytest.mark.parametrize("stall", [0, 0.4])
def test_with_rate_the_bytes_are_the_models(config, mode, options, rate, stall):
    header, encoder = stimuli.frame(config, 70, 133, mode, **options), Encoder()
    frames = [rated(encoder, image, header, rate) for image in scenes(header)]
    run_frames(config, frames, stall=stall, optimise=QUICK)


def test_a_controller_that_waits_for_a_slow_camera_gets_each_activity_once():
    header, encoder = stimuli.frame(SMALL, 35, 16), Encoder()
    frames = [rated(encoder, image, header, Rate(2000)) for image in scenes(header)[:2]]
    assert fly(SMALL, frames, Link(line_blanking=2500), optimise=QUICK).waits == 0


def test_the_guard_empties_blocks_in_those_scenes():
    header, encoder = stimuli.frame(SMALL, 70, 133), Encoder()
    assert sum(encoder.encode(image, header, 256, 104, 1500).skipped for image in scenes(header)) > 0


def test_rate_takes_over_from_step_and_survives_a_flush():
    header, encoder, rate = stimuli.frame(SMALL, 70, 90), Encoder(), Rate(400)
    image, script = stimuli.picture(header), Script(SMALL)
    fixed = Frame(image, header, [900] * header.zones)
    first = rated(encoder, image, header, rate)
    cut = rated(encoder, image[:37], replace(header, height=37), rate, announced_height=70)
    script.code([fixed, first])
    script.write("control", Control.ENABLE)
    script.send(cut, announced_height=70)
    script.flush()
    script.finish()
    script.code([rated(encoder, image, header, rate), fixed])
    with Harness(SMALL, optimise=QUICK) as core:
        core.play(script.steps)


def test_a_stopped_sink_costs_detail_and_then_frames_but_the_camera_goes_on():
    header = stimuli.frame(SMALL, 64, 400)
    frame, script = Frame(stimuli.picture(header, "noise"), header, [700] * header.zones), Script(SMALL)
    script.write("control", Control.ENABLE | Control.SHED)
    script.set_up(frame)
    script.commit(frame, 0)
    with Harness(SMALL, optimise=QUICK) as core:
        core.play(script.steps)
        core.idle(32)
        core.camera(8, 13)
        core.stall(0, 1)
        for _ in range(3):
            core.send(video(SMALL, frame.image))
        core.wait_sent()
        assert core.waits == 0
        core.expect(core.registers["frames_dropped"].address, 2)
        core.stall(0, 0)
        core.idle(10_000)
        decoded = skycodec.decode(b"".join(packet.data for packet in core.packets()), engine="model")
    error = np.abs(decoded - frame.image[..., 0]).mean(axis=1)
    assert 3 * error[:8].mean() < error[-8:].mean(), "the top keeps its finest details, and the bottom none"


@pytest.mark.slow
def test_with_rate_the_camera_never_waits_for_a_radio_just_faster_than_that():
    header, encoder, rate = stimuli.frame(SMALL, 512, 640), Encoder(), Rate(256, SMALL.output_buffer)
    frames, script = [rated(encoder, image, header, rate) for image in scenes(header)], Script(SMALL)
    script.code(frames)
    first = next(index for index, (step, *_) in enumerate(script.steps) if step == "send")
    with Harness(SMALL, optimise=QUICK) as core:
        core.play(script.steps[:first])
        Link(radio=1.02).start(core, [header], header.width * header.height * rate.rate / (8 * 256))
        core.play(script.steps[first:])
        assert core.waits == 0
