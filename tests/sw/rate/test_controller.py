"""`rate_control="zones"` and the link buffer."""

import math

import numpy as np
import pytest

import skycodec
from skycodec import metrics, rate
from skycodec.encoding import plan
from skycodec.rate import ladder
from skycodec.rate.one_pass import meter
from skycodec.stream import container
from skycodec.stream.reader import read_frames
from skycodec_model.header import OPEN_HEIGHT
from skycodec_model.meter import activities
from skycodec_model.rate.encoder import Encoder
from skycodec_model.scenes import scene

CODERS = [{"codec": codec, "profile": profile} for codec in ("slcc", "dct") for profile in ("tuned", "paper")]
each_coder = pytest.mark.parametrize("coder", CODERS, ids=lambda coder: "-".join(coder.values()))
with_feedback = pytest.mark.parametrize("coder", CODERS[:3], ids=lambda coder: "-".join(coder.values()))
FULL = scene(480, 640)
NARROW = (FULL >> 5) + 7000
SKY_TO_CITY = np.vstack([NARROW[:200] + 17000, FULL[200:]])
NOISE = scene(480, 640, content="noise")
FRAME_BYTES = FULL.size // 8


def miss(data, image, bpp):
    return 8 * len(data) / (bpp * image.shape[0] * image.shape[1]) - 1


def loss(data, image, bpp, coder):
    searched = skycodec.decode(skycodec.encode(image, bpp=bpp, **coder))
    return metrics.psnr(image, searched) - metrics.psnr(image, skycodec.decode(data))


def header_of(image, **options):
    return plan.plan(image, bpp=1, rate_control="zones", **options).header


@pytest.mark.parametrize("codec", ["slcc", "dct"])
def test_a_first_frame_is_within_5_percent_whatever_its_contrast(codec):
    coder = {"codec": codec}
    for image in (FULL, NARROW, SKY_TO_CITY, SKY_TO_CITY[::-1], scene(480, 400, 3), FULL >> 4):
        for bpp in (1.5, 4):
            assert (
                abs(miss(skycodec.encode(image, bpp=bpp, rate_control="zones", **coder), image, bpp)) <= 0.05
            )


@with_feedback
def test_the_frame_before_teaches_where_the_bytes_are_needed(coder):
    first, _, third = skycodec.encode_sequence([SKY_TO_CITY] * 3, bpp=1, rate_control="zones", **coder)
    assert abs(miss(third, FULL, 1)) <= 0.05
    assert loss(third, SKY_TO_CITY, 1, coder) < min(2.5, loss(first, SKY_TO_CITY, 1, coder) - 2)


@with_feedback
def test_a_sequence_keeps_its_rate(coder):
    frames = list(skycodec.encode_sequence([FULL] * 8, bpp=1, rate_control="zones", **coder))
    assert -0.01 < miss(b"".join(frames), FULL, 8) < 0.003


@with_feedback
def test_a_sequence_recovers_from_cuts_and_changes_of_format(coder):
    images = [NARROW, NARROW, FULL, FULL, NARROW, FULL[:, :500], np.vstack([FULL, FULL]), scene(480, 300, 3)]
    frames = skycodec.encode_sequence(images, bpp=2, rate_control="zones", **coder)
    assert all(abs(miss(data, image, 2)) <= 0.05 for data, image in zip(frames, images, strict=True))


@each_coder
def test_every_way_to_encode_gives_the_same_bytes(coder):
    image, options = FULL[:200, :120], {"bpp": 2, "rate_control": "zones", **coder}
    data = skycodec.encode(image, **options)
    assert skycodec.encode(image, engine="model", **options) == data
    stream = skycodec.StreamEncoder(image.shape, image.dtype, **options)
    assert b"".join(packet for row in image for packet in stream.push(row)) == data


def unmetered_noise(height, width):
    image = NOISE[:height, :width].copy()
    image[::16] = 0
    return image


@pytest.mark.parametrize("options", [{"buffer": 1500}, {"buffer": 1500, "lossless": True}])
def test_every_way_to_encode_has_the_same_guard(options):
    images, options = [FULL[:80, :96], unmetered_noise(80, 96), FULL[:80, :96]], {"bpp": 2, **options}
    data = b"".join(skycodec.encode_sequence(images, rate_control="zones", **options))
    assert b"".join(skycodec.encode_sequence(images, rate_control="zones", engine="model", **options)) == data
    stream = skycodec.StreamEncoder((80, 96), np.uint16, **options)
    assert b"".join(stream.push(np.vstack(images))) == data
    assert data != b"".join(
        skycodec.encode_sequence(images, rate_control="zones", **options | {"buffer": 10**6})
    )


def test_a_strip_that_is_ended_early_is_the_model_s():
    stream, model = skycodec.StreamEncoder((None, 96), np.uint16, bpp=2), Encoder()
    for height in (70, 48):
        image = FULL[:height, :96]
        (frame,) = read_frames(b"".join(stream.push(image) + stream.end_frame()))
        reserved = container.overhead(frame.header)
        coded = model.encode(image[..., None], frame.header, 512, reserved, announced_height=OPEN_HEIGHT)
        assert [bytes(packet.payload) for packet in frame.packets()] == [
            packet.payload for packet in coded.packets
        ]


@pytest.mark.parametrize("bpp", [0.25, 1, 4])
def test_16_kb_hold_on_any_content_with_a_sink_2_percent_faster(bpp):
    """Packets enter as the encoder lets go of them, and only finished packets count."""
    telemetry, sudden = NARROW.copy(), np.vstack([NARROW[:201], NOISE[201:300], NARROW[300:]])
    telemetry[0] = NOISE[0]
    images = [
        NARROW,
        SKY_TO_CITY,
        SKY_TO_CITY,
        telemetry,
        sudden,
        FULL,
        FULL,
        NOISE,
        unmetered_noise(480, 640),
        FULL,
    ]
    stream = skycodec.StreamEncoder(FULL.shape, np.uint16, bpp=bpp, buffer=16384)
    level = peak = 0
    for zone in np.vstack(images).reshape(-1, 16, 640):
        level = max(level - (1.02 * bpp * zone.size / 8), 0) + sum(map(len, stream.push(zone)))
        peak = max(peak, level)
    worst_block, open_packet = 128 * 4 * 3 * 26 // 8, 3072
    assert 8192 < peak <= 16384 + worst_block + open_packet


@each_coder
@pytest.mark.parametrize("bpp", [1e-6, 0.3, 1e9])
def test_odd_frames_and_absurd_rates_still_decode(coder, bpp):
    images = [FULL[:1, :1], FULL[:1, :1], FULL[:17], FULL[:17], 0 * FULL[:99], NOISE[:99], FULL[:300, :1]]
    data = b"".join(skycodec.encode_sequence(images, bpp=bpp, rate_control="zones", **coder))
    assert [frame.shape for frame in skycodec.decode_sequence(data)] == [image.shape for image in images]


def test_layer_1_is_what_a_rate_sets():
    data = skycodec.encode(FULL, bpp=1, lossless=True, profile="paper", rate_control="zones")
    assert abs(miss(skycodec.split_layers(data)[0], FULL, 1)) <= 0.05
    assert np.array_equal(skycodec.decode(data), FULL)


def qualities(header, counts, lag, frames=2):
    """What a controller asks for when each count comes `lag` zones after its quality."""
    controller, asked = rate.Controller(bpp=1), []
    for zone in range(frames * header.zones):
        if zone % header.zones == 0:
            controller.start(header, 80)
        if zone >= lag:
            controller.update(counts[zone - lag])
        asked.append(controller.quality())
    return asked


@each_coder
def test_a_count_acts_after_the_delay_however_early_it_comes(coder):
    header = header_of(FULL, **coder)
    counts = [FRAME_BYTES // header.zones // 2] * 2 * header.zones
    asked = qualities(header, counts, 1)
    assert qualities(header, counts, rate.DELAY_ZONES) == asked
    counts[3] *= 20
    changed = qualities(header, counts, 1)
    assert changed[: 3 + rate.DELAY_ZONES] == asked[: 3 + rate.DELAY_ZONES]
    assert changed[3 + rate.DELAY_ZONES] != asked[3 + rate.DELAY_ZONES]
    with pytest.raises(skycodec.Error, match="the count of zone 0 is due"):
        qualities(header, counts, rate.DELAY_ZONES + 1)


@pytest.mark.parametrize(
    ("count", "factors"),
    [
        (1, [1, 1, 1.24, 1.24**2, 1.24**3, 1.24**4, 1.24**5, 1.24**6, 4, 4]),
        (10**6, [1, 1, 0.8, 0.64, 0.512, 0.5, 0.5]),
    ],
)
def test_the_papers_rule(count, factors):
    header, table = header_of(FULL, codec="dct", profile="paper"), rate.Table.shipped(16)
    asked = qualities(header, [count] * 99, 1)
    assert asked[: len(factors)] == [
        ladder.matrices(header, table.lookup(header, factor)) for factor in factors
    ]
    assert asked[header.zones] == asked[len(factors) - 1], "the factor carries over to the next frame"


def test_calls_out_of_order_are_refused():
    controller = rate.Controller(bpp=1)
    with pytest.raises(skycodec.Error, match="call start first"):
        controller.quality()
    controller.start(header_of(FULL))
    with pytest.raises(skycodec.Error, match="a zone's activity"):
        controller.quality(-1)
    with pytest.raises(skycodec.Error, match="call quality first"):
        controller.update(100)
    with pytest.raises(skycodec.Error, match="either bpp, or link_speed"):
        rate.Controller()
    with pytest.raises(skycodec.Error, match="frame_rate must be a positive number, not None"):
        rate.Controller(link_speed=1e6)


@pytest.mark.parametrize(
    "image", [scene(40, 77, 3), scene(17, 1), scene(33, 8, 2, bits=41, signed=True), FULL << 3]
)
def test_software_meters_a_zone_as_the_model_does(image):
    job = plan.plan(
        image,
        codec="dct" if image.itemsize == 8 else "slcc",
        step=9,
        zone_lines=16,
        bits=41 if image.itemsize == 8 else None,
    )
    found = [meter.activity(job.image[top:], job.header) for top in range(0, len(image), 16)]
    assert found == activities(job.image, job.header)


@pytest.mark.parametrize("codec", ["slcc", "dct"])
def test_the_first_zone_s_step_follows_its_activity(codec):
    header = header_of(FULL, codec=codec)
    scale, asked = ladder.ladder(header), []
    rungs = {scale.quality(rung): rung for rung in range(scale.finest, scale.coarsest)}
    for difference in (4, 256):
        controller = rate.Controller(bpp=1)
        controller.start(header)
        asked.append(rungs[controller.quality(difference * header.width // 2)])
    assert 4 < (asked[1] - asked[0]) / scale.per_octave <= 6


@with_feedback
def test_a_cut_costs_little_more_than_a_first_frame(coder):
    options = {"bpp": 2, "rate_control": "zones", **coder}
    for before, image in ((NARROW, FULL), (SKY_TO_CITY[::-1], FULL), (FULL, NARROW)):
        *_, data = skycodec.encode_sequence([before, before, image], **options)
        assert loss(data, image, 2, coder) < loss(skycodec.encode(image, **options), image, 2, coder) + 1.5


def test_an_endless_frame_keeps_its_rate_along_the_way():
    stream = skycodec.StreamEncoder((2**32 - 1, 640), np.uint16, bpp=1)
    sizes = [sum(map(len, stream.push(FULL))) for _ in range(12)]
    assert sum(sizes[-4:]) == pytest.approx(4 * FRAME_BYTES, rel=0.08)


def link(buffer):
    return {"link_speed": 8 * FRAME_BYTES * 25, "frame_rate": 25, "buffer": buffer}


def peak_level(images, **options):
    """The fullest that a buffer gets when each packet enters as the encoder lets go of it, and the bytes."""
    stream = skycodec.StreamEncoder(images[0].shape, np.uint16, **options)
    level, peak, sent = 0.0, 0.0, []
    for image in images:
        for top in range(0, len(image), 16):
            sent += (packets := stream.push(image[top : top + 16]))
            drained = options["link_speed"] / options["frame_rate"] / 8 * 16 / len(image)
            level = max(level - drained, 0) + sum(map(len, packets))
            peak = max(peak, level)
    return peak, b"".join(sent)


@each_coder
@pytest.mark.parametrize("buffer", [FRAME_BYTES // 2, 2 * FRAME_BYTES])
def test_the_buffer_holds_at_any_cut_and_the_link_stays_busy(coder, buffer):
    sudden = np.vstack([NARROW[:300], NOISE[300:]])
    images = [NARROW, NARROW, NOISE, NARROW, NARROW, sudden, *[FULL] * 4]
    peak, data = peak_level(images, **link(buffer), **coder)
    assert peak <= buffer
    assert len(data) > 0.8 * len(images) * FRAME_BYTES
    assert data == b"".join(skycodec.encode_sequence(images, **link(buffer), **coder))
    last = list(skycodec.decode_sequence(data))[-1]
    steady = skycodec.decode(skycodec.encode(FULL, bpp=1, **coder))
    assert metrics.psnr(FULL, last) > metrics.psnr(FULL, steady) - 3


@each_coder
def test_the_drive_with_a_cut_never_overflows(coder, corpus):
    drive = [skycodec.imread(path) for path in sorted(corpus.glob("thermal/drive_seq_*.tif"))]
    city = skycodec.imread(corpus / "aerial" / "landsat8_australia.tif")[:512, :640]
    peak, data = peak_level([*drive[:4], city, city, *drive[4:]], **link(FRAME_BYTES), **coder)
    assert peak <= FRAME_BYTES
    assert len(list(read_frames(data))) == 10


def test_a_host_that_cannot_recode_is_told_of_an_overflow():
    controller = rate.Controller(**link(FRAME_BYTES))
    header = header_of(FULL)
    controller.start(header, container.overhead(header))
    controller.quality()
    with pytest.warns(UserWarning, match="zone 0 overflows the link's buffer by"):
        controller.update(2 * FRAME_BYTES)
    assert controller.link.peak > FRAME_BYTES


def test_a_link_that_cannot_work_is_refused():
    with pytest.raises(skycodec.Error, match=r"a buffer of 1000 bytes is too small.* needs \d+"):
        list(skycodec.encode_sequence([FULL], **link(1000)))
    with pytest.raises(skycodec.Error, match="the link is too slow"):
        list(skycodec.encode_sequence([FULL] * 20, link_speed=100, frame_rate=25, buffer=2000))


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["slcc", "dct"])
def test_the_corpus(codec, corpus):
    for path in sorted(path for path in corpus.glob("*/*.tif") if path.parent.name != "formats"):
        image = skycodec.imread(path)
        for bpp in (0.5, 1, 2, 4) if len(image) >= 480 else ():
            if miss(skycodec.encode(image, codec, bpp=bpp), image, bpp) >= -0.03:
                data = skycodec.encode(image, codec, bpp=bpp, rate_control="zones")
                assert math.fabs(miss(data, image, bpp)) <= 0.05, (path, bpp)
