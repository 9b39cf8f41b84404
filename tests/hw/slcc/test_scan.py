import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.scan import Scan
from skycodec_model.slcc import codec, colour
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize(
    "config",
    [
        Config(levels=2, max_width=70, block_width=16, bands=3),
        Config(levels=2, max_width=70, block_width=16, block_height=8, profile="paper"),
    ],
    ids=["tuned, one bank", "paper, two banks"],
)
def test_the_codeblock_buffers_give_the_models_blocks(config):
    cases = []
    for height, width in ((1, 1), (3, 32), (16, 33), (53, 5), (21, 70)):
        header = stimuli.frame(config, height, width)
        image, qualities = stimuli.picture(header, "noise"), [4070, 531, 0, 77][: header.zones]
        inputs = stimuli.subband_beats(colour.forward(image, header), config)
        inputs["stripes"] = stimuli.stripe_beats(header, qualities)
        blocks = [
            stimuli.pair_beats(config, block.coefficients, stimuli.tag(block, config.bands))
            for block in codec.analyse(image, header, qualities)
        ]
        cases.append(
            Case(
                f"two frames of {width}x{height}",
                inputs={port: 2 * beats for port, beats in inputs.items()},
                outputs={"o": 2 * stimuli.valid_only(blocks)},
                static={"frame": config.frame_values(header), "room": 1},
            )
        )
    dut = stimuli.Streamed(Scan(config), inputs=())
    run_streams(dut, cases, stalls=((0, 0), (0.6, 0)), uncovered=["scan: a block waits for room"])
