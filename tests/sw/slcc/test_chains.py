"""The kernels for chains give the model's packets, counts and pixels, by every way into them."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skycodec
from skycodec import slcc
from skycodec.slcc.chains import decoder, encoder
from skycodec.slcc.chains.recode import recode
from skycodec.slcc.index import Index
from skycodec.stream import reader
from skycodec.stream.shortlist import in_chains
from skycodec.stream.views import Selection
from skycodec_model.header import OPEN_HEIGHT, Header, View
from skycodec_model.scenes import CONTENTS, scene
from skycodec_model.slcc import codec, parameters

MODES = ({}, {"lossless": True}, {"layered": True}, {"lossless": True, "max_error": 3})


def frame(shape, bits=16, signed=False, content="terrain", **options):
    image = scene(*shape, bits=bits, signed=signed, content=content).reshape(shape)
    image = image.astype(f"{'i' if signed else 'u'}{2 if bits <= 16 else 4}")
    sizes = dict(zip(("height", "width", "bands"), shape, strict=True))
    header = Header(codec="slcc", version=2, bits=bits, signed=signed, itemsize=image.itemsize, **sizes)
    return image, parameters.configure(header, **options)


def by_zones(image, header, qualities, roi=None, announced=None):
    coder, zones = slcc.ZoneEncoder(replace(header, height=announced or header.height), roi), []
    for zone, quality in enumerate(qualities):
        if announced and zone + 1 == header.zones:
            coder.set_height(header.height)
        zones.append(coder.push(image[16 * zone :][:16], quality))
    return [packet for finished, _ in zones for packet in finished], [count for _, count in zones]


def check(image, header, qualities, roi=None):
    packets, counts = codec.encode_counted(image, header, qualities, roi or ())
    pixels, shape = codec.decode(header, packets, header.full_view), parameters.layout(header)
    assert slcc.encode(image, header, qualities, 2, roi) == packets
    assert slcc.Transform(image, header, 2, roi).encode(qualities) == packets
    if not shape.progressive:
        assert by_zones(image, header, qualities, roi) == (packets, counts)
    assert sum(counts) == sum(20 + len(packet.payload) for packet in packets if packet.kind < 0x30)
    assert max(len(packet.payload) for packet in packets) <= header.max_payload_bytes

    assert np.array_equal(
        slcc.decode(header, packets, header.full_view, salvage=False, threads=2).image, pixels
    )
    rows = slcc.RowDecoder(header)
    assert np.array_equal(np.concatenate([*map(rows.push, packets), rows.finish()]), pixels)
    if shape.mode != "lossy":
        assert np.abs(pixels - image.astype(np.int64)).max() <= shape.max_error
    return packets


@pytest.mark.parametrize("depths", [(8, 12, 16), (17, 24, 32)], ids=["narrow", "deep"])
@given(data=st.data())
def test_random_frames(depths, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    shape = data.draw(st.integers(1, 70)), data.draw(st.integers(1, 70)), one_of(1, 1, 2, 3)
    bits, levels, block = one_of(*depths), one_of(1, 2, 5, 8), one_of(None, (16, 4), (16, 8), (64, 64))
    options = {"progressive": one_of(False, False, True), "interleave": one_of(True, False), **one_of(*MODES)}
    options["packet_bytes"] = None if block == (64, 64) else one_of(None, 256, 700)
    image, header = frame(
        shape, bits, one_of(False, True), one_of(*CONTENTS), levels=levels, block=block, **options
    )
    codes = st.integers(0, 64 * (bits + 10)) | st.sampled_from([0, 4095])
    packets = check(image, header, data.draw(st.lists(codes, min_size=header.zones, max_size=header.zones)))

    x, y = data.draw(st.integers(0, shape[1] - 1)), data.draw(st.integers(0, shape[0] - 1))
    region = x, y, (shape[1] - x + 1) // 2, (shape[0] - y + 1) // 2
    view, layers = View(data.draw(st.integers(0, levels)), region, (shape[2] - 1,)), one_of(1, None)
    needed = list(compress(packets, parameters.select(header, view, packets)))
    decoded = slcc.decode(header, needed[::-1], view, salvage=False, threads=1, layers=layers)
    assert np.array_equal(decoded.image, codec.decode(header, packets, view, layers))


@pytest.mark.parametrize(
    "options", [{"layered": True}, {"latency": 128, "packet_bytes": 256}, {"progressive": True}]
)
def test_many_segments_batches_and_strips_and_a_region_of_interest(options, monkeypatch):
    monkeypatch.setattr(encoder, "_BATCH", 37 * 51)
    monkeypatch.setattr(encoder, "_LEAST_SHARE", 1000)
    monkeypatch.setattr("skycodec.slcc.chains.stages._OUTPUT_BYTES", 1)
    monkeypatch.setattr("skycodec.slcc.chains.decoder._STRIP_SAMPLES", 1)
    image, header = frame((1083, 37, 1), signed=True, block=(16, 4), **options)
    qualities = [900 + 50 * (zone % 7) for zone in range(header.zones)]
    assert len(check(image, header, qualities, [(3, 300, 9, 80, 4), (0, 350, 30, 9, 16)])) > 5


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("content", ["checker", "impulses", "noise"])
def test_extreme_colour_at_the_finest_step_is_exact(bits, content):
    image, header = frame((18, 66, 3), bits, content=content, packet_bytes=256)
    packets = check(image, header, [0] * header.zones)
    assert np.array_equal(codec.decode(header, packets, header.full_view), image)


def test_groups_of_bands_and_packets_that_are_full_of_empty_blocks():
    image, header = frame((90, 40, 18), content="black", layered=True, block=(16, 4))
    assert [packet.band for packet in check(image, header, [900] * header.zones)].count(0) > 2


@pytest.mark.parametrize("options", [{}, {"chained": False}])
@pytest.mark.parametrize("height", [1, 315, 320, 333])
def test_a_frame_of_open_height_has_the_bytes_of_a_known_one(options, height):
    image, header = frame((height, 20, 1), layered=True, **options)
    qualities = [900] * header.zones
    assert by_zones(image, header, qualities, announced=OPEN_HEIGHT) == by_zones(image, header, qualities)


def test_the_guard_skips_the_blocks_that_the_model_skips():
    image, header = frame((64, 300, 1), layered=True)
    coder, packets, fill, skips = codec.FrameCoder(parameters.layout(header)), [], 0, 0
    for block in codec.analyse(image, header, [800] * 4):
        fill = max(fill - 5000, 0) if (block.stripe.grid.resolution, block.column) == (5, 0) else fill
        skips += fill > 9000
        finished, bits = coder.add(codec.skipped(block) if fill > 9000 else block)
        packets, fill = packets + finished, fill + bits
    writer = slcc.Transform(image, header, 1).writer()
    writer.bucket[:] = 0, 5000, 9000
    writer.code(encoder.LAST_KEY, np.full(4, 800))
    assert skips > 3
    assert (encoder.assemble([writer.take()]).packets(), writer.bucket[0]) == (packets, fill)


@pytest.mark.parametrize("options", [{}, {"packet_bytes": 256}, {"progressive": True}, {"interleave": False}])
@pytest.mark.parametrize("view", [{"reduce": 2}, {"region": (200, 90, 40, 30)}, {"components": [1]}])
def test_a_cut_keeps_the_pixels_of_its_view_and_little_else(options, view):
    data = skycodec.encode(
        scene(260, 300, 2),
        step=200,
        lossless=True,
        block=(16, 4),
        colour=False,
        **{"interleave": True} | options,
    )
    cut, wanted = skycodec.extract(data, **view), skycodec.decode(data, **view)
    assert len(cut) < (0.55 if "components" in view else 0.35) * len(data)
    assert max(map(len, skycodec.packets(cut))) <= options.get("packet_bytes", 5000)
    assert np.array_equal(skycodec.decode(cut), wanted)
    assert np.array_equal(skycodec.decode(cut, layers=1), skycodec.decode(data, layers=1, **view))
    (whole,) = reader.read_frames(data)
    own = Selection.of(**dict.fromkeys(("reduce", "region", "layers", "components")) | view).view(
        whole.header
    )
    assert in_chains(whole, own) == list(
        compress(whole.heads, parameters.select(whole.header, own, whole.heads))
    )


@pytest.mark.parametrize("version", [1, 2])
def test_planes_are_the_pixels_with_their_fraction_and_each_block_has_its_code(version):
    picture = scene(70, 300)
    (whole,) = reader.read_frames(skycodec.encode(picture, step=16, version=version))
    header, view = whole.header, whole.header.full_view
    if version == 1:
        index = Index(parameters.layout(header), 1, np.int32, keep_codes=True)
        index.add(whole.packets())
        planes, codes = slcc.decoder.coded_planes(index, header, view, 1), index.codes[0, 5]
    else:
        planes, (*_, codes) = decoder.coded_planes(decoder.Index(header, whole.packets(), 1), view, 1)
    assert np.array_equal((((planes[0] + 4) >> 3) + 32768).clip(0, 65535), skycodec.decode(whole.data))
    assert codes.ravel().tolist() == [parameters.quality(header, 16)] * 18


@pytest.mark.parametrize("limit", [None, 256])
def test_packets_with_flipped_bits_are_refused_or_decoded_as_by_the_model(limit):
    image, header = frame((24, 40, 1), content="impulses", lossless=True, packet_bytes=limit, block=(16, 4))
    packets, random, refused = slcc.encode(image, header, [0, 0], 1), np.random.default_rng(5), 0
    for _ in range(60):
        number = random.integers(len(packets))
        payload = bytearray(packets[number].payload)
        payload[-1 - min(random.geometric(0.02), len(payload)) % len(payload)] ^= 1 << random.integers(8)
        changed = [
            *packets[:number],
            replace(packets[number], payload=bytes(payload)),
            *packets[number + 1 :],
        ]
        assert (
            slcc.decode(header, changed, header.full_view, salvage=True, threads=1).image.shape == image.shape
        )
        try:
            pixels = slcc.decode(header, changed, header.full_view, salvage=False, threads=1).image
        except skycodec.DamageError:
            refused += 1
        else:
            assert np.array_equal(pixels, codec.decode(header, changed, header.full_view))
    assert 10 < refused < 60


def test_a_cut_keeps_packets_whose_indices_no_picture_has():
    image, header = frame((8, 32, 1), content="noise", lossless=True)
    coder = codec.FrameCoder(parameters.layout(header))
    blocks = (block._replace(layers=[block.layers[0] << 11]) for block in codec.analyse(image, header, [0]))
    packets = [packet for block in blocks for packet in coder.add(block)[0]]
    assert recode(header, packets, View(1, (0, 0, 32, 8), (0,))) == packets
