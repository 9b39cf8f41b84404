import numpy as np
import pytest

from skycodec_hw.slcc import Config, widths
from skycodec_hw.slcc.context import Context
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize(
    ("version", "block_height"), [(2, 4), (1, 8), pytest.param(2, 8, marks=pytest.mark.slow)]
)
def test_classes_match_the_model_for_blocks_of_every_short_length(version, block_height):
    config = Config(version=version, block_width=16, block_height=block_height)
    rng, largest = np.random.default_rng(0), 2 ** widths.magnitude_bits(config) - 1
    blocks = [np.full((20, 3, 2), largest), np.zeros((20, 3, 2), int)]
    for bits in range(1, widths.magnitude_bits(config) + 1):
        for slots in (1 + bits % 11, 1, 24):
            shape = slots, rng.choice([1, 3, 3]), 2
            blocks.append(rng.integers(1 - 2**bits, 2**bits, shape) * (rng.random(shape) < 0.1 + bits % 2))
    tags = [{"code": number} for number in range(len(blocks))]
    inputs = [stimuli.pair_beats(config, *block) for block in zip(blocks, tags, strict=True)]
    outputs = [
        stimuli.pair_beats(config, block, tag, context=stimuli.classes(config, block))
        for block, tag in zip(blocks, tags, strict=True)
    ]
    case = Case("blocks", {"clocks": stimuli.with_gaps(config, inputs)}, {"o": stimuli.valid_only(outputs)})
    run_streams(stimuli.Streamed(Context(config)), [case], stalls=stimuli.STEADY)
