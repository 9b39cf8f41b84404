import numpy as np
import pytest

from skycodec_hw.slcc import Config, widths
from skycodec_hw.slcc.missing_msbs import MissingMsbs
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


def test_a_single_large_value_anywhere_sets_the_stack_length():
    config = Config(profile="paper", block_width=16)
    rng, blocks = np.random.default_rng(0), []
    for number in range(120):
        subbands, quads = rng.choice([1, 3]), rng.choice([1, 1, 2, 7, 16])
        block = np.zeros((subbands, 4 * quads), int)
        for codeblock in block:
            codeblock[rng.choice([0, -1, rng.integers(4 * quads)])] = -1 << (
                number % widths.magnitude_bits(config)
            )
            codeblock *= rng.random() < 0.9
        blocks.append((block.reshape(subbands, quads, 4), {"code": number}))
    inputs = [stimuli.pair_beats(config, *block) for block in blocks]
    outputs = [stimuli.pair_beats(config, block, tag, planes=stimuli.planes(block)) for block, tag in blocks]
    case = Case("blocks", {"clocks": stimuli.with_gaps(config, inputs)}, {"o": stimuli.valid_only(outputs)})
    run_streams(stimuli.Streamed(MissingMsbs(config)), [case], stalls=2 * stimuli.STEADY)
