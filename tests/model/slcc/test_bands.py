"""The transform across bands, against matrices in floating point."""

import numpy as np
import pytest

from skycodec_model.errors import Error
from skycodec_model.header import Header, View
from skycodec_model.slcc import bands, codec, parameters
from skycodec_model.slcc.band_groups import GROWTH_BITS, MAX_GAIN_SUM, BandTransform, Group, Term, unpack

ONE = 4096
PREDICTED = Group(4, False, (Term(1, 0, 5000), Term(3, 1, -700), Term(3, 2, 2048)))
ROTATED = Group(4, True, (Term(1, 0, 1697), Term(3, 1, -300), Term(1, 0, 2048)))
BOTH = BandTransform((PREDICTED, ROTATED))
PLANES = np.random.default_rng(1).integers(-(2**15), 2**15, (8, 5, 40))


def test_a_prediction_is_the_rounded_sum_of_the_original_bands():
    first, second, third, fourth = PLANES[:4]
    expected = [first, second - 5000 / ONE * first, third, fourth + 700 / ONE * second - third / 2]
    assert np.abs(bands.forward(PLANES, BOTH)[:4] - expected).max() <= 0.5


@pytest.mark.parametrize("tangent", [-2048, -1, 300, 1697])
def test_three_shears_are_a_rotation(tangent):
    turned = (PLANES[0] + 1j * PLANES[1]) * np.exp(2j * np.arctan(tangent / ONE))
    target, source = bands.rotate(PLANES[0], PLANES[1], tangent)
    # The sine is rounded to 12 bits, and so is out by up to 1/8192 of a sample's size.
    assert np.abs(target + 1j * source - turned).max() < 8


@pytest.mark.parametrize(
    ("components", "needed"),
    [
        ([0], [0]),
        ([1], [0, 1]),
        ([3], [0, 1, 2, 3]),
        ([6], [6]),
        ([2, 7], [2, 4, 5, 7]),
        (range(8), range(8)),
    ],
)
def test_bands_come_back_exactly_from_those_that_they_need(components, needed):
    needed = list(needed)
    assert BOTH.needed(components) == needed
    np.testing.assert_array_equal(
        bands.inverse(bands.forward(PLANES, BOTH)[needed], BOTH, needed), PLANES[needed]
    )


def test_the_worst_transforms_stay_within_the_stated_growth():
    gather = [Term(n + gap, n, 1697) for gap in (1, 2, 4, 8, 16) for n in range(0, 32, 2 * gap)]
    for group in (Group(32, True, tuple(gather)), Group(32, False, (Term(1, 0, -MAX_GAIN_SUM),))):
        coded = bands.forward(np.full((32, 1, 1), -(2**15)), BandTransform((group,)))
        assert 2 ** (14 + GROWTH_BITS) < np.abs(coded).max() <= 2 ** (15 + GROWTH_BITS)


def test_the_stored_form():
    assert BandTransform((Group(2, True, (Term(1, 0, -2),)),)).pack().hex() == "020101000100feff"
    assert unpack(BOTH.pack(), 8) == BOTH
    assert unpack(b"", 8) == BandTransform()


@pytest.mark.parametrize(
    "data",
    [
        BandTransform((group,)).pack()
        for group in (
            Group(3, False, ()),
            Group(4, False, (Term(1, 1, 1),)),
            Group(4, False, (Term(4, 0, 1),)),
            Group(4, False, (Term(2, 0, 1), Term(1, 0, 1))),
            Group(4, False, (Term(2, 0, MAX_GAIN_SUM), Term(2, 1, -1))),
            Group(4, True, (Term(1, 0, -2049),)),
            Group(4, True, (Term(1, 0, 1),) * 65),
            Group(4, 2, ()),
        )
    ]
    + [BandTransform((ROTATED,)).pack()[:-4], BandTransform((Group(0, False, ()), ROTATED)).pack()],
)
def test_an_invalid_transform_is_refused(data):
    with pytest.raises(Error, match="bands"):
        unpack(data, 4)


def header_with(transform, **options):
    return parameters.configure(
        Header(codec="slcc", version=2, width=40, height=5, bands=8, signed=True),
        chained=True, colour=transform, **options,
    )  # fmt: skip


def test_a_frame_decodes_any_band_through_its_transform():
    header, image = header_with(BOTH, lossless=True, levels=1), np.moveaxis(PLANES, 0, -1).astype(np.int16)
    packets = codec.encode(image, header, [0])
    decoded = codec.decode(header, packets, View(0, (3, 1, 30, 4), (7, 1)))
    np.testing.assert_array_equal(decoded, image[1:, 3:33, [7, 1]])
    assert parameters.describe(header)["band_transform"]["bytes"] == 32


def test_a_transform_must_suit_its_frame():
    with pytest.raises(Error, match="is for 4 bands, and the picture has 8"):
        header_with(BandTransform((ROTATED,)))
    with pytest.raises(Error, match="needs profile tuned and version 2"):
        parameters.configure(Header(codec="slcc", width=4, height=4, bands=8), colour=BOTH)
