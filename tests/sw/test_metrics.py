import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from skycodec import Error, metrics
from skycodec_model.scenes import scene


def disturbed(image, amount=200):
    noise = np.random.RandomState(1).randint(-amount, amount + 1, image.shape)
    limits = np.iinfo(image.dtype)
    return np.clip(image + noise, limits.min, limits.max).astype(image.dtype)


def test_psnr_takes_the_images_own_maximum_and_does_not_wrap():
    image = np.array([[0, 1000]], np.uint16)
    other = np.array([[10, 990]], np.uint16)
    assert metrics.psnr(image, other) == pytest.approx(40)
    assert metrics.peak_error(image, other) == 10
    assert metrics.psnr(image, image) == math.inf


@pytest.mark.parametrize(
    ("samples", "peak"), [([0, 0], 1), ([-32768, 32767], 65535), ([-50, -10], 40), ([5, 9], 9), ([-3, -3], 1)]
)
def test_peak_of_signed_and_flat_images(samples, peak):
    assert metrics.peak(np.array([samples], np.int16)) == peak


@pytest.mark.parametrize(("bands", "bits"), [(1, 16), (3, 16), (1, 32)])
def test_uiq_equals_its_definition(bands, bits):
    image = scene(20, 27, bands, bits=bits)
    other = disturbed(image, 200 << bits - 16)
    x, y = (sliding_window_view(i.astype(float), (8, 8), (0, 1)).reshape(-1, 64) for i in (image, other))
    mx, my = x.mean(1), y.mean(1)
    covariance = ((x - mx[:, None]) * (y - my[:, None])).mean(1)
    expected = 4 * covariance * mx * my / ((x.var(1) + y.var(1)) * (mx**2 + my**2))
    assert metrics.uiq(image, other) == pytest.approx(expected.mean(), abs=1e-9)


def test_uiq_of_flat_tiny_and_inverted_images():
    flat = np.full((3, 1), 10, np.uint8)
    assert metrics.uiq(flat * 0, flat * 0) == 1
    assert metrics.uiq(flat, flat * 2) == pytest.approx(0.8)
    checker = scene(9, 9, content="checker", signed=True)
    assert metrics.uiq(checker, ~checker) == pytest.approx(-1)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(("bands", "bits"), [(1, 8), (1, 16), (3, 16), (3, 32), (7, 41), (2, 62)])
def test_unique_colours(bands, bits, signed):
    levels = scene(1, 4, bits=bits, signed=signed, content="noise").ravel()
    image = levels[np.random.RandomState(0).randint(0, 4, (9, 11, bands))]
    assert metrics.unique_colours(image) == len(set(map(tuple, image.reshape(-1, bands))))


def test_cielab_error_of_known_colours():
    white, red = np.full((1, 1, 3), 1000), np.array([[[1000, 0, 0]]])
    assert metrics.cielab_error(white, white * 0) == pytest.approx(100)
    assert metrics.cielab_error(red, red * 0) == pytest.approx(math.hypot(53.24, 80.09, 67.20), abs=0.05)
    assert metrics.cielab_error(white[..., 0], np.array([[184]])) == pytest.approx(50, abs=0.05)


def test_pu21_spans_256_levels_up_to_100_nits():
    white = np.full((2, 2), 1000)
    assert metrics.pu21_psnr(white, white * 0, peak_luminance=100) == pytest.approx(0, abs=0.02)
    image = np.array([[10, 1000]])
    dark, bright = np.array([[15, 1000]]), np.array([[10, 995]])
    assert metrics.pu21_psnr(image, dark) < metrics.pu21_psnr(image, bright) - 20


@pytest.mark.parametrize("measure", [metrics.cielab_error, metrics.pu21_psnr])
def test_the_table_for_large_images_gives_what_the_formula_gives(measure):
    image = scene(8, 8, bits=12, signed=True)
    other = disturbed(image, 30)
    assert measure(np.tile(image, (9, 9)), np.tile(other, (9, 9))) == pytest.approx(measure(image, other))


def test_bjontegaard_deltas():
    anchor = [(0.5, 30), (1, 33), (2, 36), (4, 39)]
    doubled = [(2 * rate, psnr) for rate, psnr in anchor] + [(9, math.inf), (3, 20)]
    assert metrics.bd_psnr(anchor, doubled) == pytest.approx(-3)
    assert metrics.bd_rate(anchor, doubled) == pytest.approx(100)
    assert metrics.bd_psnr(anchor, [(5, 40), (6, 41)]) is None
    assert metrics.bd_rate(anchor, []) is None


@pytest.mark.parametrize("name", ["psnr", "peak_error", "uiq", "cielab_error", "pu21_psnr"])
def test_refusals(name):
    measure, image = getattr(metrics, name), scene(8, 8)
    with pytest.raises(Error, match="differ in shape"):
        measure(image, image[:4])
    with pytest.raises(Error, match="float64"):
        measure(image / 2, image / 2)
