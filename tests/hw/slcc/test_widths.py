import numpy as np
import pytest

from skycodec_hw.slcc import Config, widths
from skycodec_model.header import PROFILES
from skycodec_model.slcc import colour, wavelet
from skycodec_model.slcc.geometry import is_long
from skycodec_sim import slcc_stimuli as stimuli


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(
    ("levels", "lengths"),
    [(4, range(1, 130)), pytest.param(8, [*range(1, 300), *range(1024, 1281)], marks=pytest.mark.slow)],
)
def test_the_gains_bound_every_position_of_every_length(profile, levels, lengths):
    unit = 1 << 40
    for length in lengths:
        low = np.eye(length, dtype=np.int64) * unit
        for level in range(1, levels + 1):
            low, high = wavelet.forward_1d(low, is_long(profile, level))
            for name, weights in (("L", low), ("H", high)):
                assert np.abs(weights).sum(axis=1).max() <= widths.gain(level, name) * unit, (length, level)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(("bits", "bands"), [(8, 1), (16, 3)])
def test_the_worst_picture_for_each_subband_fits_with_at_most_a_bit_to_spare(profile, bits, bands):
    for level in range(1, 5):
        config = Config(profile=profile, bits=bits, bands=bands, levels=level)
        header = stimuli.frame(config, 97, 97)
        for name in ("LL", "HL", "LH", "HH"):
            peak = 0
            for sign in (1, -1):
                for plane in colour.forward(stimuli.worst_case(header, level, name, sign), header):
                    low, details, *_ = wavelet.forward(plane, profile, level)
                    values = low if name == "LL" else details[("HL", "LH", "HH").index(name)]
                    peak = max(peak, int(np.abs(values).max()))
            assert widths.subband(config, level, name).width - 1 - peak.bit_length() in (0, 1), (level, name)
