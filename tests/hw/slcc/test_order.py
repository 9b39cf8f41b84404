import random

import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.config import LAYERED
from skycodec_hw.slcc.order import Order
from skycodec_hw.slcc.packets import packet_layout
from skycodec_model.header import Kind
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


def test_packets_leave_in_the_order_in_which_they_ended():
    config, rng = Config(version=1, bands=3), random.Random(0)
    inputs = {name: [] for name in ("clocks", "packets1", "packets2", "payload1", "payload2")}
    heads, payloads = [], []
    for number in range(30):
        final = number % 10 == 9
        closed = 3 if final else rng.randrange(4)
        inputs["clocks"].append({"closed": closed, "frame_end": final})
        for layer, kind in ((1, Kind.SLCC_LAYER1), (2, Kind.SLCC_LAYER2)):
            if closed & layer:
                resolution, words = rng.randrange(6), rng.randint(1, 9)
                head = {"band": rng.randrange(3), "position": rng.getrandbits(32), "words": words}
                beats = stimuli.payload_beats(rng.randbytes(4 * words))
                inputs[f"packets{layer}"].append(head | {"resolution": resolution})
                inputs[f"payload{layer}"] += beats
                heads.append(head | {"kind": kind + resolution, "end": 0})
                payloads += beats
        heads += [{"end": 1, "two_layers": 1}] * final
    dut = stimuli.Streamed(Order(config, packet_layout(config), 32), ("closed", "frame_end"), ())
    run_streams(
        dut, [Case("three frames", inputs, {"head": heads, "o": payloads}, {"frame": {"mode": LAYERED}})]
    )
