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
