from pathlib import Path

import numpy as np
import pytest

from skycodec_model.dct import ans, groups, tables, weights
from skycodec_model.errors import DamageError


def example():
    values = np.zeros((3, 64), np.int64)
    values[0, [0, 1, 8, 11, 32]] = 200, -1, 1, -1, -19
    values[2, 0] = -4
    return values


def test_sizes_are_bit_lengths_with_dc_apart():
    sizes = groups.sizes(*groups.split(example()))
    assert sizes.T.tolist() == [[8, 1, 1, 0, 0, 5, 0, 0, 0], [0] * 9, [3] + [0] * 8]


def test_a_context_above_the_tables_shifts_its_symbols():
    known = [[20, 20, 20], [9, 8, 0], [7, 7, 0]]
    assert groups.size_context(known, 0, 0) == (0, 0)
    assert groups.size_context(known, 0, 1) == (28, 3)
    assert groups.size_context(known, 1, 2) == (32 + 29, 7)
    assert groups.size_context(known, 2, 1) == (64 + 28, 4)


def test_frequencies_go_where_they_save_most():
    assert tables.apportion([0, 100, 1, 50, 50], 16).tolist() == [0, 7, 1, 4, 4]
    assert tables.apportion([3, 3, 3], 8).tolist() == [3, 3, 2]
    assert set(tables.size_frequencies().sum(axis=1)) == {256}
    assert set(tables.pair_frequencies().sum(axis=1)) == {1024}
    assert tables.size_frequencies()[:, tables.ESCAPE].all()


@pytest.mark.parametrize("peak", [0, 1, 2, 3, 4, 7, 8, 15, 16, 127, 128, 2**14, 2**15, 2**48 - 1])
def test_each_side_of_each_size_comes_back(peak):
    values = np.random.RandomState(0).randint(-peak, peak + 1, (5, 64), dtype=np.int64)
    values[:, 0], values[1, 8:], values[2, 1:] = (peak, -peak, 0, peak, -peak), 0, -peak
    assert np.array_equal(ans.inverse(ans.forward(values), 5, 48), values)


def test_bits_must_fill_the_zone_and_sizes_must_fit():
    data = ans.forward(example())
    for bad, blocks, largest in ((data[:-1], 3, 8), (data + b"\0", 3, 8), (data, 2, 8), (data, 3, 7)):
        with pytest.raises(DamageError):
            ans.inverse(bad, blocks, largest)


def test_the_specification_has_the_weights():
    text = " ".join((Path(__file__).parents[3] / "docs" / "format-dct.md").read_text().split())
    assert " ".join(str(weight) for row in weights.SIZE_WEIGHTS for weight in row) in text
    lines = [" / ".join(" ".join(map(str, size)) for size in row) for row in weights.DIGIT_WEIGHTS]
    assert " ".join(lines) in text
