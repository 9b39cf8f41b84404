import pytest

from skycodec_hw.rate.controller import RateController
from skycodec_hw.rate.layouts import Sizes
from skycodec_model.meter import activity_bits
from skycodec_model.slcc.steps import UNIT_CODE
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.rate_stimuli import corners

FIELDS = ("width", "height", "zone_lines", "rate", "reserved", "finest", "coarsest_first")


@pytest.mark.hardware
@pytest.mark.parametrize("bands", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_each_zone_gets_the_step_that_the_model_chooses(bands):
    cases = []
    for name, frames in corners(bands, 640):
        zones = [zone for frame in frames for zone in frame.zones]
        counts = [{"bits": bits, "cut_short": zone.cut_short} for zone in zones for bits in zone.bits]
        setting = {field: getattr(frames[0].setting, field) for field in FIELDS} | {
            "buffer": frames[0].buffer
        }
        inputs = {"activity": [zone.activity for zone in zones], "count": counts}
        cases.append(
            Case(name, inputs, {"code": [zone.level + UNIT_CODE for zone in zones]}, {"setting": setting})
        )
    sizes = Sizes(
        max_width=640,
        bands=bands,
        period=8,
        first_dues=(12, 30, 66, 106, 186),
        activity_bits=activity_bits(16, 640, bands),
    )
    run_streams(RateController(sizes), cases, stalls=[(0.3, 0.3)], patience=8000)
