import pytest
from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In

from skycodec_hw.pipeline import delay, held
from skycodec_hw.slcc import Config, ans, limits, scan
from skycodec_hw.slcc.packets import Packetiser
from skycodec_hw.streams import Fifo, chain, fire
from skycodec_model.slcc import codec
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = [pytest.mark.hardware, pytest.mark.slow]


class Stepped(wiring.Component):
    """The packetiser behind a coder that holds its output between steps, and sees `space` as late as the core's."""

    def __init__(self, config):
        self.dut = dut = Packetiser(config, ans.coded_layout(config, 1), limits.block_bits(config, 1))
        outputs = {name: dut.signature.members[name] for name in ("packets", "o", "count")}
        super().__init__({"clocks": In(stream.Signature(dut.i.shape())), **outputs})

    def elaborate(self, platform):
        m = Module()
        m.submodules.dut = dut = self.dut
        m.d.comb += self.clocks.ready.eq(delay(m, dut.space, scan.LATENCY + 3, reset=True))
        m.d.comb += dut.i.eq(held(m, self.clocks.payload, fire(self.clocks)))
        m.d.sync += dut.step.eq(fire(self.clocks))
        chain(m, dut.packets, self.packets)
        chain(m, dut.o, self.o)
        chain(m, dut.count, Fifo(len(dut.count.payload), 64), self.count)
        return m


def clocks(image, header, qualities):
    """Each block as close to the one before as the packetiser allows."""
    beats, zone, idle = [], 0, {}
    for block in stimuli.coded_blocks(image, header, qualities):
        beats += [idle | {"marks": {"zone_end": 1}}, idle] * (block.zone - zone)
        zone, idle = block.zone, {"tag": block.tag, "states": block.states}
        for number, (value, length) in enumerate(block.codes):
            marks = {"valid": 1, "first": number == 0, "last": number == len(block.codes) - 1}
            beats.append(idle | {"marks": marks, "data": value, "length": length})
        # A block of one pair is followed by the two clocks of its empty subbands.
        beats += [idle] * (8 + 2 * (len(block.codes) == 2))
    return [*beats, idle | {"marks": {"zone_end": 1}}]


def test_packets_and_counts_match_the_model_when_the_pages_run_out():
    config = Config(version=1, levels=2)
    cases = []
    for height, width, content, quality in (
        (32, 300, "noise", 0),
        (600, 3, "noise", 900),
        (70, 40, "patches", 700),
    ):
        header = stimuli.frame(config, height, width)
        image, qualities = stimuli.picture(header, content), [quality + zone for zone in range(header.zones)]
        packets, counts = codec.encode_counted(image, header, qualities)
        outputs = {
            "packets": [
                {
                    "resolution": p.kind % 16,
                    "band": p.band,
                    "position": p.position,
                    "words": len(p.payload) // 4,
                }
                for p in packets
            ],
            "o": [beat for packet in packets for beat in stimuli.payload_beats(packet.payload)],
        }
        inputs = {"clocks": clocks(image, header, qualities)}
        cases.append(Case(f"{width}x{height}", inputs, outputs | {"count": counts}))
    run_streams(Stepped(config), cases, stalls=((0.3, 0), (0, 0.9)))
