from argparse import Namespace

import skycodec
from skycodec_model.scenes import scene
from tools.bench import common, scaling, throughput


def test_tiles_do_not_repeat_where_a_dictionary_coder_would_find_them():
    source = scene(256, 256)
    options = {"codec": "dct", "step": common.step_for(source, 2, codec="dct")}
    tiled = common.tile(source, 300, 2048)
    assert tiled.shape == (300, 2048)
    assert 1.8 < common.bpp(skycodec.encode(tiled, **options), tiled) < 2.2


def test_a_missed_target_is_marked(monkeypatch, capsys):
    monkeypatch.setattr(throughput, "picture", lambda name: scene(64, 64))
    monkeypatch.setitem(throughput.TARGETS, ("dct", "paper"), (1e9, 0))
    monkeypatch.setitem(throughput.TARGETS, ("dct", "tuned"), (0, 0))
    throughput.peers(Namespace(codecs=["dct"], megapixels=0.01, repeats=1))
    missed = [line for line in capsys.readouterr().out.splitlines() if "MISSED" in line]
    assert len(missed) == len(common.GRAY) and all("| paper |" in line for line in missed)


def test_threads_are_judged_in_every_cell(monkeypatch, capsys):
    monkeypatch.setattr(scaling, "picture", lambda name: scene(64, 64))
    monkeypatch.setattr(scaling, "TWO_THREADS", 1e9)
    scaling.threads(Namespace(codecs=["dct"], megapixels=0.01, repeats=1))
    assert capsys.readouterr().out.count("MISSED") == 8
