import numpy as np
import pytest

from skycodec_hw.dct import Config
from skycodec_hw.dct.quantiser import Quantiser, coefficient_bits
from skycodec_model.dct import quantiser
from skycodec_model.dct.matrices import MIN_CODE, max_code
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import GAPS, block_beats, frame, table_writes, zone_tags

PLANES = [0, 1, 0, 2]


def case(name, layout, lanes, banks, blocks):
    """Each row of `blocks` is a zone. The zones take turns between the banks."""
    # A token has to be waiting when its zone comes, and a block of no zone gives the bench time to offer it.
    inputs = block_beats(np.zeros(64, int), [{}], lanes)
    outputs, tokens = [*inputs], []
    for index, zone in enumerate(blocks):
        tokens.append({"bank": index % 2})
        matrices = [tuple(banks[index % 2, min(plane, 1)].tolist()) for plane in PLANES]
        levels = [
            quantiser.forward(block, matrix, layout) for block, matrix in zip(zone, matrices, strict=True)
        ]
        inputs += block_beats(zone, zone_tags(PLANES), lanes)
        outputs += block_beats(np.array(levels), zone_tags(PLANES), lanes)
    static = {"tuned": layout.tuned, "rounding": layout.rounding}
    setup = table_writes(0, banks[0].ravel()) + table_writes(1, banks[1].ravel())
    return Case(name, {"i": inputs, "quality": tokens}, {"o": outputs, "used": tokens}, static, setup)


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("bits", "lanes"),
    [(16, 2), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(8, 4), (9, 1), (10, 1), (32, 1)])],
)
def test_levels_match_the_model(bits, lanes):
    rng = np.random.default_rng(2)
    top, shape = 2 ** (coefficient_bits(bits) - 1), (3, len(PLANES), 8, 8)
    any_codes = rng.integers(MIN_CODE, max_code(bits) + 1, (2, 2, 64))
    end_codes = rng.choice([MIN_CODE, max_code(bits)], (2, 2, 64))
    any_values = rng.integers(-top, top, shape) >> rng.integers(0, 8, shape)
    end_values = rng.choice([-top, -1, 0, 1, top - 1], shape)
    cases = []
    for profile, rounding in (("paper", "truncate"), ("paper", "nearest"), ("tuned", "deadzone")):
        layout = frame(bits=bits, profile=profile, rounding=rounding)
        cases.append(case(f"any, {rounding}", layout, lanes, any_codes, any_values))
        cases.append(case(f"extremes, {rounding}", layout, lanes, end_codes, end_values))
    dut = Quantiser(bits=bits, lanes=lanes, table=Config(bits=bits, bands=3).table())
    cycles = run_streams(dut, cases, stalls=GAPS[:2])
    assert cycles["any, truncate"] == (64 + any_values.size) // lanes + dut.latency
