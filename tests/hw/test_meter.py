import random

import numpy as np
import pytest

from skycodec_hw.meter import Meter
from skycodec_model.meter import activities, activity_bits
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.loopback import Lines
from skycodec_sim.stimulus import another, random_frame

from .test_framer import well_formed


@pytest.mark.hardware
@pytest.mark.parametrize(("lanes", "bands"), [(1, 1), (4, 3)])
def test_each_zone_gets_the_activity_of_its_first_line(lanes, bands):
    config, rng = Lines(bits=12, max_width=16, lanes=lanes, bands=bands, bus=256), random.Random(0)
    cases = []
    for width, height in ((1, 1), (2, 1), (3, 17), (14, 33), (16, 2)):
        frame = random_frame(rng, config, width, height, zone=1, bits=12, shift=0)
        frames = [frame, another(rng, frame, "checker"), another(rng, frame, "white"), another(rng, frame)]
        beats = [beat for each in frames for beat in well_formed(each, lanes)]
        sums = [value for each in frames for value in activities(each.image, each.header)]
        cases.append(Case(f"{width}x{height}", {"i": beats}, {"o": sums}))
    assert max(cases[-1].outputs["o"]).bit_length() == activity_bits(12, 16, bands)
    run_streams(Meter(config), cases)


def test_the_model_sums_pairs_of_the_first_lines():
    frame = random_frame(random.Random(0), Lines(bits=12), 5, 17, zone=1, shift=2)
    image = np.zeros((17, 5, 1), np.int16)
    image[0, :, 0], image[1], image[16, :, 0] = (4, 16, 40, -40, 400), 100, (0, 0, 8, 0, 0)
    image[1, ::2] = 0
    assert activities(image, frame.header) == [3 + 20, 2]
