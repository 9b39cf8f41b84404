import numpy as np
import pytest

import skycodec
from skycodec.encoding import model_check
from skycodec_model.dct import transform
from skycodec_model.scenes import scene
from skycodec_model.slcc import codec, wavelet

IMAGE = scene(32, 48)
QUALITIES = [
    {},
    {"step": 64},
    {"step": 64, "lossless": True},
    {"bpp": 4},
    {"bpp": 4, "rate_control": "zones"},
]


@pytest.fixture(autouse=True)
def checked_model(unchecked_model):
    with model_check.suspended(False):
        yield


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [*QUALITIES, {"codec": "dct"}, {"profile": "paper", "bpp": 4}], ids=str)
def test_the_unedited_model_passes(options):
    assert skycodec.encode(IMAGE, engine="model", **options) == skycodec.encode(IMAGE, **options)


@pytest.mark.parametrize("options", [*QUALITIES, {"version": 1}], ids=str)
def test_a_file_that_would_be_misread_is_marked_and_refused(options, monkeypatch):
    monkeypatch.setattr(wavelet, "update", lambda detail, *_: detail >> 2)
    with pytest.warns(model_check.EditedModelWarning, match="the file is marked") as caught:
        data = skycodec.encode(IMAGE, engine="model", **options)
    assert caught[0].filename == __file__
    assert skycodec.info(data)["edited"]
    assert np.abs(skycodec.decode(data, engine="model") - IMAGE.astype(int)).mean() < 400
    for salvage in (False, True):
        with pytest.raises(skycodec.Error, match="edited golden model"):
            skycodec.decode(data, salvage=salvage)


def test_an_edit_of_dct_is_noticed_too(monkeypatch):
    forward, inverse = transform.forward, transform.inverse
    monkeypatch.setattr(transform, "forward", lambda blocks: forward(blocks[:, ::-1]))
    monkeypatch.setattr(transform, "inverse", lambda *arguments: inverse(*arguments)[:, ::-1])
    with pytest.warns(model_check.EditedModelWarning, match="the file is marked"):
        skycodec.encode(IMAGE, "dct", engine="model")


def test_an_edit_of_the_encoder_alone_is_told_and_its_file_stays_readable(monkeypatch):
    quantise = codec.quantise
    monkeypatch.setattr(codec, "quantise", lambda shape, block, *rest: quantise(shape, block & ~255, *rest))
    with pytest.warns(model_check.EditedModelWarning, match="the same pixels"):
        data = skycodec.encode(IMAGE, step=64, engine="model")
    assert np.array_equal(skycodec.decode(data), skycodec.decode(data, engine="model"))
