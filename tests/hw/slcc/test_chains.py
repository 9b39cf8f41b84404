"""The block coder of chains with its packetiser and store."""

from itertools import accumulate

import numpy as np
import pytest
from amaranth import EnableInserter, Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In

from skycodec_hw.pipeline import delay, held, reg
from skycodec_hw.slcc import Config, limits, runs, scan, widths
from skycodec_hw.slcc.chain_packets import ChainPacketiser
from skycodec_hw.slcc.chain_store import LEAST_SLICE_BITS
from skycodec_hw.streams import Fifo, chain, fire
from skycodec_model.slcc import chains, codec, parameters
from skycodec_model.slcc.chain_packets import predicted
from skycodec_model.slcc.chain_tables import CHAIN_TABLES
from skycodec_model.slcc.tables import ESCAPE
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams


class Chain(wiring.Component):
    """The coder steps with each beat of `clocks`, which sees `space` as late as the core's scan does."""

    def __init__(self, config):
        self.coder = runs.RunCoder(config)
        self.packetiser = ChainPacketiser(config, self.coder.o.shape(), limits.block_bits(config, 1))
        ports = {name: self.packetiser.signature.members[name] for name in ("frame", "packets", "o", "count")}
        super().__init__({"clocks": In(stream.Signature(self.coder.i.shape())), **ports})

    def elaborate(self, platform):
        m = Module()
        step, packetiser = reg(m, fire(self.clocks), reset=True), self.packetiser
        m.submodules.coder, m.submodules.packetiser = EnableInserter(step)(self.coder), packetiser
        m.d.comb += [
            self.clocks.ready.eq(delay(m, packetiser.space, scan.LATENCY + 3, reset=True)),
            self.coder.i.eq(held(m, self.clocks.payload, fire(self.clocks))),
            packetiser.frame.eq(self.frame),
            packetiser.i.eq(self.coder.o),
            packetiser.step.eq(reg(m, step, reset=True)),
        ]
        chain(m, packetiser.packets, self.packets)
        chain(m, packetiser.o, self.o)
        chain(m, packetiser.count, Fifo(len(self.count.payload), 64), self.count)
        return m


def case(config, name, image, header, qualities):
    shape, clocks, zone, idle = parameters.layout(header), [], 0, {}
    for block in codec.analyse(image, header, qualities):
        clocks += [idle | {"marks": {"zone_end": 1}}, idle, idle, idle] * (block.stripe.zone - zone)
        zone, idle = block.stripe.zone, {"tag": stimuli.chain_tag(block, shape)}
        values = predicted(block.layers[0], block.stripe, block.column)
        more = {"context": stimuli.classes(config, values)}
        more["zero_slot"] = np.repeat(~values.any(axis=(1, 2)), values.shape[1])
        clocks += stimuli.pair_beats(config, values, idle["tag"], **more) + [idle] * 9
    clocks += [idle | {"marks": {"zone_end": 1}}] + [idle] * 20
    packets, counts = codec.encode_counted(image, header, qualities)
    heads = [
        {"position": p.position, "words": len(p.payload) // 4, "ends_frame": p is packets[-1]}
        for p in packets
    ]
    payloads = [beat for packet in packets for beat in stimuli.payload_beats(packet.payload)]
    outputs = {"packets": heads, "o": payloads, "count": counts}
    return Case(name, {"clocks": clocks}, outputs, {"frame": config.frame_values(header)})


def size_that_cuts_a_tail(config, height, width, quality):
    """For noise: a packet size whose first cut comes a few bits before the end of a block."""
    header = stimuli.frame(config, height, width)
    blocks = codec.block_bits(
        stimuli.picture(header, "noise"), header, range(quality, quality + header.zones)
    )
    ends = accumulate(bits for _, bits in blocks)
    end = next(end for end in ends if end > LEAST_SLICE_BITS and 1 <= end % 32 <= 4)
    return ((end // 32) * 4) + header.framing_bytes + chains.TRAILER_BYTES


@pytest.mark.hardware
def test_packets_and_counts_match_the_model():
    config = Config(version=2, levels=2)
    cases = [case(config, *frame) for frame in stimuli.coder_frames(config, "lossy") if frame[2].width < 200]
    for height, width, content, quality, options in (
        (1, 1, "terrain", 4000, {}),
        (22, 300, "noise", 0, {}),
        (12, 140, "patches", 700, {"packet_bytes": 260}),
        (40, 90, "terrain", 1150, {"packet_bytes": 256}),
        (200, 3, "noise", 900, {"packet_bytes": size_that_cuts_a_tail(config, 200, 3, 900)}),
    ):
        header = stimuli.frame(config, height, width, **options)
        qualities = [quality + zone for zone in range(header.zones)]
        cases.append(case(config, f"{width}x{height}", stimuli.picture(header, content), header, qualities))
    many_blocks = "chain: a packet ends for its many blocks"
    run_streams(Chain(config), cases, stalls=((0.2, 0), (0, 0.93)), uncovered=[many_blocks], patience=5000)


def test_the_widest_code_fits_the_bus():
    """`runs.pair_bits` and `runs.coded_layout` rely on these."""
    assert CHAIN_TABLES[0][ESCAPE] >= 2
    config = Config(version=2, bands=3)
    widest, first_of_slot = (
        widths.magnitude_bits(config),
        widths.subband(config, config.levels, "HL").width - 1,
    )
    assert runs.pair_bits(config, 1, first_of_slot) <= config.bus_bits
    assert runs.pair_bits(config, 1, widest) - len(runs.EMPTY_RUN) + 1 <= config.bus_bits
