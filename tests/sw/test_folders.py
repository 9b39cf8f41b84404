"""Folders, on the local executor and on a Dask cluster."""

import contextlib
import json
import math
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import skycodec
from skycodec import Error
from skycodec.cli import main
from skycodec.cli.folder_run import convert_folder
from skycodec.runtime import executors
from skycodec_model.scenes import scene

PICTURES = {
    name: scene(30, 40, seed=seed) for seed, name in enumerate(["a.tif", "a.png", "b.pgm", "day 2/c.tif"])
}


@pytest.fixture(autouse=True)
def _flight(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flight/day 2").mkdir(parents=True)
    for name, image in PICTURES.items():
        skycodec.imwrite(Path("flight", name), image)


def report(capsys, *arguments, status=0):
    assert main([*arguments, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_a_folder_goes_there_and_back_past_a_bad_file(capsys):
    Path("flight/bad.tif").write_bytes(b"garbage")
    Path("flight/log.txt").write_text("take-off")
    first = report(capsys, "encode", "flight", "flight/out", status=1)
    assert (set(first["done"]), list(first["failed"]), first["ignored"]) == (
        set(PICTURES),
        ["bad.tif"],
        ["log.txt"],
    )
    assert main(["decode", "flight/out", "back"]) == 0
    assert "4/4" in capsys.readouterr().err
    for name, result in zip(PICTURES, ["a.tif.tif", "a.png.tif", "b.tif", "day 2/c.tif"], strict=True):
        np.testing.assert_array_equal(skycodec.imread(Path("back", result)), PICTURES[name])


def test_a_second_run_does_only_what_is_missing_or_out_of_date(capsys):
    report(capsys, "encode", "flight", "out")
    Path("out/b.sky").unlink()
    os.utime("out/day 2/c.sky", (0, 0))
    again = report(capsys, "encode", "flight", "out")
    assert (list(again["done"]), again["skipped"]) == (["b.pgm", "day 2/c.tif"], ["a.png", "a.tif"])
    assert len(report(capsys, "encode", "flight", "out", "--overwrite")["done"]) == 4


def test_decoding_never_lands_on_the_originals_beside_the_streams(capsys):
    Path("flight/a.sky").write_bytes(skycodec.encode(PICTURES["a.tif"], step=999))
    assert main(["decode", "flight", "flight"]) == 1
    assert "name another folder" in capsys.readouterr().err
    np.testing.assert_array_equal(skycodec.imread("flight/a.tif"), PICTURES["a.tif"])


def test_ignored_files_are_named_and_overviews_and_masks_are_no_pictures(capsys):
    for name in ("a.tif.ovr", "a.tif.msk", ".hidden.tif"):
        skycodec.imwrite(Path("flight", name), np.full((30, 40), 255, np.uint8), format="tiff")
    Path("flight/day 3").symlink_to("day 2")
    assert main(["encode", "flight", "out", "--no-progress"]) == 0
    said = [line.split(": ")[2] for line in capsys.readouterr().err.splitlines() if ": ignored: " in line]
    assert said == [
        ".hidden.tif",
        "a.tif.ovr",
        "day 3/",
        "a.tif.msk, other than as the sidecar of its picture",
    ]
    assert len(list(Path("out").rglob("*.sky"))) == len(PICTURES)


def lossy_conversion(source, target):
    warnings.warn("something was left out", stacklevel=1)
    return {}


def test_each_file_brings_its_own_warnings_back_and_the_filters_are_left_alone():
    before = list(warnings.filters), warnings.showwarning
    with executors.executor(4) as pool:
        done = convert_folder(
            pool, lossy_conversion, Path("flight"), Path("out"), suffix=".sky", wanted=bool, progress=False
        ).done
    assert done == {name: {"warnings": ["something was left out"]} for name in PICTURES}
    assert (warnings.filters, warnings.showwarning) == before


def test_a_folder_run_replaces_no_file_of_another_kind(capsys):
    Path("out").mkdir()
    skycodec.imwrite("out/b.sky", PICTURES["b.pgm"], format="png")
    failed = report(capsys, "encode", "flight", "out", "--overwrite", status=1)["failed"]
    assert list(failed) == ["b.pgm"]
    assert "--force" in failed["b.pgm"]
    assert not report(capsys, "encode", "flight", "out", "--overwrite", "--force")["failed"]


@pytest.mark.parametrize("processes", [False, True])
def test_each_item_comes_back_with_its_result_or_its_exception(processes):
    with executors.executor(2, processes=processes) as pool:
        futures = dict(executors.completed(pool, math.sqrt, [4, -1, 9], progress=False))
    assert (futures[4].result(), futures[9].result()) == (2, 3)
    assert isinstance(futures[-1].exception(), ValueError)
    with pytest.raises(Error, match="at least 1"), executors.executor(0):
        pass


def test_a_folder_is_finished_by_a_cluster_that_loses_a_worker(capsys, tmp_path):
    distributed = pytest.importorskip("distributed")
    Path("mapped").mkdir()
    skycodec.imwrite("mapped/map.tif", PICTURES["a.tif"], {"geotiff": {"pixel_scale": [1.0, 1.0, 0.0]}})
    marker = tmp_path / "a worker died"

    def die_once_while_writing():
        """The first worker to write its second file dies with that file open."""
        from skycodec.encoding import file as encode_file

        write_page, pages = encode_file._write_page, []

        def fatal(*arguments):
            pages.append(arguments)
            if len(pages) == 2:
                with contextlib.suppress(FileExistsError):
                    marker.touch(exist_ok=False)
                    os._exit(1)
            return write_page(*arguments)

        encode_file._write_page = fatal

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    local["worker_dashboard_address"] = "127.0.0.1:0"
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local
    ) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.run(die_once_while_writing)
        address = cluster.scheduler_address
        done = report(capsys, "encode", "flight", "out", "--scheduler", address, "--engine", "model")["done"]
        report(capsys, "encode", "mapped", "streams", "--engine", "model")
        lossy = ["decode", "streams", "back", "--format", "png", "--engine", "model", "--scheduler", address]
        assert main(lossy) == 0
    assert "warning: map.sky: " in capsys.readouterr().err
    assert marker.exists()
    assert set(done) == set(PICTURES)
    outputs = {path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    assert outputs == {skycodec.encode(image) for image in PICTURES.values()}
