"""`rate_control="exact"` and a target PSNR."""

import math
import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skycodec
from skycodec import metrics, slcc
from skycodec.encoding import plan
from skycodec.rate import ladder
from skycodec.rate.exact_search import goals, pieces
from skycodec.rate.exact_search.estimate import KNOTS, Prices
from skycodec.rate.exact_search.histograms import KINDS
from skycodec.rate.exact_search.prices import PRICES
from skycodec.rate.excerpt import mosaic
from skycodec.rate.solver import Solver
from skycodec_model.scenes import CONTENTS, scene

CODERS = [{"codec": codec, "profile": profile} for codec in ("slcc", "dct") for profile in ("tuned", "paper")]
each_coder = pytest.mark.parametrize("coder", CODERS, ids=lambda coder: "-".join(coder.values()))
GRAY, RGB = scene(300, 400), scene(200, 260, 3, seed=1)
NARROW = (GRAY >> 7) + 7000


def share(data, image, bpp):
    return len(data) / math.floor(bpp * image.shape[0] * image.shape[1] / 8)


def psnr(image, data, **options):
    return metrics.psnr(image, skycodec.decode(data, **options))


@each_coder
def test_the_size_lands_just_below_the_target(coder):
    for image, rates in ((GRAY, (0.5, 1, 2, 4)), (RGB, (1, 6)), (NARROW, (0.5, 1)), (GRAY[:48], (2,))):
        for bpp in rates:
            assert 0.97 <= share(skycodec.encode(image, bpp=bpp, **coder), image, bpp) <= 1


@pytest.fixture
def searched(monkeypatch):
    """The frames of all searches."""
    frames, make = [], pieces.pieces
    monkeypatch.setattr(
        "skycodec.rate.exact_search.search.pieces", lambda *given: frames.append(make(*given)) or frames[-1]
    )
    return frames


@each_coder
def test_the_search_codes_the_frame_little_more_than_twice(coder, searched):
    for image in (scene(), GRAY, RGB):
        for bpp in (0.5, 1, 2, 4):
            skycodec.encode(image, bpp=bpp, **coder)
    assert len(searched) == 12
    assert all(1 <= frame.work <= 2.7 for frame in searched)


def test_lossless_mode_is_not_tried_where_it_is_a_little_too_large(monkeypatch):
    image = (GRAY >> 4) + 7000
    bpp = 0.95 * 8 * len(skycodec.encode(image)) / image.size
    monkeypatch.delattr("skycodec.rate.exact_search.search._lossless")
    assert 0.97 <= share(skycodec.encode(image, bpp=bpp), image, bpp) <= 1


@pytest.mark.parametrize("profile", ["tuned", "paper"])
@pytest.mark.parametrize("image", [GRAY, GRAY >> 4, NARROW, GRAY >> 10, RGB, RGB >> 6, GRAY & 0xFF00])
def test_a_target_of_just_the_lossless_size_gives_an_exact_file(profile, image):
    bpp = 8 * (len(skycodec.encode(image, profile=profile)) + 0.5) / (image.shape[0] * image.shape[1])
    assert np.array_equal(skycodec.decode(skycodec.encode(image, bpp=bpp, profile=profile)), image)


@each_coder
@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_bad_estimate_costs_only_time(coder, factor, monkeypatch):
    flat = Prices(100, factor, ((0,) * len(KNOTS),) * KINDS)
    monkeypatch.setitem(PRICES, tuple(coder.values()), flat)
    assert 0.97 <= share(skycodec.encode(GRAY, bpp=1, **coder), GRAY, 1) <= 1


@given(
    coder=st.sampled_from(CODERS),
    height=st.integers(1, 150),
    width=st.integers(1, 70),
    bands=st.sampled_from([1, 3, 4]),
    content=st.sampled_from(CONTENTS),
    bpp=st.floats(0.05, 40),
)
def test_any_frame_fits_or_is_refused_with_its_smallest_size(coder, height, width, bands, content, bpp):
    image = scene(height, width, bands, content=content)
    try:
        data = skycodec.encode(image, bpp=bpp, labels="none", **coder)
    except goals.TooSmallError as error:
        assert error.smallest > bpp * height * width / 8
        bpp = float(re.search(r"bpp ([\d.]+)", str(error))[1])
        data = skycodec.encode(image, bpp=bpp, labels="none", **coder)
        assert len(data) == error.smallest
    assert share(data, image, bpp) <= 1
    assert skycodec.decode(data).shape == image.shape


@each_coder
def test_one_byte_below_the_smallest_file_is_refused(coder):
    with pytest.raises(skycodec.Error, match="a target of 15 bytes is too small") as refusal:
        skycodec.encode(GRAY, bpp=0.001, **coder)
    smallest = refusal.value.smallest
    assert f"has {smallest} bytes" in str(refusal.value)
    assert len(skycodec.encode(GRAY, step=2**40, **coder)) == smallest
    with pytest.raises(skycodec.Error, match=f"has {smallest} bytes"):
        skycodec.encode(GRAY, bpp=8 * (smallest - 0.5) / GRAY.size, **coder)


@each_coder
def test_the_bytes_depend_on_neither_threads_nor_engine(coder):
    image = scene()
    assert len({skycodec.encode(image, bpp=1, threads=threads, **coder) for threads in (1, 3)}) == 1
    small = GRAY[:140, :100]
    assert skycodec.encode(small, bpp=2, engine="model", **coder) == skycodec.encode(small, bpp=2, **coder)


@pytest.mark.parametrize("profile", ["tuned", "paper"])
@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"roi": (8, 300, 40, 400, 4)}])
def test_trials_that_join_segments_give_the_packets_of_one_pass(profile, options):
    chosen = plan.plan(scene(1101, 75, 3), bpp=2, profile=profile, **options)
    roi = [options["roi"]] if "roi" in options else None
    assert list(chosen.packets) == slcc.encode(chosen.image, chosen.header, chosen.qualities, 1, roi)


@each_coder
def test_quality_is_even_from_sky_to_city(coder):
    image = np.vstack([NARROW, GRAY])
    chosen = plan.plan(image, bpp=1, **coder)
    if coder["codec"] == "slcc":
        assert np.ptp(chosen.qualities) <= 64 / 8
    else:
        assert np.ptp([quality.luma[0] for quality in chosen.qualities]) <= 1024 * 0.6


@pytest.mark.parametrize("profile", ["tuned", "paper"])
def test_slcc_never_gets_worse_with_more_bytes_and_ends_exact(profile):
    lossless = 8 * len(skycodec.encode(NARROW, profile=profile)) / NARROW.size
    rates = [lossless * factor for factor in (0.1, 0.3, 0.6, 0.8, 0.9, 0.95, 0.99, 1.001, 1.5, 100)]
    qualities = [psnr(NARROW, skycodec.encode(NARROW, bpp=bpp, profile=profile)) for bpp in rates]
    assert all(low <= high for low, high in pairwise(qualities))
    assert qualities[-4] < qualities[-3] == math.inf


def test_lossless_mode_is_used_when_it_fits():
    assert skycodec.encode(NARROW, bpp=16) == skycodec.encode(NARROW)
    assert skycodec.encode(NARROW, psnr=300) == skycodec.encode(NARROW)
    assert skycodec.encode(NARROW[:40, :40], bpp=16, engine="model") == skycodec.encode(NARROW[:40, :40])


@pytest.mark.parametrize("profile", ["tuned", "paper"])
def test_dct_gives_its_finest_step_to_a_generous_target(profile):
    options = {"codec": "dct", "profile": profile}
    finest = skycodec.decode(skycodec.encode(GRAY, step=0.25, **options))
    assert psnr(GRAY, skycodec.encode(GRAY, bpp=1e9, **options)) == pytest.approx(
        metrics.psnr(GRAY, finest), abs=0.1
    )


@pytest.mark.parametrize("profile", ["tuned", "paper"])
def test_layer_1_meets_the_target_and_layer_2_makes_it_exact(profile):
    data = skycodec.encode(GRAY, bpp=1, lossless=True, profile=profile)
    assert 0.97 <= share(skycodec.split_layers(data)[0], GRAY, 1) <= 1
    assert np.array_equal(skycodec.decode(data), GRAY)


def test_a_region_of_interest_is_paid_for_by_the_rest():
    plain, favoured = (skycodec.encode(GRAY, bpp=1, roi=roi) for roi in (None, (0, 0, 128, 96, 8)))
    assert 0.97 <= share(favoured, GRAY, 1) <= 1
    region = {"region": (0, 0, 128, 96)}
    assert psnr(GRAY[:96, :128], favoured, **region) > psnr(GRAY[:96, :128], plain, **region) + 5


def test_metadata_and_zero_low_bits_are_accounted_for():
    image, note = GRAY & 0xFFF0, {"note": np.random.default_rng(0).bytes(1500).hex()}
    assert 0.97 <= share(skycodec.encode(image, bpp=1, metadata=note), image, 1) <= 1


@each_coder
def test_a_psnr_is_just_reached(coder):
    for image, target in ((GRAY, 45), (GRAY, 52), (RGB, 36)):
        assert target <= psnr(image, skycodec.encode(image, psnr=target, **coder)) <= target + 0.1


def test_a_psnr_with_two_layers_is_that_of_the_first():
    assert 50 <= psnr(GRAY, skycodec.encode(GRAY, psnr=50, lossless=True), layers=1) <= 50.1


def test_a_psnr_out_of_reach_is_refused_with_the_best_there_is():
    with pytest.raises(skycodec.Error, match="psnr 90 is out of reach") as refusal:
        skycodec.encode(GRAY, codec="dct", profile="paper", psnr=90)
    best = float(re.search(r"at most ([\d.]+) dB", str(refusal.value))[1])
    assert psnr(GRAY, skycodec.encode(GRAY, codec="dct", profile="paper", psnr=best)) >= best


@each_coder
@pytest.mark.parametrize("content", ["checker", "noise", "white"])
def test_the_ladder_spans_every_quality(coder, content):
    chosen = plan.plan(scene(40, 40, 3, content=content), step=1, **coder)
    scale = ladder.ladder(chosen.header)
    frame = pieces.pieces(chosen.image, chosen.header, scale, 1)
    empty = pieces.pieces(np.full_like(chosen.image, 32768), chosen.header, scale, 1)
    top = (scale.coarsest,) * chosen.header.zones
    assert frame.size(top) == empty.size(top)


@given(
    st.integers(-1000, 1000), st.integers(-1000, 1000), st.floats(1e-4, 100), st.sampled_from([1, 50, 5000])
)
def test_the_solver_finds_the_edge_of_a_stepped_function(edge, guess, slope, tread):
    solver = Solver(-900, 900, guess, slope)
    while solver.open:
        solver.step(lambda n: (edge - n) // tread + 0.5)
    assert solver.above == min(max(edge, -901), 900)
    assert len(solver.errors) <= 50


def test_a_mosaic_has_whole_tiles_and_none_twice():
    image = np.arange(100 * 130).reshape(100, 130, 1)
    corners = mosaic(image, 32, 64, (8, 16))[::8, ::16].ravel()
    assert len(set(corners)) == 16
    assert not (corners // 130 % 8).any()
    assert not (corners % 130 % 16).any()


@pytest.mark.slow
@each_coder
def test_the_corpus(coder, corpus):
    for path in sorted(path for path in corpus.glob("*/*.tif") if path.parent.name != "formats"):
        image = skycodec.imread(path)
        finest = len(skycodec.encode(image, bpp=1000, **coder))
        for bpp in (0.5, 1, 2, 4):
            data = skycodec.encode(image, bpp=bpp, **coder)
            assert share(data, image, bpp) <= 1, (path, bpp)
            assert share(data, image, bpp) >= 0.97 or len(data) == finest, (path, bpp)
