"""`encode`, `decode` and `info` as users call them."""

import json
import subprocess
import sys

import numpy as np
import pytest

import skycodec
from skycodec import Error, files
from skycodec_model.scenes import scene

GRAY, RGB = scene(70, 90), scene(40, 50, 3)
BOTH = pytest.mark.parametrize("codec", ["dct", "slcc"])


def assert_same(result, expected):
    np.testing.assert_array_equal(result, expected, strict=True)


def test_importing_and_info_load_neither_numpy_nor_numba(tmp_path):
    (tmp_path / "a.sky").write_bytes(skycodec.encode(GRAY) + skycodec.encode(GRAY, "dct"))
    script = (
        "import sys; from skycodec.cli import main; assert main(['info', 'a.sky']) == 0;"
        "assert not {'numpy', 'numba', 'amaranth', 'cocotb'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)


def test_every_exported_name_loads():
    assert all(callable(getattr(skycodec, name)) for name in skycodec.__all__)
    assert set(skycodec.__all__) <= set(dir(skycodec))
    assert not hasattr(skycodec, "absent")


@pytest.mark.parametrize("shape", [(1, 1), (5, 7, 1), (5, 7, 2), (5, 7, 3)])
def test_the_default_is_lossless_and_keeps_the_shape(shape):
    image = np.random.RandomState(0).randint(0, 2**16, shape, np.uint16)
    assert_same(skycodec.decode(skycodec.encode(image)), image)


@BOTH
@pytest.mark.parametrize("image", [GRAY, RGB])
def test_bytes_and_pixels_depend_on_neither_engine_nor_threads(codec, image):
    data = skycodec.encode(image, codec, step=40, threads=1)
    assert data == skycodec.encode(image, codec, step=40, threads=3)
    assert data == skycodec.encode(image, codec, step=40, engine="model")
    assert_same(skycodec.decode(data, engine="model"), skycodec.decode(data, threads=3))


@BOTH
def test_the_layout_of_an_array_in_memory_does_not_matter(codec):
    frozen = GRAY.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"x" + GRAY.tobytes(), GRAY.dtype, offset=1).reshape(GRAY.shape)
    layouts = [frozen, unaligned, GRAY.astype(">u2"), np.asfortranarray(GRAY), np.repeat(GRAY, 2, 1)[:, ::2]]
    assert {skycodec.encode(image, codec) for image in layouts} == {skycodec.encode(GRAY, codec)}


def test_int64_is_coded_by_its_values():
    image = GRAY.astype(np.int64) - 40000
    data = skycodec.encode(image, engine="model")
    assert skycodec.info(data)["bits"] == 16 + 16 * (image.min() < -(2**15))
    assert_same(skycodec.decode(data, engine="model"), image)
    with pytest.raises(Error, match=r"2147483648 at row 0, column 1 does not fit 32 bits.*unsigned"):
        skycodec.encode([[0, 2**31]])


def test_low_bits_that_are_always_zero_cost_nothing():
    counts = GRAY >> 4
    late_odd = (counts << 4) | (np.arange(70) == 69)[:, None].astype(np.uint16)
    assert len(skycodec.encode(counts << 4)) <= len(skycodec.encode(counts)) + 8
    for image in (counts << 4, late_odd, 0 * counts):
        assert_same(skycodec.decode(skycodec.encode(image)), image)


def test_dct_defaults_to_an_error_of_about_one_count():
    assert 0.7 < np.std(skycodec.decode(skycodec.encode(GRAY, "dct")).astype(int) - GRAY) < 1.6


def test_a_scale_is_stored_and_undone_and_keeps_nan():
    kelvin = (GRAY / 100).astype(np.float32)
    kelvin[3, 4] = np.nan
    data = skycodec.encode(kelvin, scale=100)
    assert skycodec.decode(data).dtype == np.float32
    np.testing.assert_allclose(skycodec.decode(data), kelvin, atol=0.005)
    np.testing.assert_allclose(skycodec.decode(data, region=(2, 1, 5, 6)), kelvin[1:7, 2:7], atol=0.005)


def test_the_planes_of_a_mosaic_are_addressed_in_its_own_pixels():
    planes = files.to_planes(files.Frame(GRAY, {"bayer": {"pattern": ["RG", "GB"]}}))
    data = skycodec.encode(planes.image, metadata=planes.metadata)
    assert_same(skycodec.decode(data, region=(10, 4, 30, 20)), GRAY[4:24, 10:40])
    assert skycodec.info(data)["bpp"] == 8 * len(data) / GRAY.size
    with pytest.raises(Error, match="whole 2x2 cells"):
        skycodec.decode(data, region=(1, 0, 8, 8))


def test_lossy_coding_of_labels_warns_in_version_1():
    with pytest.warns(UserWarning, match="nodata value '0'"):
        skycodec.encode(GRAY, step=9, version=1, metadata={"nodata": "0"})


@BOTH
@pytest.mark.parametrize("bpp", [2, 4.5])
def test_bpp_counts_every_byte_with_the_metadata(codec, bpp):
    image = scene(128, 160)
    data = skycodec.encode(
        image, codec, bpp=bpp, metadata={"note": np.random.RandomState(0).bytes(300).hex()}
    )
    assert 0.95 * bpp <= 8 * len(data) / image.size <= bpp


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (GRAY / 2, {}, "float64.*give a scale"),
        (GRAY > 9, {}, "bool.*astype"),
        (GRAY * 1j, {}, "must be integers"),
        ("frame.tif", {}, "imread"),
        ([[1], [1, 2]], {}, "not an array"),
        (GRAY[0], {}, r"\(height, width\)"),
        (GRAY[:0], {}, "not empty"),
        (np.zeros((3, 4, 256), np.uint8), {"version": 1}, "at most 255 bands"),
        (np.ma.masked_greater(GRAY, 9), {}, "mask"),
        (GRAY, {"bits": 12}, "row 0, column 0 does not fit 12 bits"),
        (-np.ones((2, 2), np.int16) * 2049, {"bits": 12}, r"-2049.*\(-2048 to 2047\)"),
        (GRAY, {"bits": 17}, "bits must be from 8 to 16"),
        (GRAY, {"bits": 12.5}, "bits must be an integer"),
        (GRAY, {"scale": 10}, "scale is for floating-point"),
        (GRAY, {"codec": "zip"}, "codec must be one of"),
        (GRAY, {"profile": "best"}, "profile must be one of"),
        (GRAY, {"engine": "gpu"}, "engine must be one of"),
        (GRAY, {"threads": 0}, "threads must be at least 1"),
        (GRAY, {"bpp": float("nan")}, "bpp must be a positive number"),
        (GRAY, {"bpp": "2"}, "bpp must be a positive number"),
        (GRAY, {"step": 0}, "step must be a positive number"),
        (GRAY, {"bpp": 2, "step": 4}, "bpp and step each set the quality"),
        (GRAY, {"lossless": False}, "needs bpp, step or psnr"),
        (GRAY, {"codec": "dct", "lossless": True}, "cannot be lossless"),
        (GRAY, {"rate_control": "zones"}, "needs bpp"),
        (GRAY, {"link_speed": 1e6}, "give all three"),
        (GRAY, {"table": "rates.csv", "bpp": 2}, "table is for codec dct"),
        (GRAY, {"roi": (0, 0, 8, 8)}, "roi needs bpp"),
        (GRAY, {"roi": (85, 0, 8, 8), "step": 9}, "does not lie inside"),
        (GRAY, {"roi": 5, "step": 9}, "roi must be"),
        (GRAY, {"codec": "dct", "levels": 3}, "has no option levels"),
        (GRAY, {"zone_lines": 24}, "multiple of 16"),
        (GRAY, {"codec": "split-jpeg", "step": 3}, "has no step"),
        (GRAY, {"metadata": {"when": object()}}, "JSON"),
        (GRAY, {"metadata": {"scale": 2}}, "metadata.scale"),
    ],
)
def test_encode_refuses_with_the_cause(image, options, message):
    with pytest.raises(Error, match=message):
        skycodec.encode(image, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reduce": -1}, "at least 0"),
        ({"reduce": 6}, "from 0 to 5"),
        ({"reduce": 1.5}, "must be an integer"),
        ({"region": (0, 0, 91, 1)}, "does not lie inside"),
        ({"region": (0, 0, 0, 1)}, "does not lie inside"),
        ({"region": (1, 2, 3)}, "4 integers"),
        ({"components": [1]}, "from 0 to 0"),
        ({"components": []}, "one or more"),
        ({"components": [0, 0]}, "differ"),
        ({"layers": 0}, "1 or 2"),
        ({"layers": 2}, "only one layer"),
        ({"frame": 1}, "from 0 to 0"),
        ({"salvage": True, "engine": "model"}, "salvage needs"),
        ({"limits": 5}, "Limits"),
    ],
)
def test_decode_refuses_with_the_cause(options, message):
    with pytest.raises(Error, match=message):
        skycodec.decode(skycodec.encode(GRAY), **options)


@pytest.mark.parametrize("data", [b"", b"not a stream", "a.sky", None, b"\xff\xd8\xff\xd9"])
@pytest.mark.parametrize("function", ["decode", "info", "extract"])
def test_what_is_not_a_stream_is_refused(function, data):
    with pytest.raises(Error):
        getattr(skycodec, function)(data)


def test_any_bytes_like_object_decodes():
    data = skycodec.encode(GRAY)
    for form in (bytearray(data), memoryview(data), np.frombuffer(data, np.uint8)):
        assert_same(skycodec.decode(form), GRAY)


def test_a_sequence_may_mix_sizes_and_never_loses_a_frame_silently():
    frames = [GRAY, RGB, GRAY[:9]]
    data = b"".join(skycodec.encode_sequence(iter(frames)))
    for result, expected in zip(skycodec.decode_sequence(data), frames, strict=True):
        assert_same(result, expected)
    assert_same(skycodec.decode(data, frame=1), RGB)
    with pytest.raises(Error, match="holds 3 frames"):
        skycodec.decode(data)
    summary = skycodec.info(data)
    assert [frame["number"] for frame in summary["sequence"]] == [0, 1, 2]
    assert sum(frame["bytes"] for frame in summary["sequence"]) == summary["bytes"] == len(data)


@pytest.mark.parametrize("codec", ["dct", "slcc", "split-jpeg", "twolayer"])
def test_every_codec_carries_metadata_and_is_described(codec):
    data = skycodec.encode(RGB, codec, metadata={"flight": "é7"})
    summary = json.loads(json.dumps(skycodec.info(data)))
    expected = {"codec": codec, "shape": [40, 50, 3], "dtype": "uint16", "frames": 1, "bytes": len(data)}
    assert expected.items() <= summary.items()
    (frame,) = skycodec.decode_frames(data)
    assert frame.metadata == summary["metadata"] == {"flight": "é7"}
    np.testing.assert_allclose(frame.image, RGB, atol=8 * (codec == "dct"))
