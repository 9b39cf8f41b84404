"""Rows in and packets out, and the reverse."""

import tracemalloc

import numpy as np
import pytest

import skycodec
from skycodec import DamageError, Error, LimitError, Limits, StreamDecoder, StreamEncoder, channel
from skycodec.stream import container
from skycodec_model.header import Header, Packet
from skycodec_model.scenes import scene

GRAY = scene(150, 200)
OPTIONS = [
    {"codec": "dct", "step": 30, "metadata": {"flight": 7}},
    {"codec": "dct", "bpp": 2, "rate_control": "zones"},
    {},
    {"profile": "paper", "step": 32},
    {"lossless": True, "step": 100, "roi": (10, 10, 20, 30)},
    {"bpp": 2, "rate_control": "zones"},
]


def in_portions(whole, size):
    return (whole[start : start + size] for start in range(0, len(whole), size))


def decode_rows(data, size, **options):
    decoder = StreamDecoder(**options)
    blocks = [rows for chunk in in_portions(data, size) for rows in decoder.push(chunk)]
    decoder.close()
    return blocks


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("image", "portion"), [(GRAY, 1), (scene(70, 33, 3), 100)])
def test_streaming_gives_the_bytes_and_pixels_of_whole_frames(image, portion, options):
    frames = [image, image[::-1]]
    encoder = StreamEncoder(image.shape, image.dtype, **options)
    data = b"".join(p for rows in in_portions(np.concatenate(frames), portion) for p in encoder.push(rows))
    encoder.close()
    assert data == b"".join(skycodec.encode_sequence(frames, **options))
    blocks = decode_rows(data, 7 * portion)
    for index, expected in enumerate(skycodec.decode_sequence(data)):
        own = [rows for rows in blocks if rows.frame == index]
        np.testing.assert_array_equal(np.concatenate([rows.image for rows in own]), expected, strict=True)
        assert [rows.top for rows in own] == list(np.cumsum([0] + [len(rows.image) for rows in own[:-1]]))
        assert (own[0].shape, own[0].metadata) == (image.shape, options.get("metadata", {}))


def test_the_first_layer_streams_with_or_without_the_second():
    data = skycodec.encode(GRAY, lossless=True, step=100)
    first = skycodec.extract(data, layers=1)
    for blocks in (
        decode_rows(data, 999, layers=1),
        decode_rows(first, 999),
        decode_rows(first, 999, layers=1),
    ):
        np.testing.assert_array_equal(np.concatenate([rows.image for rows in blocks]), skycodec.decode(first))


def test_a_cores_open_ended_packets_stream_byte_by_byte():
    from skycodec.encoding.plan import plan
    from skycodec_model.dct.codec import encode_unpacked

    frame = plan(GRAY[:70, :20], codec="dct", step=30)
    data = frame.write(encode_unpacked(frame.image, frame.header, frame.qualities))
    result = np.concatenate([rows.image for rows in decode_rows(data, 1)])
    np.testing.assert_array_equal(result, skycodec.decode(data))


@pytest.mark.parametrize("options", [{"codec": "dct"}, {}])
def test_memory_does_not_grow_with_the_height(options):
    strip = scene(256, 512)

    def peak(strips):
        tracemalloc.start()
        encoder, decoder = StreamEncoder((256 * strips, 512), np.uint16, **options), StreamDecoder()
        rows = sum(len(r.image) for _ in range(strips) for p in encoder.push(strip) for r in decoder.push(p))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert rows == 256 * strips
        return most

    peak(1)  # Compiling takes memory too.
    assert peak(32) < 1.3 * peak(8)


def test_the_last_rows_wait_for_the_end_and_damage_is_final():
    *body, end = channel.split_packets(skycodec.encode(GRAY, "dct"))
    decoder = StreamDecoder()
    assert sum(len(rows.image) for rows in decoder.push(b"".join(body))) == 128
    with pytest.raises(DamageError, match="before the end of a frame"):
        decoder.close()
    with pytest.raises(DamageError, match="fails its CRC"):
        decoder.push(end[:-1] + bytes([end[-1] ^ 1]))
    with pytest.raises(DamageError, match="fails its CRC"):
        decoder.push(end)


@pytest.mark.parametrize("codec", ["dct", "slcc"])
def test_any_lost_packet_raises(codec):
    packets = channel.split_packets(skycodec.encode(GRAY, codec, step=30))
    for lost in range(len(packets)):
        with pytest.raises(DamageError, match="byte"):
            decode_rows(b"".join(packets[:lost] + packets[lost + 1 :]), 10**6)


def test_an_endless_packet_is_refused_at_the_limit():
    decoder = StreamDecoder(limits=Limits(packet_bytes=1000))
    header = Header(codec="dct", width=8, height=8, parameters=bytes(4))
    decoder.push(container.write_frame(header, [Packet(0x10, 0, 0, b"\1" * 500, True)])[:400])
    with pytest.raises(LimitError):
        decoder.push(b"\1" * 700)


def test_the_encoder_refuses_rows_that_do_not_fit_and_carries_on():
    encoder, rows = StreamEncoder((4, 6), np.uint16, bits=12, shift=1), np.full((4, 6), 10, np.uint16)
    packets = encoder.push(rows[0])
    for bad, message in [
        (rows[:, :5], "shape"),
        (rows / 2, "float"),
        (rows * 500, "row 1"),
        (rows + 1, "shift"),
    ]:
        with pytest.raises(Error, match=message):
            encoder.push(bad)
    with pytest.raises(Error, match="1 of its 4 rows"):
        encoder.close()
    np.testing.assert_array_equal(skycodec.decode(b"".join(packets + encoder.push(rows[1:]))), rows)


@pytest.mark.parametrize(
    "options", [{"psnr": 50}, {"bpp": 1, "rate_control": "exact"}, {"codec": "split-jpeg"}]
)
def test_options_that_need_the_whole_frame_are_refused(options):
    with pytest.raises(Error, match="needs the whole frame"):
        StreamEncoder((4, 6), np.uint16, **options)
