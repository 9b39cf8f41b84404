"""All stages together, with codes that the host library would refuse to write, and with a full FIFO."""

import numpy as np
import pytest

from skycodec_hw.dct import Config
from skycodec_model.dct import codec, parameters
from skycodec_model.dct.matrices import MIN_CODE, Quality, max_code
from skycodec_model.scenes import scene
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import frame, line_beats, payload_beats, table_writes, worst_case_blocks


def case(name, config, layout, images, written=None):
    """Frames back to back, with zones taking turns between two banks of `written` codes."""
    header, bus = layout.header, config.bus_bits // 8
    if written is None:
        written = [config.quality_values(header, parameters.quality(header, s))["table"] for s in (0.25, 300)]
    banks = [tuple(np.clip(codes, MIN_CODE, max_code(config.bits)).tolist()) for codes in written]
    inputs, outputs = {"i": [], "quality": []}, {"head": [], "o": []}
    for image in images:
        chosen = [(len(inputs["quality"]) + zone) % 2 for zone in range(header.zones)]
        inputs["quality"] += [{"bank": bank} for bank in chosen]
        inputs["i"] += line_beats(image.reshape(header.height, header.width, -1), config.lanes, 16)
        qualities = [Quality(banks[bank][:64], banks[bank][64:]) for bank in chosen]
        for packet in codec.encode_unpacked(image, header, qualities):
            outputs["head"].append({"kind": packet.kind, "words": 0, "position": packet.position, "end": 0})
            outputs["o"] += payload_beats(packet.payload, bus)
        outputs["head"].append({"end": 1, "two_layers": 0})
    setup = table_writes(0, written[0]) + table_writes(1, written[1])
    return Case(name, inputs, outputs, {"frame": config.frame_values(header)}, setup)


def cases(config):
    bits, bands = config.bits, config.bands
    modes = [{"profile": "tuned"}, {"profile": "paper"}]
    if bands == 3:
        modes += [{"profile": "tuned", "subsampling": "420"}, {"profile": "paper", "subsampling": "444"}]
    for n, (height, width) in enumerate([(1, 1), (19, 21), (33, 7), (24, 32)]):
        layout = frame(height, width, bands, bits=bits, **modes[n % len(modes)])
        images = [
            scene(height, width, bands, bits=bits, signed=True, content=c) for c in ("noise", "terrain")
        ]
        yield case(f"{height}x{width}", config, layout, images)

    # Codes below the finest are clamped to it, which gives the largest levels that any register value can.
    rng = np.random.default_rng(0)
    entries = len(config.table().init)
    finest = [[0] * entries] * 2
    worst = worst_case_blocks(bits).reshape(32, 4, 8, 8).swapaxes(1, 2).reshape(256, 32, 1).repeat(bands, 2)
    layout = frame(256, 32, bands, bits=bits, rounding="nearest")
    yield case("worst case at the finest step", config, layout, [worst], finest)
    noise = scene(16, 256, bands, bits=bits, signed=True, content="noise")
    yield case("more noise than the FIFO holds", config, frame(*noise.shape, bits=bits), [noise], finest)
    written = rng.integers(0, 2**16, (2, entries)).tolist()
    yield case("any register value", config, frame(32, 32, bands, bits=bits), [worst[:32]], written)


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("bits", "bands", "lanes"),
    [
        (16, 1, 4),
        pytest.param(8, 3, 1, marks=pytest.mark.slow),
        pytest.param(32, 3, 2, marks=pytest.mark.slow),
    ],
)
def test_payloads_match_the_model(bits, bands, lanes):
    config = Config(bits=bits, bands=bands, lanes=lanes, max_width=256)
    elsewhere = ("zone: the end mark", "rle:", "packer:")
    run_streams(config.datapath(), list(cases(config)), stalls=((0, 0), (0.1, 0.7)), uncovered=elsewhere)
