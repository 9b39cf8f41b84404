"""The whole-core regression. Each scenario adds to a script, for any codec and configuration."""

import random
from collections.abc import Callable

from skycodec_hw.registers import ACTIVITY_DEPTH, ADDRESS_BITS, COUNT_DEPTH, Control, Status
from skycodec_model.header import OPEN_HEIGHT

from .frames import Frame, video
from .script import Mangled, Script
from .stimulus import another, mangle, possible_faults, random_frame, steady

Scenario = Callable[[Script, random.Random], None]
SCENARIOS: dict[str, Scenario] = {}


def scenario(function: Scenario) -> Scenario:
    SCENARIOS[function.__name__] = function
    return function


def _zone_lines(script: Script) -> int:
    return 16 * script.config.fixed().get("zone", 1)


@scenario
def registers(script: Script, rng: random.Random) -> None:
    """Reset values, reading back, and every kind of refused write."""
    script.stall(0.3, 0.3)
    for register in script.registers:
        script.expect(register.name, register.reset)
    script.step("expect", 2**ADDRESS_BITS - 4, 0)
    script.step("write", 0x03C, 0, False)
    for register in script.registers:
        value = register.reset
        if register.access in ("rw", "live"):
            value = rng.getrandbits(register.width) & ~(Control.FLUSH.value * (register.name == "CONTROL"))
            script.write(register.name, value)
        if register.access == "fixed":
            script.write(register.name, value)
        if register.access in ("const", "ro", "fixed"):
            script.step("write", register.address, value ^ 1, False)
        elif register.access != "w1c" and register.width < 32:
            script.step("write", register.address, 1 << rng.randrange(register.width, 32), False)
        if register.access in ("rw", "live"):
            script.step("write", register.address, 1, False, 2)
            script.expect(register.name, value)
    script.expect_errors(Status.REFUSED_WRITE)
    script.expect_errors(Status(0))


@scenario
def extremes_back_to_back(script: Script, rng: random.Random) -> None:
    """Alternating black and white, full-range noise, and last a flat frame whose run must flush unaided."""
    frame = steady(random_frame(rng, script.config, 16, 16, bits=script.config.bits, shift=0))
    script.code(
        [another(rng, frame, content) for content in ("checker", "white", "noise", "impulses", "black")]
    )


@scenario
def smallest_and_widest(script: Script, rng: random.Random) -> None:
    """Line buffers at their tightest and fullest, with new settings for every frame."""
    lanes, widest = script.config.lanes, script.config.max_width
    sizes = ((1, 1), (1, 19), (2, 2), (lanes + 1, 9), (widest, 3), (max(widest - 1, 1), 1))
    script.code([random_frame(rng, script.config, *size) for size in sizes])
    single = steady(random_frame(rng, script.config, 1, 1))
    script.code([another(rng, single) for _ in range(4)])


@scenario
def gaps_and_stalls(script: Script, rng: random.Random) -> None:
    """The bytes do not depend on timing."""
    frame = steady(random_frame(rng, script.config, 13, 18))
    for gap, stall in ((0.7, 0.0), (0.0, 0.7), (0.3, 0.3)):
        script.stall(gap, stall)
        script.code([frame])


@scenario
def quality_per_zone(script: Script, rng: random.Random) -> None:
    """A paced loop across two frames, then a commit in mid-frame that stays in force."""
    frame = random_frame(rng, script.config, 9, 2 * _zone_lines(script) + 3, "terrain", zone=1)
    script.stall(0.1, 0.1)
    script.code([frame, another(rng, frame)])
    first, second, *rest = frame.qualities
    frame = Frame(frame.image, frame.header, [first, second, *[second] * len(rest)])
    script.write("control", Control.ENABLE | Control.PACED)
    script.commit(frame, 0)
    script.step("write", script.registers["commit"].address, 1, False)
    script.expect_errors(Status.REFUSED_WRITE)
    script.send(frame)
    script.commit(frame, 1)
    script.write("control", Control.ENABLE)
    script.finish()


@scenario
def camera_faults(script: Script, rng: random.Random) -> None:
    """Each fault sets its own status bit, marks its own frame, and leaves the next frame intact."""
    config = script.config
    frame = steady(random_frame(rng, config, 3 * config.lanes - 1, 5, bits=max(config.bits - 1, 8), shift=1))
    script.stall(0.2, 0.2)
    for fault in possible_faults(config, frame.header):
        script.code([mangle(rng, config, frame, fault), another(rng, frame)])


@scenario
def bad_settings(script: Script, rng: random.Random) -> None:
    """A frame under invalid settings is dropped and reported, and a disabled core holds the camera."""
    config = script.config
    frame = steady(random_frame(rng, config, 5, 3))
    wrong = {"width": (0, config.max_width + 1), "height": (0,), "zone": (0,), "bits": (7,), "itemsize": (3,)}
    for name, values in wrong.items():
        register = script.registers[name]
        for value in values:
            if register.access == "rw" and not value >> register.width:
                script.set_up(frame)
                script.write(name, value)
                script.step("send", video(config, frame.image))
                script.wait(Status.BAD_SETTING)
                script.step("wait_sent")
                script.expect_errors(Status.BAD_SETTING)
    script.write("control", 0)
    script.send(frame)
    script.set_up(frame)
    script.commit(frame, 0)
    script.expect("status", Status.IDLE, Status.IDLE | Status.FRAME_STARTED | Status.FRAME_DONE)
    script.write("control", Control.ENABLE)
    script.finish()
    script.expect(
        "status", Status.FRAME_STARTED | Status.FRAME_DONE, Status.FRAME_STARTED | Status.FRAME_DONE
    )


@scenario
def unread_counts(script: Script, rng: random.Random) -> None:
    """A host that reads no counts does not stop the core. The oldest are kept, and the loss is reported."""
    frame = steady(random_frame(rng, script.config, 1, _zone_lines(script) * COUNT_DEPTH + 1, zone=1))
    script.set_up(frame)
    script.commit(frame, 0)
    script.send(frame)
    script.receive()
    script.expect_errors(Status.COUNT_LOST)
    for _ in range(COUNT_DEPTH):
        script.read_count()
    script.expect("zone_bytes", 0)


@scenario
def unread_activities(script: Script, rng: random.Random) -> None:
    """No activity is lost: the input waits for a slow host, and goes on when the meter is switched off."""
    zones = 2 * ACTIVITY_DEPTH + 4
    frame = steady(random_frame(rng, script.config, 2, _zone_lines(script) * (zones - 1) + 1, zone=1))
    script.write("control", Control.ENABLE | Control.METER)
    script.set_up(frame)
    script.commit(frame, 0)
    script.send(frame)
    for _ in range(ACTIVITY_DEPTH - 2):
        script.read_count()
    script.step("idle", 2000)
    script.expect("status", Status.ACTIVITY_READY, Status.ACTIVITY_READY | Status.FRAME_DONE)
    for _ in range(ACTIVITY_DEPTH):
        script.read_activity()
    script.write("control", Control.ENABLE)
    script.finish()


@scenario
def identity_and_time(script: Script, rng: random.Random) -> None:
    """The identity counts on from what the host wrote, and a stopped clock gives the host's own timestamp."""
    if script.config.version == 1:
        return
    frame = steady(random_frame(rng, script.config, 5, 9))
    script.picture_id, script.timestamp = 2**32 - 1, rng.getrandbits(64)
    script.write("picture_id", script.picture_id)
    script.write("time_low", script.timestamp % 2**32)
    script.write("time_high", script.timestamp >> 32)
    script.write("timestamped", 1)
    script.code([frame, another(rng, frame)])
    script.expect("picture_id", 1)


@scenario
def strips(script: Script, rng: random.Random) -> None:
    """FLUSH ends a frame after any line, and does nothing between frames. A new `tuser` ends an open frame."""
    config = script.config
    if config.version == 1:
        return
    script.flush()
    for width, height, announced in (
        (1, 1, 2),
        (7, 5, OPEN_HEIGHT),
        (2, 8, 9),
        (9, 16, 100),
        (3, 19, OPEN_HEIGHT),
    ):
        frame = steady(random_frame(rng, config, width, height, zone=1))
        script.stall(rng.choice((0, 0.5)), rng.choice((0, 0.5)))
        script.set_up(frame)
        script.write("height", announced)
        script.commit(frame, 0)
        for _ in range(1 + (announced == OPEN_HEIGHT)):
            script.send(another(rng, frame), announced)
        script.flush()
        script.finish()
        script.expect("control", Control.ENABLE)


def stop_in_mid_line(script: Script, rng: random.Random) -> None:
    """FLUSH pads a line that the camera never finishes. The camera of cocotb sends only whole lines."""
    config = script.config
    frame = steady(random_frame(rng, config, 2 * config.lanes, 3))
    frame.image[-1, config.lanes :] = 0
    beats = video(config, frame.image)[:-1]
    script.set_up(frame)
    script.write("height", 50)
    script.commit(frame, 0)
    script.send(Mangled(frame.image, frame.header, frame.qualities, beats, Status.SHORT_LINE), 50)
    script.flush()
    script.finish()


@scenario
def shedding(script: Script, rng: random.Random) -> None:
    """With SHED and a stopped sink, frames that find no room are dropped whole, and leave a gap in the identities."""
    config = script.config
    if config.version == 1:
        return
    frame = steady(random_frame(rng, config, 2, 1))
    script.write("control", Control.ENABLE | Control.SHED)
    script.set_up(frame)
    script.commit(frame, 0)
    script.stall(0, 1)
    for _ in range(config.frames_inside):
        script.send(another(rng, frame))
    for _ in range(3):
        script.step("send", video(config, frame.image))
    script.step("wait_sent")
    script.step("idle", 20)
    script.expect("frames_dropped", 3)
    script.expect_errors(Status.FRAME_DROPPED)
    script.picture_id += 3
    script.stall(0, 0)
    script.finish()
    script.code([frame])


@scenario
def reset_in_mid_frame(script: Script, rng: random.Random) -> None:
    """A reset of one clock, with the pipeline busy or jammed, is followed by a correct frame."""
    for stall in (0.0, 0.9):
        interrupt(script, steady(random_frame(rng, script.config, 16, 24)), rng.randint(100, 500), stall)
        script.code([steady(random_frame(rng, script.config, 11, 10))])


def interrupt(script: Script, frame: Frame, cycles: int, stall: float) -> None:
    """Start a frame, and reset the core after so many cycles."""
    script.write("control", Control.ENABLE)
    script.set_up(frame)
    script.commit(frame, 0)
    script.stall(0.0, stall)
    script.step("send", video(script.config, frame.image))
    script.step("idle", cycles)
    script.reset()
    script.stall(0.0, 0.0)
