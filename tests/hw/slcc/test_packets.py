import pytest

from skycodec_hw.slcc import Config, ans, limits
from skycodec_hw.slcc.packets import Packetiser
from skycodec_model.slcc import codec
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


def clocks(image, header, qualities):
    """Each block after its claim, as close to the one before as the packetiser allows."""
    beats, zone = [], 0
    for block in stimuli.coded_blocks(image, header, qualities):
        beats += [{"i": {"marks": {"zone_end": 1}}}, {}] * (block.zone - zone)
        zone, idle = block.zone, {"i": {"tag": block.tag, "states": block.states}}
        for number, (value, length) in enumerate(block.codes):
            marks = {"valid": 1, "first": number == 0, "last": number == len(block.codes) - 1}
            beats.append(
                {"i": idle["i"] | {"marks": marks, "data": value, "length": length}, "claim": number == 0}
            )
        # A block of one pair is followed by the two clocks of its empty subbands.
        beats += [idle] * (8 + 2 * (len(block.codes) == 2))
    return [*beats, {"i": {"marks": {"zone_end": 1}}}]


def test_packets_and_counts_match_the_model_when_the_pages_run_out():
    config = Config(levels=2)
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
    inner = Packetiser(config, ans.coded_layout(config, 1), limits.block_bits(config, 1))
    dut = stimuli.Streamed(inner, ("i", "claim"), (), lambda beat: beat.claim & ~inner.room, held=["count"])
    run_streams(dut, cases, stalls=((0, 0), (0, 0.85)))
