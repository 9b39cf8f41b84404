import numpy as np
import pytest

from skycodec_hw.dct.scan import Scan
from skycodec_model.dct import scan
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import GAPS, block_beats, zone_tags

BITS = 14
ZONES = [[0, 0, 1, 2, 0, 0, 1, 2], [0], [0, 1, 2]]


@pytest.mark.hardware
@pytest.mark.parametrize("lanes", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_order_and_dc_differences_match_the_model(lanes):
    rng, top = np.random.default_rng(3), 2 ** (BITS - 1)
    cases = []
    for profile in ("paper", "tuned"):
        inputs, outputs = [], []
        for planes in ZONES:
            levels = rng.integers(-top, top, (len(planes), 8, 8))
            levels[:2, 0, 0] = [-top, top - 1][: len(planes)]  # The largest difference there is.
            inputs += block_beats(levels, zone_tags(planes), lanes)
            outputs += block_beats(scan.forward(levels, np.array(planes), profile), zone_tags(planes), lanes)
        cases.append(Case(profile, {"i": inputs}, {"o": outputs}, {"tuned": profile == "tuned"}))
    dut = Scan(bits=BITS, planes=3, lanes=lanes)
    assert run_streams(dut, cases, stalls=GAPS)["tuned"] == len(inputs) + dut.latency
