import random

import pytest

from skycodec_hw.bit_packer import BitPacker
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


def case(name, packets, out_bits, unit, size_unit):
    """`packets` holds, for each beat of each packet, the codes' lengths."""
    rng = random.Random(name)
    beats, words = [], []
    for packet in packets:
        bits = count = 0
        for index, lengths in enumerate(packet):
            codes = [{"data": rng.getrandbits(length * unit), "length": length} for length in lengths]
            beats.append({"codes": codes, "last": index == len(packet) - 1})
            for code in codes:
                bits |= code["data"] << count
                count += code["length"] * unit
        for start in range(0, max(count, 1), out_bits):
            size = -(-min(count - start, out_bits) // size_unit)
            words.append(
                {"data": (bits >> start) % 2**out_bits, "size": size, "last": count - start <= out_bits}
            )
    return Case(name, {"i": beats}, {"o": words})


@pytest.mark.parametrize(
    ("code_bits", "codes", "out_bits", "unit", "size_unit"),
    [
        (21, 3, 64, 1, 32),
        (32, 4, 128, 8, 8),
        pytest.param(32, 1, 32, 1, 1, marks=pytest.mark.slow),
        pytest.param(32, 1, 32, 32, 32, marks=pytest.mark.slow),
    ],
)
def test_codes_are_joined_without_a_stall(code_bits, codes, out_bits, unit, size_unit):
    rng = random.Random(1)
    longest = code_bits // unit

    def packets(lengths):
        return [[rng.choices(lengths, k=codes) for _ in range(rng.choice((1, 1, 2, 9)))] for _ in range(60)]

    cases = [
        case(name, packets(lengths), out_bits, unit, size_unit)
        for name, lengths in {
            "any": range(longest + 1),
            "longest": [longest],
            "mostly empty": [0, 0, 0, 0, 1, longest],
            "ends on a word, then empty codes": [0, min(longest, 16)],
        }.items()
    ]
    dut = BitPacker(code_bits=code_bits, codes=codes, out_bits=out_bits, unit=unit, size_unit=size_unit)
    cycles = run_streams(dut, cases)
    assert all(cycles[each.name] == len(each.inputs["i"]) + dut.latency + 1 for each in cases)
