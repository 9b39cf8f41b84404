"""`skycodec train`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import skycodec
from skycodec.cli import main, train
from skycodec.rate import Table
from skycodec.rate.table_training import fitness
from skycodec.rate.table_training.fitness import Measures, TrainingSet
from skycodec_model.scenes import scene

QUICK = ["--rates", "1,3", "--population", "6", "--generations", "3"]


@pytest.fixture(autouse=True)
def pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flight").mkdir()
    for seed in range(2):
        np.save(f"flight/{seed}.npy", scene(96, 128, 3, seed=seed))
    np.save("gray.npy", scene(200, 300))


def run(capsys, *arguments, out="table.csv"):
    assert main(["train", "--out", out, "--json", *QUICK, *arguments]) == 0
    captured = capsys.readouterr()
    assert "100%" in captured.err
    return Path(out).read_text(), json.loads(captured.out)


def test_equation_5():
    measures = Measures(bpp=1.5, uiq=0.81, psnr=40, colours=10_000)
    assert fitness.fitness(measures, 2) == pytest.approx(0.75 * 0.9 * 40 * 10)
    assert fitness.fitness(measures, 1.499) == 0


def test_the_table_gives_the_rates_that_it_names(capsys):
    _, report = run(capsys, "flight", "--profile", "paper")
    table = Table.of("table.csv")
    images = TrainingSet.of([(np.load(path), 16) for path in sorted(Path("flight").iterdir())], None, "paper")
    for row, entry in zip(report["rates"], table.entries, strict=True):
        assert 0.9 * row["target"] < row["bpp"] <= row["target"]
        assert images.rate(entry.pair) == pytest.approx(entry.bpp, rel=1e-4)
        assert 0.3 * entry.bpp < entry.gray_bpp < entry.bpp
    assert (
        main(["encode", "gray.npy", "gray.sky", "--codec", "dct", "--bpp", "2", "--table", "table.csv"]) == 0
    )
    assert Path("gray.sky").read_bytes() != skycodec.encode(np.load("gray.npy"), codec="dct", bpp=2)


def test_more_generations_are_fitter(capsys):
    short, long = (run(capsys, "flight", "--rates", "2", "--generations", count)[1] for count in ("1", "12"))
    assert long["rates"][0]["fitness"] > short["rates"][0]["fitness"]


def test_the_seed_decides_the_table_and_the_jobs_do_not(capsys):
    table, _ = run(capsys, "flight", "--jobs", "1")
    assert run(capsys, "flight", "--jobs", "3")[0] == table
    assert Table.parse(run(capsys, "flight", "--seed", "1")[0].encode(), "") != Table.parse(
        table.encode(), ""
    )


def test_an_interrupted_run_resumes_to_the_same_table(capsys, monkeypatch):
    whole, _ = run(capsys, "flight", out="whole.csv")
    measure, calls, limit = TrainingSet.measure, [], 20

    def counted(self, pair):
        calls.append(pair)
        if len(calls) > limit:
            raise KeyboardInterrupt
        return measure(self, pair)

    monkeypatch.setattr(TrainingSet, "measure", counted)
    assert main(["train", "flight", "--out", "table.csv", "--jobs", "1", *QUICK]) == 130
    assert not Path("table.csv").exists()
    with Path("table.csv.resume").open("a") as journal:
        journal.write('\n["cut sho')
    stale = Path("table.csv.resume").read_bytes()
    calls, limit = [], math.inf
    table, report = run(capsys, "flight")
    assert table == whole
    assert report["resumed"] >= 12
    assert len(calls) <= 36 - report["resumed"]
    assert not Path("table.csv.resume").exists()
    Path("table.csv.resume").write_bytes(stale)
    assert run(capsys, "gray.npy")[1]["resumed"] == 0, "what was measured on other images must not be used"


def test_gray_images_are_excerpted_and_shifted_to_the_depth(capsys):
    run(capsys, "gray.npy", "--pixels", "16384", out="16.csv")
    run(capsys, "gray.npy", "--pixels", "16384", "--bits", "12", out="12.csv")
    deep, shallow = Table.of("16.csv"), Table.of("12.csv")
    assert (deep.bits, shallow.bits) == (16, 12)
    for one, other in zip(deep.entries, shallow.entries, strict=True):
        assert one.bpp == one.gray_bpp
        assert one.pair.luma.mean / other.pair.luma.mean == pytest.approx(16, rel=0.4)


def test_a_dask_cluster_gives_the_same_table(capsys, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, local_directory=tmp_path, protocol="tcp", **local
    ) as cluster:
        table, _ = run(capsys, "flight", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 10
    assert table == run(capsys, "flight")[0]


@pytest.mark.slow
def test_processes_give_the_same_table(capsys, monkeypatch):
    table, _ = run(capsys, "flight")
    monkeypatch.setattr(train, "_MOST_THREADS", 1)
    assert run(capsys, "flight", "--jobs", "2")[0] == table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.tif --out t.csv", "missing.tif"),
        ("gray.npy --out gray.npy", "also an input"),
        ("gray.npy --out nowhere/t.csv", "does not exist"),
        ("gray.npy --out t.csv --rates 0.001", "a rate of 0.001 bpp is too low: these images take at least"),
        ("gray.npy --out t.csv --rates 0", "each rate must be a positive number, not 0"),
        ("gray.npy --out t.csv --population 1", "population must be at least 4, not 1"),
        ("gray.npy --out t.csv --bits 42", "bits must be from 8 to 41, not 42"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, capsys):
    assert main(["train", *arguments.split()]) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert sorted(path.name for path in Path().iterdir()) == ["flight", "gray.npy"]
