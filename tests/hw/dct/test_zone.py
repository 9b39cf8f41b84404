import numpy as np
import pytest

from skycodec_hw.dct import Config
from skycodec_hw.dct.zone import Zone
from skycodec_model.dct import parameters, rle, zone
from skycodec_model.header import Kind
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import frame, payload_beats, table_writes, tuple_beats


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("bits", "lanes"),
    [(8, 2), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(16, 1), (16, 4), (20, 1), (32, 4)])],
)
def test_payloads_that_end_on_every_byte_of_the_bus_match_the_model(bits, lanes):
    config, layout, long_bytes = Config(bits=bits, lanes=lanes), frame(bits=bits), parameters.long_bytes(bits)
    bus_bytes = config.bus_bits // 8
    qualities = [parameters.quality_from_equation(layout.header, genes) for genes in ((3, 5), (1, 0.5))]
    setup = table_writes(0, qualities[0].luma) + table_writes(1, qualities[1].luma)
    rng = np.random.default_rng(5)

    def case(name, zones, ends_frame):
        """The line buffer lets at most two zones be inside, so a case has no more."""
        inputs, outputs = {"i": [], "quality": []}, {"head": [], "o": []}
        position = 0
        for bank, (values, last) in enumerate(zip(zones, ends_frame, strict=True)):
            inputs["i"] += tuple_beats(values, lanes, long_bytes, ends_frame=last)
            inputs["quality"].append({"bank": bank})
            head = {"kind": Kind.DCT_UNPACKED, "words": 0, "band": 0, "position": position, "end": 0}
            outputs["head"] += [head] + [{"end": 1, "two_layers": 0}] * last
            payload = zone.write_unpacked(rle.forward(values, long_bytes), qualities[bank], layout)
            outputs["o"] += payload_beats(payload, bus_bytes)
            position = 0 if last else position + 1
        return Case(name, inputs, outputs, setup=setup)

    cases = [case("full words", [np.full(64, -999)] * 2, [False, True])]
    for count in range(bus_bytes // 2 + 1):
        zones = [rng.permutation(([-1] * count + [999] * longs + [0] * 64)[:64]) for longs in (0, 1)]
        cases.append(case(f"{count} short values", zones, [count % 2 == 0, count % 3 == 0]))
    dut = Zone(
        long_bytes=long_bytes, lanes=lanes, bus_bits=config.bus_bits, table=config.table(), reserve=100
    )
    run_streams(dut, cases, stalls=((0, 0), (0.3, 0.6)), uncovered=("zone: the FIFO",))
