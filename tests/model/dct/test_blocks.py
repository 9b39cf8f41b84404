import numpy as np
import pytest

from skycodec_model.dct import blocks, colour, scan
from skycodec_model.scenes import scene


def test_edges_repeat(layout):
    (block,) = blocks.forward([np.array([[1, 2], [3, 4]])], layout(width=2, height=2))
    assert block.tolist() == [[1] + [2] * 7] + [[3] + [4] * 7] * 7


def test_subsampled_chroma_follows_every_second_stripe_and_the_last(layout):
    owners = blocks.owners(layout("paper", bands=3, width=17), 17)
    assert "".join(map(str, owners)) == "000" + "0001122" + "0001122"


@pytest.mark.parametrize("subsampling", ["420", "444"])
@pytest.mark.parametrize(("height", "width"), [(1, 1), (8, 16), (17, 33), (25, 7)])
def test_round_trip(layout, subsampling, height, width):
    frame = layout(bands=3, width=width, subsampling=subsampling)
    planes = colour.forward(scene(height, width, 3, content="noise"), frame)
    cut = blocks.forward(planes, frame)
    assert len(cut) == frame.blocks(height)
    assert all(map(np.array_equal, blocks.inverse(cut, frame, height), planes))


def test_tuned_scans_in_zigzag_with_dc_differences_by_plane():
    levels, owners = np.arange(4 * 64).reshape(4, 8, 8), np.array([0, 1, 0, 1])
    values = scan.forward(levels, owners, "tuned")
    assert values[0, :10].tolist() == [0, 1, 8, 16, 9, 2, 3, 10, 17, 24]
    assert values[:, 0].tolist() == [0, 64, 128, 128]
    assert np.array_equal(scan.inverse(values, owners, "tuned"), levels)
    assert np.array_equal(scan.forward(levels, owners, "paper").ravel(), levels.ravel())
