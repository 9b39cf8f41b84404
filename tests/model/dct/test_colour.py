import itertools

import numpy as np
import pytest

from skycodec_model.dct import colour
from skycodec_model.scenes import scene


def corners(bits):
    return np.array([list(itertools.product((0, 2**bits - 1), repeat=3))])


def test_paper_follows_equation_1(layout):
    pixels = np.array([[[1000, 20000, 50000], [3001, 40000, 60000]], [[9, 9, 9], [7, 7, 7]]])
    y, u, v = colour.forward(pixels, layout("paper", bands=3))
    assert y[0, 0] == 4 * (((77 * 1000 + 150 * 20000 + 29 * 50000 + 128) >> 8) - 32768)
    assert u.tolist() == [[4 * ((-43 * 2000 - 84 * 30000 + 128 * 55000 + 128) >> 8)]]
    assert v.tolist() == [[4 * ((127 * 2000 - 106 * 30000 - 21 * 55000 + 128) >> 8)]]


def test_paper_follows_equation_2_and_clamps(layout):
    planes = [np.array([[value << 6]]) for value in (30000, 2000, -1000)]
    expected = [62768 + (-361000 >> 8), 62768 + ((-180000 + 184000) >> 8), 65535]
    assert colour.inverse(planes, layout("paper", bands=3))[0, 0].tolist() == expected


def test_white_has_a_cast_in_paper_only(layout):
    white = np.full((2, 2, 3), 65535)
    assert colour.forward(white, layout("paper", bands=3))[1].tolist() == [[4 * 256]]
    assert not np.any(colour.forward(white, layout("tuned", bands=3))[1:])


@pytest.mark.parametrize("profile", ["paper", "tuned"])
@pytest.mark.parametrize("bits", [8, 16, 41])
def test_the_corners_of_the_cube_fit_the_planes(layout, profile, bits):
    planes = np.array(colour.forward(corners(bits), layout(profile, bands=3, bits=bits, subsampling="444")))
    assert planes.min() == -(2 ** (bits + 1)) and planes.max() < 2 ** (bits + 1)


@pytest.mark.parametrize("signed", [False, True])
def test_tuned_is_exact(layout, signed):
    frame = layout(bands=3, bits=41, signed=signed)
    image = scene(9, 9, 3, bits=41, signed=signed, content="noise")
    assert np.array_equal(colour.inverse([p << 4 for p in colour.forward(image, frame)], frame), image)


def test_an_odd_last_pixel_pairs_with_itself():
    assert colour.subsample(np.arange(9).reshape(3, 3, 1))[..., 0].tolist() == [[0, 2], [6, 8]]
