import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skycodec_model.dct import rle
from skycodec_model.errors import DamageError


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 0, 127, -128, 0], "027f 0080"),
        ([128, 0, -129], "80800000 817fffff"),
        ([0] * 127, ""),
        ([0] * 127 + [1], "7f01"),
        ([0] * 128 + [1], "7f00 0001"),
        ([0] * 300, "7f00 7f00"),
    ],
)
def test_tuples(values, expected):
    assert rle.forward(np.array(values), 3) == bytes.fromhex(expected)


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(-(2**47), 2**47 - 1)), min_size=1))
def test_any_runs_come_back_and_never_fill_a_unit_with_zeros(runs):
    values = np.concatenate([[0] * skip + [value] for skip, value in runs])
    data = rle.forward(values, 6)
    assert np.array_equal(rle.inverse(data, 6, len(values)), values)
    assert bytes(16) not in data


@pytest.mark.parametrize(("data", "count"), [("00", 64), ("8001", 64), ("4001", 64), ("", 128)])
def test_tuples_must_fill_the_zone(data, count):
    with pytest.raises(DamageError):
        rle.inverse(bytes.fromhex(data), 2, count)


def test_long_values_take_two_bytes_or_what_they_need():
    extremes = [(0, 0), (-32768, 32767), (-32769, 0), (0, 32768), (0, 2**23)]
    assert [rle.least_long_bytes(*pair) for pair in extremes] == [2, 2, 3, 3, 4]
