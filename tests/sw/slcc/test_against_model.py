"""The kernels give the model's packets, counts and pixels, by every way into them."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skycodec
from skycodec import slcc
from skycodec_model.header import Header, View
from skycodec_model.scenes import CONTENTS, scene
from skycodec_model.slcc import codec, parameters

MODES = ({}, {"lossless": True}, {"layered": True})


def frame(profile, shape, bits=16, signed=False, content="terrain", **options):
    image = scene(*shape, bits=bits, signed=signed, content=content).reshape(shape)
    image = image.astype(f"{'i' if signed else 'u'}{2 if bits <= 16 else 4}")
    height, width, bands = shape
    header = Header(
        codec="slcc",
        profile=profile,
        width=width,
        height=height,
        bands=bands,
        bits=bits,
        signed=signed,
        itemsize=image.itemsize,
    )
    return image, parameters.configure(header, **options)


def check(image, header, qualities, roi=None):
    packets, counts = codec.encode_counted(image, header, qualities, roi or ())
    pixels = codec.decode(header, packets, header.full_view)
    assert slcc.encode(image, header, qualities, 2, roi) == packets
    assert slcc.Transform(image, header, 1, roi).encode(qualities) == packets

    encoder = slcc.ZoneEncoder(header, roi)
    zones = [encoder.push(image[16 * zone :][:16], quality) for zone, quality in enumerate(qualities)]
    assert [packet for finished, _ in zones for packet in finished] == packets
    assert [count for _, count in zones] == counts
    assert sum(counts) == sum(16 + len(packet.payload) for packet in packets if packet.kind < 0x30)

    assert np.array_equal(
        slcc.decode(header, packets, header.full_view, salvage=False, threads=2).image, pixels
    )
    decoder = slcc.RowDecoder(header)
    assert np.array_equal(np.concatenate([*map(decoder.push, packets), decoder.finish()]), pixels)
    if parameters.layout(header).mode != "lossy":
        assert np.array_equal(pixels, image)
    return packets


@pytest.mark.parametrize("profile", ["paper", "tuned"])
@pytest.mark.parametrize("depths", [(8, 12, 16), (17, 24, 32)], ids=["narrow", "deep"])
@given(data=st.data())
def test_random_frames(profile, depths, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    shape = data.draw(st.integers(1, 70)), data.draw(st.integers(1, 70)), one_of(1, 1, 2, 3)
    bits, levels = one_of(*depths), one_of(1, 2, 5, 8)
    block = one_of(None, (16, 4), (16, 8), (64, 64))
    image, header = frame(
        profile, shape, bits, False, one_of(*CONTENTS), levels=levels, block=block, **one_of(*MODES)
    )
    codes = st.integers(0, 64 * (bits + 10)) | st.sampled_from([0, 4095])
    packets = check(image, header, data.draw(st.lists(codes, min_size=header.zones, max_size=header.zones)))

    x, y = data.draw(st.integers(0, shape[1] - 1)), data.draw(st.integers(0, shape[0] - 1))
    view = View(
        data.draw(st.integers(0, levels)), (x, y, (shape[1] - x + 1) // 2, shape[0] - y), (shape[2] - 1,)
    )
    needed = [
        p for p, wanted in zip(packets, parameters.select(header, view, packets), strict=True) if wanted
    ]
    layers = one_of(1, None)
    decoded = slcc.decode(header, needed, view, salvage=False, threads=1, layers=layers)
    assert np.array_equal(decoded.image, codec.decode(header, packets, view, layers))


@pytest.mark.parametrize("profile", ["paper", "tuned"])
@pytest.mark.parametrize("step", [0, 900])
def test_many_segments_packets_and_a_region_of_interest(profile, step):
    image, header = frame(profile, (1100, 37, 1), signed=True, layered=True, block=(16, 4))
    qualities = [step + 5 * (zone % 7) for zone in range(header.zones)]
    packets = check(image, header, qualities, [(3, 300, 9, 80, 4), (0, 350, 30, 9, 16)])
    assert len(packets) > 36
    assert parameters.order(header, packets[::-1]) == packets


@pytest.mark.parametrize("profile", ["paper", "tuned"])
@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("content", ["checker", "impulses", "noise"])
def test_extreme_colour_at_the_finest_step_is_exact(profile, bits, content):
    image, header = frame(profile, (34, 66, 3), bits, content=content)
    packets = check(image, header, [0] * header.zones)
    assert np.array_equal(codec.decode(header, packets, header.full_view), image)


def test_a_packet_may_hold_more_than_4095_empty_blocks():
    image, header = frame("paper", (256, 4200, 1), content="black", layered=True, block=(16, 4), levels=1)
    packets = slcc.encode(image, header, [0] * header.zones, 1)
    assert max(parameters.trailer(packet.payload)["blocks"] for packet in packets) > 4095
    assert np.array_equal(
        slcc.decode(header, packets, header.full_view, salvage=False, threads=1).image, image
    )


def test_a_copy_of_the_zone_encoder_goes_its_own_way():
    image, header = frame("tuned", (48, 64, 1))
    encoder = slcc.ZoneEncoder(header)
    packets = encoder.push(image[:16], 800)[0]
    copy.copy(encoder).push(image[32:], 100)
    packets += encoder.push(image[16:32], 800)[0] + encoder.push(image[32:], 800)[0]
    assert packets == codec.encode(image, header, [800] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["paper", "tuned"])
def test_the_model_agrees_on_real_pictures(corpus, profile):
    for path in sorted(corpus.glob("[tar]*/*.tif")):
        crop = skycodec.imread(path)[:256, :640]
        for options in ({"step": 12}, {"step": 40, "lossless": True}):
            data = skycodec.encode(crop, profile=profile, **options)
            assert data == skycodec.encode(crop, profile=profile, engine="model", **options), path.name
            assert np.array_equal(skycodec.decode(data), skycodec.decode(data, engine="model")), path.name
