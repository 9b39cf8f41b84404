"""The model of a core with RATE set."""

import numpy as np

from skycodec_model.header import Header
from skycodec_model.rate import settings
from skycodec_model.rate.encoder import Encoder
from skycodec_model.scenes import scene
from skycodec_model.slcc import codec, parameters

HEADER = parameters.configure(Header(codec="slcc", width=96, height=160, version=2), chained=True)


def size(coded):
    return sum(HEADER.framing_bytes + len(packet.payload) for packet in coded.packets)


def test_a_frame_lands_near_its_size_and_is_the_one_that_its_codes_give():
    image = scene(160, 96)[..., None]
    coded = Encoder().encode(image, HEADER, 3 * 256, 104)
    assert abs((size(coded) + 104) / (3 * image.size / 8) - 1) < 0.06
    assert (coded.skipped, 8 * size(coded)) == (0, np.sum(coded.bits))
    assert coded.packets == codec.encode(image, HEADER, coded.codes)


def test_the_guard_stops_noise_that_the_meter_does_not_see():
    image = scene(160, 96, content="noise")[..., None]
    image[::16] = 0
    encoder, buffer = Encoder(), 1024
    coded = encoder.encode(image, HEADER, 256, 104, buffer)
    assert coded.skipped
    worst_block = 48 * 4 * 3 * 30
    assert encoder.fill <= settings.guard(HEADER, 256, buffer).limit + worst_block
    assert 8 * size(coded) <= image.size + encoder.fill
    assert codec.decode(HEADER, coded.packets, HEADER.full_view).shape == image.shape


def test_the_zones_code_every_line_once_at_every_scale():
    lines = np.array([settings.coded_lines(HEADER, zone) for zone in range(HEADER.zones)])
    expected = np.zeros_like(lines)
    for stripe in parameters.layout(HEADER).schedule():
        if (grid := stripe.grid).resolution:
            expected[stripe.zone, grid.level - 1] += min(grid.period, 160 - (stripe.number * grid.period))
    assert np.array_equal(lines, expected)
