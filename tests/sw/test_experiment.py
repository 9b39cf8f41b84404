import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from skycodec import Error, encode, experiment
from skycodec.cli import main
from skycodec.experiment import baseline, stages, sweep
from skycodec_model.scenes import scene
from skycodec_model.slcc import wavelet

ROOT = Path(__file__).parents[2]
IMAGE = scene(64, 96)


@pytest.fixture
def no_git(monkeypatch):
    monkeypatch.setattr(baseline, "_git", lambda *_: None)


def test_an_unedited_model_is_level_with_the_product(no_git, tmp_path, capsys):
    np.save(tmp_path / "<b>.npy", scene(80, 112))
    options = ["--out", str(tmp_path), "--bpp", "1,2", "--crop", "96x64", "--jobs", "1", "--json"]
    assert main(["experiment", str(tmp_path / "<b>.npy"), *options]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["identical"]
    assert summary["against"]["product"] == {"bd_psnr": 0, "bd_rate": 0, "lossless_ratio": 1}
    assert abs(summary["against"]["jpeg2000"]["bd_psnr"]) < 5
    assert "moves both curves" in summary["findings"][0]

    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert len(rows) == 3 * 3
    for row in rows:
        assert float(row["bpp"]) == pytest.approx(8 * int(row["bytes"]) / (96 * 64))
        assert not row["target_bpp"] or 0.9 < float(row["bpp"]) / float(row["target_bpp"]) <= 1
    page = (tmp_path / "index.html").read_text("utf-8")
    assert (page.count("<svg"), page.count("<figure>")) == (3, 6)
    assert "&lt;b&gt;.npy" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_an_edit_of_logic_is_decoded_by_the_model_and_called_a_new_format(no_git, monkeypatch):
    monkeypatch.setattr(wavelet, "predict", lambda even, *_: even)
    found = experiment.run({"a": IMAGE}, rates=[1, 2])
    assert -20 < found.gain("product").bd_psnr < -0.1
    assert not found.compatible
    assert not found.inexact
    assert [rate for rate, _ in found.curve("a", "model")] == pytest.approx([1, 2], rel=0.1)


def test_a_lossless_mode_that_is_no_longer_exact_gets_no_size(no_git, monkeypatch):
    forward = wavelet.forward
    monkeypatch.setattr(wavelet, "forward", lambda plane, *rest: forward(plane & ~1, *rest))
    found = experiment.run({"a": IMAGE}, rates=[1, 2])
    assert found.gain("product").lossless_ratio is None
    assert "Lossless coding is not exact: a is off by up to 1." in found.findings()


def test_a_model_that_raises_is_reported_with_its_line(no_git, monkeypatch):
    monkeypatch.setattr(wavelet, "predict", None)
    with pytest.raises(Error, match=r"the model failed at .*wavelet\.py:\d+: TypeError"):
        experiment.run({"a": IMAGE}, rates=[1, 2])


@pytest.mark.parametrize("codec", ["slcc", "dct"])
def test_the_stages_show_where_the_detail_is(codec):
    image = np.full((128, 256), 1000, np.uint16)
    image[80:, 1::2] += scene(48, 128, bits=8, content="noise") // 8 + 200  # Upright stripes, low down.
    found = stages.inspect(image, 16, {"codec": codec, "zone_lines": 16})
    assert found.coefficients.shape == found.indices.shape == found.bits.shape == image.shape
    for subbands in np.abs(found.coefficients), np.abs(found.indices):
        assert subbands[:64, 128:].sum() > 5 * subbands[64:, :128].sum()
    assert found.bits[-8:].mean() > 5 * found.bits[64:72].mean()
    if codec == "slcc":
        size = len(encode(image, step=16, zone_lines=16, engine="fast"))
        assert sum(share.coefficients for share in found.shares) == image.size
        assert 0.8 * size < sum(share.bits for share in found.shares) / 8 < size


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_an_edited_table_does_not_move_the_baseline(tmp_path):
    ((_, unedited, _), *_) = sweep.code(IMAGE, [1, None], {})  # This also compiles what the copy will need.
    for folder in ("model", "sw"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns(".part-*"))
    author = "-c user.name=test -c user.email=test@example.org -c commit.gpgsign=false"
    for command in ("init -q", "add *.py", f"{author} commit -qm unedited"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True)
    with open(tmp_path / "model/skycodec_model/slcc/steps.py", "a") as file:
        file.write("FRACTION_BITS = 1\n")
    np.save(tmp_path / "a.npy", IMAGE)
    done = subprocess.run(
        [
            sys.executable,
            *["-m", "skycodec", "experiment", "a.npy", "--out", ".", "--bpp", "1,2", "--jobs", "1", "--json"],
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(str(tmp_path / name) for name in ("model", "sw"))},
        stdout=subprocess.PIPE,
        check=True,
    )
    summary = json.loads(done.stdout)
    assert (summary["edited"], summary["compatible"]) == (["slcc/steps.py"], False)
    rows = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert next(int(row["bytes"]) for row in rows if row["coder"] == "product") == len(unedited)
    assert "+FRACTION_BITS = 1" in (tmp_path / "index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--bpp", "1"], "two rates"),
        (["--baseline", "no-such-thing"], "neither a folder"),
        (["--baseline", str(ROOT)], "the edited model itself"),
        (["--crop", "0x5"], "whole pixels"),
    ],
)
def test_refusals(arguments, message, tmp_path, capsys):
    assert main(["experiment", "--out", str(tmp_path), "--jobs", "1", *arguments]) == 1
    assert message in capsys.readouterr().err
