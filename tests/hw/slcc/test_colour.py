import itertools

import numpy as np
import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.colour import Colour
from skycodec_model.slcc import colour
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import line_beats

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize(("profile", "lanes"), [("tuned", 2), ("paper", 1)])
def test_matches_the_model_at_every_corner_of_the_colour_cube(profile, lanes):
    config = Config(profile=profile, bands=3, lanes=lanes)
    cases = []
    for mode, transformed in itertools.product(("lossy", "layered"), (True, False)):
        header = stimuli.frame(config, 4, 9, mode, colour=transformed)
        image = stimuli.picture(header, "noise")
        image[0, :8] = np.array(list(itertools.product(header.sample_range, repeat=3)))
        cases.append(
            Case(
                f"{mode}, colour {transformed}",
                inputs={"i": line_beats(image, lanes, header.zone_lines)},
                outputs={"o": stimuli.sample_beats(colour.forward(image, header), lanes)},
                static={"frame": config.frame_values(header)},
            )
        )
    cycles = run_streams(Colour(config), cases)
    assert cycles[cases[0].name] <= len(cases[0].outputs["o"]) + 25
