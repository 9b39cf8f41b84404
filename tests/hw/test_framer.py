import random

import numpy as np
import pytest

from skycodec_hw.framer import Framer
from skycodec_hw.registers import Status
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.drivers.wire import TLAST, TUSER
from skycodec_sim.frames import video
from skycodec_sim.loopback import Lines
from skycodec_sim.script import Mangled
from skycodec_sim.stimulus import another, mangle, possible_faults, random_frame

CONFIG = Lines(bits=12, max_width=16, lanes=4, bus=128)
LATENCY = 5


def well_formed(frame, lanes=CONFIG.lanes):
    header = frame.header
    samples = (frame.image.astype(np.int64) - (not header.signed) * 2 ** (header.bits - 1)) >> header.shift
    for y, line in enumerate(samples):
        for x in range(0, header.width, lanes):
            pixels, ends_line = line[x : x + lanes], x + lanes >= header.width
            ends_frame = ends_line and y == header.height - 1
            yield {
                "pixels": pixels,
                "keep": 2 ** len(pixels) - 1,
                "first": x == y == 0,
                "end_of_line": ends_line,
                "end_of_zone": ends_frame or (ends_line and (y + 1) % header.zone_lines == 0),
                "end_of_frame": ends_frame,
            }


def case(name, frames):
    beats, faults = [], []
    for frame in frames:
        sent = frame.beats if isinstance(frame, Mangled) else video(CONFIG, frame.image, filler=0xAAA)
        for word, marks in zip(sent.words(), sent.marks, strict=True):
            beats.append({"samples": word, "user": bool(marks & TUSER), "last": bool(marks & TLAST)})
        faults.append(isinstance(frame, Mangled) and frame.status != Status.STRAY_PIXELS)
    outputs = {"o": [beat for frame in frames for beat in well_formed(frame)], "ended": faults}
    static = {"frame": CONFIG.frame_values(frames[0].header), "gate.admit": 1, "gate.restart": 1}
    return Case(name, {"i": beats}, outputs, static, [{}, {}, {"gate.restart": 0}])


@pytest.mark.hardware
def test_frames_come_out_well_formed_at_one_beat_per_clock():
    rng = random.Random(0)
    clean, faulty = [], []
    for width, height in ((1, 1), (4, 17), (5, 2), (14, 33), (15, 1), (16, 16)):
        frame = random_frame(rng, CONFIG, width, height, zone=1)
        clean.append(case(f"{width}x{height}", [frame, another(rng, frame, "white"), another(rng, frame)]))
        for fault in possible_faults(CONFIG, frame.header) * (height < 30):
            faulty.append(case(f"{width}x{height} {fault.name}", [mangle(rng, CONFIG, frame, fault), frame]))
    cycles = run_streams(Framer(CONFIG), clean + faulty, uncovered=["framer: bad setting"])
    assert all(cycles[each.name] == len(each.inputs["i"]) + LATENCY for each in clean)
