"""What a user can count on from slcc, through the public interface."""

import json
from dataclasses import replace

import numpy as np
import pytest

import skycodec
from skycodec import metrics
from skycodec.peers import PEERS
from skycodec.stream import container, reader
from skycodec_model.scenes import scene
from tools import slcc_tables

PROFILES = ["paper", "tuned"]


@pytest.fixture(scope="module")
def image():
    return scene(512, 640)


def repacked(data, change):
    (frame,) = reader.read_frames(data)
    return container.write_frame(
        frame.header, change(frame.packets()), two_layers=frame.layer2, stamp=frame.stamp
    )


@pytest.mark.parametrize("profile", PROFILES)
def test_every_corpus_picture_returns_exactly(corpus, profile):
    for path in sorted(corpus.glob("[tar]*/*.tif")):
        picture = skycodec.imread(path)
        assert np.array_equal(skycodec.decode(skycodec.encode(picture, profile=profile)), picture), path.name


def test_tuned_holds_its_own_against_openjpeg(corpus):
    for name in ("thermal/sc640_water_cooler", "thermal/t440_wind_turbine"):
        picture = skycodec.imread(corpus / f"{name}.tif")
        peer = PEERS["jpeg2000"](picture)
        assert len(skycodec.encode(picture)) <= len(peer.lossless())
        assert metrics.psnr(picture, skycodec.decode(skycodec.encode(picture, bpp=1))) > peer.psnr_at(1) - 0.3


@pytest.mark.parametrize("profile", PROFILES)
def test_framing_is_under_two_percent_at_one_bit_per_pixel(image, profile):
    data = skycodec.encode(image, profile=profile, bpp=1)
    (frame,) = reader.read_frames(data)
    trailer = 8 if profile == "tuned" else 4
    assert sum(len(packet.payload) - trailer - 2 for packet in frame.packets()) > 0.98 * len(data)


def test_a_step_is_that_of_an_orthonormal_transform():
    noise = scene(256, 256, content="noise")
    error = metrics.mse(noise, skycodec.decode(skycodec.encode(noise, step=100)))
    assert error == pytest.approx(100**2 / 12, rel=0.1)


def test_low_bits_that_are_always_zero_cost_nothing():
    counts = scene(100, 100, bits=12)
    data = skycodec.encode(counts * 16)
    assert len(data) == len(skycodec.encode(counts, bits=12))
    assert np.array_equal(skycodec.decode(data), counts * 16)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_region_of_interest_is_as_good_as_with_the_finer_step_everywhere(image, profile):
    box, crop = (256, 200, 64, 40), np.s_[200:240, 256:320]
    data = skycodec.encode(image, profile=profile, step=512, roi=[(*box, 8)])
    fine = skycodec.encode(image, profile=profile, step=64)
    assert np.array_equal(skycodec.decode(data)[crop], skycodec.decode(fine)[crop])
    assert len(data) < len(fine) / 2


@pytest.mark.parametrize("profile", PROFILES)
def test_a_reduced_picture_is_a_smoothed_sampling(profile):
    y, x = np.indices((256, 256))
    ramp = (100 * y + 30 * x).astype(np.uint16)
    small = skycodec.decode(skycodec.encode(ramp, profile=profile), reduce=2)
    assert np.array_equal(small[4:-4, 4:-4], ramp[::4, ::4][4:-4, 4:-4])


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("options", [{}, {"step": 64, "lossless": True}])
def test_a_lost_packet_harms_only_the_area_reported(profile, options):
    picture = scene(300, 200)
    data = skycodec.encode(picture, profile=profile, **options)
    for lost in range(0, len(next(reader.read_frames(data)).heads), 5):
        damaged = repacked(data, lambda packets, lost=lost: packets[:lost] + packets[lost + 1 :])
        with pytest.raises(skycodec.DamageError, match="is missing"):
            skycodec.decode(damaged)
        with pytest.warns(skycodec.DamageWarning):
            (frame,) = skycodec.decode_frames(damaged, salvage=True)
        wrong = frame.image != picture
        assert wrong.any()
        for x, y, width, height in frame.damaged:
            wrong[y : y + height, x : x + width] = False
        assert not wrong.any()


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("engine", ["fast", "model"])
@pytest.mark.parametrize(
    "change",
    [
        lambda packets: [*packets, packets[0]],
        lambda packets: [replace(packets[0], payload=packets[0].payload[8:]), *packets[1:]],
        lambda packets: [replace(packets[0], payload=b"\0" * 12), *packets[1:]],
        lambda packets: [replace(packets[0], position=2**23), *packets[1:]],
        lambda packets: [*packets, replace(packets[0], kind=0x2F)],
    ],
    ids=["repeated", "short", "no blocks", "outside", "no such resolution"],
)
def test_a_wrong_packet_with_a_right_crc_is_refused(profile, engine, change):
    with pytest.raises(skycodec.DamageError):
        skycodec.decode(repacked(skycodec.encode(scene(20, 20), profile=profile), change), engine=engine)


def test_retrained_tables_travel_in_the_file(tmp_path, capsys):
    picture = scene(96, 128, content="impulses")
    np.save(tmp_path / "a.npy", picture)
    tables = tmp_path / "tables.json"
    slcc_tables.main(
        ["--train", str(tmp_path / "a.npy"), "--test", str(tmp_path / "a.npy"), "--out", str(tables)]
    )
    assert float(capsys.readouterr().out.splitlines()[-1].split()[1]) < 0.97
    data = skycodec.encode(picture, tables=tables)
    assert data == skycodec.encode(picture, tables=json.loads(tables.read_text()), engine="model")
    tables.unlink()
    assert np.array_equal(skycodec.decode(data), picture)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 9}, "levels must be from 1 to 8"),
        ({"block": (100, 4)}, "powers of two"),
        ({"tables": [[1]]}, "16 rows"),
        ({"tables": "no-such-file.json"}, "cannot read slcc tables"),
        ({"colour": True}, "3 bands"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(skycodec.Error, match=message):
        skycodec.encode(scene(8, 8), **options)
