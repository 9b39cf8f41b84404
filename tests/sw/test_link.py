"""Packets of version 2 through a bad link: sorting, the live assembler and second passes. No codec is involved."""

import dataclasses
import itertools
import json
import random
import tracemalloc

import pytest

import skycodec
from skycodec import DamageError, Error, Limits
from skycodec.stream import container, reader
from skycodec.stream.assembler import Assembler, Orphans, Reception, Vanished
from skycodec.stream.metadata import metadata_packet
from skycodec.stream.salvage import salvage_frames
from skycodec_model.header import Header, Kind, Packet, Stamp

HEADER = Header(codec="dct", width=16, height=640, parameters=bytes(4), version=2)
SLICED = dataclasses.replace(HEADER, packet_bytes=256, parameters=bytes(range(200)) * 3, metadata=True)


def sent(picture_id, content=None, header=HEADER, count=10, shared=0, layers=1):
    """A frame's packets. Those with one `picture_id` and `shared` first zones are twins: they share a mark."""
    content = picture_id if content is None else content
    rng, packets = random.Random(content), []
    if header.metadata:
        packets.append(metadata_packet({"text": random.Random(0).randbytes(500).hex()}))
    for zone in range(count):
        payload = random.Random(zone).randbytes(36) if zone < shared else rng.randbytes(36)
        packets.append(Packet(Kind.DCT_PACKED if layers == 1 else 0x20 + 16 * (zone % 2), 0, zone, payload))
    header = dataclasses.replace(header, codec="dct" if layers == 1 else "slcc")
    stamp = Stamp(top=0 if shared else content)
    data = container.write_frame(header, packets, frame=picture_id, stamp=stamp, two_layers=layers == 2)
    return list(skycodec.packets(data))


def salvaged(packets):
    return list(salvage_frames(b"".join(packets), Limits()))


def received(packets, **options):
    assembler = Assembler(**options)
    return [event for packet in packets for event in assembler.push(packet)] + assembler.flush()


def mangled(packets, rng, loss=0.15, strays=()):
    kept = [packet for packet in packets if rng.random() >= loss]
    kept += rng.choices(kept, k=rng.randrange(4)) if kept else []
    if rng.random() < 0.5:
        rng.shuffle(kept)
    for stray in strays:
        kept.insert(rng.randint(0, len(kept)), stray)
    return kept


@pytest.mark.parametrize("version", [1, 2])
def test_a_packet_resent_after_end_completes_its_frame(version):
    header = dataclasses.replace(HEADER, version=version)
    first, second = sent(4, header=header), sent(5, header=header)
    for arrival in ([*first[:3], *first[4:], first[3], *second], [*first[:3], *first[4:], *second, first[3]]):
        frames = salvaged(arrival)
        assert [len(frame.starts) for frame in frames] == [10, 10]
        assert not any(frame.notes for frame in frames)


@pytest.mark.parametrize(("version", "ids"), [(1, (4, 5)), (1, (0, 0)), (2, (4, 5)), (2, (0, 0))])
def test_an_end_swapped_with_the_next_frame_leaves_two_frames(version, ids):
    header = dataclasses.replace(HEADER, version=version)
    first, second = sent(ids[0], 1, header), sent(ids[1], 2, header)
    arrival = [*first[:-1], second[0], first[-1], *second[1:]]
    expected = [b"".join(first), b"".join(second)]
    assert [bytes(frame.data) for frame in salvaged(arrival)] == expected
    assert [(event.data, event.whole) for event in received(arrival)] == [(data, True) for data in expected]


@pytest.mark.parametrize(("header", "layers"), [(HEADER, 1), (SLICED, 1), (SLICED, 2)])
def test_any_order_and_any_repeats_give_the_frames_back(header, layers):
    frames = [sent(n, header=header, layers=layers) for n in (254, 255, 256)]
    for seed in range(30):
        arrival = mangled([packet for frame in frames for packet in frame], random.Random(seed), loss=0)
        assert [bytes(frame.data) for frame in salvaged(arrival)] == list(map(b"".join, frames)), seed
        last = {event.picture_id: event.data for event in received(arrival) if isinstance(event, Reception)}
        assert last == dict(zip((254, 255, 256), map(b"".join, frames), strict=True)), seed


def test_a_shuffled_frame_of_version_1_is_put_together_by_its_check():
    packets = sent(0, header=dataclasses.replace(HEADER, version=1))
    for seed in range(30):
        (frame,) = salvaged(random.Random(seed).sample(packets, len(packets)))
        assert len(frame.starts) == 10 and not frame.check_failed, seed


def test_a_long_header_is_pieced_together_from_frame_and_end():
    packets = sent(1, header=SLICED)
    assert max(map(len, packets)) == 256
    (frame,) = salvaged([packets[1], packets[2], *packets[3:-3], packets[-3]])
    assert frame.header == SLICED and frame.metadata()["text"]
    with pytest.raises(DamageError, match="header"):
        salvaged([packets[0], *packets[2:-2], packets[-1]])


@pytest.mark.parametrize("version", [1, 2])
def test_one_stray_with_the_same_identity_is_left_out_or_reported(version):
    header = dataclasses.replace(HEADER, version=version)
    own, twin = sent(0, 1, header, shared=2), sent(0, 2, header, shared=2)
    for stray, place in itertools.product(twin[3:-1], range(len(own) + 1)):
        frames = [frame for frame in salvaged([*own[:place], stray, *own[place:]]) if not frame.stray]
        assert [frame.packets() for frame in frames] == [salvaged(own)[0].packets()], place
    for place in range(3, len(own) - 1):
        (frame,) = salvaged([*own[:place], twin[place], *own[place + 1 :]])
        assert frame.unreliable or frame.check_failed


@pytest.mark.parametrize("picture_id", [4, 5, 6, 200])
def test_any_one_packet_of_another_picture_makes_no_frame(picture_id):
    own, other = sent(5), sent(picture_id, 99)
    for stray, place in itertools.product((other[0], other[4], other[-1]), (1, 6, len(own) - 1)):
        arrival = [*own[:place], stray, *own[place:]]
        (frame,) = salvaged(arrival)
        assert bytes(frame.data) == b"".join(own) and frame.notes
        assert [event.data for event in received(arrival) if isinstance(event, Reception)] == [b"".join(own)]


def test_a_few_packets_with_a_header_are_a_frame_beside_many_without():
    (frame,) = salvaged([*sent(1)[1:5], *sent(2)[:2], *sent(1)[5:-1]])
    assert frame.number == 2 and not frame.stray


def test_a_twin_is_noticed_by_its_links_despite_loss():
    own, twin = sent(0, 1, shared=2), sent(0, 2, shared=2)
    for place, lost in itertools.permutations(range(4, len(own) - 1), 2):
        arrival = [twin[n] if n == place else packet for n, packet in enumerate(own[:-1]) if n != lost]
        if place + 1 < len(own) - 1 or lost != place - 1:  # Else it has no neighbour.
            assert salvaged(arrival)[0].unreliable, (place, lost)


@pytest.mark.parametrize("lost", [None, 0, 1, 5, 11])
def test_twins_and_copies_sent_one_after_the_other_stay_apart(lost):
    first, twin = sent(0, 1, shared=2), sent(0, 2, shared=2)
    less = [packet for index, packet in enumerate(twin) if index != lost]
    assert [bytes(frame.data) for frame in salvaged([*first, *first, *less])] == list(
        map(b"".join, (first, first, less))
    )
    if lost in (1, 5):
        frames = salvaged([*less, *first])
        assert [(bytes(f.data), f.unreliable) for f in frames] == [
            (b"".join(less), False),
            (b"".join(first), False),
        ]


def test_a_frame_is_given_as_soon_as_it_is_whole_however_it_is_cut():
    data = b"".join(sent(7, header=SLICED))
    for size in (1, 7, 223):
        assembler, arrival = Assembler(), b"\xb6\x11 noise" + data[-300:] + data
        pushes = [assembler.push(arrival[at : at + size]) for at in range(0, len(arrival), size)]
        (event,) = [event for events in pushes for event in events]
        assert (event.data, event.whole, event.picture_id, event.lost) == (data, True, 7, 0)
        assert assembler.flush() == []


def test_a_false_length_holds_nothing_up():
    first, second = sent(1), sent(2)
    first[3] = first[3][:5] + b"\xff\x7f" + first[3][7:]
    damaged, whole = Assembler(in_order=True).push(b"".join(first + second))
    assert (damaged.whole, damaged.lost, whole.whole) == (False, 1, True)


def test_an_overdue_frame_is_given_and_a_late_packet_revises_it():
    assembler, packets = Assembler(wait=2), sent(1)
    assert assembler.push(b"".join(packets[:3] + packets[4:]), now=10) == assembler.poll(11.9) == []
    (first,) = assembler.poll(12)
    assert assembler.push(packets[5], now=13) == assembler.poll(20) == []
    (second,) = assembler.push(packets[3], now=21)
    assert [(e.index, e.revision, e.whole, e.lost) for e in (first, second)] == [
        (0, 0, False, 1),
        (0, 1, True, 0),
    ]
    assert (assembler.counts.packets, assembler.counts.repeated) == (13, 1)


def test_a_flipped_bit_in_the_last_packet_is_repaired_once_the_link_is_silent():
    assembler, data = Assembler(wait=1), b"".join(sent(1))
    assert assembler.push(data[:-9] + bytes([data[-9] ^ 4]) + data[-8:]) == []
    assert [(event.data, event.whole) for event in assembler.poll(1)] == [(data, True)]


def test_vanished_frames_are_reported_and_overtaken_ones_are_not():
    frames = {n: sent(n) for n in range(300, 310)}
    arrival = [
        *frames[300],
        *frames[302],
        *frames[301],
        *frames[305],
        *frames[306][1:-1],
        *frames[307],
        *frames[308],
    ]
    events = received(arrival)
    assert [event.picture_ids for event in events if isinstance(event, Vanished)] == [
        range(303, 305),
        range(306, 307),
    ]
    assert [event.data for event in events if isinstance(event, Orphans)] == [b"".join(frames[306][1:-1])]
    in_order = [
        event.picture_id for event in received(arrival, in_order=True) if isinstance(event, Reception)
    ]
    assert sorted(in_order) == [300, 301, 302, 305, 307, 308]
    assert "pictures 303 to 304 vanished before it" in salvaged(arrival)[3].notes


@pytest.mark.parametrize("version", [1, 2])
def test_the_assemblers_memory_does_not_grow(version):
    header, rng = dataclasses.replace(HEADER, version=version), random.Random(0)
    assembler, sizes, frames = Assembler(), [], 0
    arrivals = [
        b"".join(mangled(sent(n, header=header, count=3), rng)) + rng.randbytes(9) for n in range(900)
    ]
    tracemalloc.start()
    for first in range(0, 900, 300):
        frames += sum(
            isinstance(e, Reception) for data in arrivals[first : first + 300] for e in assembler.push(data)
        )
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert frames > 800 and sizes[2] < 1.25 * sizes[0]


def test_a_frame_that_never_ends_is_given_up_when_memory_is_full():
    assembler = Assembler(memory=20_000)
    events = [event for packet in sent(1, count=200)[:-1] for event in assembler.push(packet)]
    assert isinstance(events[0], Reception) and events[0].packets < 60 and len(events) > 2


@pytest.mark.parametrize(
    ("header", "layers"), [(HEADER, 1), (SLICED, 2), (dataclasses.replace(HEADER, version=1), 1)]
)
@pytest.mark.parametrize("ids", [(7, 8, 9), (0, 0, 0)])
def test_what_is_missing_is_cut_exactly_and_merges_to_the_original(header, layers, ids):
    packets = [packet for n, own in enumerate(ids) for packet in sent(own, n + 1, header, layers=layers)]
    original = b"".join(packets)
    assert skycodec.missing(original) == [] and skycodec.merge([original]) == original
    for seed in range(40):
        rng = random.Random(seed)
        if header.version == 2 and ids[0]:
            arrival = mangled(packets, rng, loss=0.3)
        else:  # Only the order tells these frames apart.
            arrival = [
                packet for packet in packets if packet[1:3] in (b"\x4b\1", b"\x4b\2") or rng.random() > 0.3
            ]
        wanted = json.loads(json.dumps(skycodec.missing(b"".join(arrival))))
        again = skycodec.extract(original, wanted=wanted)
        if header.version == 2:
            assert list(skycodec.packets(again)) == [packet for packet in packets if packet not in arrival], (
                seed
            )
        assert skycodec.merge([again, b"".join(arrival)]) == original, seed
        assert skycodec.merge([b"".join(arrival), again]) == original, seed


def test_a_vanished_frame_is_asked_for_and_strays_are_left_out():
    frames = [b"".join(sent(n)) for n in range(4)]
    original, reception = b"".join(frames), frames[0] + sent(1, 99)[2] + frames[1] + sent(4)[3] + frames[3]
    assert skycodec.extract(original, wanted=skycodec.missing(reception)) == frames[2]
    assert skycodec.merge([frames[2], b"", reception]) == original
    assert skycodec.extract(original, wanted=skycodec.missing(b"")) == original


def test_a_frame_mixed_with_its_twin_is_mended_by_a_second_pass():
    own, twin = sent(0, 1, shared=2), sent(0, 2, shared=2)
    reception = b"".join([*own[:5], *twin[5:7], *own[8:]])
    again = skycodec.extract(b"".join(own), wanted=skycodec.missing(reception))
    assert skycodec.merge([reception, again]) == b"".join(own)


def test_sequence_numbers_wrap_in_a_long_frame():
    data = container.write_frame(HEADER, [Packet(Kind.DCT_PACKED, 0, n, b"zone") for n in range(70_000)])
    (frame,) = reader.read_frames(data)
    reception = data[: frame.starts[69_000]] + data[frame.starts[69_002] :]
    wanted = skycodec.missing(reception)
    assert wanted[0]["packets"] == [[69_000, 69_002]]
    assert skycodec.merge([skycodec.extract(data, wanted=wanted), reception]) == data


@pytest.mark.parametrize("wanted", ["all", [3], [{"packets": [[0, 1]]}], [{"number": 0, "packet": []}]])
def test_a_wrong_list_is_refused(wanted):
    with pytest.raises(Error, match="wanted must be the list that missing gave"):
        skycodec.extract(b"".join(sent(0)), wanted=wanted)
