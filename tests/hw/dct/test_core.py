"""The whole core, through its AXI ports."""

import dataclasses

import numpy as np
import pytest

import skycodec
from skycodec import dct as fast
from skycodec_hw.dct import Config
from skycodec_model.dct import codec, parameters
from skycodec_model.header import PROFILES, Header
from skycodec_model.scenes import scene
from skycodec_model.stream import write_frame
from skycodec_sim.core_bench import run_compiled, run_core
from skycodec_sim.dct_stimuli import worst_case_blocks
from skycodec_sim.frames import Frame
from skycodec_sim.harness import Harness, run_frames
from skycodec_sim.script import Script

#: Corners that the benches of single stages hold.
STAGE_CORNERS = ("rle:", "zone: the end mark", "packer:")


def frame_of(image, step=parameters.MIN_STEP, *, bits=16, zone_lines=64, profile="tuned", **options):
    image = np.atleast_3d(image)
    height, width, bands = image.shape
    header = Header(
        codec="dct",
        profile=profile,
        width=width,
        height=height,
        bands=bands,
        bits=bits,
        signed=image.dtype.kind == "i",
        itemsize=image.dtype.itemsize,
        zone_lines=zone_lines,
    )
    header = parameters.configure(header, **options)
    return Frame(image, header, [parameters.quality(header, step)] * header.zones)


def worst_case(config):
    """Every coefficient at both its extremes. In colour, green against magenta takes chroma there."""
    column = worst_case_blocks(config.bits).reshape(-1, 8, 1)
    image = np.concatenate([column, ~column, column], axis=2) if config.bands == 3 else column
    return [frame_of(image, bits=config.bits, profile=profile, rounding="nearest") for profile in PROFILES]


@pytest.mark.hardware
def test_colour_core_on_cocotb():
    run_core(Config(bits=10, bands=3, lanes=2, max_width=21), uncovered=(*STAGE_CORNERS, "zone: the FIFO"))


@pytest.mark.hardware
@pytest.mark.parametrize(
    "config",
    [
        Config(lanes=4),
        Config(bits=32, max_width=9, profile="paper"),
        *(
            pytest.param(Config(bits=bits, bands=bands, lanes=lanes, max_width=width), marks=pytest.mark.slow)
            for bits, bands, lanes, width in [
                (8, 1, 2, 1),
                (8, 3, 1, 40),
                (12, 1, 1, 8),
                (16, 3, 4, 3),
                (17, 1, 2, 100),
                (18, 1, 4, 64),
                (24, 3, 1, 17),
                (32, 3, 4, 33),
            ]
        ),
    ],
    ids=lambda config: f"{config.bits}x{config.bands}x{config.lanes}x{config.max_width}",
)
def test_scenarios_worst_cases_and_a_jammed_sink_on_the_shipped_verilog(config):
    run_compiled(config)
    if config.max_width >= 8:
        run_frames(config, worst_case(config))

    # The FIFO must hold all that is under way when the sink stops, at a full word per clock.
    noise = scene(
        4096 // config.max_width + 8, config.max_width, config.bands, bits=config.bits, content="noise"
    )
    script = Script(config)
    script.stall(0, 0.99)
    script.code([frame_of(noise, bits=config.bits, zone_lines=4080)])
    with Harness(config) as harness:
        harness.play(script.steps)


@pytest.mark.hardware
@pytest.mark.parametrize("lanes", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_noise_at_the_finest_step_never_holds_the_camera_back(lanes):
    frames = [frame_of(scene(64, 2048, content="noise", seed=seed)) for seed in range(3)]
    timing = run_frames(Config(lanes=lanes), frames)
    assert timing.input_cycles == 3 * 64 * 2048 // lanes


@pytest.mark.hardware
def test_a_frame_has_left_eight_lines_after_its_last_pixel():
    timing = run_frames(Config(lanes=4), [frame_of(scene(24, 2048), step=16)])
    assert 7 * 512 < timing.cycles - timing.input_cycles < 7 * 512 + 200


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": 12}, "generated for bits 16, but the frame has 12"),
        ({"colour": False}, "only with the colour transform"),
    ],
)
def test_a_frame_that_the_core_cannot_code_is_refused(change, message):
    header = dataclasses.replace(frame_of(scene(8, 8, 3)).header, **change)
    with pytest.raises(skycodec.Error, match=message):
        Config(bands=3).frame_values(header)


@pytest.mark.slow
@pytest.mark.hardware
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("folder", ["thermal", "aerial", "aerial8", "raw"])
def test_model_host_code_and_core_agree_on_the_corpus(corpus, folder, profile):
    paths = sorted(path for path in (corpus / folder).iterdir() if path.suffix in (".tif", ".png"))
    assert paths
    for path in paths:
        image = skycodec.imread(path)
        bits = 8 * image.dtype.itemsize
        frame = frame_of(image, max(int(np.ptp(image)) / 256, 8), bits=bits, profile=profile)
        header = frame.header
        # This raises unless the core's bytes are the model's unpacked zones.
        run_frames(Config(bits=bits, bands=header.bands, lanes=4, max_width=8192), [frame])
        arguments = frame.image, header, frame.qualities
        packed = [fast.pack(header, packet) for packet in codec.encode_unpacked(*arguments)]
        for packets in (codec.encode(*arguments), fast.encode(*arguments)):
            assert write_frame(header, packets) == write_frame(header, packed), path.name
