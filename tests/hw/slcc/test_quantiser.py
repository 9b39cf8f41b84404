import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.quantiser import Quantiser
from skycodec_model.slcc import codec
from skycodec_model.slcc.chain_packets import predicted
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


def case(config, name, image, header, qualities):
    blocks = list(codec.analyse(image, header, qualities))
    for block in blocks if config.chained else ():
        block.layers[0] = predicted(block.layers[0], block.stripe, block.column)
    inputs = [stimuli.pair_beats(config, b.coefficients, stimuli.tag(b, config.bands)) for b in blocks]
    outputs = {
        f"layer{n + 1}": stimuli.valid_only(
            [stimuli.pair_beats(config, b.layers[n], stimuli.tag(b, config.bands, n + 1)) for b in blocks]
        )
        for n in range(len(blocks[0].layers))
    }
    return Case(
        name, {"clocks": stimuli.with_gaps(config, inputs)}, outputs, {"frame": config.frame_values(header)}
    )


@pytest.mark.parametrize(
    ("profile", "version"),
    [("tuned", 2), *(pytest.param(profile, 1, marks=pytest.mark.slow) for profile in ("tuned", "paper"))],
)
def test_both_layers_match_the_model(profile, version):
    config = Config(profile=profile, version=version, bands=3, levels=3, block_width=16)
    cases = [
        case(config, *frame) for mode in ("lossy", "layered") for frame in stimuli.coder_frames(config, mode)
    ]
    header = stimuli.frame(config, 16 * 64, 2, "layered", colour=False)
    every_mantissa = [600 + 9 * zone for zone in range(64)]
    cases.append(case(config, "every mantissa", stimuli.picture(header, "noise"), header, every_mantissa))
    run_streams(
        stimuli.Streamed(Quantiser(config), outputs=("layer1", "layer2")), cases, stalls=stimuli.STEADY
    )
