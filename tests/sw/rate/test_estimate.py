"""The census of a frame, the sizes estimated from it, and the corrections that rest on them."""

import numpy as np
import pytest

from skycodec.encoding import plan
from skycodec.rate.exact_search import histograms
from skycodec.rate.exact_search.corrections import corrector
from skycodec.rate.exact_search.estimate import Estimate
from skycodec.rate.exact_search.pieces import pieces
from skycodec.rate.exact_search.prices import PRICES
from skycodec.rate.ladder import ladder
from skycodec_model.scenes import scene
from tools.rate_prices import OPTIONS

each_coder = pytest.mark.parametrize("coder", PRICES, ids="-".join)
GRAY = scene(301, 403)
KINDS_OF_FRAME = {
    "gray": GRAY,
    "signed": (GRAY.astype(np.int32) - 32768).astype(np.int16),
    "8 bits": (GRAY >> 8).astype(np.uint8),
    "32 bits": GRAY.astype(np.uint32) * 65537,
    "colour": scene(203, 261, 3),
    "4 bands": scene(150, 200, 4),
}


def prepared(image, coder, bpp=1):
    planned = plan.plan(image, codec=coder[0], step=1, **OPTIONS.get(coder, {"profile": coder[1]}))
    frame = pieces(planned.image, planned.header, ladder(planned.header, bpp=bpp), 1)
    return frame, Estimate(frame.header, frame.census(), PRICES[coder])


@each_coder
@pytest.mark.parametrize("kind", KINDS_OF_FRAME)
def test_the_estimate_is_close_for_every_kind_of_sample(coder, kind):
    image = KINDS_OF_FRAME[kind]
    frame, guide = prepared(image, coder)
    size = image.size / 8
    level = guide.level(size, np.ones(len(frame.pieces)))
    assert guide.sizes(level).sum() == pytest.approx(size, rel=0.002)
    assert frame.size((frame.ladder.nearest(level),) * frame.header.zones) == pytest.approx(size, rel=0.15)


@pytest.mark.parametrize("whole", [False, True])
def test_a_sample_of_blocks_stands_for_all(whole):
    frame, _ = prepared(scene(256, 512), ("dct", "paper"))
    totals = frame.census(whole).counts.sum(axis=2)[
        :, [histograms.COEFFICIENTS, histograms.PEAKS, histograms.DC_STEPS]
    ]
    assert totals.tolist() == [[63 * 512, 512, 512]] * 4


def test_the_census_ignores_what_lies_beside_the_coefficients():
    frame, _ = prepared(GRAY, ("slcc", "tuned"))
    before = frame.census(whole=True).counts
    for segment in frame.pieces:
        track = frame._transform.track(segment)
        track[:, segment.grid.height :] = track[:, :, segment.grid.width :] = 12345
    assert np.array_equal(frame.census(whole=True).counts, before)
    assert before[:, histograms.PEAKS].sum(axis=1).tolist() == [segment.samples for segment in frame.pieces]


@each_coder
@pytest.mark.parametrize("change", [0.9, 0.96, 1.05])
def test_one_correction_lands_near_its_aim(coder, change):
    frame, guide = prepared(GRAY, coder)
    fixer = corrector(frame, guide)
    rungs = (frame.ladder.nearest(guide.level(GRAY.size / 8, fixer.factors)),) * frame.header.zones
    aim = change * frame.size(rungs)
    fixer.learn(rungs)
    fixer.prepare(aim, 1)
    assert frame.size(fixer.propose(aim)) == pytest.approx(aim, rel=0.02)


def test_the_jumps_of_a_small_frame_in_profile_paper_are_foreseen():
    frame, guide = prepared(scene(128, 160, 3), ("slcc", "paper"))
    fixer, zones = corrector(frame, guide), frame.header.zones
    octave = 64 * round(guide.level(1500, fixer.factors))
    fixer.learn((octave - 1,) * zones)
    jump = frame.size((octave - 1,) * zones) - frame.size((octave,) * zones)
    foreseen = fixer.factors @ (fixer.expected((octave - 1,) * zones) - fixer.expected((octave,) * zones))
    assert jump > 100
    assert foreseen == pytest.approx(jump, rel=0.35)
