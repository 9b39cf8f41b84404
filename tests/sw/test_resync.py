"""Finding packets in noise, and sorting them into frames. No codec is involved."""

import dataclasses
import itertools
import random
import zlib

import pytest

from skycodec import DamageError, Limits, channel
from skycodec.stream import container, crc
from skycodec.stream.metadata import metadata_packet
from skycodec.stream.resync import find_packets
from skycodec.stream.salvage import salvage_frames
from skycodec_model.header import SYNC, Header, Kind, Packet

HEADER = Header(codec="dct", width=16, height=320, parameters=bytes(4))


def zones(seed, open_ended=False):
    rng = random.Random(seed)
    return [
        Packet(Kind.DCT_PACKED, 0, zone, bytes(rng.choices(range(1, 256), k=36)), open_ended)
        for zone in range(5)
    ]


def framed(seed, number=0, header=HEADER):
    return channel.split_packets(container.write_frame(header, zones(seed), frame=number))


def salvaged(pieces):
    return list(salvage_frames(b"".join(pieces), Limits()))


def test_the_crc_of_any_range_equals_zlibs():
    rng = random.Random(1)
    data = rng.randbytes(300_000)
    ranges = crc.RangeCrc(memoryview(data))
    for start, end in [(0, len(data)), *(sorted(rng.sample(range(len(data)), 2)) for _ in range(50))]:
        assert ranges(start, end) == zlib.crc32(data[start:end])


def test_one_flipped_bit_is_repaired_in_a_long_packet_and_two_are_not():
    rng = random.Random(2)
    packet = container.write_packet(Packet(0x20, 0, 0, rng.randbytes(10_000)))
    for first in (0, 8 * len(packet) - 1, *rng.sample(range(1, 8 * len(packet) - 1), 20)):
        damaged = bytearray(packet)
        damaged[first // 8] ^= 1 << (first % 8)
        assert crc.repair_bit(bytes(damaged)) == packet
        damaged[first // 8 - 77] ^= 4
        assert crc.repair_bit(bytes(damaged)) is None


@pytest.mark.parametrize("open_ended", [False, True])
def test_any_one_flipped_bit_loses_nothing_and_is_reported(open_ended):
    sent = zones(0, open_ended)[:2]
    data = container.write_frame(HEADER, sent)
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << (bit % 8)
        (frame,) = salvage_frames(bytes(damaged), Limits())
        assert (frame.header, frame.packets()) == (HEADER, sent), bit
        assert frame.notes == ["a flipped bit repaired in 1 of its packets"]


def test_a_header_is_repaired_after_noise_when_its_end_is_cut_off():
    first, *rest = framed(0)
    (frame,) = salvaged(
        [random.Random(3).randbytes(1001), first[:20], bytes([first[20] ^ 8]), first[21:], *rest[:2]]
    )
    assert (frame.header, frame.packets()) == (HEADER, zones(0)[:2])


def test_a_frame_without_either_header_is_refused():
    with pytest.raises(DamageError, match="both copies of its header"):
        salvaged(framed(0)[1:-1])
    with pytest.raises(DamageError, match="no intact skycodec packet"):
        salvaged([b"nothing here"])


def test_false_heads_cost_work_in_proportion_to_the_noise(monkeypatch):
    """Each head claims half of the stream, so checking the claims directly would be quadratic."""
    real, counted = zlib.crc32, [0]

    def counting(data, value=0):
        counted[0] += len(data)
        return real(data, value)

    monkeypatch.setattr(zlib, "crc32", counting)
    work = []
    for heads in (1000, 4000):
        lie = container.HEAD.pack(SYNC, 0x11, 0, heads * 128 // 8, 0).ljust(128, b"\1")
        open_lie = container.HEAD.pack(SYNC, 0x11, 0, 0, 1).ljust(128, b"\1")
        counted[0] = 0
        data = (lie + open_lie) * (heads // 2) + bytes(64) + b"".join(framed(0))
        assert sum(not packet.repaired for packet in find_packets(data, Limits())) == 7
        work.append(counted[0])
    assert work[1] < 6 * work[0]


@pytest.mark.parametrize("numbers", [(0, 0, 0), (255, 256, 257)])
@pytest.mark.parametrize("other", [HEADER, dataclasses.replace(HEADER, width=17)])
def test_whatever_a_frame_loses_its_neighbours_are_whole(numbers, other):
    before, hit, after = framed(1, numbers[0], other), framed(2, numbers[1]), framed(3, numbers[2], other)
    for kept in itertools.product([False, True], repeat=len(hit)):
        frames = salvaged([*before, *itertools.compress(hit, kept), *after])
        assert (frames[0].packets(), frames[-1].packets()) == (zones(1), zones(3)), kept
        assert not frames[0].check_failed and not frames[-1].check_failed
        if any(kept[1:-1]) and (kept[0] or kept[-1]):
            assert [frame.packets() for frame in frames[1:-1]] == [
                list(itertools.compress(zones(2), kept[1:]))
            ]
        if any(kept) and not all(kept):
            assert any(frame.notes for frame in frames), kept


def test_the_check_finds_the_boundary_when_a_burst_takes_an_end_and_the_next_header():
    first, second = framed(1), framed(2)
    for kept in itertools.product([False, True], repeat=5):
        frames = salvaged([first[0], *itertools.compress(first[1:], kept), *second[1:]])
        assert frames[-1].packets() == zones(2), kept
        if any(kept):
            assert [frame.packets() for frame in frames[:-1]] == [list(itertools.compress(zones(1), kept))]


@pytest.mark.parametrize("numbers", [(0, 0), (4, 5)])
def test_a_packet_repeated_anywhere_later_changes_nothing(numbers):
    header = dataclasses.replace(HEADER, metadata=True)
    sent = [
        piece
        for seed, number in enumerate(numbers)
        for piece in channel.split_packets(
            container.write_frame(header, [metadata_packet({"n": seed}), *zones(seed)], frame=number)
        )
    ]
    for index, place in itertools.combinations(range(len(sent) + 1), 2):
        frames = salvaged([*sent[:place], sent[index], *sent[place:]])
        assert [(f.packets(), f.metadata()) for f in frames] == [(zones(n), {"n": n}) for n in (0, 1)], (
            index,
            place,
        )
        assert any(frame.notes for frame in frames)


@pytest.mark.parametrize("lost", range(7))
def test_the_same_picture_sent_three_times_stays_three_frames(lost):
    frame = framed(0)
    frames = salvaged([*frame, *frame[:lost], *frame[lost + 1 :], *frame])
    assert [len(found.heads) for found in frames] == [5, 5 - (0 < lost < 6), 5]
    assert [bool(found.notes) for found in frames] == [False, True, False]


@pytest.mark.parametrize("numbers", [range(6), [0] * 6])
def test_under_mixed_damage_no_untouched_frame_suffers(numbers):
    sent = [framed(seed, number) for seed, number in enumerate(numbers)]
    for seed in range(120):
        rng, received, untouched = random.Random(seed), [], []
        for index, pieces in enumerate(sent):
            harm = rng.choice([0, 0.3])
            untouched += [zones(index)] * (not harm)
            for piece in pieces:
                fates = [b"", piece * 2, piece[: rng.randrange(len(piece))], rng.randbytes(9) + piece]
                received.append(rng.choice(fates) if rng.random() < harm else piece)
        frames = salvaged(received)
        whole = [frame.packets() for frame in frames if not frame.check_failed]
        assert [packets for packets in whole if packets in untouched] == untouched, seed
        if numbers[1]:  # With numbers to go by, not even two damaged frames get mixed.
            assert all(packet in zones(frame.number) for frame in frames for packet in frame.packets()), seed
            assert len({frame.number for frame in frames}) == len(frames), seed
