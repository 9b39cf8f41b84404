"""The host's writer and strict reader, against the model's and against damage."""

import dataclasses
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skycodec import DamageError, Error, LimitError, Limits
from skycodec.stream import container, reader
from skycodec.stream.metadata import metadata_packet, parse_metadata
from skycodec_model import stream
from skycodec_model.header import OPEN_HEIGHT, Header, Kind, Packet, Stamp, View
from skycodec_model.slcc.parameters import pack_parameters

HEADER = Header(codec="slcc", width=70, height=40, parameters=pack_parameters("layered", 5, (128, 4)))
PACKETS = [Packet(Kind.SLCC_LAYER1 + i, 0, i, bytes([i + 1]) * 8) for i in range(3)]

bodies = st.lists(st.integers(1, 255), min_size=1, max_size=70).map(bytes)
kinds = st.sampled_from([0x20, 0x25, 0x30, 0x35, 0x90])
packets = st.builds(Packet, kinds, st.integers(0, 255), st.integers(0, 2**32 - 1), bodies, st.booleans())
headers = st.builds(
    Header,
    codec=st.just("slcc"),
    profile=st.sampled_from(["paper", "tuned"]),
    width=st.integers(9, 2**14),
    height=st.integers(9, 2**14),
    bands=st.just(3),
    bits=st.integers(8, 32),
    itemsize=st.sampled_from([4, 8]),
    signed=st.booleans(),
    colour=st.booleans(),
    shift=st.integers(0, 7),
    parameters=st.sampled_from([b"", b"abcdefgh"]),
    view=st.sampled_from([None, View(1, (1, 2, 3, 4), (2,)), View(0, (0, 0, 9, 9), (0, 2, 1))]),
)
words = st.integers(0, 2**32 - 1)
stamps = st.builds(
    Stamp,
    timestamp=st.none() | st.integers(0, 2**64 - 1),
    top=words,
    signature=st.none() | words,
    announced_height=st.sampled_from([None, 2**15, OPEN_HEIGHT]),
)


def read_all(data, **options):
    return [
        (frame.header, frame.packets(), frame.optional()) for frame in reader.read_frames(data, **options)
    ]


@given(headers, st.lists(packets, max_size=6), st.integers(0, 1000), st.booleans())
def test_writer_and_reader_agree_with_the_model(header, packets, frame, fault):
    options = {"frame": frame, "two_layers": True, "fault": fault}
    data = container.write_frame(header, packets, **options)
    assert data == stream.write_frame(header, packets, **options)
    assert len(data) == container.overhead(header) * 3 // 2 + sum(map(container.packet_bytes, packets))
    (found,) = reader.read_frames(data)
    ((_, expected),) = stream.read_frames(data)
    assert (found.header, found.number, found.fault, found.layer2) == (header, frame, fault, True)
    assert found.packets() == [p for p in expected if p.kind < 0x80]
    assert found.optional() == [p for p in expected if p.kind >= 0x80]


@given(
    headers, st.lists(packets, max_size=6), st.integers(0, 2**32 - 1), st.sampled_from([None, 256]), stamps
)
def test_they_agree_in_version_2(header, packets, frame, packet_bytes, stamp):
    header = dataclasses.replace(header, version=2, packet_bytes=packet_bytes, metadata=True)
    header = dataclasses.replace(header, parameters=header.parameters * 40)
    metadata = Packet(Kind.METADATA, 0, 0, b"meta" * 99 + b"!")
    packets = [
        metadata,
        *(dataclasses.replace(p, band=p.band * 257, position=p.position >> 8) for p in packets),
    ]
    options = {"frame": frame, "two_layers": True, "stamp": stamp}
    data = container.write_frame(header, packets, **options)
    assert data == stream.write_frame(header, packets, **options)
    framing = container.overhead(header, None, stamp, True) + container.end_bytes(header, stamp, True)
    assert len(data) == framing + sum(container.packet_bytes(packet, header) for packet in packets)
    (found,), ((_, expected),) = reader.read_frames(data), stream.read_frames(data)
    assert (found.header, found.number, found.timestamp) == (header, frame, stamp.timestamp)
    assert found.optional() + found.packets() == sorted(expected, key=lambda p: p.kind < 0x80)
    assert container.write_frame(header, expected, **options | {"stamp": found.stamp}) == data


def test_zeros_across_two_units_do_not_end_an_open_packet():
    payload = b"\1" * 5 + bytes(30) + b"\1"
    data = container.write_frame(HEADER, [Packet(Kind.SLCC_LAYER1, 0, 0, payload, open_ended=True)])
    assert read_all(data)[0][1][0].payload == payload


@pytest.mark.parametrize("version", [1, 2])
def test_every_flipped_bit_and_every_cut_is_noticed_and_located(version):
    data = container.write_frame(
        dataclasses.replace(HEADER, version=version),
        [*PACKETS, Packet(0x23, 0, 0, b"open" * 9, True), Packet(0x99, 0, 0, b"x")],
    )
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << (bit % 8)
        with pytest.raises(DamageError, match=r"byte \d+"):
            read_all(damaged)
    for size in range(1, len(data)):
        with pytest.raises(DamageError, match=f"ends at byte {size}"):
            read_all(data[:size])


def test_a_payload_that_is_not_asked_for_is_not_checked():
    data = bytearray(container.write_frame(HEADER, PACKETS))
    data[data.index(b"\2" * 8)] ^= 1
    (frame,) = reader.read_frames(data)
    assert frame.packets(frame.heads[::2]) == PACKETS[::2]
    with pytest.raises(DamageError, match=f"byte {frame.heads[1].start} .* fails its CRC"):
        frame.packets()


@pytest.mark.parametrize(
    ("inserted", "message"),
    [
        (container.write_packet(PACKETS[0]), "lost, repeated or damaged"),
        (container.write_packet(PACKETS[0], 1), "another frame"),
        (container.write_packet(Packet(0x7E, 0, 0, b"new")), "kind 0x7e, which is unknown"),
        (container.write_packet(Packet(0x30, 0, 0, b"two")), "no END of layer 2"),
        (container.write_packet(metadata_packet({"a": 1})), "1 METADATA packets instead of 0"),
        (container.FrameWriter(HEADER).start(), "has not ended"),
        (b"junk", "no sync word"),
    ],
)
def test_a_packet_out_of_place_is_refused(inserted, message):
    data, start = container.write_frame(HEADER, PACKETS), container.overhead(HEADER) // 2
    with pytest.raises(Error, match=message):
        read_all(data[:start] + inserted + data[start:])


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [
        (0, 2, "version 2"),
        (1, 9, "codec 9"),
        (3, 7, "bits"),
        (4, 0x20, "flags"),
        (4, 0x10, "incomplete"),
        (18, 2, "incomplete"),
    ],
)
def test_an_invalid_header_is_refused(offset, value, message):
    payload = bytearray(container.header_payload(HEADER))
    payload[offset] = value
    with pytest.raises(Error, match=message):
        container.parse_header(bytes(payload))


@pytest.mark.parametrize(
    ("name", "needed"), [("pixels", 2800), ("bands", 2), ("samples", 5600), ("packet_bytes", 116)]
)
def test_each_limit_admits_its_own_value_and_no_more(name, needed):
    data = container.write_frame(dataclasses.replace(HEADER, bands=2), [Packet(0x20, 0, 0, bytes(100))])
    read_all(data, limits=Limits(**{name: needed}))
    with pytest.raises(LimitError, match=f"Limits\\({name}="):
        read_all(data, limits=Limits(**{name: needed - 1}))


def test_metadata_that_inflates_past_the_limit_is_refused():
    with pytest.raises(LimitError, match="metadata"):
        parse_metadata(zlib.compress(bytes(10**6)), Limits(metadata_bytes=1000))


@pytest.mark.parametrize("text", [b"[1]", b'{"a":NaN}', b'{"a":1e999}', b"\xff", b"[" * 10**5])
def test_metadata_must_be_a_json_object(text):
    with pytest.raises(DamageError, match="metadata"):
        parse_metadata(zlib.compress(text), Limits())
