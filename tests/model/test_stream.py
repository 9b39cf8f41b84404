import zlib
from dataclasses import replace

import numpy as np
import pytest

from skycodec_model import signature, stream
from skycodec_model.errors import DamageError, Error
from skycodec_model.header import OPEN_HEIGHT, Header, Packet, Stamp, View

HEADER = Header(codec="dct", width=640, height=512)


def test_a_packet_is_laid_out_as_the_specification_says():
    data = stream.write_packet(Packet(0x21, 7, 0x01020304, b"abcde"), frame=258)
    assert data[:-4] == bytes.fromhex("d34b 21 02 020000 07 04030201") + b"abcde\0\0\0"
    assert data[-4:] == zlib.crc32(data[:-4]).to_bytes(4, "little")


@pytest.mark.parametrize(("size", "units"), [(1, 2), (4, 2), (5, 3), (20, 3)])
def test_an_open_ended_packet_fills_its_unit_and_adds_a_zero_one(size, units):
    data = stream.write_packet(Packet(0x10, 0, 0, b"x" * size, open_ended=True))
    packet, end = stream.read_packet(data + b"more", 0)
    assert (len(data), end, packet.payload.rstrip(b"\0")) == (16 * units + 4, len(data), b"x" * size)


def test_a_header_with_a_view_comes_back():
    view = View(2, (5, 6, 100, 50), (2, 0))
    header = Header(
        codec="slcc", width=640, height=2**31, bands=3, signed=True, parameters=b"abcd", view=view
    )
    assert stream.read_frames(stream.write_frame(header, [])) == [(header, [])]
    assert view.window == (1, 1, 27, 14)


def test_the_check_leaves_out_layer_2_and_optional_packets():
    first = Packet(0x20, 0, 0, b"1111")
    data = stream.write_frame(HEADER, [first, Packet(0x30, 0, 0, b"2222"), Packet(0x90, 0, 0, b"3333")])
    assert (
        stream.read_packet(data, len(data) - 36)[0].position.to_bytes(4, "little")
        == stream.write_packet(first)[-4:]
    )


def test_every_flipped_bit_and_every_cut_is_refused():
    data = stream.write_frame(HEADER, [Packet(0x11, 0, 0, b"data")])
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ (1 << (at % 8))]) + data[at + 1 :]):
            with pytest.raises(DamageError):
                stream.read_frames(damaged)


@pytest.mark.parametrize(
    "fault", [{"width": 0}, {"bands": 256}, {"bits": 17}, {"zone_lines": 24}, {"colour": True}]
)
def test_an_invalid_header_names_its_field(fault):
    with pytest.raises(Error, match=next(iter(fault))):
        Header(**{"codec": "dct", "width": 8, "height": 8} | fault)


VERSION_2 = Header(codec="slcc", width=640, height=512, bands=300, version=2)


def split(data):
    start = 0
    while start < len(data):
        _, end = stream.read_packet(data, start)
        yield data[start:end]
        start = end


def test_a_packet_of_version_2_is_laid_out_as_the_specification_says():
    place = stream.Place(mark=0xA1A2, sequence=0x1B1B2, link=0xC1)
    data = stream.write_packet(Packet(0x21, 0x0107, 0x020304, b"abcde"), 258, place)
    assert data[:-4] == bytes.fromhex("b6 21 a2a1 020000 02 040302 c1 0701 b2b1") + b"abcde\0\0\0"
    assert stream.read_packet(data, 0) == (Packet(0x21, 0x0107, 0x020304, b"abcde\0\0\0"), 28)


def test_packet_bytes_cuts_the_header_and_the_metadata():
    view = View(1, (0, 0, 9, 9), tuple(range(299)))
    header = replace(VERSION_2, packet_bytes=258, parameters=bytes(range(256)) * 4, view=view, metadata=True)
    packets = [Packet(0x80, 0, 0, b"meta" * 500), Packet(0x20, 299, 0, b"data")]
    data = stream.write_frame(header, packets, two_layers=True, stamp=Stamp(timestamp=2**63, signature=5))
    assert max(map(len, split(data))) == 256
    assert stream.read_frames(data) == [(header, packets)]


def test_the_end_gives_a_height_that_was_left_open():
    data = stream.write_frame(VERSION_2, [], stamp=Stamp(announced_height=OPEN_HEIGHT))
    assert stream.parse_header(stream.read_packet(data, 0)[0].payload).height == OPEN_HEIGHT
    assert stream.read_frames(data) == [(VERSION_2, [])]


def test_the_signature_is_the_remainder_of_a_polynomial():
    samples = np.random.default_rng(0).integers(-2048, 2048, (9, 5, 2))
    dividend = 0xFFFFFFFF
    for sample in samples.ravel().tolist():
        dividend = (dividend << 1) ^ (sample % 4096)
    while dividend >> 32:
        dividend ^= 0x100400007 << (dividend.bit_length() - 33)
    assert signature.stamp(samples, 12, lossless=True).signature == dividend
