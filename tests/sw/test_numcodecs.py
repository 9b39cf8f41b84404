"""The codecs through real Zarr."""

import json
import pickle
from importlib.metadata import entry_points

import numcodecs
import numpy as np
import pytest
import zarr

import skycodec
from skycodec.numcodecs import Skycodec
from skycodec.zarr import SkycodecSerializer
from skycodec_model.scenes import scene


def create(path, data, chunks, zarr_format, options, **more):
    if zarr_format == 2:
        more["compressors"] = Skycodec(**options)
    else:
        more |= {"serializer": SkycodecSerializer(**options), "compressors": None}
    array = zarr.create_array(
        path, shape=data.shape, dtype=data.dtype, chunks=chunks, zarr_format=zarr_format, **more
    )
    array[...] = data
    return zarr.open_array(path, mode="r")


@pytest.mark.parametrize("group, name", [("numcodecs.codecs", Skycodec), ("zarr.codecs", SkycodecSerializer)])
def test_readers_find_the_codec_without_importing_it(group, name):
    assert entry_points(group=group)["skycodec"].load() is name


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "shape, chunks, dtype",
    [
        ((720,), (500,), "<u2"),
        ((24, 30), (16, 20), ">u2"),
        ((12, 20, 3), (8, 16, 3), "<u2"),
        ((2, 3, 10, 12), (2, 2, 8, 12), "<i2"),
        ((2, 3, 4, 10, 3), (1, 2, 4, 10, 3), "<u2"),
        ((24, 30), (24, 30), "bool"),
    ],
)
def test_chunks_of_any_rank_return_exactly(tmp_path, zarr_format, shape, chunks, dtype):
    data = scene(24, 30, content="impulses" if dtype == "bool" else "terrain").astype(dtype).reshape(shape)
    np.testing.assert_array_equal(create(tmp_path, data, chunks, zarr_format, {})[...], data)


def test_column_major_arrays_and_shards(tmp_path):
    data = scene(24, 30).reshape(4, 6, 30)
    np.testing.assert_array_equal(create(tmp_path / "a", data, (3, 6, 20), 2, {}, order="F")[...], data)
    np.testing.assert_array_equal(
        create(tmp_path / "b", data, (2, 6, 30), 3, {}, shards=(4, 6, 30))[...], data
    )


@pytest.mark.parametrize("zarr_format, chunk", [(2, "0.0"), (3, "c/0/0")])
def test_a_chunk_is_an_ordinary_stream(tmp_path, zarr_format, chunk):
    data, options = scene(32, 48), {"codec": "dct", "step": 16}
    back = create(tmp_path, data, data.shape, zarr_format, options)[...]
    assert (tmp_path / chunk).read_bytes() == skycodec.encode(data, **options)
    assert 0 < np.abs(back.astype(int) - data).max() < 64


def test_floats_with_a_scale(tmp_path):
    data = (scene(24, 30) / 1000).astype("f4").reshape(2, 12, 30)
    back = create(tmp_path, data, (2, 8, 30), 3, {"scale": 100}, fill_value=np.nan)[...]
    np.testing.assert_allclose(back, data, atol=0.00501, strict=True)


def test_the_numcodecs_protocol():
    codec, data = Skycodec(profile="paper"), scene(8, 12)
    assert numcodecs.get_codec(json.loads(json.dumps(codec.get_config()))) == codec
    assert pickle.loads(pickle.dumps(codec)) == codec != Skycodec()
    out = bytearray(data.nbytes)
    codec.decode(codec.encode(data), out=out)
    assert out == data.tobytes() == codec.decode(codec.encode(data.tobytes())).tobytes()


def test_refusals():
    with pytest.raises(skycodec.Error, match="stepp"):
        Skycodec(stepp=3)
    with pytest.raises(skycodec.Error, match="JSON"):
        SkycodecSerializer(step=np.float32(3))
    stream = skycodec.encode(scene(8, 12), metadata={"chunk": {"shape": [5], "dtype": "O", "order": "C"}})
    with pytest.raises(skycodec.Error, match=r"metadata\.chunk"):
        Skycodec().decode(stream)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("dtype", "fill", "options"),
    [
        ("u2", 65535, {"bits": 12}),
        ("u2", 65535, {"bits": 12, "bpp": 4}),
        ("u2", 65535, {"codec": "dct", "step": 16}),
        ("f4", 1e20, {"scale": 1}),
        ("f4", -9999, {"scale": 1, "step": 16}),
    ],
)
def test_the_fill_value_is_exact_and_padding_fails_no_write(tmp_path, zarr_format, dtype, fill, options):
    data = (scene(50, 70) >> 4).astype(dtype)
    data[10:20, 5:30] = fill
    back = create(tmp_path, data, (32, 48), zarr_format, options, fill_value=fill)[...]
    np.testing.assert_array_equal(back == data[10, 5], data == data[10, 5])
    assert np.abs(back.astype(float) - data).max() <= (64 if options.keys() & {"step", "bpp"} else 0)


def test_no_sample_becomes_the_fill_value_and_scattered_ones_fail_no_write(tmp_path):
    data = np.maximum(scene(64, 64), 30000) - 29999
    assert create(tmp_path / "a", data, data.shape, 3, {"step": 64})[...].all()
    data = data * (scene(64, 64, content="noise") % 2)
    with pytest.warns(UserWarning, match="exceeds bpp"):
        back = create(tmp_path / "b", data, data.shape, 3, {"bpp": 1})[...]
    np.testing.assert_array_equal(back == 0, data == 0)
