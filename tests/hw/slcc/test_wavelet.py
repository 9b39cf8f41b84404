import pytest
from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_hw.pipeline import reg
from skycodec_hw.slcc import Config
from skycodec_hw.slcc.columns import SUBBANDS, subbands_layout
from skycodec_hw.slcc.wavelet import Wavelet
from skycodec_hw.streams import chain
from skycodec_model.slcc import colour
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware

#: Every length up to the 13/7 filter's span, odd and even, each way.
SIZES = [(1, 1), (2, 2), (1, 9), (9, 1), (3, 8), (8, 3), (4, 7), (7, 4), (5, 6), (6, 5), (20, 2), (15, 17)]


class ByLevel(wiring.Component):
    """The wavelet with a stream for each level. The levels in `jammed` have no room until the input has waited."""

    def __init__(self, config):
        self.wavelet = Wavelet(config)
        members = {"frame": In(config.frame_layout), "jammed": In(config.levels)}
        for level in range(1, config.levels + 1):
            layout = subbands_layout(config, level, SUBBANDS[level < config.levels :])
            members[f"level{level}"] = Out(stream.Signature(layout, always_ready=True))
        super().__init__(members | {"i": In(stream.Signature(self.wavelet.i.payload.shape()))})

    def elaborate(self, platform):
        m = Module()
        m.submodules.wavelet = wavelet = self.wavelet
        chain(m, self.i, wavelet.i)
        jam = Signal(range(21), init=20)
        m.d.sync += jam.eq(jam - (jam.any() & self.i.valid & ~self.i.ready))
        m.d.comb += [wavelet.frame.eq(self.frame), wavelet.room.eq(~self.jammed | -(jam == 0))]
        for number, engine in enumerate(wavelet.engines):
            beat = getattr(wavelet, f"details{number}")
            job, values = beat.place.job, {"LL": reg(m, beat.low), "LH": reg(m, beat.high)}
            values |= {"HL": beat.low, "HH": beat.high}
            values |= {"end_of_line": beat.place.end_of_line, "last_line": job.last_line}
            for level in engine.levels:
                port = getattr(self, f"level{level}")
                m.d.comb += port.valid.eq(beat.valid & beat.second & job.output & (job.level == level - 1))
                m.d.comb += [port.payload[name].eq(values[name]) for name, _ in port.payload.shape()]
        return m


def case(name, config, header, *images, jammed=0):
    inputs, outputs = [], {}
    for image in images:
        planes = colour.forward(image, header)
        inputs += stimuli.sample_beats(planes, config.lanes)
        for port, beats in stimuli.subband_beats(planes, config).items():
            outputs[port] = outputs.get(port, []) + beats
    return Case(name, {"i": inputs}, outputs, {"frame": config.frame_values(header), "jammed": jammed})


@pytest.mark.parametrize(
    "config",
    [
        Config(version=1, levels=4, max_width=49),
        Config(version=1, levels=2, max_width=49, bands=3, lanes=2, block_width=16),
    ],
    # Version 1 has the same wavelet with a smaller ring, which fills sooner.
    ids=["gray, one engine", "rgb, two engines"],
)
def test_edges_worst_cases_and_a_full_ring(config):
    cases = []
    for height, width in SIZES:
        header = stimuli.frame(config, height, width)
        pictures = (stimuli.picture(header, content) for content in ("noise", "checker"))
        cases.append(case(f"{width}x{height}", config, header, *pictures))
    header = stimuli.frame(config, 17, 17)
    for level, subband, sign in ((1, "HH", 1), (1, "HL", -1), (2, "HH", -1), (2, "LH", 1), (2, "LL", -1)):
        image = stimuli.worst_case(header, level, subband, sign)
        cases.append(case(f"worst {subband}{level}", config, header, image))
    header = stimuli.frame(config, 44 + 14 * (config.lanes - 1), 49)
    cases.append(case("a jam at level 2", config, header, stimuli.picture(header, "noise"), jammed=0b10))
    run_streams(ByLevel(config), cases, stalls=((0, 0), (0.5, 0)))
