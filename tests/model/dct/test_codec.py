import re
import zlib
from pathlib import Path

import numpy as np
import pytest

from skycodec_model import stream
from skycodec_model.dct import codec, parameters
from skycodec_model.errors import DamageError
from skycodec_model.header import View
from skycodec_model.scenes import CONTENTS, scene


def encode(image, frame, step, how=codec.encode):
    return how(image, frame.header, [parameters.quality(frame.header, step)] * frame.header.zones)


def errors(image, frame, step):
    back = codec.decode(frame.header, encode(image, frame, step))
    return back.reshape(image.shape).astype(np.int64) - image.astype(np.int64)


@pytest.mark.parametrize("bits", [8, 16, 17, 32, 41])
@pytest.mark.parametrize("content", CONTENTS)
def test_no_value_wraps_at_the_finest_step(layout, bits, content):
    image = scene(16, 24, 3, bits=bits, content=content, signed=bits % 2)
    image[:, 8:16] = ~image[:, 8:16] & (2**bits - 1 if bits % 2 == 0 else -1)  # The largest DC differences.
    options = {"width": 24, "height": 16, "bands": 3, "bits": bits, "signed": bool(bits % 2)}
    assert np.abs(errors(image, layout(**options), 0.25)).max() <= 1
    assert np.abs(errors(image, layout("paper", subsampling="444", **options), 0.25)).max() < 0.06 * 2**bits


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("step", [4, 30.5, 1000])
def test_the_step_is_in_sample_units(layout, bands, step):
    frame = layout(width=64, height=64, bands=bands, rounding="nearest")
    noise = errors(scene(64, 64, bands, content="noise"), frame, step)
    assert noise.std() == pytest.approx(step / np.sqrt(12), rel=0.07)


@pytest.mark.parametrize("profile", ["paper", "tuned"])
@pytest.mark.parametrize("step", [1, 2**22])
def test_a_cores_stream_is_a_file_and_packs_to_the_same_bytes(layout, profile, step):
    frame, image = layout(profile, width=21, height=70, bands=3), scene(70, 21, 3)
    packed, unpacked = encode(image, frame, step), encode(image, frame, step, codec.encode_unpacked)
    ((header, packets),) = stream.read_frames(stream.write_frame(frame.header, unpacked))
    assert [codec.pack(header, packet) for packet in packets] == packed
    assert np.array_equal(codec.decode(header, packets), codec.decode(header, packed))


def test_reduce_takes_means(layout):
    frame, image = layout(width=3, height=2), np.array([[0, 2, 9], [4, 8, 20]], np.uint16)
    packets = encode(image, frame, 0.25)
    assert codec.decode(frame.header, packets, View(1, (0, 0, 3, 2), (0,))).ravel().tolist() == [4, 15]


def test_a_missing_or_repeated_zone_is_damage(layout):
    frame = layout(height=70)
    packets = encode(scene(70, 8), frame, 9)
    for bad in (packets[:1], packets + packets[1:]):
        with pytest.raises(DamageError, match="zone 1 of band 0"):
            codec.decode(frame.header, bad)


@pytest.mark.parametrize(
    ("profile", "expected"), [("paper", (1802092566, 623476455)), ("tuned", (4193480946, 1069006106))]
)
def test_the_format_is_frozen(layout, profile, expected):
    """Unpacked bytes and pixels, which no library's version affects."""
    frame = layout(profile, width=45, height=70, bands=3)
    packets = encode(scene(70, 45, 3), frame, 30, codec.encode_unpacked)
    payloads, pixels = b"".join(packet.payload for packet in packets), codec.decode(frame.header, packets)
    assert (zlib.crc32(payloads), zlib.crc32(pixels.astype("<u2").tobytes())) == expected


def test_the_specifications_examples_decode_as_it_says():
    page = (Path(__file__).parents[3] / "docs" / "format-dct.md").read_text()
    examples = re.findall(r"```hex\n(.*?)```\s+It decodes to the line `(.*?)`", page, re.DOTALL)
    assert len(examples) == 2
    for data, line in examples:
        ((header, packets),) = stream.read_frames(bytes.fromhex(data))
        assert codec.decode(header, packets).ravel().tolist() == list(map(int, line.split()))
