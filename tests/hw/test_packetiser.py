import random

import pytest

from skycodec_hw.packetiser import Packetiser
from skycodec_model.header import Header, Kind, Packet
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.frames import Coded, expected_packets
from skycodec_sim.loopback import CONSTANTS, Lines

pytestmark = pytest.mark.hardware

HEADER = Header(codec="slcc", width=37, height=2**32 - 2, signed=True, parameters=b"\xa5\0\0\0" + CONSTANTS)


class Overlapping(Lines):
    OVERLAP = True


def beats(data, size, filler=b""):
    """Chunks of `size` bytes. `filler` stands for whatever a RAM holds behind a payload."""
    chunks = [data[at : at + size] for at in range(0, len(data), size)]
    return [
        {"data": int.from_bytes((chunk + filler)[:size], "little"), "last": n == len(chunks) - 1}
        | {"size": -(-len(chunk) // 4)}
        for n, chunk in enumerate(chunks)
    ]


def case(name, config, frames):
    """Each of `frames` is its packets, whether it has two layers, and whether it is faulty."""
    size = config.bus_bits // 8
    heads, payloads, out, sizes, setup = [], [], [], [], []
    for number, (packets, two_layers, fault) in enumerate(frames):
        for packet in packets:
            words = 0 if packet.open_ended else len(packet.payload) // 4
            heads.append(
                {"kind": packet.kind, "band": packet.band, "position": packet.position, "words": words}
            )
            payloads += beats(packet.payload, size, b"" if packet.open_ended else b"\xff" * size)
        heads.append({"end": 1, "two_layers": two_layers})
        sent = expected_packets(HEADER, Coded(packets, [], two_layers), number, fault=fault)
        sizes += [len(data) for data, _ in sent[1:][: len(packets)]]
        for data, dest in sent:
            for beat in beats(data, size):
                out.append({"keep": 2 ** beat.pop("size") - 1, "tag": {"layer2": dest}, **beat})
        setup += [{"started": 1}, {"started": 0}]
    inputs = {"head": heads, "i": payloads, "ended": [fault for *_, fault in frames]}
    return Case(name, inputs, {"o": out, "size": sizes}, {"frame": config.frame_values(HEADER)}, setup)


@pytest.mark.parametrize(
    "bus", [128, *(pytest.param(bits, marks=pytest.mark.slow) for bits in (32, 64, 256))]
)
def test_every_payload_length_is_framed_as_the_model_does(bus):
    rng, config = random.Random(bus), Overlapping(bus=bus)

    def packet(kind, size, open_ended=False):
        payload = bytes(rng.randint(1, 255) for _ in range(size))
        return Packet(kind, rng.getrandbits(8), rng.getrandbits(32), payload, open_ended)

    known = [packet(rng.choice((0x20, 0x25, 0x30, 0x38)), 4 * words) for words in range(1, 19)]
    open_ended = [packet(Kind.DCT_UNPACKED, size, True) for size in range(1, 70)]
    long = [packet(Kind.SLCC_LAYER1, 2048) for _ in range(4)]
    cases = [
        case("known lengths, in two layers", config, [(known, True, False), (known[:1], True, True)]),
        case("open-ended", config, [(open_ended, False, True), ([], False, False)]),
        case("long", config, [(long, False, False)]),
    ]
    cycles = run_streams(Packetiser(config), cases)
    # The 15 words of FRAME and of END are each made twice, at a word per clock.
    assert cycles["long"] <= len(cases[-1].outputs["o"]) + (len(long) + 2) * (bus // 32 + 4) + 4 * 18
