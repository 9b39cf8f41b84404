import subprocess
import sys
from dataclasses import replace

import pytest

from skycodec_model.dct import parameters
from skycodec_model.errors import DamageError, Error
from skycodec_model.header import Kind, Packet, View


def test_defaults(layout):
    assert parameters.describe(layout("paper", bands=3).header) == {"subsampling": "420", "rounding": 0}
    assert parameters.describe(layout("tuned", bands=3).header) == {
        "subsampling": "444",
        "rounding": 90 / 256,
    }
    assert [layout(bands=3, colour=False).groups, layout(bands=3).groups, layout(bands=4).groups] == [3, 1, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subsampling": "422", "bands": 3}, "not '422'"),
        ({"subsampling": "420"}, "three bands"),
        ({"colour": True}, "3 bands"),
        ({"rounding": 0.6}, "not 0.6"),
        ({"rounding": "up"}, "not 'up'"),
        ({"levels": 3}, "no option levels"),
        ({"width": 2**26}, "8388608 blocks"),
    ],
)
def test_bad_options_are_refused(layout, options, message):
    with pytest.raises(Error, match=message):
        layout(**options)


@pytest.mark.parametrize("stored", ["", "01000000", "00810000", "00000001", "0000000000000000"])
def test_bad_stored_parameters_are_damage(layout, stored):
    with pytest.raises(DamageError):
        parameters.layout(replace(layout().header, parameters=bytes.fromhex(stored)))


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        (View(0, (0, 63, 8, 2), (1,)), [(0, 1), (1, 1)]),
        (View(0, (0, 64, 8, 64), (0, 1)), [(1, 0), (1, 1)]),
        (View(7, (0, 130, 1, 1), (0,)), [(2, 0), (3, 0)]),
    ],
)
def test_select(layout, view, expected):
    packets = [Packet(Kind.DCT_PACKED, band, zone, b"") for zone in range(4) for band in range(2)]
    chosen = parameters.select(layout(height=200, bands=2).header, view, packets)
    assert [(p.position, p.band) for p, wanted in zip(packets, chosen, strict=True) if wanted] == expected


def test_it_loads_without_numpy():
    check = "import sys, skycodec_model.dct.parameters; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
