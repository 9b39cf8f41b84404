import pytest

from skycodec import Error, channel
from skycodec.stream import container
from skycodec_model.header import Packet


def test_bits_flip_at_the_stated_rate_and_repeatably():
    damaged = channel.flip_bits(bytes(100_000), 0.01, seed=3)
    assert 7600 < int.from_bytes(damaged).bit_count() < 8400
    assert (
        damaged == channel.flip_bits(bytes(100_000), 0.01, seed=3) != channel.flip_bits(bytes(100_000), 0.01)
    )
    assert (channel.flip_bits(b"ab", 0), channel.flip_bits(bytes(2), 1)) == (b"ab", b"\xff\xff")


def test_bursts_keep_the_length_and_hit_the_stated_share():
    damaged = channel.add_bursts(bytes(10**6), 0.001, length=10)
    assert len(damaged) == 10**6
    assert 9000 < len(damaged) - damaged.count(0) < 11000


def test_packets_are_lost_whole():
    sent = [container.write_packet(Packet(0x11, 0, zone, b"zone")) for zone in range(1000)]
    kept = channel.split_packets(channel.lose_packets(b"".join(sent), 0.2))
    assert 760 < len(kept) < 840
    assert set(kept) < set(sent)


def test_a_rate_is_a_probability():
    with pytest.raises(Error, match="from 0 to 1, not 2"):
        channel.flip_bits(b"a", 2)


def test_radio_frames_ignore_packet_boundaries():
    assert list(channel.radio_frames([b"a", b"bcdefgh", b"", b"ij"], 3)) == [b"abc", b"def", b"ghi", b"j"]


def test_a_link_has_each_fault_at_its_stated_rate():
    sent = [number.to_bytes(2) for number in range(4000)]

    def carried(**faults):
        return [int.from_bytes(piece) for piece in channel.Link(**faults).carry(sent)]

    assert carried() == list(range(4000))
    assert 3500 < len(carried(loss=0.1)) < 3700
    assert carried(loss=0.1) == carried(loss=0.1) != carried(loss=0.1, seed=1)
    assert 4300 < len(carried(repeat=0.1)) < 4500
    assert 550 < sum((a ^ b).bit_count() for a, b in enumerate(carried(bit_errors=0.01))) < 730
    late = carried(reorder=0.1)
    assert sorted(late) == list(range(4000))
    delays = [place - number for place, number in enumerate(late)]
    assert 300 < sum(delay > 0 for delay in delays) < 450
    assert max(delays) == channel.MAX_DELAY
