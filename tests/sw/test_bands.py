"""The transform across bands, as `encode` chooses and uses it."""

import numpy as np
import pytest

import skycodec
from skycodec import DamageWarning, Error, StreamEncoder, metrics
from skycodec.bands import sampling
from skycodec.cli import main
from skycodec.encoding import file as encoding_file
from skycodec_model.scenes import scene
from skycodec_model.slcc.band_groups import BandTransform, Group, Term

RANDOM = np.random.default_rng(5)


def cube(bands, height=48, width=64, seed=0):
    """Three textures, each with a smooth spectrum, and sensor noise."""
    random = np.random.default_rng(seed)
    textures = random.normal(0, 500, (height, width, 3))
    spectra = np.cos(np.arange(bands) * np.array([[0.02], [0.31], [0.83]]) + np.array([[0], [1], [2]]))
    mixed = (textures * (2, 0.3, 0.1)) @ spectra + random.normal(0, 4, (height, width, bands))
    return np.rint(mixed + 20000).astype(np.uint16)


def transform_of(data):
    return skycodec.info(data)["parameters"].get("band_transform")


def psnr(image, data, **options):
    return metrics.psnr(image, skycodec.decode(data, **options))


@pytest.mark.parametrize("bands", [2, 5, 37, 285])
def test_related_bands_are_smaller_and_come_back_exactly(bands):
    image = cube(bands, 24, 40)
    data = skycodec.encode(image)
    assert len(data) < 0.9 * len(skycodec.encode(image, colour=False))
    np.testing.assert_array_equal(skycodec.decode(data), image, strict=True)


def test_lossy_bands_come_near_the_klt():
    image = cube(12)
    centred = image - image.mean(axis=(0, 1))
    axes = np.linalg.eigh(np.cov(centred.reshape(-1, 12).T))[1]
    components = np.rint(centred @ axes).astype(np.int16)
    best = np.std(skycodec.decode(skycodec.encode(components, bpp=18, colour=False)) - components)
    data = skycodec.encode(image, bpp=18)
    assert len(data) <= 18 * 48 * 64 / 8
    assert np.std(skycodec.decode(data) - image.astype(float)) < 1.25 * best


@pytest.mark.parametrize("options", [{}, {"step": 40}, {"step": 40, "lossless": True}, {"max_error": 3}])
@pytest.mark.parametrize("kind", ["uint16", "int16", "uint32"])
def test_the_model_writes_and_reads_the_same(kind, options):
    image = cube(4, 20, 36).astype(np.int64)
    scale = 2**16 if kind == "uint32" else 1
    image = (image * scale + image % scale - 25000 * (kind == "int16")).astype(kind)
    options = {name: value * scale if name == "step" else value for name, value in options.items()}
    data = skycodec.encode(image, **options)
    assert transform_of(data)["kind"] == ("rotations" if "step" in options else "prediction")
    assert data == skycodec.encode(image, engine="model", **options)
    for view in ({}, {"layers": 1, "components": [3, 1], "reduce": 1}):
        np.testing.assert_array_equal(
            skycodec.decode(data, **view), skycodec.decode(data, engine="model", **view)
        )
    worst = np.abs(skycodec.decode(data).astype(np.int64) - image).max()
    assert worst <= (2 * 40 * scale if list(options) == ["step"] else options.get("max_error", 0))


def waves():
    """Bands that share all but their noise, though the wavelet leaves nothing but the noise."""
    rows, columns = np.mgrid[:96, :96, :1][:2]
    return 20000 + 9000 * np.sin(rows / 14) * np.cos(columns / 17) + RANDOM.normal(0, 6, (96, 96, 5))


def with_mask():
    image = cube(4, 96, 96)
    image[..., 3] = scene(96, 96) > 24000
    image[..., 1] = 77
    return image


@pytest.mark.parametrize(
    "image",
    [
        RANDOM.normal(3000, (5, 900, 40), (96, 96, 3)),
        RANDOM.normal(3000, 50, (96, 96, 6)),
        np.stack([scene(96, 96, seed=seed) for seed in range(4)], axis=-1),
        waves(),
        with_mask(),
        cube(5, 1, 9),
        np.zeros((40, 40, 4)),
    ],
    ids=["three apart", "noise", "unrelated", "waves", "mask", "tiny", "flat"],
)
def test_it_is_never_worse_than_bands_apart(image):
    image = image.astype(np.uint16)
    assert len(skycodec.encode(image)) <= len(skycodec.encode(image, colour=False))
    if image.size > 10000:
        fitted, apart = (skycodec.encode(image, step=16, colour=colour) for colour in (None, False))
        saved = 8 * (len(apart) - len(fitted)) / image.size
        assert psnr(image, fitted) + 6 * saved >= psnr(image, apart) - 0.01


def test_three_bands_keep_the_fixed_transform_unless_one_is_given():
    image = cube(3) // np.array([1, 5, 2], np.uint16)
    assert transform_of(skycodec.encode(scene(48, 64, 3))) is None
    assert skycodec.info(skycodec.encode(scene(48, 64, 3)))["colour"]
    data = skycodec.encode(image, colour=skycodec.fit_bands(image))
    assert len(data) < len(skycodec.encode(image))
    np.testing.assert_array_equal(skycodec.decode(data), image)


@pytest.mark.parametrize("options", [{}, {"step": 20}])
def test_views_and_cut_files_agree_with_the_whole(options):
    image = cube(40)
    data, view = skycodec.encode(image, **options), {"region": (9, 5, 30, 20), "components": [35, 33]}
    expected = skycodec.decode(data)[5:25, 9:39, [35, 33]]
    part = skycodec.extract(data, **view)
    assert len(part) < len(data) / 2
    np.testing.assert_array_equal(skycodec.decode(data, **view), expected)
    np.testing.assert_array_equal(skycodec.decode(part), expected)
    small = skycodec.decode(skycodec.encode(image, colour=False), reduce=1).astype(float)
    assert np.std(skycodec.decode(data, reduce=1) - small) < 4


@pytest.mark.parametrize("options", [{}, {"step": 20}])
def test_a_lost_packet_harms_one_group(options):
    data = skycodec.encode(cube(70), **options)
    packets = list(skycodec.packets(data))
    lost = next(p for p in packets if p[1] == 0x20 and int.from_bytes(p[12:14], "little") == 32)
    with pytest.warns(DamageWarning):
        salvaged = skycodec.decode(b"".join(p for p in packets if p is not lost), salvage=True)
    harmed = np.flatnonzero((salvaged != skycodec.decode(data)).any(axis=(0, 1)))
    assert 32 <= harmed.min() <= harmed.max() < 64


@pytest.mark.parametrize(("rotated", "options"), [(False, {}), (False, {"step": 1}), (True, {"step": 1})])
def test_the_widest_planes_do_not_overflow(rotated, options):
    gathering = [Term(n + gap, n, 1697) for gap in (1, 2, 4, 8, 16) for n in range(0, 32, 2 * gap)]
    terms = gathering if rotated else [Term(1, 0, -7 * 4096)]
    image = (
        (RANDOM.integers(2, size=(8, 8, 1)).repeat(2, 0).repeat(2, 1) * 65535).repeat(32, 2).astype(np.uint16)
    )
    image[:8] = scene(8, 16, content="checker")[..., None]
    options = {"colour": BandTransform((Group(32, rotated, tuple(terms)),)), "levels": 2, **options}
    data = skycodec.encode(image, **options)
    assert data == skycodec.encode(image, engine="model", **options)
    assert np.abs(skycodec.decode(data).astype(int) - image).max() <= (8 if "step" in options else 0)


def test_a_rate_that_the_lossless_file_meets_gives_it():
    image = cube(6)
    size = len(skycodec.encode(image))
    np.testing.assert_array_equal(skycodec.decode(skycodec.encode(image, bpp=8 * size / (48 * 64))), image)


def streamed(image, portion, **options):
    encoder = StreamEncoder(image.shape, image.dtype, **options)
    return b"".join(
        p for top in range(0, len(image), portion) for p in encoder.push(image[top : top + portion])
    )


def test_a_stream_fits_its_first_rows_or_takes_a_transform():
    image = cube(6)
    data = streamed(image, 1)
    assert data == streamed(image, 48)
    assert len(data) < 1.01 * len(skycodec.encode(image))
    np.testing.assert_array_equal(skycodec.decode(data), image)
    assert streamed(image, 5, step=30, colour=skycodec.fit_bands(image, step=30)) == skycodec.encode(
        image, step=30
    )


def test_a_file_too_large_for_memory_gets_the_same_transform(tmp_path, monkeypatch):
    image = cube(4, 200, 160)
    np.save(tmp_path / "cube.npy", image)
    monkeypatch.setattr(encoding_file, "LARGE_FRAME_SAMPLES", 1000)
    assert main(["encode", str(tmp_path / "cube.npy"), str(tmp_path / "cube.sky")]) == 0
    assert (tmp_path / "cube.sky").read_bytes() == skycodec.encode(image)


def test_a_sample_comes_from_all_over_the_picture():
    places = np.moveaxis(np.indices((2000, 1000)), 0, -1)
    rows, columns = sampling.take(np.array_split(places, 33), 2000, 1000, 2)
    assert (np.diff(rows, axis=1) == 1).all()
    assert np.histogram2d(rows.ravel(), columns.ravel(), 3)[0].all()


@pytest.mark.parametrize(
    ("bands", "options", "message"),
    [(1, {}, "two or more bands"), (4, {"version": 1}, "version 2"), (4, {"group": 33}, "from 2 to 32")],
)
def test_what_cannot_be_fitted_is_refused(bands, options, message):
    with pytest.raises(Error, match=message):
        skycodec.fit_bands(cube(bands), **options)
