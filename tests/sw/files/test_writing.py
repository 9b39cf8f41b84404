import io
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import skycodec
from skycodec import Error, files
from skycodec_model.scenes import scene

GRAY = scene(9, 11)
ANY = (["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"], [1, 2, 3, 4, 5])
HOLDS = {
    "tiff": ANY,
    "npy": ANY,
    "fits": ANY,
    "png": (["u1", "u2"], [1, 2, 3, 4]),
    "pnm": (["u1", "u2"], [1, 3]),
}


@pytest.mark.parametrize("format", HOLDS)
@given(st.data(), st.integers(1, 4), st.integers(1, 4), st.sampled_from("<>"))
def test_round_trip_of_strided_arrays_in_either_byte_order(format, data, height, width, order):
    dtype, bands = (data.draw(st.sampled_from(choices)) for choices in HOLDS[format])
    noise = np.random.default_rng(0).bytes(width * height * bands * int(dtype[1]))
    image = np.frombuffer(noise, order + dtype).reshape(width, height, bands).swapaxes(0, 1)
    image, file = image[..., 0] if bands == 1 else image, io.BytesIO()
    files.imwrite(file, image, format=format)
    np.testing.assert_array_equal(files.imread(file.getvalue()), image.astype(dtype), strict=True)


@pytest.mark.parametrize("suffix", [".tif", ".PNG", ".pgm"])
def test_another_library_reads_them(tmp_path, suffix):
    files.imwrite(tmp_path / f"a{suffix}", GRAY[..., None])
    with Image.open(tmp_path / f"a{suffix}") as image:
        np.testing.assert_array_equal(np.asarray(image), GRAY)


def test_npy_stacks_frames_and_raw_has_a_byte_order(tmp_path):
    with files.writer(tmp_path / "a.npy") as npy, files.writer(tmp_path / "a.raw", byte_order="big") as raw:
        for n in range(3):
            npy.write(GRAY + n)
            raw.write(GRAY + n)
    stack = np.load(tmp_path / "a.npy")
    np.testing.assert_array_equal(stack, [GRAY, GRAY + 1, GRAY + 2])
    assert (tmp_path / "a.raw").read_bytes() == stack.astype(">u2").tobytes()


@pytest.mark.parametrize(
    "name, frames, cause",
    [
        ("a.png", [GRAY, GRAY], "one frame"),
        ("a.png", [GRAY.astype("i2")], "int16"),
        ("a.png", [scene(2, 2, 5)], "not 5"),
        ("a.pgm", [GRAY.astype("f4")], "float32"),
        ("a.ppm", [scene(2, 2, 2)], "not 2"),
        ("a.npy", [GRAY, GRAY[1:]], "use TIFF"),
        ("a.raw", [GRAY, GRAY.astype("u4")], "use TIFF"),
        ("a.jpg", [GRAY], "cannot tell a format"),
        ("a.tif", [], "no frame"),
        ("a.tif", [GRAY, GRAY[0]], "shape"),
        ("a.tif", [GRAY.astype(complex)], "complex"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, name, frames, cause):
    (tmp_path / name).write_text("old")
    with pytest.raises(Error, match=cause), files.writer(tmp_path / name) as out:
        for frame in frames:
            out.write(frame)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("format", files.WRITE_FORMATS)
@pytest.mark.parametrize("blocks", [[GRAY[:5]], [GRAY, GRAY], [GRAY[:, 1:]], [GRAY.astype("i4")]])
def test_rows_that_are_not_the_promised_frame(tmp_path, format, blocks):
    with pytest.raises(Error, match="rows"), files.writer(tmp_path / "a", format=format) as out:
        out.write_rows(GRAY.shape, GRAY.dtype, blocks)
    assert not list(tmp_path.iterdir())


def test_an_input_is_not_overwritten(tmp_path):
    files.imwrite(tmp_path / "a.tif", GRAY)
    with pytest.raises(Error, match="also an input"):
        files.imwrite(tmp_path / "a.tif", GRAY + 1, inputs=[tmp_path / "a.tif"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_tiff_through_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(files.imread, tmp_path / "pipe")
        files.imwrite(tmp_path / "pipe", GRAY, format="tiff")
        np.testing.assert_array_equal(received.result(), GRAY)


def test_maxval_returns_and_bounds_a_lossy_overshoot(tmp_path):
    files.imwrite(tmp_path / "a.pgm", np.array([[5, 1003]], "u2"), {"maxval": 1000})
    assert (tmp_path / "a.pgm").read_bytes() == b"P5\n2 1\n1000\n\x00\x05\x03\xe8"
    with pytest.raises(Error, match="1024 is above maxval"):
        files.imwrite(tmp_path / "a.pgm", np.array([[5, 1024]], "u2"), {"maxval": 1000})


def test_lost_georeferencing_is_mentioned(tmp_path):
    with pytest.warns(UserWarning, match="no place for the georeferencing"):
        files.imwrite(tmp_path / "a.png", GRAY, {"geotiff": {"pixel_scale": [1, 1, 0]}})


def test_the_colours_of_a_png_palette_are_classes(tmp_path):
    Image.fromarray((GRAY >> 13).astype("u1")).quantize(8).save(tmp_path / "a.png")
    (frame,) = files.read_frames(tmp_path / "a.png")
    data = skycodec.encode(frame.image, step=50, metadata=frame.metadata)
    np.testing.assert_array_equal(skycodec.decode(data), frame.image)
