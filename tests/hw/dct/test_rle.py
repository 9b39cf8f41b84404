import numpy as np
import pytest

from skycodec_hw.dct.rle import Rle
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import GAPS, block_beats, tuple_beats, zone_tags

BITS, LONG_BYTES = 23, 3
SIZES = [-(2**22), -32769, -256, -129, -128, -1, 1, 127, 128, 255, 256, 2**22 - 1]


def runs(*lengths):
    """A value after each run of zeros, then zeros to the end of a block."""
    values = np.concatenate([[0] * length + [5] for length in lengths])
    return np.pad(values, (0, -len(values) % 64))


@pytest.mark.hardware
@pytest.mark.parametrize("lanes", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_tuples_match_the_model(lanes):
    rng = np.random.default_rng(4)
    frames = {
        "values at the edge of each size": [rng.choice(SIZES, 128)],
        "every pattern of zeros in a beat": [rng.choice([0, 0, 3, -300], 1024)],
        "runs around the longest skip, from every lane": [runs(*[126, 127, 128, 129, 130, 256] * 4)],
        "a run does not cross into the next zone": [runs(3), runs(100), np.zeros(64, int), runs(127)],
        "a zone of zeros ends on an escape": [np.zeros(256, int), runs(0)],
    }
    cases = []
    for name, zones in frames.items():
        inputs, outputs = [], []
        for values in zones:
            ends_frame = values is zones[-1]
            inputs += block_beats(values, zone_tags([0] * (len(values) // 64), ends_frame=ends_frame), lanes)
            outputs += tuple_beats(values, lanes, LONG_BYTES, ends_frame=ends_frame)
        cases.append(Case(name, {"i": inputs}, {"o": outputs}))
    cycles = run_streams(Rle(bits=BITS, long_bytes=LONG_BYTES, lanes=lanes), cases, stalls=GAPS)
    assert cycles["values at the edge of each size"] == 128 // lanes + Rle.latency
