"""Packets in bulk against the same packets one by one."""

import dataclasses
import random

import numpy as np
import pytest

import skycodec
from skycodec import codec
from skycodec.stream import bulk, container, reader
from skycodec_model import stream
from skycodec_model.header import Header, Packet
from skycodec_model.scenes import scene
from skycodec_model.slcc.parameters import configure

HEADER = configure(Header(codec="slcc", profile="paper", width=64, height=64, bands=3, bits=16))


def some_packets(count, most_words):
    chance = random.Random(count)
    return [
        Packet(
            chance.choice((0x20, 0x23, 0x31)),
            chance.randrange(256),
            chance.randrange(2**24),
            chance.randbytes(4 * chance.randint(1, most_words)),
        )
        for _ in range(count)
    ]


def outcome(call):
    try:
        return call()
    except skycodec.Error as error:
        return type(error), str(error)


@pytest.mark.parametrize(("threads", "version"), [(1, 1), (3, 1), (1, 2), (3, 2)])
def test_written_frames_are_the_models_and_read_back(threads, version):
    header = dataclasses.replace(HEADER, version=version)
    packets, order = some_packets(600, 600), np.random.default_rng(0).permutation(600)
    coded = bulk.Coded([bulk.Batch.of(packets[n : n + 70]) for n in range(0, 600, 70)], order)
    ordered, writer = [packets[n] for n in order], container.FrameWriter(header, 300)
    assert coded.packets() == ordered
    data = bulk.write(writer, writer.start(), coded, threads, True)
    assert type(data) is bytes and data == stream.write_frame(header, ordered, frame=300, two_layers=True)
    (frame,) = reader.read_frames(data, compiled=True)
    assert list(bulk.read(frame, threads)) == ordered


def test_a_payload_that_is_too_long_is_refused():
    coded = bulk.Coded([bulk.Batch.of([Packet(0x20, 0, 0, bytes(2**26))])], np.arange(1))
    with pytest.raises(skycodec.Error, match="not 67108864; try fewer zone_lines"):
        bulk.write(container.FrameWriter(HEADER), b"", coded, 1, False)


def test_damage_gets_the_readers_own_complaint(monkeypatch):
    monkeypatch.setattr(bulk, "_MOST_HOPS", 3)
    monkeypatch.setattr(reader, "_KERNEL_WORTHY", 0)
    packets = [Packet(0x21, 0, n, bytes([n + 1]) * 20, n == 4) for n in range(7)]
    data = container.write_frame(HEADER, packets)

    def contents(data, compiled):
        (frame,) = reader.read_frames(data, compiled=compiled)
        found = bulk.read(frame, 2) if compiled else frame.packets()
        return [(p.kind, p.band, p.position, bytes(p.payload)) for p in found]

    assert len(contents(data, True)) == 7
    for at in range(len(data)):
        for bad in (data, data[:at], data[:at] + bytes([data[at] ^ (1 << (at % 8))]) + data[at + 1 :]):
            assert outcome(lambda: contents(bad, True)) == outcome(lambda: contents(bad, False))  # noqa: B023


@pytest.mark.parametrize("salvage", [False, True])
@pytest.mark.parametrize("name", ["slcc", "dct"])
def test_a_codec_takes_a_batch_as_it_takes_packets(name, salvage):
    (frame,) = reader.read_frames(skycodec.encode(scene(160, 200), name))
    header, sent = frame.header, frame.packets()
    last = sent[-1]
    changes = [sent, sent[::-1], sent[1:], sent[:-1], [*sent, last], [last, *sent[1:]], []]
    for kind, position, payload in (
        (last.kind | (0x0F * (name == "slcc")), last.position, last.payload),
        (last.kind, 10**6, last.payload),
        (last.kind, last.position, b"1234"),
        (last.kind, last.position, bytes(16)),
        (last.kind, last.position, last.payload[4:]),
    ):
        changes.append([*sent[:-1], Packet(kind, 0, position, payload)])

    def decode(packets):
        decoded = codec.host(name).decode(header, packets, header.full_view, salvage=salvage, threads=1)
        return decoded.image.tobytes(), decoded.damaged

    for packets in changes:
        (changed,) = reader.read_frames(container.write_frame(header, packets))
        assert outcome(lambda: decode(bulk.read(changed, 1))) == outcome(lambda: decode(packets))  # noqa: B023


@pytest.mark.parametrize("options", [{"step": 40, "lossless": True}, {"codec": "dct"}], ids=["slcc", "dct"])
def test_many_threads_give_the_bytes_and_pixels_of_zone_by_zone_coding(options):
    image = np.tile(scene(300, 350, bands=3), (5, 2, 1))
    encoder = skycodec.StreamEncoder(image.shape, image.dtype, **options)
    data = b"".join(encoder.push(image))
    pixels = skycodec.decode(data, threads=1)
    for threads in (2, 5):
        assert skycodec.encode(image, threads=threads, **options) == data
        assert np.array_equal(skycodec.decode(data, threads=threads), pixels)
