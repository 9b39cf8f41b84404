"""The host's one-pass controller against the model's, and the model against arithmetic."""

import math

import numpy as np
import pytest

from skycodec.rate.one_pass.steering import Steering
from skycodec_model.rate import controller as model
from skycodec_sim.rate_stimuli import corners

CASES = {
    f"{name}, {bands} bands": frames for bands in (1, 3) for name, frames in corners(bands, 640, seed=bands)
}


def levels(controller, frames, delay):
    chosen, waiting = [], []
    for frame in frames:
        controller.start(frame.setting)
        for zone in frame.zones:
            if len(waiting) == delay:
                controller.learn(
                    np.array(waiting.pop(0)) if isinstance(controller, Steering) else waiting.pop(0)
                )
            lines = np.array(zone.lines) if isinstance(controller, Steering) else zone.lines
            chosen.append(controller.decide(zone.activity, lines))
            controller.cut_short() if zone.cut_short else waiting.append(zone.bits)
    return chosen


@pytest.mark.parametrize("delay", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_the_host_chooses_the_model_s_levels(case, delay):
    assert levels(Steering(), CASES[case], delay) == levels(model.Controller(), CASES[case], delay)


def test_the_logarithm_is_within_a_tenth_of_an_octave():
    assert all(0 <= math.log2(value) - (model.logarithm(value) / 64) < 0.11 for value in range(1, 5000))


def test_density_is_a_bit_an_octave_at_fine_steps_and_excess_undoes_it():
    assert model.density(5 * 64) - model.density(4 * 64) == 1536
    assert model.density(-128) == model.density(0) // 8
    densities = [model.density(excess) for excess in range(-2000, 8000)]
    assert densities == sorted(densities)
    assert all(abs(model.excess(model.density(excess)) - excess) <= 5 for excess in range(-200, 600))
