"""`skycodec sim`: the core and the host's part together write what `encode` does."""

import json

import numpy as np
import pytest

import skycodec
from skycodec import files
from skycodec.cli import main, simulate
from skycodec_model.scenes import scene

pytestmark = pytest.mark.hardware


def sim(capsys, core, source, *options):
    out = source.with_suffix(".sky")
    assert main(["sim", core, str(source), str(out), "--json", *map(str, options)]) == 0
    return out.read_bytes(), json.loads(capsys.readouterr().out)


def saved(image, folder):
    np.save(folder / "frame.npy", image)
    return folder / "frame.npy"


def test_a_fixed_step_with_and_without_stalls(tmp_path, capsys):
    image = scene(200, 250)
    data, report = sim(capsys, "dct", saved(image, tmp_path), "--step", 16)
    assert data == skycodec.encode(image, codec="dct", step=16)
    assert report["bit_exact"]
    assert report["samples"] == image.size < report["cycles"] < 1.1 * image.size
    stalled, slower = sim(capsys, "dct", saved(image, tmp_path), "--step", 16, "--stall", 0.3)
    assert stalled == data
    assert slower["cycles"] > 1.3 * image.size


@pytest.mark.parametrize("rate_control", [None, "exact"])
def test_a_rate_is_met_by_zones_unless_told_otherwise(rate_control, tmp_path, capsys):
    image, flags = scene(200, 128), ["--rate-control", rate_control] * bool(rate_control)
    data, _ = sim(capsys, "dct", saved(image, tmp_path), "--bpp", 2, "--profile", "tuned", *flags)
    assert data == skycodec.encode(image, codec="dct", bpp=2, rate_control=rate_control or "zones")


def test_bands_go_through_a_gray_core_each(tmp_path, capsys):
    image = scene(70, 40, 4, signed=True)
    data, report = sim(capsys, "dct", saved(image, tmp_path), "--bpp", 12)
    assert data == skycodec.encode(image, codec="dct", bpp=12, rate_control="zones")
    assert report["options"]["bands"] == 1


def test_a_sequence_keeps_its_metadata_and_rate_state(tmp_path, capsys):
    source = tmp_path / "pages.tif"
    with files.writer(source) as out:
        for seed, height in enumerate((100, 33, 100)):
            out.write(scene(height, 96, seed=seed), {"nodata": 0})
    data, _ = sim(capsys, "dct", source, "--bpp", 4)
    options = ["--codec", "dct", "--bpp", "4", "--rate-control", "zones"]
    assert main(["encode", str(source), str(tmp_path / "soft.sky"), *options]) == 0
    assert data == (tmp_path / "soft.sky").read_bytes()
    assert len(list(skycodec.decode_sequence(data))) == 3


def test_a_difference_from_encode_is_a_failure(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(simulate, "encode_frame", lambda *arguments: b"other")
    assert main(["sim", "dct", str(saved(scene(8, 8), tmp_path)), str(tmp_path / "out.sky"), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["bit_exact"] is False


@pytest.mark.parametrize(
    ("core", "image", "options", "message"),
    [
        ("dct", scene(8, 8), ["--lossless"], "cannot be lossless"),
        ("dct", scene(8, 8), ["--stall", "1"], "stall must be from 0 to 0.99, not 1.0"),
        ("dct", scene(8, 8), ["--stall", "nan"], "not nan"),
        ("dct", scene(8, 8), ["--lanes", "3"], "lanes of the dct core must be one of 1, 2, 4, not 3"),
        ("dct", scene(8, 9), ["--max-width", "8"], "generated for width 8, but the frame has 9"),
        ("dct", scene(1, 65536), [], "from 1 to 65535, not 65536"),
        ("dct", scene(8, 8, bits=40), ["--bits", "40"], "from 8 to 32, not 40"),
        ("slcc", scene(8, 8), ["--step", "4", "--roi", "0,0,4,4"], "cannot code a roi"),
        ("slcc", scene(8, 8, 4), ["--bpp", "4"], "controls the rate of 1 or 3 bands, not 4"),
    ],
)
def test_what_a_core_cannot_do_is_refused(core, image, options, message, tmp_path, capsys):
    assert main(["sim", core, str(saved(image, tmp_path)), str(tmp_path / "out.sky"), *options]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["frame.npy"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bands", "keywords"),
    [
        (1, {"lossless": True, "bpp": 2}),
        (4, {"step": 16, "packet_bytes": 256}),
        (2, {"lossless": True, "step": 16}),
        (3, {"bpp": 3}),
    ],
)
def test_slcc(bands, keywords, tmp_path, capsys):
    image = scene(150, 140, bands) & 0xFFF0
    flags = [f"--{name}" if value is True else f"--{name}={value}" for name, value in keywords.items()]
    data, _ = sim(capsys, "slcc", saved(image, tmp_path), *(flag.replace("_", "-") for flag in flags))
    keywords = keywords | {"colour": False} if bands in (2, 4) else keywords
    assert data == skycodec.encode(image, rate_control="zones" if "bpp" in keywords else None, **keywords)


@pytest.mark.slow
def test_a_waveform_is_written(tmp_path, capsys):
    sim(capsys, "dct", saved(scene(8, 8), tmp_path), "--max-width", 8, "--waves", tmp_path / "run.vcd")
    assert "m_axis_tdata" in (tmp_path / "run.vcd").read_text()
