import numpy as np
import pytest

from skycodec_model.dct import transform

UNIT = 2**30
BASIS = transform.forward_1d(UNIT * np.eye(8, dtype=np.int64), axis=0) / UNIT


def round_trip(profile):
    scales = np.array(transform.INVERSE_SCALES[profile], float)
    scaled = np.rint(scales[:, None] * BASIS * UNIT).astype(np.int64)
    return transform.inverse_1d(scaled, profile, axis=0) / UNIT


def test_factors_are_those_of_table_1():
    assert BASIS[2, :2].tolist() == [0.5 + 53 / 64, 0.5]
    assert BASIS[6, :2].tolist() == [0.5, 0.5 - 117 / 64]
    assert BASIS[5, :4].tolist() == [0.75 - 1 / 16, -1, 0, 0.75]
    assert BASIS[3, :4].tolist() == [0.75, 0, -1, 0.75 - 45 / 32]


def test_it_is_near_the_dct():
    k, n = np.indices((8, 8))
    exact = np.cos(np.pi * k * (2 * n + 1) / 16) * np.where(k, np.sqrt(2), 1)
    ours = BASIS * np.array([1, 1, 1, 45 / 32, 1, 45 / 32, 1, 1])[:, None]
    assert np.diag(ours @ exact.T / 8) == pytest.approx(1, abs=0.025)


def test_the_tuned_inverse_is_exact():
    assert round_trip("tuned") == pytest.approx(np.eye(8), abs=1e-8)


def test_the_papers_inverse_is_off_by_half_a_percent():
    blocks, both = np.random.RandomState(0).uniform(-0.5, 0.5, (500, 8, 8)), round_trip("paper")
    assert np.abs(both @ blocks @ both.T - blocks).mean() == pytest.approx(0.0044, abs=0.0002)


@pytest.mark.parametrize("bits", [8, 16, 41])
def test_the_worst_blocks_fit_eight_more_bits(bits):
    signs = np.einsum("vy,ux->vuyx", BASIS, BASIS).reshape(64, 8, 8) >= 0
    top = 2 ** (bits + 1)
    coefficients = transform.forward(np.where(np.concatenate([signs, ~signs]), top - 1, -top))
    assert coefficients.min() == -64 * top and coefficients.max() < 64 * top
