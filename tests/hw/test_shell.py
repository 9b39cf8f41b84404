"""The shell around a trivial datapath: registers, framer and packetiser against the model's container."""

from pathlib import Path

import pytest

from skycodec_hw.registers import CODEC_BASE, RegisterMap, Status
from skycodec_model.header import Header
from skycodec_model.scenes import scene
from skycodec_sim.core_bench import run_compiled, run_core
from skycodec_sim.frames import expected_packets, video
from skycodec_sim.harness import Harness
from skycodec_sim.loopback import CONSTANTS, RESET_QUALITY, Lines, Zones, encode

pytestmark = pytest.mark.hardware

BY_LINE = Lines(bits=12, max_width=40, lanes=2, bus=128)
BY_ZONE = Zones(bits=16, max_width=21, bus=64)


def test_packets_of_known_length_in_two_layers():
    run_core(BY_LINE)


def test_open_ended_packets_and_a_table():
    run_compiled(BY_ZONE, optimise="-O0")


@pytest.mark.slow
@pytest.mark.parametrize("codec", [Lines, Zones])
@pytest.mark.parametrize(("bus", "lanes", "bands"), [(32, 1, 1), (64, 2, 1), (128, 1, 3), (256, 4, 1)])
def test_every_bus_width(codec, bus, lanes, bands):
    run_compiled(codec(bits=10, max_width=32, bus=bus, lanes=lanes, bands=bands), optimise="-O0")


def test_reset_values_code_a_frame_of_any_size_after_two_writes():
    image = scene(70, 21)[..., None]
    header = Header(codec="dct", width=21, height=70, parameters=bytes(4) + CONSTANTS)
    with Harness(BY_ZONE, optimise="-O0") as core:
        core.write(core.registers["width"].address, 21)
        core.write(core.registers["height"].address, 70)
        core.send(video(BY_ZONE, image))
        core.receive(expected_packets(header, encode(image, header, [RESET_QUALITY] * 2)))


def test_the_manual_lists_every_shared_register_and_status_bit():
    manual = (Path(__file__).parents[2] / "docs" / "fpga.md").read_text()
    for register in RegisterMap(BY_LINE):
        assert register.address >= CODEC_BASE or f"| `0x{register.address:03X}` | {register.name} |" in manual
    assert all(f"| {flag.bit_length() - 1} | {flag.name} |" in manual for flag in Status)
