"""Pictures through a bad link, down to their pixels: nothing is wrong without being reported."""

import dataclasses
import json
import os
import random
import subprocess
import sys
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skycodec
from skycodec import (
    DamageError,
    DamageWarning,
    Error,
    LimitError,
    Limits,
    StreamDecoder,
    StreamEncoder,
    files,
)
from skycodec.cli import main
from skycodec.stream import container, reader
from skycodec.stream.signature import signature
from skycodec_model import signature as model
from skycodec_model.header import OPEN_HEIGHT, Header, Kind, Packet
from skycodec_model.scenes import scene

pytestmark = pytest.mark.filterwarnings("ignore::skycodec.DamageWarning")

IMAGE = scene(96, 80)
OTHER = IMAGE[::-1].copy()
MODES = {
    "dct": {"codec": "dct", "step": 20, "zone_lines": 16},
    "lossless": {"packet_bytes": 1024},
    "layered": {"step": 200, "lossless": True, "packet_bytes": 1024},
    "paper": {"profile": "paper", "step": 32, "levels": 2},
}
VIEWS = [{}, {"reduce": 1}, {"region": (5, 40, 60, 30)}]


def packets(image, **options):
    return list(skycodec.packets(skycodec.encode(image, **options)))


def salvage(arrival, **view):
    return list(skycodec.decode_frames(b"".join(arrival), salvage=True, **view))


def is_honest(frame, pictures):
    """Outside its damaged areas, it is one of these pictures."""
    kept = ~frame.mask()
    return any(p.shape == frame.image.shape and np.array_equal(p[kept], frame.image[kept]) for p in pictures)


@dataclasses.dataclass(repr=False)
class Sent:
    first: list
    second: list
    foreign: list
    #: For each of the VIEWS, the pictures that a frame may show.
    clean: list


@pytest.fixture(scope="module", params=MODES)
def sent(request):
    """A sequence of two frames, and a third picture that was encoded apart and so has the first one's identity."""
    options = MODES[request.param]
    frames = [
        *skycodec.encode_sequence([IMAGE, OTHER], **options),
        skycodec.encode(IMAGE[:, ::-1], **options),
    ]
    layers = [None, 1] if request.param == "layered" else [None]
    clean = [[skycodec.decode(data, layers=n, **view) for data in frames for n in layers] for view in VIEWS]
    return Sent(*(list(skycodec.packets(data)) for data in frames), clean)


@settings(max_examples=40)
@given(st.randoms(use_true_random=True), st.sampled_from([0, 0.1, 0.4]), st.booleans(), st.integers(0, 2))
def test_no_loss_reordering_repeat_or_foreign_packet_gives_a_wrong_pixel_unreported(
    sent, rng, loss, shuffled, view
):
    first, second, foreign, clean = sent.first, sent.second, sent.foreign, sent.clean
    arrival = [packet for packet in first + second if rng.random() >= loss] or first
    for extra in rng.choices(arrival, k=rng.randrange(4)) + rng.choices(foreign, k=rng.randrange(4)):
        arrival.insert(rng.randint(0, len(arrival)), extra)
    if shuffled:
        rng.shuffle(arrival)
    try:
        frames = salvage(arrival, **VIEWS[view])
    except DamageError:
        assert not {first[0], second[0], first[-1], second[-1]} & set(arrival)
        return
    assert all(is_honest(frame, clean[view]) for frame in frames)
    if not loss:
        assert {frame.picture_id for frame in frames if not frame.damaged} == {0, 1}
    decoder = StreamDecoder(salvage=True)
    for rows in [rows for packet in arrival for rows in decoder.push(packet)] + decoder.close():
        assert is_honest(skycodec.DecodedFrame(rows.image, damaged=rows.damaged), clean[0])


def test_a_strict_decode_takes_the_data_packets_in_any_order(sent):
    opening, *rest = sent.first
    data = [packet for packet in rest if packet[1] != Kind.END]
    arrival = [opening, *reversed(data), *rest[len(data) :]]
    np.testing.assert_array_equal(skycodec.decode(b"".join(arrival)), sent.clean[0][0])


def test_two_receptions_that_each_lack_other_packets_merge_to_the_exact_stream(sent):
    everything = sent.first + sent.second
    receptions = [b"".join(everything[0::2]), b"".join(reversed(everything[1::2]))]
    assert skycodec.merge(receptions) == skycodec.merge(receptions[::-1]) == b"".join(everything)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("top", [0, 20], ids=["another top", "the same top"])
def test_a_stray_from_the_previous_file_is_never_unreported(version, view, top):
    previous = np.concatenate([IMAGE[:top], OTHER[top:] // 2])
    own, other = (packets(image, version=version, **MODES["paper"]) for image in (IMAGE, previous))
    clean = [skycodec.decode(b"".join(data), **view) for data in (own, other)]
    for index in range(1, len(own) - 1):
        before, stray = own[:index], other[min(index, len(other) - 2)]
        for arrival in ([*before, stray, *own[index:]], [*before, stray, *own[index + 1 :]]):
            if stray != own[index]:
                assert all(is_honest(frame, clean) for frame in salvage(arrival, **view)), index
                with pytest.raises(DamageError):
                    skycodec.extract(b"".join(arrival), **view)


@pytest.mark.parametrize("version", [1, 2])
def test_lost_metadata_spoils_the_picture_if_it_may_have_held_the_scale(version):
    first, _, *rest = packets(IMAGE / 8, scale=8, version=version)
    assert salvage([first, *rest])[0].mask().all()
    first, _, *rest = packets(IMAGE, metadata={"pilot": "none"}, version=version)
    assert salvage([first, *rest])[0].mask().any() == (version == 1)


@pytest.mark.parametrize("image", [IMAGE, OTHER], ids=["the same picture", "another"])
def test_a_foreign_metadata_packet_does_not_pass(image):
    own, other = packets(IMAGE / 8, scale=8), packets(image / 4, scale=4)
    mixed = [own[0], other[1], *own[2:]]
    with pytest.raises(DamageError):
        skycodec.decode(b"".join(mixed))
    assert salvage(mixed)[0].mask().all()


@pytest.mark.parametrize("top", [0, 20], ids=["another top", "the same top"])
def test_join_refuses_any_packet_of_another_pictures_second_layer(top):
    other = np.concatenate([IMAGE[:top], IMAGE[top:] ^ 1])  # Layer 1 is nearly the same.
    (first, second), (_, foreign) = (
        skycodec.split_layers(skycodec.encode(image, **MODES["layered"])) for image in (IMAGE, other)
    )
    own, foreign = list(skycodec.packets(second)), list(skycodec.packets(foreign))
    for mixed in (foreign, [*foreign[:-1], own[-1]], [*own[:-2], foreign[-2], own[-1]]):
        with pytest.raises(Error, match="layer 2"):
            skycodec.join(first, b"".join(mixed))


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8"])
def test_the_signature_is_the_models(dtype, monkeypatch):
    monkeypatch.setattr("skycodec.stream.signature._PART_BYTES", 4096)
    samples = np.random.default_rng(0).integers(-(2**40), 2**40, 9000).astype(dtype)
    for count in (1, 131, 132, 264, 528, 1055, 1056, 1057, 9000):
        for bits, threads in ((8, 1), (min(8 * samples.itemsize, 41), 2)):
            rows = samples[None, :count]
            assert signature(rows, bits, 0xC0FFEE01, threads) == model.signature(rows, bits, 0xC0FFEE01)


@pytest.mark.parametrize("options", [{}, MODES["layered"], {"codec": "split-jpeg"}])
def test_lossless_pixels_are_checked(options):
    (frame,) = reader.read_frames(skycodec.encode(IMAGE, **options))
    assert frame.signature == model.signature(IMAGE, 16)
    stamp = dataclasses.replace(frame.stamp, signature=frame.signature ^ 1)
    wrong = container.write_frame(frame.header, frame.packets(), two_layers=frame.layer2, stamp=stamp)
    for call in (skycodec.decode, lambda data: skycodec.decode(data, engine="model"), StreamDecoder().push):
        with pytest.raises(DamageError, match="pixels fail the check"):
            call(wrong)
    assert salvage([wrong])[0].mask().all()


def test_identity_and_time_go_with_each_frame():
    data = b"".join(skycodec.encode_sequence([IMAGE, OTHER], picture_id=2**32 - 1, timestamp=[2**64 - 1, 7]))
    expected = [(2**32 - 1, 2**64 - 1), (0, 7)]
    assert [(frame.picture_id, frame.timestamp) for frame in skycodec.decode_frames(data)] == expected
    assert [
        (frame["picture_id"], frame["timestamp"]) for frame in skycodec.info(data)["sequence"]
    ] == expected
    assert (
        sorted({(rows.picture_id, rows.timestamp) for rows in StreamDecoder().push(data)})[::-1] == expected
    )
    options = {"picture_id": 300, "timestamp": 5, "metadata": {"text": random.Random(0).randbytes(999).hex()}}
    assert skycodec.encode(IMAGE[:9], packet_bytes=256, engine="model", **options) == (
        data := skycodec.encode(IMAGE[:9], packet_bytes=256, **options)
    )
    assert max(map(len, skycodec.packets(data))) == 256
    assert StreamDecoder().push(data)[0].metadata == options["metadata"]
    for bad in ({"picture_id": 2**32}, {"timestamp": -1}, {"timestamp": 1, "version": 1}, {"version": 3}):
        with pytest.raises(Error, match=next(iter(bad))):
            skycodec.encode(IMAGE, **bad)


def test_a_usual_mosaic_needs_no_metadata_packet():
    planes = files.to_planes(files.Frame(IMAGE, {"bayer": {"pattern": ["GR", "BG"]}}))
    data = skycodec.encode(planes.image, metadata=planes.metadata)
    assert "80" not in skycodec.info(data)["packets_by_kind"]
    (frame,) = skycodec.decode_frames(data)
    np.testing.assert_array_equal(frame.image, IMAGE)
    assert frame.metadata == {"bayer": {"pattern": ["GR", "BG"]}}


@pytest.mark.parametrize("options", [{"codec": "dct"}, {}, MODES["paper"], MODES["layered"], {"bpp": 2}])
@pytest.mark.parametrize("height", [3, 64, 701])
def test_a_strip_of_open_height_ends_where_its_rows_do(options, height, tmp_path):
    strip = scene(height, 40)
    encoder = StreamEncoder((None, 40), strip.dtype, **options)
    sent = encoder.push(strip[:2]) + encoder.push(strip[2:]) + encoder.end_frame()
    data, clean = b"".join(sent), skycodec.decode(b"".join(sent))
    assert (
        reader.first_header(data, Limits()).height == OPEN_HEIGHT and skycodec.info(data)["height"] == height
    )
    if "bpp" not in options:
        np.testing.assert_array_equal(clean, skycodec.decode(skycodec.encode(strip, **options)))
    decoder = StreamDecoder()
    early, late = decoder.push(b"".join(sent[:-1])), decoder.push(sent[-1])
    np.testing.assert_array_equal(np.concatenate([rows.image for rows in early + late]), clean)
    assert late[-1].shape == strip.shape and (early or height < 701 or options not in ({}, {"bpp": 2}))
    assert {rows.shape for rows in StreamDecoder(known_height=True).push(data)} == {strip.shape}
    if height == 701:
        (frame,) = salvage(sent[: -1 - ("lossless" in options)])
        kept = ~frame.mask()[:height]
        assert kept[:200].all() and not (~frame.mask()[height:]).any()
        np.testing.assert_array_equal(frame.image[:height][kept], clean[: len(kept)][kept])


@pytest.mark.parametrize("height", [40, 701])
def test_a_frame_can_end_short_of_the_height_that_it_announced(height):
    (frame,) = reader.read_frames(skycodec.encode(strip := scene(height, 40)))
    stamp = dataclasses.replace(frame.stamp, announced_height=1000)
    data = container.write_frame(frame.header, frame.packets(), stamp=stamp)
    np.testing.assert_array_equal(skycodec.decode(data), strip)
    np.testing.assert_array_equal(np.concatenate([rows.image for rows in StreamDecoder().push(data)]), strip)


def test_a_salvaging_stream_decoder_gives_each_frame_without_waiting_for_the_end():
    frames = [list(skycodec.packets(data)) for data in skycodec.encode_sequence([IMAGE] * 5, **MODES["dct"])]
    decoder = StreamDecoder(salvage=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        given = [
            decoder.push(b"".join(arrival))
            for arrival in (
                frames[0],
                frames[1][:2] + frames[1][3:],
                frames[2],
                frames[4][:2] + frames[4][3:],
            )
        ]
        given += [decoder.flush(), decoder.close()]
    assert [[rows.picture_id for rows in blocks] for blocks in given] == [[0], [], [1, 2], [], [4], []]
    assert given[2][0].damaged == [(0, 16, 80, 16)]
    assert [w.message.frame for w in caught if w.category is DamageWarning] == [1, 3]
    assert "picture 3 vanished" in str(caught[-1].message)


@pytest.mark.skipif(os.name != "posix", reason="a silent pipe is noticed through select")
def test_decode_salvages_a_pipe_while_it_is_open():
    first, _, *rest = packets(IMAGE, **MODES["dct"])
    command = [sys.executable, "-m", "skycodec", "decode", "-", "-", "--salvage", "--format", "raw"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdin.write(b"".join([first, *rest]))
        process.stdin.flush()
        assert process.stdout.read(IMAGE.nbytes) == salvage([first, *rest])[0].image.tobytes()
        assert b"damaged areas: 80x16 at 0,0" in process.communicate()[1] and process.returncode == 0


def test_the_commands_of_a_second_pass(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sent = packets(IMAGE, picture_id=9, **MODES["dct"])
    (tmp_path / "all.sky").write_bytes(b"".join(sent))
    (tmp_path / "pass1.sky").write_bytes(b"".join(sent[1:3] + sent[5:]))
    for command, said in [
        ("info pass1.sky", "2 of its 6 packets lost"),
        ("missing pass1.sky wanted.json", "picture 9: packets 2 to 3; FRAME"),
        ("extract all.sky pass2.sky --wanted wanted.json", "pass2.sky"),
        ("merge pass2.sky pass1.sky whole.sky", "bytes, complete"),
        ("missing whole.sky", "nothing is missing"),
    ]:
        assert main(command.split()) == 0 and said in capsys.readouterr().out, command
    assert (tmp_path / "whole.sky").read_bytes() == b"".join(sent)
    assert main(["info", "pass1.sky", "--json"]) == 0 and json.loads(capsys.readouterr().out)["damaged"]


@pytest.mark.parametrize(
    "text", [b"[" + b"[]," * 5_000_000 + b"0]", b'"' + b"x" * 15_000_000 + b'"'], ids=["lists", "text"]
)
def test_metadata_that_inflates_is_refused_in_little_memory(text):
    header = Header(codec="dct", width=8, height=8, parameters=bytes(4), metadata=True)
    header = dataclasses.replace(
        header, parameters=next(reader.read_frames(skycodec.encode(IMAGE, "dct"))).header.parameters
    )
    data = (
        container.write_frame(header, [Packet(Kind.METADATA, 0, 0, zlib.compress(b'{"a":' + text + b"}"))])
        * 10
    )
    tracemalloc.start()
    with pytest.raises(LimitError, match="metadata"):
        skycodec.info(data)
    assert tracemalloc.get_traced_memory()[1] < 80e6
    tracemalloc.stop()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("codec", ["dct", "slcc"])
def test_a_few_bytes_cannot_make_salvage_build_huge_pictures(codec, version):
    (frame,) = reader.read_frames(skycodec.encode(IMAGE, codec, version=version))
    huge = container.write_frame(dataclasses.replace(frame.header, width=32768, height=32768), [])
    for data in (huge, huge[:60]):
        with pytest.raises(LimitError, match="concealed_samples"):
            skycodec.decode(data, salvage=True)
    header = dataclasses.replace(frame.header, width=1024, height=1024)
    many = b"".join(container.write_frame(header, [], frame=n) for n in range(9))
    decoded = skycodec.decode_frames(many, salvage=True, limits=Limits(concealed_samples=2**20))
    assert next(decoded).mask().all()
    with pytest.raises(LimitError, match="concealed_samples"):
        list(decoded)


@pytest.mark.parametrize("flood", [b"\xd3\x4b", b"\xb6", b"\xb6\x11", b"\xd3\x4b\x20\0"])
def test_sync_words_alone_are_not_each_tried(flood, monkeypatch):
    data, tries = skycodec.encode(IMAGE), []
    monkeypatch.setattr(
        "skycodec.stream.resync.Scanner._intact",
        lambda *a, real=skycodec.stream.resync.Scanner._intact: tries.append(1) or real(*a),
    )
    np.testing.assert_array_equal(skycodec.decode(flood * 20_000 + data, salvage=True), IMAGE)
    assert len(tries) < 200
