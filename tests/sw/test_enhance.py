"""The filter on the ground."""

import tracemalloc

import numpy as np
import pytest

import skycodec
from skycodec import DamageWarning, Error, metrics
from skycodec.cli import main
from skycodec.decoding import file as decoding_file
from skycodec.enhance import network, subbands, tiles
from skycodec.enhance.convolution import Grid, Layer
from skycodec_model.slcc import wavelet

RANDOM = np.random.default_rng(2)


def discs(height=90, width=125, seed=0):
    """Soft, slanting edges, which a separable wavelet renders badly."""
    random, (rows, columns) = np.random.default_rng(seed), np.mgrid[:height, :width]
    plane = random.normal(20000, 8, (height, width))
    for y, x, radius in random.uniform((0, 0, 6), (height, width, 30), (height * width // 900, 3)):
        plane += random.normal(0, 1500) * np.tanh(np.hypot(rows - y, columns - x) - radius)
    return (plane - plane.mean() + 30000).astype(np.uint16)


IMAGE = discs()


def gain(image, data, area=np.s_[:], **options):
    plain, enhanced = (skycodec.decode(data, enhance=on, **options) for on in (False, True))
    assert (enhanced.shape, enhanced.dtype) == (image.shape, image.dtype)
    return metrics.psnr(image[area], enhanced[area]) - metrics.psnr(image[area], plain[area])


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "LONGEST", 48)


def test_the_wavelet_is_the_codecs():
    plane = RANDOM.integers(-(2**20), 2**20, (24, 32))
    low, details = wavelet.forward_level(plane, long=True)
    found = subbands.analyse(plane.astype(float))
    for ours, theirs in zip(found, [low, *details], strict=True):
        assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 1 - 1e-9
    np.testing.assert_allclose(subbands.synthesise(found), plane, atol=1e-6)


def test_the_kernel_is_a_convolution():
    filters, grid = RANDOM.normal(size=(6, 5, 3, 3)), Grid(7, 19)
    source, out = grid.zeros(5), grid.zeros(8)
    grid.inside(source)[:] = RANDOM.normal(size=(5, 7, 19))
    grid.convolve(Layer.of(filters), source, out)
    windows = np.lib.stride_tricks.sliding_window_view(grid.bordered(source), (3, 3), axis=(1, 2))
    np.testing.assert_allclose(
        grid.inside(out)[:6], np.einsum("oiab,iyxab->oyx", filters, windows), atol=1e-4
    )


def test_the_weights_are_small():
    assert network.WEIGHTS.stat().st_size < 2**20


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"levels": 3, "block": (32, 8)}])
def test_it_gains(version, options):
    assert gain(IMAGE, skycodec.encode(IMAGE, step=400, version=version, **options), layers=1) > 0.5


@pytest.mark.parametrize(
    ("kind", "factor", "offset"), [("uint8", 1 / 256, 0), ("int16", 1, -30000), ("uint32", 65521, 1)]
)
def test_it_gains_at_any_depth(kind, factor, offset):
    image = (IMAGE.astype(float) * factor + offset).astype(kind)
    assert gain(image, skycodec.encode(image, step=2000 * factor)) > 0.3


@pytest.mark.parametrize("version", [1, 2])
def test_it_follows_the_step_from_block_to_block(version):
    image = discs(200, 125)
    data = skycodec.encode(image, step=600, roi=(0, 0, 125, 64, 12), version=version)
    assert gain(image, data, np.s_[:56]) > 0.1
    assert gain(image, data, np.s_[140:]) > 0.5


@pytest.mark.parametrize("bands", [3, 5])
def test_it_gains_on_mixed_bands(bands):
    image = np.stack([IMAGE // 2 + discs(seed=band + 1) // 8 for band in range(bands)], axis=-1)
    data = skycodec.encode(image, step=200)
    assert gain(image, data) > 0.3
    part = skycodec.decode(data, enhance=True, components=[2, 0])
    np.testing.assert_array_equal(part, skycodec.decode(data, enhance=True)[..., [2, 0]])


@pytest.mark.parametrize(
    ("image", "step"),
    [
        (RANDOM.normal(30000, 500, (96, 96)), 900),
        (RANDOM.normal(30000, 100, 96) + RANDOM.normal(0, 100, (96, 96)), 200),
        (
            RANDOM.normal(5000, 30, (96, 96))
            + RANDOM.exponential(3000, (96, 96)) * (RANDOM.random((96, 96)) < 0.01),
            200,
        ),
        (np.full((96, 96), 777), 50),
    ],
    ids=["noise", "columns", "stars", "flat"],
)
def test_it_does_no_harm_to_what_a_sensor_sees_in_the_dark(image, step):
    image = image.astype(np.uint16)
    data = skycodec.encode(image, step=step)
    plain, enhanced = (skycodec.decode(data, enhance=on) - image.astype(float) for on in (False, True))
    assert np.square(enhanced).sum() <= np.square(plain).sum()


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (70, 2)])
def test_any_size_will_do(shape):
    image = IMAGE[: shape[0], : shape[1]]
    assert (
        np.abs(skycodec.decode(skycodec.encode(image, step=50), enhance=True) - image.astype(int)).max() < 100
    )


@pytest.mark.parametrize("version", [1, 2])
def test_a_region_is_that_of_the_whole_picture(version, small_tiles):
    data = skycodec.encode(IMAGE, step=400, version=version)
    whole = skycodec.decode(data, enhance=True, threads=1)
    region = skycodec.decode(data, enhance=True, region=(37, 51, 60, 30), threads=3)
    np.testing.assert_array_equal(region, whole[51:81, 37:97])
    assert gain(IMAGE[21:81, 37:120], skycodec.extract(data, region=(37, 21, 83, 60))) > 0.3


@pytest.mark.parametrize("options", [{}, {"step": 400, "lossless": True}, {"max_error": 40}, {"step": 0.5}])
def test_exact_and_bounded_pixels_stay(options):
    data = skycodec.encode(IMAGE, **options)
    np.testing.assert_array_equal(skycodec.decode(data, enhance=True), skycodec.decode(data))


def test_holes_stay():
    image = IMAGE.copy()
    image[20:50, 30:90] = 0
    data = skycodec.encode(image, step=400, nodata=0)
    np.testing.assert_array_equal(skycodec.decode(data, enhance=True) == 0, image == 0)
    assert gain(image, data) > 0.3


@pytest.mark.parametrize("version", [1, 2])
def test_it_filters_what_survives_of_a_damaged_frame(version):
    image = discs(900, 64)
    packets = list(skycodec.packets(skycodec.encode(image, step=400, version=version)))
    data = b"".join(packets[:1] + packets[2:])
    with pytest.warns(DamageWarning):
        (plain,), (enhanced,) = (
            skycodec.decode_frames(data, salvage=True, enhance=on) for on in (False, True)
        )
    whole = ~plain.mask()
    assert enhanced.damaged == plain.damaged
    assert np.std((enhanced.image - image.astype(float))[whole]) < np.std(
        (plain.image - image.astype(float))[whole]
    )


@pytest.mark.parametrize(
    ("options", "view", "named"),
    [({"profile": "paper"}, {}, "paper"), ({"codec": "dct"}, {}, "dct"), ({}, {"reduce": 1}, "reduced")],
)
def test_where_it_does_not_apply_it_says_so(options, view, named):
    data = skycodec.encode(IMAGE, step=400, **options)
    with pytest.warns(UserWarning, match=named):
        np.testing.assert_array_equal(
            skycodec.decode(data, enhance=True, **view), skycodec.decode(data, **view)
        )


def test_the_model_refuses():
    with pytest.raises(Error, match="enhance needs"):
        skycodec.decode(skycodec.encode(IMAGE, step=400), enhance=True, engine="model")


def test_a_large_file_goes_through_in_strips(tmp_path, monkeypatch, small_tiles):
    image = np.tile(IMAGE[:, :48], (4, 1))
    data = skycodec.encode(image, step=400)
    (tmp_path / "in.sky").write_bytes(data)
    expected, strips = skycodec.decode(data, enhance=True), []
    monkeypatch.setattr(decoding_file, "LARGE_FRAME_SAMPLES", 1000)
    strip = decoding_file.Decoder.strip
    monkeypatch.setattr(
        decoding_file.Decoder, "strip", lambda *given: strips.append(given[-1]) or strip(*given)
    )
    assert main(["decode", str(tmp_path / "in.sky"), str(tmp_path / "out.npy"), "--enhance"]) == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)
    assert max(map(len, strips)) == 48


def test_memory_does_not_grow_with_the_height(small_tiles):
    def peak(copies):
        data = skycodec.encode(np.tile(IMAGE[:48, :48], (copies, 1)), step=400)
        tracemalloc.start()
        size = skycodec.decode(data, enhance=True, threads=1).nbytes
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found - size

    assert peak(3) * 1.1 > peak(9)
