import csv
import json
import math
import os
import re

import numpy as np
import pytest

import skycodec
from skycodec import compare, metrics
from skycodec.cli import main
from skycodec.compare import crops
from skycodec.peers.libraries import JpegLs
from skycodec_model.scenes import scene

IMAGE = scene(96, 112)


def run(folder, capsys, *arguments):
    status = main(["compare", *map(str, arguments), "--out", str(folder / "out"), "--json"])
    out, err = capsys.readouterr()
    assert status == 0, err
    with open(folder / "out" / "results.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return json.loads(out), rows, (folder / "out" / "index.html").read_text("utf-8"), err


def test_every_codec_is_measured_or_listed_with_its_reason(tmp_path, capsys):
    np.save(tmp_path / "a.npy", IMAGE)
    summary, rows, page, progress = run(tmp_path, capsys, tmp_path / "a.npy", "--bpp", "1.5,3", "--jobs", "1")
    assert f"{len(compare.CONTENDERS)}/{len(compare.CONTENDERS)}" in progress
    assert [row["codec"] for row in rows[::3]] == list(compare.CONTENDERS)
    for row in rows:
        if row["status"] == "skipped":
            assert row["note"].split("'")[0] in page
            assert not (compare.CONTENDERS[row["codec"]].options and row["mode"] == "lossy")
        elif row["mode"] == "lossless":
            assert (row["psnr"], row["peak_error"]) == ("inf", "0")
        else:
            assert float(row["bpp"]) <= float(row["target_bpp"])
            assert float(row["psnr"]) > 30
            assert min(float(row["encode_msps"]), float(row["decode_msps"])) > 0

    data = skycodec.encode(IMAGE, bpp=1.5)
    assert int(rows[0]["bytes"]) == len(data)
    assert float(rows[0]["psnr"]) == pytest.approx(metrics.psnr(IMAGE, skycodec.decode(data)))
    gains = {standing["codec"]: standing["bd_psnr"] for standing in summary["codecs"]}
    assert gains["jpeg2000"] == 0
    assert gains["split-jpeg"] < gains["slcc-tuned"]
    assert gains["ccsds121"] is None

    assert page.count("<svg") == 2
    shown = sum(row["target_bpp"] == "1.5" and row["status"] == "ok" for row in rows)
    assert page.count("data:image/png") == 2 + 2 * shown
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_names_stay_text_and_a_folder_runs_in_processes(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "=1+<script>{{x}}.npy", scene(32, 32, bits=32))
    np.save(tmp_path / "in" / os.fsdecode(b"\xff.npy"), scene(1, 1, 5))
    (tmp_path / "in" / "notes.txt").write_text("not an image")
    _, rows, page, _ = run(tmp_path, capsys, tmp_path / "in", "--codecs", "ccsds121,jpegls", "--jobs", "2")
    assert {row["image"] for row in rows} == {"'=1+<script>{{x}}.npy", "\\udcff.npy"}
    assert "<script" not in page
    assert "=1+&lt;script&gt;{{x}}.npy" in page
    assert "JPEG-LS holds 16 bits" in page


def test_on_a_dask_cluster(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    np.save(tmp_path / "a.npy", IMAGE)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        where = ("--scheduler", cluster.scheduler_address)
        _, rows, _, _ = run(tmp_path, capsys, tmp_path / "a.npy", "--codecs", "htj2k", "--bpp", "2", *where)
        assert cluster.scheduler.n_tasks == 1
    assert [row["status"] for row in rows] == ["ok", "ok"]


def test_a_lossless_mode_that_is_not_exact_is_not_believed(monkeypatch):
    monkeypatch.setattr(JpegLs, "lossless", lambda peer: peer.encode(2))
    row = compare.compare({"a": IMAGE}, codecs=["jpegls"], rates=[3]).rows[-1]
    assert (row.status, row.note) == ("skipped", "its lossless mode came back with errors of up to 2")


def test_bounds_on_the_error_are_measured_beside_jpeg_ls(tmp_path, capsys):
    np.save(tmp_path / "a.npy", IMAGE)
    options = ("--codecs", "jpegls,jpegxl", "--bpp", "3", "--max-error", "4,1", "--jobs", "1")
    summary, rows, page, _ = run(tmp_path, capsys, tmp_path / "a.npy", *options)
    bounded = [row for row in rows if row["mode"] == "bounded"]
    assert [(row["codec"], row["max_error"], row["peak_error"]) for row in bounded] == [
        ("jpegls", "1", "1"),
        ("jpegls", "4", "4"),
    ]
    assert [size["bpp"] for size in summary["bounded"]] == pytest.approx([float(r["bpp"]) for r in bounded])
    assert "near-lossless JPEG-LS" in page


def test_slcc_is_sized_against_jpeg_ls_at_the_same_bound():
    study = compare.compare({"a": IMAGE}, codecs=["slcc-tuned", "jpegls"], rates=[3], max_errors=[2])
    ours, theirs = len(skycodec.encode(IMAGE, max_error=2)), len(JpegLs(IMAGE).within(2))
    assert study.bounded_sizes()[0].ratio == pytest.approx(ours / theirs)


def test_without_jpeg_2000_another_codec_is_the_anchor():
    study = compare.compare({"wide": scene(64, 64, bits=32)}, codecs=["jpeg2000", "htj2k"], rates=[1, 2])
    assert study.anchor == "htj2k"
    assert math.isclose(study.standings()[0].lossless_ratio, 1)


def test_the_crop_is_where_the_detail_is():
    image = np.zeros((300, 400), np.uint16)
    image[144:240, 240:336] = scene(96, 96, content="noise")
    assert crops.busiest(image) == (240, 144, 96, 96)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.tif"], "missing.tif"),
        (["a.npy", "--codecs", "zip"], "not 'zip'"),
        (["a.npy", "--bpp", "0"], "positive"),
        (["a.npy", "--out", "a.npy"], "not a folder"),
        (["a.npy", "--codecs", "hevc", "--jobs", "1"], "no codec could run"),
    ],
)
def test_refusals(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", scene(8, 8))
    assert main(["compare", "--out", "out", *arguments]) == 1
    assert message in capsys.readouterr().err
