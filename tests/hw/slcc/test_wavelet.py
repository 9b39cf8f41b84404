import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.wavelet import Wavelet
from skycodec_model.slcc import colour
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware

#: Every length up to the 13/7 filter's span, odd and even, each way.
SIZES = [(1, 1), (2, 2), (1, 9), (9, 1), (3, 8), (8, 3), (4, 7), (7, 4), (5, 6), (6, 5), (20, 2), (15, 17)]


def case(name, config, header, *images):
    inputs, outputs = [], {}
    for image in images:
        planes = colour.forward(image, header)
        inputs += stimuli.sample_beats(planes, config.lanes)
        for port, beats in stimuli.subband_beats(planes, config).items():
            outputs[port] = outputs.get(port, []) + beats
    return Case(name, {"i": inputs}, outputs)


@pytest.mark.parametrize(
    "config",
    [Config(levels=4, max_width=49), Config(levels=2, max_width=49, bands=3, lanes=2, block_width=16)],
    ids=["gray", "rgb, two lanes"],
)
def test_edges_worst_cases_and_a_full_fifo(config):
    cases = []
    for height, width in SIZES:
        header = stimuli.frame(config, height, width)
        pictures = (stimuli.picture(header, content) for content in ("noise", "checker"))
        cases.append(case(f"{width}x{height}", config, header, *pictures))
    header = stimuli.frame(config, 17, 17)
    for level, subband, sign in ((1, "HH", 1), (1, "HL", -1), (2, "HH", -1), (2, "LH", 1), (2, "LL", -1)):
        image = stimuli.worst_case(header, level, subband, sign)
        cases.append(case(f"worst {subband}{level}", config, header, image))
    if config.lanes == 1:
        run_streams(Wavelet(config), cases, stalls=((0, 0), (0.5, 0.3)), uncovered=["wavelet: the FIFOs"])
    else:
        header = stimuli.frame(config, 28, 49)
        cases.append(case("enough to fill a FIFO", config, header, stimuli.picture(header, "noise")))
        run_streams(Wavelet(config), cases, stalls=((0, 0.8), (0.5, 0)))
