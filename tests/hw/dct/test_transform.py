# amaranth: UnusedElaboratable=no

import numpy as np
import pytest
from amaranth import Module, Signal, signed

from skycodec_hw.dct.arithmetic import Term
from skycodec_hw.dct.transform import GAIN_BITS, Transform, loeffler
from skycodec_model.dct import transform
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import GAPS, block_beats, worst_case_blocks, zone_tags


@pytest.mark.parametrize("bits", range(10, 35))
def test_worst_cases_fill_the_widths_of_both_passes_and_no_more(bits):
    columns = transform.forward_1d(worst_case_blocks(bits), axis=-2)
    for values, width in ((columns, bits + GAIN_BITS), (transform.forward_1d(columns), bits + 2 * GAIN_BITS)):
        assert values.min() == -(2 ** (width - 1))
        assert 2 ** (width - 2) < values.max() < 2 ** (width - 1)


def test_worst_cases_beat_any_other_block():
    rng = np.random.default_rng(0)
    others = transform.forward(rng.choice([-(2**17), 2**17 - 1], (2000, 8, 8))).reshape(-1, 64)
    worst = transform.forward(worst_case_blocks(18)).reshape(64, 2, 64)
    assert (np.diag(worst[:, 0]) > others.max(axis=0)).all()
    assert (np.diag(worst[:, 1]) < others.min(axis=0)).all()


def test_ranges_inside_the_graph_hold_the_worst_cases():
    m = Module()
    terms = loeffler([Term.of(m, Signal(signed(18))) for _ in range(8)])
    reached = transform.forward_1d(worst_case_blocks(18)).reshape(-1, 8)
    for term, values in zip(terms, reached.T, strict=True):
        assert term.low <= values.min() and values.max() <= term.high


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("bits", "lanes"),
    [(18, 4), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(10, 2), (34, 1)])],
)
def test_coefficients_match_the_model(bits, lanes):
    noise = np.random.default_rng(1).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (12, 8, 8))
    cases = []
    for name, blocks in {"noise": noise, "worst case": worst_case_blocks(bits)}.items():
        tags = zone_tags([n % 3 for n in range(len(blocks))], ends_frame=True)
        inputs, outputs = blocks.swapaxes(1, 2), transform.forward(blocks)
        cases.append(
            Case(name, {"i": block_beats(inputs, tags, lanes)}, {"o": block_beats(outputs, tags, lanes)})
        )
    dut = Transform(bits, lanes)
    assert run_streams(dut, cases, stalls=GAPS)["noise"] == noise.size // lanes + dut.latency
