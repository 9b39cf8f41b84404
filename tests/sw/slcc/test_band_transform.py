"""The fast transform across bands gives the model's planes."""

import numpy as np
import pytest

from skycodec.slcc import bands
from skycodec_model.slcc import bands as model
from skycodec_model.slcc.band_groups import BandTransform, Group, Term, unpack


def random_transform(random):
    groups = []
    for rotated, size in zip((False, True, False, True), random.integers(2, 9, 4).tolist(), strict=True):
        pairs = [
            sorted(random.choice(size, 2, replace=False).tolist(), reverse=True) for _ in range(size + 2)
        ]
        terms = [Term(*pair, int(random.integers(-2048, 2049))) for pair in pairs]
        groups.append(Group(size, rotated, tuple(terms if rotated else sorted(terms))))
    return BandTransform(tuple(groups))


@pytest.mark.parametrize(("dtype", "bits"), [(np.int32, 19), (np.int64, 35)])
@pytest.mark.parametrize("seed", range(4))
def test_both_ways_and_on_some_bands(dtype, bits, seed):
    random = np.random.default_rng(seed)
    transform = random_transform(random)
    count = sum(group.size for group in transform.groups)
    assert unpack(transform.pack(), count) == transform
    original = random.integers(-(1 << (bits - 1)), 1 << (bits - 1), (count, 3, 300))
    expected, planes = original.copy(), original.astype(dtype)
    expected[:, :2, 5:290] = model.forward(original, transform)[:, :2, 5:290]
    bands.lift(planes, 2, 5, 290, bands.program(transform, range(count), inverse=False))
    np.testing.assert_array_equal(planes, expected)
    needed = transform.needed(random.choice(count, 3).tolist())
    part = planes[needed]
    bands.lift(part, 2, 5, 290, bands.program(transform, needed, inverse=True))
    np.testing.assert_array_equal(part, original[needed])
