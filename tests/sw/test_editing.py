"""Partial decoding, `extract`, and the layers apart and together."""

import random

import numpy as np
import pytest

import skycodec
from skycodec import DamageError, Error, channel
from skycodec.stream import reader, views
from skycodec_model.scenes import scene

IMAGE = scene(200, 300, 2)
VIEWS = [
    {"reduce": 2},
    {"region": (270, 170, 21, 9)},
    {"components": [1]},
    {"reduce": 1, "region": (3, 5, 50, 40), "components": [1, 0]},
]


@pytest.fixture(scope="module")
def layered():
    return skycodec.encode(IMAGE, lossless=True, step=200, colour=False)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("codec", ["dct", "slcc"])
def test_a_cut_stream_decodes_to_the_same_view(codec, view):
    data = skycodec.encode(IMAGE, codec, step=20, colour=False, metadata={"flight": 7})
    cut = skycodec.extract(data, **view)
    expected = skycodec.decode(data, **view)
    assert len(cut) < 0.7 * len(data) or (codec, view) == ("dct", {"reduce": 2})
    assert skycodec.info(cut)["shape"] == list(expected.shape)
    for result in (
        skycodec.decode(cut),
        skycodec.decode(cut, **view),
        skycodec.StreamDecoder().push(cut)[0].image,
    ):
        np.testing.assert_array_equal(result, expected, strict=True)


def test_the_shortlist_leaves_the_choice_of_packets_as_it_was(layered, monkeypatch):
    rng, views_asked = random.Random(0), []
    for _ in range(40):
        x, y = rng.randrange(300), rng.randrange(200)
        region = x, y, rng.randint(1, 300 - x), rng.randint(1, 200 - y)
        views_asked.append({"region": region, "reduce": rng.randrange(6), "layers": rng.choice([1, 2])})
    monkeypatch.setattr(views, "MANY_PACKETS", 10**9)
    expected = [skycodec.extract(layered, **view) for view in views_asked]
    monkeypatch.setattr(views, "MANY_PACKETS", 0)
    assert [skycodec.extract(layered, **view) for view in views_asked] == expected
    with pytest.raises(Error, match="from 0 to 5"):
        skycodec.decode(layered, reduce=6)


def test_a_cut_stream_keeps_the_original_coordinates(layered):
    assert skycodec.extract(layered) == layered
    cut = skycodec.extract(layered, region=(100, 50, 80, 60), components=[1])
    again = skycodec.extract(cut, region=(110, 60, 9, 8))
    np.testing.assert_array_equal(skycodec.decode(again), IMAGE[60:68, 110:119, 1:])
    for outside in ({"region": (0, 0, 9, 8)}, {"components": [0]}):
        with pytest.raises(Error, match="cut"):
            skycodec.decode(cut, **outside)
    with pytest.raises(Error, match="at least 2"):
        skycodec.decode(skycodec.extract(layered, reduce=2), reduce=1)


@pytest.mark.parametrize("view", [*VIEWS, {"layers": 1}])
def test_a_partial_decode_reads_only_the_payloads_that_it_needs(layered, view):
    (frame,), ruined = reader.read_frames(layered), bytearray(layered)
    selection = views.Selection.of(**dict.fromkeys(("reduce", "region", "layers", "components")) | view)
    for head in set(frame.heads) - set(selection.heads(frame, selection.view(frame.header))):
        ruined[head.start + 16 : head.end - 4] = bytes(head.end - head.start - 20)
    np.testing.assert_array_equal(skycodec.decode(ruined, **view), skycodec.decode(layered, **view))
    assert skycodec.extract(ruined, **view) == skycodec.extract(layered, **view)
    with pytest.raises(DamageError, match="fails its CRC"):
        skycodec.decode(ruined)


@pytest.mark.parametrize("profile", ["tuned", "paper"])
def test_the_layers_join_to_the_original_bytes(profile):
    options = {"lossless": True, "step": 100, "profile": profile, "metadata": {"flight": 7}}
    data = b"".join(skycodec.encode_sequence([IMAGE, IMAGE[:50]], **options))
    first, second = skycodec.split_layers(data)
    assert first == skycodec.extract(data, layers=1)
    assert [len(first), len(second)] == list(
        np.sum([f["layer_bytes"] for f in skycodec.info(data)["sequence"]], 0)
    )
    preview = skycodec.decode(first, frame=0)
    assert 0 < np.abs(preview.astype(int) - IMAGE).max() < 500
    np.testing.assert_array_equal(preview, skycodec.decode(data, frame=0, layers=1))
    assert skycodec.join(first, second) == data
    # A stored layer 2 may hold frames whose layer 1 never arrived.
    late = skycodec.info(first)["sequence"][1]["offset"]
    np.testing.assert_array_equal(skycodec.decode(skycodec.join(first[late:], second)), IMAGE[:50])


def test_join_refuses_a_second_layer_that_is_foreign_or_incomplete(layered):
    first, second = skycodec.split_layers(layered)
    foreign = skycodec.split_layers(skycodec.encode(IMAGE[::-1], lossless=True, step=200))[1]
    packets = channel.split_packets(second)
    for layers, message in [
        ((first, foreign), "holds no layer 2 for the frame"),
        ((first, second[:-9]), "layer 2: the stream ends"),
        ((first, b"".join(packets[:-1])), "layer 2: the stream ends"),
        ((first, b"".join(packets[:3] + packets[4:])), "layer 2"),
        ((first, b"".join(packets[:4] + packets[3:])), "layer 2"),
        ((second, first), "not of layer 2"),
        ((layered, second), "already has"),
    ]:
        with pytest.raises(Error, match=message):
            skycodec.join(*layers)
    with pytest.raises(Error, match="has one layer"):
        skycodec.split_layers(first)
