"""The shell around a trivial datapath: registers, framer and packetiser against the model's container."""

import random
from pathlib import Path

import pytest

from skycodec_hw import dct
from skycodec_hw.registers import CODEC_BASE, RegisterMap, Status
from skycodec_model.header import Header, Kind
from skycodec_model.scenes import scene
from skycodec_model.stream import HEADER_FIELDS_V2, read_packet
from skycodec_sim.core_bench import run_compiled, run_core
from skycodec_sim.frames import expected_packets, video
from skycodec_sim.harness import Harness
from skycodec_sim.loopback import CONSTANTS, RESET_QUALITY, Lines, Zones, encode
from skycodec_sim.scenarios import stop_in_mid_line
from skycodec_sim.script import Script
from skycodec_sim.stimulus import random_frame, steady

pytestmark = pytest.mark.hardware

BY_LINE = Lines(bits=12, max_width=40, lanes=2, bus=128, version=2)
BY_ZONE = Zones(bits=16, max_width=21, bus=64)


def test_packets_of_known_length_in_two_layers():
    run_core(BY_LINE)


def test_open_ended_packets_and_a_table():
    run_compiled(BY_ZONE, optimise="-O0")


@pytest.mark.slow
@pytest.mark.parametrize("codec", [Lines, Zones])
@pytest.mark.parametrize(("bus", "lanes", "bands"), [(32, 1, 1), (64, 2, 1), (128, 1, 3), (256, 4, 1)])
@pytest.mark.parametrize("version", [1, 2])
def test_every_bus_width(codec, bus, lanes, bands, version):
    run_compiled(
        codec(bits=10, max_width=32, bus=bus, lanes=lanes, bands=bands, version=version), optimise="-O0"
    )


def test_reset_values_code_a_frame_of_any_size_after_two_writes():
    image = scene(70, 21)[..., None]
    header = Header(codec="dct", width=21, height=70, parameters=bytes(4) + CONSTANTS)
    with Harness(BY_ZONE, optimise="-O0") as core:
        core.write(core.registers["width"].address, 21)
        core.write(core.registers["height"].address, 70)
        core.send(video(BY_ZONE, image))
        core.receive(expected_packets(header, encode(image, header, [RESET_QUALITY] * 2)))


def test_flush_pads_the_line_of_a_camera_that_has_stopped():
    script = Script(dct.Config())
    stop_in_mid_line(script, random.Random(0))
    with Harness(script.config) as core:
        core.play(script.steps)


def test_timestamps_follow_the_clock_across_the_carry_between_their_halves():
    config, step = dct.Config(), 10
    frame = steady(random_frame(random.Random(0), config, 1, 1))
    script = Script(config)
    script.set_up(frame)
    script.write("timestamped", 1)
    period, start = 300, sum(HEADER_FIELDS_V2.values())
    with Harness(config) as core:
        # Each run starts its frames a clock later against the carry, so that one meets it exactly.
        for shift in range(20):
            core.play(script.steps)
            core.idle(50)
            core.write(core.registers["time_low"].address, 2**32 - step * (period + shift))
            core.write(core.registers["time_step"].address, step)
            core.camera(period - 1, 0)
            core.send(video(config, frame.image) + video(config, frame.image) + video(config, frame.image))
            core.idle(4 * period)
            packets = [read_packet(sent.data, 0)[0] for sent in core.packets()]
            headers = [bytes(packet.payload) for packet in packets if packet.kind == Kind.FRAME]
            first, second, third = (int.from_bytes(header[start:][:8], "little") for header in headers)
            assert second - first == third - second == step * period
            assert first < 2**32 < third


def test_the_manual_lists_every_shared_register_and_status_bit():
    manual = (Path(__file__).parents[2] / "docs" / "fpga.md").read_text()
    for register in RegisterMap(BY_LINE):
        assert register.address >= CODEC_BASE or f"| `0x{register.address:03X}` | {register.name} |" in manual
    assert all(f"| {flag.bit_length() - 1} | {flag.name} |" in manual for flag in Status)
