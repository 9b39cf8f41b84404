import dataclasses

import pytest

from skycodec_hw.config import config_class
from skycodec_hw.registers import RegisterMap
from skycodec_model.errors import Error
from skycodec_model.header import Header
from skycodec_sim.loopback import Lines, Zones

HEADER = Header(codec="dct", width=20, height=9, parameters=bytes(40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 7}, "bits .* from 8 to 24, not 7"),
        ({"max_width": 0}, "max_width .* from 1 to 65535, not 0"),
        ({"max_width": 65536}, "not 65536"),
        ({"lanes": 3}, "lanes .* one of 1, 2, 4, not 3"),
        ({"bands": 2}, "bands .* one of 1, 3, not 2"),
        ({"profile": "fast"}, "not 'fast'"),
        ({"name": "a; b"}, "not 'a; b'"),
        ({"name": "../up"}, "name must be"),
        ({"name": "core\n"}, "name must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(Error, match=message):
        Lines(**options)


def test_unknown_core_is_refused():
    with pytest.raises(Error, match="one of dct, slcc, not 'jpeg'"):
        config_class("jpeg")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"width": 21}, "generated for width 20, but the frame has 21"),
        ({"bands": 3}, "bands 1"),
        ({"bits": 17, "itemsize": 4}, "bits 16"),
        ({"codec": "slcc"}, "codec dct"),
        ({"shift": 2}, "shift fixed at 0, not 2"),
    ],
)
def test_a_frame_that_the_core_cannot_code_is_refused(change, message):
    with pytest.raises(Error, match=message):
        RegisterMap(Zones(max_width=20)).frame_writes(dataclasses.replace(HEADER, **change))


def test_a_quality_that_does_not_fit_is_refused():
    registers = RegisterMap(Zones())
    with pytest.raises(Error, match="64 does not fit in the 6 bits of register TABLE"):
        registers.quality_writes(HEADER, (1, (1, 2, 3, 64)))
    with pytest.raises(Error, match="4 entries, not 3"):
        registers.quality_writes(HEADER, (1, (1, 2, 3)))


def test_shared_registers_stay_where_released_software_expects_them():
    names = "ID CAPABILITIES MAX_WIDTH CONTROL STATUS IRQ_ENABLE FRAME_NUMBER ZONE_BYTES COMMIT"
    settings = "WIDTH HEIGHT ZONE BITS SHIFT SIGNED COLOUR PROFILE ITEMSIZE BAND_AXIS METADATA"
    for core in ("dct", "slcc"):
        registers = RegisterMap(config_class(core)())
        assert [registers[name].address for name in names.split()] == list(range(0, 0x24, 4))
        assert [registers[name].address for name in settings.split()] == list(range(0x40, 0x6C, 4))
