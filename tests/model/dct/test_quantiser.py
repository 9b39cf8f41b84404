from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skycodec_model.dct import matrices, parameters, quantiser
from skycodec_model.errors import Error

#: Two rows of each matrix of the paper's equation 6.
LUMA = {0: [196, 230, 244, 255, 264, 272, 279, 286], 7: [286, 320, 334, 345, 354, 362, 369, 376]}
CHROMA = {0: [420, 424, 425, 427, 428, 428, 429, 430], 7: [430, 433, 435, 436, 437, 438, 439, 439]}


@pytest.mark.parametrize("bits", [16, 41])
@pytest.mark.parametrize(("rounding", "offset"), [("truncate", 0), ("nearest", Fraction(1, 2))])
def test_levels_are_an_exact_division(layout, bits, rounding, offset):
    rng = np.random.RandomState(1)
    codes = tuple(rng.randint(matrices.MIN_CODE, matrices.max_code(bits), 64).tolist())
    coefficients = rng.randint(-(2 ** (bits + 7)), 2 ** (bits + 7), (8, 8), dtype=np.int64)
    levels = quantiser.forward(coefficients, codes, layout("paper", bits=bits, rounding=rounding))
    for c, code, level in zip(coefficients.ravel().tolist(), codes, levels.ravel(), strict=True):
        multiplier, shift = matrices.reciprocal(code)
        assert level == np.sign(c) * int(Fraction(abs(c) * multiplier, 2**shift) + offset)


def test_premultiplied_matrices_are_those_of_equation_3(layout):
    frame = layout("paper")
    matrix = parameters.quality_from_matrices(frame.header, np.full((8, 8), 200)).luma
    divisors = np.array([2**shift / m / 4 for m, shift in map(matrices.reciprocal, matrix)]).reshape(8, 8)
    factors = quantiser.inverse(np.ones((8, 8), int), matrix, frame) / 64
    q, d = np.array([8, 8, 8, 256 / 45, 8, 256 / 45, 8, 8]), np.array([1, 1, 1, 23 / 16, 1, 23 / 16, 1, 1])
    assert divisors == pytest.approx(200 * np.outer(q, q), rel=5e-4)
    assert factors == pytest.approx(200 * np.outer(d, d), rel=5e-4)


def test_equation_4_gives_the_matrices_of_equation_6(layout):
    quality = parameters.quality_from_equation(layout(bands=3).header, (34, 196.2), (3.6, 420.2))
    for matrix, rows in zip(quality.matrices, (LUMA, CHROMA), strict=True):
        for index, row in rows.items():
            assert parameters.raw_matrix(matrix)[index] == pytest.approx(row, abs=1)


def test_tuned_rounds_dc_to_the_nearest_and_the_rest_with_a_dead_zone(layout):
    frame = layout()
    matrix = parameters.quality(frame.header, 100).luma
    assert quantiser.forward(np.full((8, 8), -32 * 55), matrix, frame)[0, :2].tolist() == [-1, 0]
    assert quantiser.forward(np.full((8, 8), 32 * 66), matrix, frame)[0, :2].tolist() == [1, 1]


def test_steps_are_fine_and_ordered(layout):
    header, steps = layout().header, np.geomspace(0.25, 8, 700)
    made = [parameters.quality(header, step).luma for step in steps]
    assert np.all(np.diff(made, axis=0) > 0)
    raw = np.array([parameters.raw_matrix(matrix) for matrix in made])
    assert np.abs(8 * raw / steps[:, None, None] - 1).max() < 1e-3


@pytest.mark.parametrize("bits", [8, 41])
def test_the_largest_step_leaves_nothing(layout, bits):
    frame = layout(bits=bits, bands=3, subsampling="420", rounding="nearest")
    for step in (parameters.max_step(frame.header), 1e300):
        for matrix in parameters.quality(frame.header, step).matrices:
            assert not quantiser.forward(np.full((8, 8), -(2 ** (bits + 7))), matrix, frame).any()


def test_matrices_take_their_shortest_form(layout):
    header = layout().header
    for count, quality in (
        (1, parameters.quality(header, 3.3)),
        (8, parameters.quality_from_equation(header, (34, 196))),
        (64, parameters.quality_from_matrices(header, np.arange(1, 65).reshape(8, 8))),
    ):
        short = matrices.shorten(quality.luma, 16)
        assert len(short) == count and matrices.expand(short, 16) == quality.luma


@pytest.mark.parametrize("step", [0, 0.2, -1, float("nan"), float("inf"), "4", None])
def test_bad_steps_are_refused(layout, step):
    with pytest.raises(Error, match=r"step must be a number from 0\.25"):
        parameters.quality(layout().header, step)


@pytest.mark.parametrize("matrix", [np.ones((8, 7)), np.ones(8), np.zeros((8, 8)), np.full((8, 8), np.nan)])
def test_bad_matrices_are_refused(layout, matrix):
    with pytest.raises(Error, match="matrix"):
        parameters.quality_from_matrices(layout().header, matrix)


@given(
    st.lists(st.floats(1e-3, 1e9) | st.integers(1, 4096).map(float), min_size=1, max_size=64),
    st.integers(8, 41),
)
def test_floating_point_gives_the_exact_codes(raw, bits):
    exact = [matrices.to_code(entry.as_integer_ratio(), index, bits) for index, entry in enumerate(raw)]
    assert list(matrices.to_codes(raw, bits)) == exact


def test_an_entry_beside_a_tie_is_rounded_exactly():
    for multiplier in range(1024, 2048):
        raw = 2**21 / (2 * multiplier + 1)
        assert matrices.to_codes([raw], 16) == (matrices.to_code(raw.as_integer_ratio(), 0, 16),)


@given(st.integers(3072, 26623), st.lists(st.integers(-600, 4000), min_size=7, max_size=7))
def test_short_forms_expand_to_the_exact_codes(first, rises):
    codes = (first, *(min(max(first + rise, matrices.MIN_CODE), matrices.max_code(16)) for rise in rises))
    row = [Fraction(*matrices.to_raw(code, index)) for index, code in enumerate(codes)]
    for short, entries in ((codes, [a + b - row[0] for a in row for b in row]), (codes[:1], row[:1] * 64)):
        exact = [matrices.to_code(entry.as_integer_ratio(), index, 16) for index, entry in enumerate(entries)]
        assert list(matrices.expand(short, 16)) == exact
