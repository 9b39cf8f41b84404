import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.ans import Ans
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = [pytest.mark.hardware, pytest.mark.slow]


def test_codes_and_tails_match_the_model():
    config = Config(version=1, levels=3, block_width=16, bands=3)
    cases = []
    for name, image, header, qualities in stimuli.coder_frames(config, "lossy"):
        inputs, outputs = [], []
        for block in stimuli.coded_blocks(image, header, qualities):
            classes = stimuli.classes(config, block.values)
            inputs.append(stimuli.pair_beats(config, block.values, block.tag, context=classes))
            outputs += [{"data": value, "length": length, "tag": block.tag} for value, length in block.codes]
            outputs[-1] |= {"marks": {"last": 1}, "states": block.states}
        cases.append(Case(name, {"clocks": stimuli.with_gaps(config, inputs)}, {"o": outputs}))
    run_streams(stimuli.Streamed(Ans(config)), cases, stalls=stimuli.STEADY)
