import numpy as np
import pytest

from skycodec.dct import ans
from skycodec.dct.blocks import Workspace
from skycodec.dct.scan import ORDERS
from skycodec_model.dct import ans as model


@pytest.mark.parametrize(("dtype", "largest"), [(np.int32, 24), (np.int64, 48)])
@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_groups_of_any_size_beside_any_other_give_the_model_s_bits(dtype, largest, count):
    rng, space = np.random.RandomState(count), Workspace()
    for top in (1, 4, 9, largest):
        peaks = 2 ** rng.randint(top + 1, size=(count, 8, 1), dtype=np.int64) - 1
        values = np.clip(rng.randint(-2 * peaks, 2 * peaks + 1, (count, 8, 8)), -peaks, peaks).reshape(
            count, 64
        )
        blocks = np.ascontiguousarray(values[:, np.argsort(ORDERS["tuned"])], dtype).ravel()
        data = bytes(ans.forward(blocks, space))
        assert data == model.forward(values)
        assert ans.read(*ans.read_arguments(data, largest, back := np.empty_like(blocks), space))
        assert np.array_equal(back, blocks)
