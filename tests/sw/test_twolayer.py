import io
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import skycodec
from skycodec import DamageError, Error, metrics
from skycodec.cli import main
from skycodec.twolayer import curves, layout, prediction, tone_map
from skycodec_model.scenes import scene

RGB = scene(64, 80, 3)
GRAY = scene(64, 80)


def encode(image, **options):
    return skycodec.encode(image, "twolayer", **options)


def psnr(image, data):
    return metrics.psnr(image, skycodec.decode(data))


@pytest.fixture(scope="module")
def data():
    return encode(RGB, step=40)


def test_any_viewer_shows_the_rendition():
    ldr = (RGB >> 8).astype(np.uint8)
    data = encode(RGB, ldr=ldr, step=40, base_quality=95)
    with Image.open(io.BytesIO(data)) as picture:
        assert picture.format == "JPEG"
        assert metrics.psnr(ldr, np.array(picture)) > 35
    assert psnr(RGB, data) > 55


@pytest.mark.parametrize(
    ("image", "bits"),
    [
        (scene(1, 1), None),
        (scene(17, 33, 3, content="noise"), None),
        (scene(9, 20, 3, bits=12, signed=True, content="checker"), 12),
        (scene(16, 16, bits=8)[..., None], None),
        (scene(20, 9, bits=32, content="noise"), None),
        (scene(20, 9, bits=32, signed=True, content="impulses"), None),
        (scene(8, 8, 3, content="black"), None),
    ],
)
def test_no_rate_is_lossless_and_a_fine_step_is_close(image, bits):
    back = skycodec.decode(encode(image, bits=bits))
    assert back.dtype == image.dtype
    assert np.array_equal(back, image)
    for residual in ("ratio", "difference"):
        assert psnr(image, encode(image, bits=bits, step=0.5, residual=residual)) > 50


def test_zero_low_bits_cost_nothing_when_lossless():
    image = scene(64, 80, bits=12)
    assert len(encode(image * 16)) < 1.02 * len(encode(image))


@pytest.mark.parametrize("image", [GRAY, RGB], ids=["gray", "rgb"])
def test_rates_are_kept_and_more_is_better(image):
    files = {bpp: encode(image, bpp=bpp) for bpp in (2, 4, 6)}
    assert all(0.9 * bpp < 8 * len(data) / (64 * 80) <= bpp for bpp, data in files.items())
    low, middle, high = (psnr(image, data) for data in files.values())
    assert 35 < low < middle < high


def test_an_impossible_rate_names_the_smallest_file():
    with pytest.raises(Error, match="smallest file") as refusal:
        encode(RGB, bpp=0.05)
    size, bpp = re.search(r"is (\d+) bytes \((.*) bpp", str(refusal.value)).groups()
    assert len(encode(RGB, bpp=float(bpp))) <= int(size)


@pytest.mark.parametrize(
    "options",
    [
        {"mapping": "lut"},
        {"mapping": "none"},
        {"order": 3},
        {"alpha": 100.0},
        {"residual": "difference"},
        {"smoothing": False},
        {"ldr": tone_map(GRAY)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_each_comparison_changes_the_file_and_decodes(options, data):
    other = encode(RGB, step=40, **options)
    assert layout.read(other).second != layout.read(data).second
    assert psnr(RGB, other) > 55


def test_without_colour_residuals_luminance_is_coded_and_colour_is_mapped(data):
    plain = encode(RGB, step=40, colour_residuals=False)
    assert skycodec.info(plain)["second_layer"]["bands"] == 1
    back = skycodec.decode(plain)
    assert abs(prediction.luminance(back) - prediction.luminance(RGB)).mean() < 20
    gray = prediction.luminance(RGB).astype(np.uint16)[..., None].repeat(3, axis=2)
    assert metrics.psnr(RGB, gray) + 6 < metrics.psnr(RGB, back) < psnr(RGB, data)


def test_black_pixels_and_clipped_highlights():
    raw = RGB // 16
    raw[:20], raw[30:34, 30:34], raw[50, 50] = 0, 65535, 0
    ldr = np.minimum(raw // 8, 255).astype(np.uint8)
    ldr[40:44] = 0  # The rendition is black where the scene is not.
    with np.errstate(all="raise"):
        back = skycodec.decode(encode(raw, ldr=ldr, step=4))
    assert back[:20].max() < 10
    assert back[30:34, 30:34].min() > 64500
    assert abs(back[40:44].astype(int) - raw[40:44]).max() < 25


def test_the_fit_minimises_equation_2():
    rng = np.random.RandomState(0)
    levels = rng.randint(0, 256, 300)
    raw = (levels / 255) ** 2.2 + rng.normal(0, 0.02, 300)
    powers = np.vander(levels / 255, 4, increasing=True)
    slopes = np.array([[0, 1, 2 * x, 3 * x * x] for x in np.arange(256) / 255])
    expected = np.linalg.solve(powers.T @ powers + 0.01 * slopes.T @ slopes, powers.T @ raw)
    assert curves.fit(levels, raw, "polynomial", 3, 0.01) == pytest.approx(expected, abs=1e-5)


def test_no_entry_of_the_power_table_is_near_a_rounding_tie():
    exact = np.exp2(np.arange(prediction.OCTAVE) / prediction.OCTAVE + 20)
    assert abs(exact % 1 - 0.5).min() > 1e-6  # Libraries differ by about 1e-9 here.


def test_a_second_layer_of_several_segments_and_tags_added_later():
    image = scene(200, 200, content="noise")
    data = encode(image)
    assert data.count(b"skycodec\0") == 2
    contents = layout.read(data)
    assert layout.size(contents.parameters, contents.base, len(contents.second)) == len(data)
    assert layout.room(contents.parameters, contents.base, len(data)) == len(contents.second)
    assert layout.room(contents.parameters, contents.base, len(data) - 1) == len(contents.second) - 1
    tagged = data[:20] + b"\xff\xe1\x00\x0aExif\0\0II" + data[20:]
    assert np.array_equal(skycodec.decode(tagged), image)


def test_views_and_metadata(data):
    whole = skycodec.decode(data)
    assert np.array_equal(skycodec.decode(data, region=(3, 4, 5, 6), components=[2]), whole[4:10, 3:8, 2:])
    assert 30 < metrics.psnr(RGB, skycodec.decode(data, layers=1)) < metrics.psnr(RGB, whole)
    with pytest.raises(Error, match="one resolution"):
        skycodec.decode(data, reduce=1)
    with pytest.raises(skycodec.LimitError):
        skycodec.decode(data, limits=skycodec.Limits(pixels=100))
    kelvin = GRAY / 100
    assert skycodec.decode(encode(kelvin, scale=100)) == pytest.approx(kelvin)


def test_damage_anywhere_raises(data):
    for at in [*range(260), *range(260, len(data), 7), len(data) - 1]:
        flipped = bytearray(data)
        flipped[at] ^= 1 << at % 8
        for damaged in (flipped, data[:at]):
            with pytest.raises(Error):
                skycodec.decode(damaged)


def test_salvage_of_a_damaged_base_layer(data):
    damaged = data[:-12] + bytes(10) + data[-2:]
    with pytest.warns(skycodec.DamageWarning, match="base layer"):
        back = skycodec.decode(damaged, salvage=True)
    assert np.array_equal(back[:32], skycodec.decode(data)[:32])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"width": 81}, "slcc frame of shape"),
        ({"base_bands": 1}, "not 8-bit of 80x64"),
        ({"offset": 0}, "contradict"),
        ({"high": 2**40}, "contradict"),
        ({"curves": (np.full(6, np.nan, "<f4"),) * 4}, "contradict"),
        ({"pixels_crc": 0}, "pixels that the encoder saw"),
    ],
)
def test_false_parameters_with_a_valid_crc(change, message, data):
    contents = layout.read(data)
    with pytest.raises(DamageError, match=message):
        skycodec.decode(layout.write(replace(contents.parameters, **change), contents.base, contents.second))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ldr": RGB}, "8-bit"),
        ({"ldr": tone_map(RGB)[:8]}, "64 rows"),
        ({"order": 6}, "not 6"),
        ({"alpha": -1}, "not -1"),
        ({"base_quality": 101}, "not 101"),
        ({"residual": "ratio"}, "cannot be lossless"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(Error, match=message):
        encode(RGB, **options)


def test_other_jpegs_and_band_counts_are_refused(data):
    with pytest.raises(Error, match="no second layer"):
        skycodec.decode(layout.read(data).base)
    with pytest.raises(Error, match="not 4 bands"):
        encode(scene(8, 8, 4))


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("raw.npy", RGB)
    Image.fromarray(tone_map(RGB)).save("ldr.png")
    options = ["--codec", "twolayer", "--ldr", "ldr.png", "--bpp", "6", "--mapping", "none", "--no-smoothing"]
    assert main(["encode", "raw.npy", "out.jpg", *options]) == 0
    assert main(["info", "out.jpg"]) == 0
    assert main(["decode", "out.jpg", "back.npy"]) == 0
    assert metrics.psnr(RGB, np.load("back.npy")) > 45
    assert skycodec.info((tmp_path / "out.jpg").read_bytes())["parameters"]["smoothing"] is False
