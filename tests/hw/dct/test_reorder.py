import pytest
from hypothesis import given
from hypothesis import strategies as st

from skycodec_hw.dct.reorder import assign_banks


@pytest.mark.parametrize("lanes", [1, 2, 4, 8])
@given(order=st.permutations(range(64)))
def test_no_beat_needs_a_bank_twice(lanes, order):
    banks = assign_banks(order, lanes)
    for sequence in (range(64), order):
        for start in range(0, 64, lanes):
            assert sorted(banks[source] for source in sequence[start : start + lanes]) == list(range(lanes))
