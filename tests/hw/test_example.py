"""The reference design, from its camera pins to its UART pin."""

import numpy as np
import pytest

import skycodec
from examples.ulx3s import bench, board, design
from examples.ulx3s.parts import pattern
from skycodec_model.scenes import scene

SMALL = design.Settings(width=64, height=48, fps=250)


def encoded(frames):
    options = {"bits": design.BITS, "packet_bytes": design.PACKET_BYTES, "buffer": design.OUTPUT_BUFFER}
    return b"".join(
        skycodec.encode_sequence(frames, bpp=SMALL.bpp, rate_control="zones", engine="model", **options)
    )


@pytest.mark.hardware
def test_the_serial_port_hears_what_encode_makes_of_the_cameras_frames():
    frames = [scene(48, 64, bits=design.BITS, seed=seed) for seed in range(2)]
    assert bench.listen(SMALL, frames, optimise="-O0") == encoded(frames)


@pytest.mark.hardware
def test_the_switch_chooses_the_pattern():
    y, x = np.indices((48, 64))
    heard = bench.listen(SMALL, [], pattern_frames=2, optimise="-O0")
    assert heard.startswith(encoded([pattern(x, y, number).astype(np.uint16) for number in range(2)]))


def test_every_port_has_its_pins():
    ports = design.Downlink.__annotations__
    assert {name: member.shape for name, member in ports.items()} == {
        name: len(sites) for name, sites in board.PINS.items()
    }


def test_a_frame_rate_that_the_clock_cannot_carry_is_refused():
    with pytest.raises(skycodec.Error, match="too few for its pixels"):
        design.Settings(fps=100)
