import pytest
from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_hw.slcc import Config, scan
from skycodec_hw.slcc.wavelet import Wavelet
from skycodec_hw.streams import Fifo, chain
from skycodec_model.slcc import codec, colour
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


class Blocks(wiring.Component):
    """The scan behind the wavelet that fills its buffers. A stalled output takes its `space` away."""

    def __init__(self, config):
        self.wavelet, self.scan = Wavelet(config), scan.Scan(config)
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(stream.Signature(self.wavelet.i.payload.shape())),
                "stripes": In(stream.Signature(self.scan.stripes.payload.shape())),
                "o": Out(stream.Signature(self.scan.o.shape())),
            }
        )

    def elaborate(self, platform):
        m = Module()
        m.submodules.wavelet, m.submodules.scan = wavelet, dut = self.wavelet, self.scan
        m.submodules.out = out = Fifo(dut.o.shape(), 16)
        for source, sink in ((self.i, wavelet.i), (self.stripes, dut.stripes), (out.o, self.o)):
            chain(m, source, sink)
        for name in ("claim", *(f"details{number}" for number in range(len(wavelet.engines)))):
            m.d.comb += getattr(dut, name).eq(getattr(wavelet, name))
        m.d.comb += [
            wavelet.frame.eq(self.frame),
            wavelet.room.eq(dut.room),
            dut.frame.eq(self.frame),
            dut.space.eq(out.level < out.depth - scan.LATENCY),
            out.i.valid.eq(dut.step & dut.o.marks.valid),
            out.i.payload.eq(dut.o),
        ]
        return m


@pytest.mark.parametrize(
    "config",
    [
        Config(version=1, levels=2, max_width=70, block_width=16, bands=3),
        Config(levels=2, max_width=70, block_width=16, block_height=8, profile="paper"),
    ],
    ids=["tuned, one bank", "paper, two banks"],
)
def test_the_codeblock_buffers_give_the_models_blocks(config):
    cases = []
    for height, width in ((1, 1), (3, 32), (16, 33), (53, 5), (17, 70)):
        header = stimuli.frame(config, height, width)
        image, qualities = stimuli.picture(header, "noise"), [4070, 531, 0, 77][: header.zones]
        inputs = {
            "i": stimuli.sample_beats(colour.forward(image, header), config.lanes),
            "stripes": stimuli.stripe_beats(header, qualities),
        }
        blocks = [
            stimuli.pair_beats(config, block.coefficients, stimuli.tag(block, config.bands))
            for block in codec.analyse(image, header, qualities)
        ]
        cases.append(
            Case(
                f"two frames of {width}x{height}",
                inputs={port: 2 * beats for port, beats in inputs.items()},
                outputs={"o": 2 * stimuli.valid_only(blocks)},
                static={"frame": config.frame_values(header)},
            )
        )
    run_streams(Blocks(config), cases, stalls=((0, 0.5), (0.6, 0)), uncovered=["lines", "level"])
