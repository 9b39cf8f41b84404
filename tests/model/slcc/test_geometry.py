import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skycodec_model.header import View
from skycodec_model.slcc import wavelet
from skycodec_model.slcc.geometry import Geometry

PROFILES = st.sampled_from(["paper", "tuned"])


def geometry(profile, width=150, height=400, levels=5):
    return Geometry(
        profile=profile,
        width=width,
        height=height,
        bands=1,
        zone_lines=16,
        levels=levels,
        block_width=16,
        block_height=4,
    )


@pytest.mark.parametrize("profile", ["paper", "tuned"])
def test_a_stripe_depends_on_its_due_line_and_on_none_after(profile):
    shape, plane = geometry(profile, width=64), np.zeros((400, 64), np.int64)
    for grid in shape.grids:
        for line, reaches in ((grid.due(0), True), (slice(grid.due(0) + 1, None), False)):
            changed = plane.copy()
            changed[line, 33] = 2**55
            stripe = wavelet.forward(changed, profile, 5)[grid.resolution][:, :4]
            assert stripe.any() == reaches


@given(
    PROFILES,
    st.integers(0, 3),
    st.integers(0, 60),
    st.integers(0, 60),
    st.integers(1, 20),
    st.integers(1, 20),
)
def test_a_view_needs_nothing_outside_its_windows(profile, reduce, x, y, width, height):
    shape, view = geometry(profile, 81, 83, 3), View(reduce, (x, y, width, height), (0,))
    rng = np.random.default_rng(x)
    whole = wavelet.forward(rng.integers(0, 2**16, (83, 81)), profile, 3)[: 4 - reduce]
    cut = [rng.integers(0, 2**16, part.shape) for part in whole]
    for source, target, (left, top, right, bottom) in zip(whole, cut, shape.windows(view), strict=True):
        target[:, top:bottom, left:right] = source[:, top:bottom, left:right]
    left, top, right, bottom = view.window
    first, second = (
        wavelet.inverse(parts, profile, 3, (81, 83))[top:bottom, left:right] for parts in (whole, cut)
    )
    assert np.array_equal(first, second)


@given(PROFILES, st.integers(0, 4), st.integers(0, 10**6))
def test_a_block_changes_nothing_outside_its_footprint(profile, resolution, number):
    shape = geometry(profile, levels=4)
    grid, parts = shape.grids[resolution], wavelet.forward(np.zeros((400, 150), np.int64), profile, 4)
    left, top, right, bottom = window = grid.window(number % grid.blocks)
    parts[resolution][:, top:bottom, left:right] = 2**40
    picture = wavelet.inverse(parts, profile, 4, (150, 400))
    left, top, right, bottom = shape.footprint(grid, window)
    assert np.count_nonzero(picture) == np.count_nonzero(picture[top:bottom, left:right]) > 0
