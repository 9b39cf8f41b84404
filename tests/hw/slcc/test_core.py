"""The whole core, through its AXI ports."""

import json

import numpy as np
import pytest

import skycodec
from skycodec import cli
from skycodec.cli import simulate
from skycodec_hw.registers import Control
from skycodec_hw.slcc import Config, limits
from skycodec_model.header import PROFILES, Kind, View
from skycodec_model.slcc import chains, parameters
from skycodec_model.stream import read_packet
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.core_bench import run_compiled, run_core
from skycodec_sim.drivers.wire import PATIENCE
from skycodec_sim.frames import Frame, Rerun, video
from skycodec_sim.harness import Harness, run_frames
from skycodec_sim.script import Script
from skycodec_sim.slcc import encode

pytestmark = pytest.mark.hardware

#: One build serves most of these tests.
GRAY = Config(max_width=600)
#: The first row of the datasheet's table.
SMALL = Config(bits=14, max_width=640, layers=1, output_buffer=16384)
QUICK = "-O0"
#: The figures of docs/core-slcc.md.
NARROWEST = 64
CODING_LINES = 8
#: Corners that the benches of single stages hold.
STAGE_CORNERS = ("ans", "bitplane", "pages", "packets", "packer", "wavelet", "lines", "order", "quantiser")


def frame_of(config, height, width, mode, content="noise", quality=0):
    header = stimuli.frame(config, height, width, mode)
    return Frame(stimuli.picture(header, content), header, [quality] * header.zones)


def worst_cases(config):
    """Each level's HH, and the last LL, at an extreme and at the finest step."""
    frames = []
    for level, subband in [*((n, "HH") for n in range(1, min(config.levels, 4) + 1)), (config.levels, "LL")]:
        for mode, sign, quality in (("lossy", 1, 0), (config.modes[-1], -1, 1590)):
            header = stimuli.frame(config, 49, min(49, config.max_width), mode)
            frames.append(Frame(stimuli.worst_case(header, level, subband, sign), header, [quality] * 4))
    return frames


def slow(**options):
    return pytest.param(Config(**options), marks=pytest.mark.slow)


def name(config):
    samples = f"{config.bits}x{config.bands}x{config.lanes}"
    return f"{config.profile}{config.version}-{samples}-{config.max_width}-{config.levels}"


@pytest.mark.parametrize(
    "config",
    [
        Config(profile="paper", bits=10, bands=3, lanes=2, max_width=37, levels=2, block_width=16),
        slow(version=1, bits=10, max_width=37, levels=2, block_width=16),
    ],
    ids=name,
)
def test_scenarios_on_cocotb(config):
    run_core(config, uncovered=(*STAGE_CORNERS, "schedule: a segment", "scan: a block waits for space"))


@pytest.mark.parametrize(
    "config",
    [
        GRAY,
        SMALL,
        slow(profile="paper", layers=1, lanes=2, max_width=90, protect=True),
        slow(bands=3, max_width=150, protect=True),
        slow(version=1, max_width=600),
        slow(profile="paper", max_width=600),
        slow(bands=3, lanes=2, max_width=300, levels=4),
        slow(bits=8, bands=3, max_width=1, levels=1),
        slow(bits=12, lanes=2, max_width=130, levels=8, block_width=16, block_height=16),
        slow(profile="paper", bands=3, max_width=200, levels=7, block_width=64, block_height=64),
        slow(profile="paper", bits=8, lanes=2, max_width=3, levels=3, block_width=1024),
    ],
    ids=name,
)
def test_scenarios_and_worst_cases_on_the_shipped_verilog(config):
    run_compiled(config, optimise=QUICK)
    run_frames(config, worst_cases(config), optimise=QUICK)


@pytest.mark.parametrize(
    ("width", "mode", "quality"), [(NARROWEST, "layered", 1100), (131, "lossless", 0), (513, "lossy", 0)]
)
def test_full_range_noise_never_holds_the_camera_back(width, mode, quality):
    frame = frame_of(GRAY, 40_000 // width, width, mode, quality=quality)
    assert run_frames(GRAY, [frame], optimise=QUICK).input_cycles == frame.image.size


@pytest.mark.slow
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("profile", PROFILES)
def test_nothing_holds_the_camera_back_at_any_width(profile, bands):
    config = Config(profile=profile, bands=bands, max_width=4096)
    rng = np.random.default_rng(0)
    for width in (NARROWEST, 65, 129, 257, 700, 2049, 4096):
        height = 600 if width < 300 else 200 if width < 4096 else 70
        for mode, content, quality in (
            ("lossy", "noise", 0),
            ("layered", "noise", int(rng.integers(600, 1500))),
            ("layered", "impulses", 1100),
        ):
            frame = frame_of(config, height, width, mode, content, quality)
            waits = run_frames(config, [frame]).input_cycles - frame.image.size
            assert waits <= 0, (width, mode, content)


@pytest.mark.slow
def test_a_long_silent_flush_is_not_taken_for_a_hang():
    config = Config(profile="paper", bands=3, lanes=2, max_width=4096)
    run = run_frames(config, [frame_of(config, 48, 4096, "lossy", "black")])
    assert run.cycles - run.input_cycles > PATIENCE


def test_a_packet_ends_at_the_most_blocks_that_its_trailer_can_count():
    header = stimuli.frame(SMALL, 470, 513, "lossy", latency=2048)
    frame = Frame(stimuli.picture(header, "black"), header, [1000] * header.zones)
    coded = encode(frame.image, header, frame.qualities)
    assert chains.Trailer.of(coded.packets[0].payload).blocks == chains.MAX_BLOCKS
    run_frames(SMALL, [Rerun(frame.image, header, frame.qualities, coded)], optimise=QUICK)


def test_a_jammed_sink_loses_nothing():
    frame = frame_of(GRAY, 80, 600, "layered", quality=1000)
    script = Script(GRAY)
    script.stall(0, 0.93)
    script.code([frame])
    with Harness(GRAY, optimise=QUICK) as core:
        core.play(script.steps)
        assert core.input_cycles > frame.image.size, "the jam must reach the camera"


def test_every_line_can_be_decoded_within_the_stated_latency():
    """A flat picture is the worst case: no packet fills up."""
    frame = frame_of(GRAY, 800, NARROWEST, "lossless", "black")
    shape, script = parameters.layout(frame.header), Script(GRAY)
    script.write("control", Control.ENABLE)
    script.set_up(frame)
    script.commit(frame, 0)
    script.step("send", video(GRAY, frame.image))
    # No stripe has more than one block.
    stripes, arrivals = list(shape.schedule()), [np.full(grid.stripes, np.inf) for grid in shape.grids]
    with Harness(GRAY, optimise=QUICK) as core:
        core.play(script.steps)
        start = core.cycle
        while np.isinf(arrivals[0][-1]):
            for packet in (read_packet(sent.data, 0)[0] for sent in core.wait_packets()):
                if packet.kind not in (Kind.FRAME, Kind.END):
                    for stripe in stripes[packet.position :][: chains.Trailer.of(packet.payload).blocks]:
                        arrivals[stripe.grid.resolution][stripe.number] = (core.cycle - start) / NARROWEST

    def wait(line):
        windows = shape.windows(View(0, (0, line, 1, 1), (0,)))
        needed = (grid.covering(window)[0] for grid, window in zip(shape.grids, windows, strict=True))
        return max(lines[stripes[-1]] for lines, stripes in zip(arrivals, needed, strict=True)) - line - 1

    stated = limits.latency_lines(GRAY)
    assert stated < max(map(wait, range(400))) <= stated + CODING_LINES <= chains.latency(shape)


@pytest.mark.parametrize("mode", GRAY.modes)
def test_no_frame_is_larger_than_the_stated_bound(mode):
    for height, width, content in ((1, 1, "noise"), (48, 48, "impulses"), (40, 260, "noise")):
        frame = frame_of(GRAY, height, width, mode, content, quality=1000 * (mode == "layered"))
        script = Script(GRAY)
        script.code([frame])
        with Harness(GRAY, optimise=QUICK) as core:
            core.play(script.steps)
        (packets,) = (arguments[0] for step, *arguments in script.steps if step == "receive")
        size, bound = sum(len(packet.data) for packet in packets), limits.frame_bytes(GRAY, frame.header)
        assert size <= bound
    # Either layer can be the large one, but not both.
    assert size > bound / 2 / parameters.layout(frame.header).layers


@pytest.mark.slow
@pytest.mark.parametrize("stall", [0, 0.3])
@pytest.mark.parametrize("mode", ["lossless", "lossy"])
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(("folder", "lanes"), [("thermal", 1), ("aerial8", 1), ("aerial", 2), ("raw", 2)])
def test_sim_writes_the_file_of_encode_for_the_corpus(
    corpus, tmp_path, capsys, folder, lanes, profile, mode, stall
):
    paths = sorted((corpus / folder).glob("*.tif"))
    assert paths
    for path in paths:
        step = max(int(np.ptp(skycodec.imread(path))) / 300, 3)
        options = ["--profile", profile, *(["--lossless"] if mode == "lossless" else ["--step", str(step)])]
        encoded, simulated = tmp_path / f"{path.stem}.sky", tmp_path / f"{path.stem}.core.sky"
        assert cli.main(["encode", str(path), str(encoded), *options]) == 0
        capsys.readouterr()
        core = ["--lanes", str(lanes), "--max-width", "4096", "--stall", str(stall), "--json"]
        assert cli.main(["sim", "slcc", str(path), str(simulated), *options, *core]) == 0
        assert json.loads(capsys.readouterr().out)["bit_exact"]
        assert simulated.read_bytes() == encoded.read_bytes(), path.name


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"lossless": True}, {"step": 12}, {"bpp": 1}], ids=str)
@pytest.mark.parametrize(("bits", "max_width"), [(14, 640), (16, 2048)])
def test_the_one_layer_cores_write_the_file_of_encode_for_the_gray_corpus(corpus, bits, max_width, keywords):
    folders = ("thermal", "aerial", "aerial8")
    images = [skycodec.imread(path) for folder in folders for path in sorted((corpus / folder).glob("*.tif"))]
    fitting = [
        image.astype(np.uint16)
        for image in images
        if image.ndim == 2 and image.shape[1] <= max_width and not int(image.max()) >> bits
    ]
    assert len(fitting) >= 10
    options = simulate.core_options("slcc", bits=bits, **keywords)
    assert simulate.simulate(fitting, options, max_width=max_width, layers=1, output_buffer=16384).bit_exact
