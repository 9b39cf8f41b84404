"""What slcc's options for a link promise, through the public interface."""

import numpy as np
import pytest

import skycodec
from skycodec import metrics
from skycodec_model.scenes import scene

pytestmark = pytest.mark.filterwarnings("ignore::skycodec.DamageWarning")


@pytest.mark.parametrize("options", [{}, {"bpp": 2}, {"bpp": 1, "lossless": True}, {"max_error": 2}])
@pytest.mark.parametrize("limit", [256, 1399])
def test_no_packet_of_noise_is_longer_than_packet_bytes(options, limit):
    noise = scene(40, 300, content="noise")
    data = skycodec.encode(noise, packet_bytes=limit, **options)
    assert max(map(len, skycodec.packets(data))) == limit // 4 * 4
    assert (
        np.array_equal(skycodec.decode(data), skycodec.decode(skycodec.encode(noise, **options)))
        or "bpp" in options
    )


def test_a_lost_slice_costs_only_the_blocks_that_it_touches():
    picture = scene(200, 600)
    packets = list(skycodec.packets(skycodec.encode(picture, packet_bytes=256)))
    for lost in range(1, 30):  # These hold the first stripes of the finest level.
        (frame,) = skycodec.decode_frames(b"".join(packets[:lost] + packets[lost + 1 :]), salvage=True)
        wrong = frame.image != picture
        assert 0 < wrong.sum() < 2 * 270 * 20
        for x, y, width, height in frame.damaged:
            wrong[y : y + height, x : x + width] = False
        assert not wrong.any()


@pytest.mark.parametrize("latency", [128, 260, None])
@pytest.mark.parametrize("content", ["terrain", "black"])
def test_rows_come_out_within_the_latency(latency, content):
    picture = scene(1000, 40, content=content)
    encoder, decoder = (
        skycodec.StreamEncoder(picture.shape, picture.dtype, latency=latency),
        skycodec.StreamDecoder(),
    )
    rows = []
    for line in range(len(picture)):
        rows += [
            row
            for block in decoder.push(b"".join(encoder.push(picture[line : line + 1])))
            for row in block.image
        ]
        assert len(rows) > line - (latency or 399)
    assert np.array_equal(rows, picture)


def test_each_further_packet_of_a_progressive_file_sharpens_the_whole_picture():
    picture = scene(256, 320)
    data = skycodec.encode(picture, progressive=True, step=40)
    packets = list(skycodec.packets(data))
    starts = [skycodec.decode(b"".join(packets[:count]), salvage=True) for count in range(2, len(packets))]
    errors = [metrics.mse(picture, start) for start in starts]
    assert errors == sorted(set(errors), reverse=True)
    assert errors[0] < picture.var() / 2
    assert np.array_equal(starts[-1], skycodec.decode(skycodec.encode(picture, step=40)))


@pytest.mark.parametrize("version", [1, 2])
def test_a_lost_coarse_packet_is_concealed_from_its_neighbours(version):
    ramp = (1000 + 3 * np.arange(1600)[:, None] + scene(1600, 64, bits=8) // 8).astype(np.uint16)
    packets = list(skycodec.packets(skycodec.encode(ramp, version=version)))
    for lost in range(1, len(packets) - 1):
        concealed = skycodec.decode(b"".join(packets[:lost] + packets[lost + 1 :]), salvage=True).astype(int)
        # At the top and the bottom the ramp can only be held level, for up to a segment.
        assert np.abs(concealed - ramp).max() < 3 * 600
        assert np.abs(concealed - ramp)[600:1000].max() < 3 * 200


@pytest.mark.parametrize("bound", [0, 1, 4, 100])
@pytest.mark.parametrize("factor", [1, 16])
def test_no_sample_is_off_by_more_than_max_error(bound, factor):
    picture = scene(40, 50, 3, bits=12, content="noise") * np.uint16(factor)
    data = skycodec.encode(picture, max_error=bound)
    assert np.abs(skycodec.decode(data) - picture.astype(int)).max() == bound // factor * factor
    assert skycodec.encode(picture, max_error=bound, engine="model") == data


def test_a_flat_picture_is_almost_free():
    assert len(skycodec.encode(np.full((512, 640), 3000, np.uint16))) < 300


@pytest.mark.parametrize(
    "option", [{"packet_bytes": 256}, {"latency": 200}, {"progressive": True}, {"max_error": 1}]
)
@pytest.mark.parametrize("setting", [{"version": 1}, {"profile": "paper"}])
def test_tracks_refuse_the_options_of_chains(option, setting):
    with pytest.raises(skycodec.Error, match=f"{next(iter(option))} needs"):
        skycodec.encode(scene(8, 8), **option, **setting)


def test_progressive_refuses_one_pass():
    with pytest.raises(skycodec.Error, match="progressive"):
        skycodec.encode(scene(64, 64), progressive=True, bpp=4, rate_control="zones")
    with pytest.raises(skycodec.Error, match="progressive"):
        skycodec.StreamEncoder((64, 64), np.uint16, progressive=True).push(scene(64, 64))
