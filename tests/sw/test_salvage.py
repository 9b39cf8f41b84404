"""Damaged and hostile streams, through the codecs."""

import dataclasses
import random
import subprocess
import sys
import warnings

import numpy as np
import pytest

import skycodec
from skycodec import DamageError, DamageWarning, LimitError, Limits, channel
from skycodec.stream import container, reader
from skycodec_model.scenes import scene

IMAGE = scene(256, 320)
MODES = {
    "dct": {"codec": "dct", "step": 20},
    "slcc": {"step": 20},
    "layered": {"step": 200, "lossless": True},
}


@pytest.fixture(scope="module", params=MODES)
def data(request):
    return skycodec.encode(IMAGE, **MODES[request.param])


def salvage(damaged):
    """The frames, after checking that plain decoding refuses them and that salvage warns."""
    with pytest.raises(DamageError, match="byte"):
        list(skycodec.decode_sequence(damaged))
    with pytest.warns(DamageWarning) as caught:
        frames = list(skycodec.decode_frames(damaged, salvage=True))
    assert all(warning.message.areas == frames[warning.message.frame].damaged for warning in caught)
    return frames


def assert_intact_outside_the_reported_areas(frame, clean):
    unreported = frame.image != clean
    for x, y, width, height in frame.damaged:
        unreported[y : y + height, x : x + width] = False
    assert not unreported.any()


def test_an_intact_stream_salvages_without_a_warning(data):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(skycodec.decode(data, salvage=True), skycodec.decode(data))


def test_damage_that_costs_no_pixel(data):
    rng, packets, clean = random.Random(0), channel.split_packets(data), skycodec.decode(data)
    cases = [rng.randbytes(333) + data, data + b"\0", b"".join(packets[1:]), b"".join(packets[:-1])]
    cases += [b"".join(packets[: index + 1] + packets[index:]) for index in (0, 1, 3, len(packets) - 1)]
    for bit in (0, 100, 8 * len(data) - 1, *rng.sample(range(8 * len(data)), 10)):
        cases.append((int.from_bytes(data) ^ (1 << bit)).to_bytes(len(data)))
    for damaged in cases:
        (frame,) = salvage(damaged)
        assert frame.damaged == []
        np.testing.assert_array_equal(frame.image, clean)


def test_a_lost_or_ruined_packet_is_concealed_and_its_area_reported(data):
    (located,), clean, unchanged = reader.read_frames(data), skycodec.decode(data), []
    for index, head in enumerate(located.heads):
        ruin = b"" if index % 2 else random.Random(index).randbytes(head.end - head.start)
        (frame,) = salvage(data[: head.start] + ruin + data[head.end :])
        assert frame.damaged
        assert_intact_outside_the_reported_areas(frame, clean)
        unchanged.append(np.mean(frame.image == clean))
    assert np.median(unchanged) > 0.6


def test_a_cut_off_end_keeps_the_top(data):
    clean = skycodec.decode(data)
    for size in (len(data) * 9 // 10, 60):
        (frame,) = salvage(data[:size])
        assert frame.image.shape == clean.shape
        assert_intact_outside_the_reported_areas(frame, clean)


@pytest.mark.parametrize("mode", MODES)
def test_a_damaged_frame_does_not_harm_the_next(mode):
    first, second = (skycodec.encode(image, **MODES[mode]) for image in (IMAGE, IMAGE[::-1]))
    clean = skycodec.decode(second)
    ruins = [first[: len(first) // 2], first[:-30], first[:50] + channel.add_bursts(first[50:], 1e-3)]
    for damaged in [*(ruin + second for ruin in ruins), first[:-200] + second[30:]]:
        hit, spared = salvage(damaged)
        assert_intact_outside_the_reported_areas(hit, skycodec.decode(first))
        np.testing.assert_array_equal(spared.image, clean)
        assert spared.damaged == []


@pytest.mark.parametrize(("version", "area"), [(1, (0, 0, 320, 256)), (2, (0, 64, 320, 64))])
def test_a_packet_from_another_picture_is_noticed(version, area):
    own, other = (
        list(skycodec.packets(skycodec.encode(i, "dct", version=version))) for i in (IMAGE, IMAGE[::-1])
    )
    (frame,) = salvage(b"".join([*own[:2], other[2], *own[3:]]))
    assert frame.damaged == [area]


def test_a_frame_that_the_core_marked_as_faulty_needs_salvage(data):
    (located,) = reader.read_frames(data)
    faulty = container.write_frame(located.header, located.packets(), two_layers=located.layer2, fault=True)
    (frame,) = salvage(faulty)
    assert frame.damaged == [(0, 0, 320, 256)]
    np.testing.assert_array_equal(frame.image, skycodec.decode(data))
    assert skycodec.info(skycodec.extract(faulty, reduce=1))["fault"]
    with pytest.raises(DamageError, match="faulty"):
        skycodec.StreamDecoder().push(faulty)


def test_a_limit_can_be_lowered_and_raised(data):
    for options in ({}, {"salvage": True}):
        with pytest.raises(LimitError, match="81920"):
            skycodec.decode(data, limits=Limits(pixels=81919), **options)
    (located,) = reader.read_frames(data)
    tall = container.write_frame(dataclasses.replace(located.header, height=2**22), located.packets()[:1])
    with pytest.raises(LimitError):
        skycodec.decode(tall, reduce=3)
    with pytest.raises(DamageError):  # Past the limit now, and found to be mostly missing.
        skycodec.decode(tall, reduce=3, limits=Limits(pixels=2**31))


CAPPED = """
import dataclasses, resource, sys
import skycodec
from skycodec import container, reader
from skycodec_model.scenes import scene

streams = [skycodec.encode(scene(16, 16), codec) for codec in ("dct", "slcc")]
for data in streams:
    skycodec.decode(data, salvage=True)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)

def refusal(data, call):
    try:
        call(data)
    except skycodec.Error as error:
        return str(error)
    sys.exit("a hostile header was accepted")

calls = [skycodec.decode, skycodec.extract, lambda data: skycodec.StreamDecoder().push(data)]
calls.append(lambda data: skycodec.decode(data, salvage=True))
for data in streams:
    (frame,) = reader.read_frames(data)
    def claiming(width, height, bands=1):
        header = dataclasses.replace(frame.header, width=width, height=height, bands=bands)
        return container.write_frame(header, frame.packets())
    for call in calls:
        for size in ((2**32 - 1, 2**32 - 2), (2**31, 1), (1, 2**31), (2**13, 2**13, 255)):
            assert "exceeds the limit" in refusal(claiming(*size), call)
    for call in (calls[0], calls[2], calls[3]):  # Within the limits, but not within the cap.
        for size in ((2**15, 2**15), (2**30, 1), (1, 2**30)):
            refusal(claiming(*size), call)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set through /proc and RLIMIT_AS")
def test_hostile_sizes_are_refused_under_a_memory_cap():
    result = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
