"""What holds for every format, and the small formats themselves."""

import argparse
import io
import struct
import subprocess
import sys
import tracemalloc
import warnings
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from skycodec import Error, LimitError, files
from skycodec.cli import UsageError
from skycodec.files import options
from skycodec_model.scenes import scene

GRAY, RGB = scene(9, 11), scene(9, 11, 3)


class Pipe(io.RawIOBase):
    """Cannot seek, and gives a few bytes at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def read(self, count=-1):
        return self.data.read(min(count, 7))


def written(format, *images):
    file = io.BytesIO()
    with files.writer(file, format=format) as out:
        for image in images:
            out.write(image)
    return file.getvalue()


def images(source, **keywords):
    return [frame.image for frame in files.read_frames(source, **keywords)]


@pytest.mark.parametrize("format", ["tiff", "png", "pnm", "npy", "fits"])
def test_content_tells_the_format_from_any_source(tmp_path, format):
    data, path = written(format, RGB), tmp_path / "misnamed.jpg"
    path.write_bytes(data)
    assert files.detect(path) == format
    with path.open("rb") as file:
        for source in (path, str(path), data, memoryview(data), file, Pipe(data)):
            image = files.imread(source)
            np.testing.assert_array_equal(image, RGB, strict=True)
            assert image.flags.c_contiguous and image.flags.writeable
        assert not file.closed


@pytest.mark.parametrize("format", ["tiff", "pnm", "npy", "fits", "raw"])
def test_sequences_through_a_pipe_with_pages_skipped(format):
    frames = [RGB, RGB + 1, RGB + 2]
    data, raw = written(format, *frames), files.RawLayout(11, 9, 3) if format == "raw" else None
    np.testing.assert_array_equal(images(Pipe(data), raw=raw), frames)
    np.testing.assert_array_equal(files.imread(Pipe(data), page=2, raw=raw), frames[2])


def test_a_pipe_is_not_read_twice():
    for page in files.pages(Pipe(written("pnm", GRAY))):
        page.read()
        assert not page.rewindable
        with pytest.raises(Error, match="only once"):
            page.read()


@pytest.mark.parametrize("format", ["tiff", "png", "pnm", "npy", "fits"])
def test_cut_files_are_refused(format):
    image = scene(40, 72)  # Whole FITS blocks, so that no cut falls in padding.
    data = written(format, image)
    for length in (0, 3, 9, 30, len(data) // 2, len(data) - 1):
        for source in (data[:length], Pipe(data[:length])):
            with pytest.raises(Error, match="cannot read the input"):
                files.imread(source)


@pytest.mark.parametrize("format", ["tiff", "png", "pnm", "npy", "fits"])
def test_corrupt_headers_give_an_array_or_an_error(format):
    data, rng, refused = written(format, RGB), np.random.default_rng(0), 0
    for _ in range(60):
        changed = bytearray(data)
        changed[rng.integers(min(len(data), 16 if format == "pnm" else 240))] = rng.integers(256)
        try:
            with warnings.catch_warnings(action="ignore"):
                assert files.imread(changed, max_samples=2**20).dtype.kind in "ui"
        except Error:
            refused += 1
    assert refused


@pytest.mark.parametrize("format", ["tiff", "pnm", "npy", "raw"])
def test_rows_in_and_out_need_memory_by_width_only(tmp_path, format):
    block, path = scene(64, 2048, content="noise"), tmp_path / "tall"
    raw = files.RawLayout(2048, 6400) if format == "raw" else None
    files.imread(written("tiff", GRAY))  # Imports are not to be counted.
    tracemalloc.start()
    with files.writer(path, format=format) as out:
        out.write_rows((6400, 2048), "u2", (block for _ in range(100)))
    same = [np.array_equal(rows, block) for page in files.pages(path, raw=raw) for rows in page.rows(64)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same == [True] * 100
    assert peak < path.stat().st_size / 4


def test_what_is_no_image(tmp_path):
    for source, cause in [
        (tmp_path / "absent", "No such file"),
        (tmp_path, "directory"),
        (b"", "empty"),
        (b"hello", "raw="),
        (7, "not int"),
    ]:
        with pytest.raises(Error, match=cause):
            files.imread(source)
    assert files.detect(b"hello") is None


def test_options_load_no_numpy_and_tiff_loads_no_other_reader(tmp_path):
    files.imwrite(tmp_path / "a.tif", GRAY)
    script = (
        "import sys, skycodec.files.options; assert 'numpy' not in sys.modules; skycodec.imread(sys.argv[1]);"
        "assert not {'astropy', 'rawpy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.tif"], check=True)


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_png_keeps_16_bits(bands):
    image = scene(9, 11, bands, content="noise")
    np.testing.assert_array_equal(files.imread(imagecodecs.png_encode(image)), image, strict=True)


@pytest.mark.parametrize("still", [False, True])
def test_png_animation_frames_are_pages(still):
    frames, file = [(RGB >> 8).astype("u1") + n for n in range(3)], io.BytesIO()
    first, *rest = map(Image.fromarray, frames)
    first.save(file, "PNG", save_all=True, append_images=rest, default_image=still)
    np.testing.assert_array_equal(images(file.getvalue()), frames)


@pytest.mark.parametrize("side, error", [(60_000, Error), (2**31 - 1, LimitError)])
def test_png_of_an_absurd_size(side, error):
    data = bytearray(written("png", GRAY))
    struct.pack_into(">II", data, 16, side, side)
    struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    with pytest.raises(error, match=f"{side}x{side}"):
        files.imread(data)


def test_png_with_a_flipped_bit():
    data = bytearray(written("png", GRAY))
    data[-30] ^= 1
    with pytest.raises(Error, match="CRC"):
        files.imread(data)


PLAIN = "P2\n# température\n3 2 # size\n1000\n0 10 13\n35 999 1000\n"


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        *(PLAIN.replace("\n", end).encode() for end in ("\r\n", "\r", " \t\n\n")),
        PLAIN.rstrip().encode(),
        *(
            header + struct.pack(">6H", 0, 10, 13, 35, 999, 1000) + end
            for header in (b"P5 3 2 1000 ", b"P5\r\n#c\r\n3 2\r\n1000\r\n", b"P5#c\n3#c\n2\n1000\r")
            for end in (b"", b"\n")
        ),
    ],
)
def test_pnm_as_people_save_it(data):
    (frame,) = files.read_frames(data)
    assert frame.image.tolist() == [[0, 10, 13], [35, 999, 1000]]
    assert (frame.bits, frame.metadata) == (10, {"maxval": 1000})


@pytest.mark.parametrize(
    "data, cause",
    [
        (b"P2 2 1 9 1", "cut short"),
        (b"P2 2 1 9 1 2 3", "follows the last sample"),
        (b"P2 2 1 9 1 10", "10 is above maxval"),
        (b"P2 2 1 9 1 -2", "'-2'"),
        (b"P2 2 1 9 1 2.5", "'2.5'"),
        (b"P5 2 1 9 \1\x0b", "11 is above maxval"),
        (b"P5 2 1 9 \1\2\3", "follows the last sample"),
        (b"P5 0 1 255 ", "empty"),
        (b"P5 1 1 65536 abcd", "maxval"),
        (b"P5 99999 99999999999 255 a", "cut short"),
    ],
)
def test_pnm_refusals(data, cause):
    with pytest.raises(Error, match=cause):
        images(data)


def npy(*arrays):
    file = io.BytesIO()
    for array in arrays:
        np.save(file, array)
    return file.getvalue()


def test_npy_orders_and_sequences():
    wide = np.stack([scene(2, 256, seed=seed) for seed in range(3)])
    np.testing.assert_array_equal(files.imread(npy(np.asfortranarray(RGB.astype(">u2")))), RGB, strict=True)
    np.testing.assert_array_equal(files.imread(npy(GRAY > 9)), (GRAY > 9).astype("u1"), strict=True)
    np.testing.assert_array_equal(images(npy(wide)), wide)
    np.testing.assert_array_equal(images(npy(np.asfortranarray(wide))), wide)
    np.testing.assert_array_equal(images(npy(GRAY, GRAY + 1)), [GRAY, GRAY + 1])


@pytest.mark.parametrize(
    "array, cause",
    [(np.array([[None]]), "object"), (np.zeros((2, 2), complex), "complex"), (np.arange(3), r"\(3,\)")],
)
def test_npy_that_is_no_picture(array, cause):
    with pytest.raises(Error, match=cause):
        files.imread(npy(array))


def parsed(*words):
    parser = argparse.ArgumentParser()
    options.add_read_arguments(parser)
    return options.read_options(parser.parse_args(words))


def test_raw_by_its_options():
    image = scene(9, 11, bits=12, signed=True)
    data = b"header" + image.astype(">i2").tobytes()
    layout = ["--raw", "11x9", "--raw-bits", "12", "--raw-signed", "--raw-offset", "6"]
    (frame,) = files.read_frames(data, **parsed(*layout, "--byte-order", "big"))
    np.testing.assert_array_equal(frame.image, image, strict=True)
    assert frame.bits == 12
    with pytest.raises(Error, match="does not fit 12 bits"):
        files.imread(data, **parsed(*layout))
    with pytest.raises(Error, match="not a whole number of 11x9 frames"):
        files.imread(data, **parsed("--raw", "11x9"))
    with pytest.raises(Error, match="cut short"):
        images(Pipe(data), **parsed("--raw", "11x9"))
    with pytest.raises(UsageError, match="--raw-offset needs --raw"):
        parsed("--raw-offset", "0")
    with pytest.raises(Error, match="not 0"):
        parsed("--raw", "1x1", "--raw-bits", "0")
