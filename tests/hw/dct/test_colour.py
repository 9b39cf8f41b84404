import itertools

import numpy as np
import pytest

from skycodec_hw.dct import Config
from skycodec_hw.dct.colour import Colour
from skycodec_model.dct import colour
from skycodec_model.scenes import scene
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import frame, line_beats


def case(name, image, lanes, layout):
    luma, *chroma = colour.forward(image, layout)
    inputs = line_beats(image, lanes, 16)
    places = itertools.product(range(len(image)), range(0, image.shape[1], lanes))
    outputs = []
    for beat, (y, x) in zip(inputs, places, strict=True):
        planes = [luma[y, x : x + lanes]]
        if not layout.subsampled:
            planes += [plane[y, x : x + lanes] for plane in chroma]
        elif y % 2 == 0 and (x // lanes % 2 or beat["end_of_line"]):
            planes += [plane[y // 2, x // (2 * lanes) * lanes :][:lanes] for plane in chroma]
        outputs.append({"planes": planes} | {key: beat[key] for key in beat if key.startswith("end_of")})
    static = {"tuned": layout.tuned, "subsampled": layout.subsampled}
    return Case(name, {"i": inputs}, {"o": outputs}, static)


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("bits", "lanes"),
    [(16, 4), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(8, 1), (32, 1), (11, 2)])],
)
def test_planes_match_the_model(bits, lanes):
    # The corners of the colour cube are the extremes of every weighted sum; pure blue is where U is clamped.
    corners = np.array([list(itertools.product((-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), repeat=3))])
    images = {"corners": corners.repeat(2, axis=1), "neighbouring corners": corners}
    images |= {f"width {w}": scene(3, w, 3, bits=bits, signed=True, content="noise") for w in (1, 6, 11, 41)}
    cases = []
    for (name, image), profile, mode in itertools.product(images.items(), ("paper", "tuned"), ("444", "420")):
        layout = frame(*image.shape, bits=bits, profile=profile, subsampling=mode)
        cases.append(case(f"{name}, {profile}, {mode}", image, lanes, layout))
    cycles = run_streams(Colour(Config(bits=bits, bands=3, lanes=lanes)), cases, stalls=((0, 0), (0.2, 0.7)))
    beats = 3 * -(-41 // lanes) - 3
    assert cycles["width 41, paper, 444"] - cycles["width 1, paper, 444"] == beats
