"""The one-pass controller with each core in the loop, over AXI-Lite."""

from functools import partial

import numpy as np
import pytest

import skycodec
from skycodec import rate
from skycodec.cli import main, simulate
from skycodec.encoding import plan
from skycodec_hw import dct, slcc
from skycodec_hw.config import config_class
from skycodec_hw.core import Top
from skycodec_model.scenes import scene
from skycodec_sim.runner import instrument, run_cocotb

pytestmark = pytest.mark.hardware


def sky_to_city(height, width, bands, bits, seed):
    image = np.atleast_3d(scene(height, width, bands, bits=bits, content="noise", seed=seed))
    image[: height // 3] >>= 3
    return image


# The same cores as in their own benches, so that the builds are shared.
@pytest.mark.parametrize(
    ("config", "options"),
    [
        (dct.Config(bits=10, bands=3, lanes=2, max_width=21), {"bpp": 16}),
        (
            slcc.Config(profile="paper", bits=10, bands=3, lanes=2, max_width=37, levels=2, block_width=16),
            {"bpp": 16, "profile": "paper", "levels": 2, "block": (16, 4)},
        ),
    ],
    ids=["dct", "slcc"],
)
def test_a_host_on_axi_lite_gets_the_rate_and_the_bytes_of_encode(config, options):
    options = {"codec": config.CODEC, "bits": config.bits, "rate_control": "zones", **options}
    options["version"] = config.version
    images = [
        sky_to_city(160, min(config.max_width, 24), config.bands, config.bits, seed) for seed in range(2)
    ]
    plans = [plan.plan(image, **options) for image in images]
    job = {
        "config": config,
        "header": plans[0].header,
        "reserved": plans[0].reserved,
        "images": images,
        "bpp": options["bpp"],
    }
    verilog, _ = instrument(Top(config), own_clock=True)
    report = run_cocotb(verilog, "tests.sim.rate_host", job, seed=0)
    assert report["delay"] == rate.DELAY_ZONES
    frames = [plans[number].write(packets, number) for number, packets in enumerate(report["frames"])]
    assert frames == list(skycodec.encode_sequence(images, **options))
    assert len(set(report["qualities"])) > 5
    # A frame of ten zones leaves the controller less room than a real one.
    assert 8 * len(frames[1]) / images[1][..., 0].size == pytest.approx(options["bpp"], rel=0.1)


@pytest.mark.parametrize(
    ("core", "profile"),
    [
        ("dct", "tuned"),
        ("slcc", "tuned"),
        pytest.param("dct", "paper", marks=pytest.mark.slow),
        pytest.param("slcc", "paper", marks=pytest.mark.slow),
    ],
)
def test_sim_with_a_rate_writes_what_encode_does_in_one_pass(core, profile, tmp_path, monkeypatch):
    if core == "slcc":  # With the width below, this is the build of the core's own tests.
        monkeypatch.setattr(simulate, "Harness", partial(simulate.Harness, optimise="-O0"))
    image, source, out = scene(320, 160), tmp_path / "frame.npy", tmp_path / "frame.sky"
    np.save(source, image)
    options = ["--profile", profile, "--bpp", "2", "--stall", "0.2"] + ["--max-width", "600"] * (
        core == "slcc"
    )
    assert main(["sim", core, str(source), str(out), *options]) == 0
    keywords = {"codec": core, "profile": profile, "bpp": 2, "version": config_class(core)().version}
    assert out.read_bytes() == skycodec.encode(image, rate_control="zones", **keywords)
    assert out.read_bytes() != skycodec.encode(image, **keywords)
