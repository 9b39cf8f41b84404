import numpy as np
import pytest

from skycodec_hw.slcc import Config, widths
from skycodec_hw.slcc.bitplane import Bitplane
from skycodec_model.slcc import bitplane
from skycodec_model.slcc.bits import join
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize("layer", [1, 2])
def test_every_stack_length_at_every_density(layer):
    config = Config(profile="paper", block_width=16, bands=3)
    rng, inputs, outputs = np.random.default_rng(0), [], []
    for planes in [1, 2, 3] * 8 + list(range(widths.magnitude_bits(config) + 1)):
        for density in (0.05, 0.4, 1):
            shape = rng.choice([1, 3]), rng.choice([1, 3, 16]), 4
            block = rng.integers(1 - 2**planes, 2**planes, shape) * (rng.random(shape) < density)
            tag = {"code": 64 * rng.integers(64)}
            inputs.append(stimuli.pair_beats(config, block, tag, planes=stimuli.planes(block)))
            codes = bitplane.encode_block(block, tag["code"], layer, 6)[: 2 - layer]
            for codeblock in block:
                stack, first, *rest = bitplane.encode_codeblock(codeblock, layer, 6)
                codes += [join(stack, first), *rest]
            outputs += [{"data": value, "length": length, "tag": tag} for value, length in codes]
    case = Case("blocks", {"clocks": stimuli.with_gaps(config, inputs)}, {"o": outputs})
    run_streams(stimuli.Streamed(Bitplane(config, layer)), [case], stalls=stimuli.STEADY)
