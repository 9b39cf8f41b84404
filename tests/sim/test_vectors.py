"""The exported bench in Icarus, where RAM starts as X."""

import random
import re
import shutil

import numpy as np
import pytest

from skycodec.cli import main
from skycodec_hw.config import config_class
from skycodec_model.errors import Error
from skycodec_model.scenes import scene
from skycodec_sim import vectors
from skycodec_sim.scenarios import SCENARIOS
from skycodec_sim.script import Script

pytestmark = [pytest.mark.hardware, pytest.mark.skipif(not shutil.which("iverilog"), reason="needs iverilog")]


def export(core, folder, *options):
    np.save(folder / "frame.npy", scene(19, 13))
    command = [
        "vectors",
        core,
        str(folder / "frame.npy"),
        "--out",
        str(folder),
        "--max-width",
        "16",
        *options,
    ]
    assert main(command) == 0
    return config_class(core)()


def forget_power_up_values(path):
    """As a tool may that ignores them."""
    verilog, count = re.subn(r"(\breg\b.*) = \w+'\w+", r"\1", path.read_text())
    assert count > 100
    assert not re.search(r"\binitial\b|\breg\b[^;,\n]* = ", re.sub(r"//.*|\(\*.*\*\)", "", verilog))
    path.write_text(verilog)


@pytest.mark.parametrize("core", ["dct", "slcc"])
def test_the_bench_passes_with_no_x_and_no_power_up_values(core, tmp_path):
    config = export(core, tmp_path, "--step", "16", "--stall", "0.2", "--protect")
    forget_power_up_values(tmp_path / f"{config.top}.v")
    assert vectors.run_icarus(config, tmp_path).startswith("PASS: 247 beats in")

    expected = tmp_path / f"{config.top}_expected.hex"
    lines = expected.read_text().splitlines()
    lines[3] = lines[3][:-1] + ("0" if lines[3][-1] != "0" else "1")
    expected.write_text("\n".join(lines))
    with pytest.raises(Error, match="FAIL: beat 2 of m_axis"):
        vectors.run_icarus(config, tmp_path)


@pytest.mark.slow
def test_the_bench_sees_an_x(tmp_path):
    config = export("dct", tmp_path)
    bench = tmp_path / f"{config.top}_tb.v"
    bench.write_text(bench.read_text().replace(".m_axis_tdest(m_tdest)", ".m_axis_tdest()"))
    with pytest.raises(Error, match="FAIL: an output is X or Z"):
        vectors.run_icarus(config, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("core", ["dct", "slcc"])
@pytest.mark.parametrize("options", [{}, {"profile": "paper", "bands": 3, "lanes": 2, "bits": 10}])
def test_the_scenarios_pass_in_four_states(core, options, tmp_path):
    config = config_class(core)(max_width=24, **options)
    script = Script(config)
    for name in ("smallest_and_widest", "extremes_back_to_back", "camera_faults", "strips"):
        SCENARIOS[name](script, random.Random(name))
    for name, text in vectors.files(script).items():
        (tmp_path / name).write_text(text)
    forget_power_up_values(tmp_path / f"{config.top}.v")
    assert vectors.run_icarus(config, tmp_path).startswith("PASS")
