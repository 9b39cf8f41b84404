import pytest

import skycodec
from skycodec_hw.slcc import Config
from skycodec_model.header import PROFILES, Header
from skycodec_model.slcc import parameters
from skycodec_model.slcc.standard_tables import STANDARD_TABLES


def header_of(profile="tuned", **options):
    return parameters.configure(Header(codec="slcc", profile=profile, width=8, height=8), **options)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_defaults_are_those_of_the_model(profile):
    assert Config(profile=profile, **Config.options_for(header_of(profile))) == Config(profile=profile)
    own = header_of(profile, levels=2, block=(32, 8), layered=True)
    assert Config(profile=profile, **Config.options_for(own)).frame_values(own)["mode"] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 17}, "from 8 to 16, not 17"),
        ({"lanes": 4}, "one of 1, 2, not 4"),
        ({"levels": 9}, "from 1 to 8, not 9"),
        ({"layers": 3}, "one of 1, 2, not 3"),
        ({"output_buffer": -1}, "from 0 to 1048576 bytes, not -1"),
        ({"block_width": 24}, r"not \(24, 4\)"),
        ({"block_height": 64}, r"at most 4096 samples, not \(128, 64\)"),
    ],
)
def test_a_core_that_the_format_does_not_have_is_refused(options, message):
    with pytest.raises(skycodec.Error, match=message):
        Config(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": "paper"}, "profile tuned, but the frame has paper"),
        ({"levels": 3}, "levels 5, but the frame has 3"),
        ({"block": (32, 8)}, r"block \(128, 4\), but the frame has \(32, 8\)"),
        ({"tables": STANDARD_TABLES[::-1]}, "the frame has its own"),
    ],
)
def test_a_frame_that_the_core_cannot_code_is_refused(options, message):
    with pytest.raises(skycodec.Error, match=message):
        Config().frame_values(header_of(**options))


def test_a_core_with_one_layer_refuses_a_frame_with_two():
    with pytest.raises(skycodec.Error, match="layers 1, but the frame has 2"):
        Config(layers=1).frame_values(header_of(layered=True))
