"""What a host and a camera do to a core, and what must come back, as a list of steps.

A step is a method's name and its arguments. The cocotb driver, the compiled harness and the exported Verilog
bench all carry out the same steps.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from skycodec_hw.config import CoreConfig
from skycodec_hw.registers import ERRORS, TABLE_BASE, Control, RegisterMap, Status, Writes
from skycodec_model.header import NO_STAMP
from skycodec_model.meter import activities
from skycodec_model.signature import stamp

from .drivers.wire import Beats, Sent
from .frames import Frame, Rerun, expected_packets, reference, video

#: Status bits that mean a frame's END is marked as faulty.
FRAME_FAULTS = Status.SHORT_LINE | Status.LONG_LINE | Status.EARLY_START | Status.LOST_BITS


@dataclass
class Mangled(Frame):
    """A frame that the camera sends wrongly, as `beats`. `image` is what the core should make of them."""

    beats: Beats
    status: Status


class Script:
    """Steps that start from a core just out of reset."""

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        self.registers = RegisterMap(config)
        self.steps: list[tuple[Any, ...]] = []
        self.reset()

    def step(self, method: str, *arguments: Any) -> None:
        self.steps.append((method, *arguments))

    def reset(self) -> None:
        self.step("reset")
        self._number = self.picture_id = 0
        #: What the next frame's header has as its time.
        self.timestamp: int | None = None
        self._held = {each.address: each.reset for each in self.registers if each.access == "rw"}
        self._table: Writes = []
        self._packets: list[Sent] = []
        self._counts: list[int] = []
        self._activities: list[int] = []
        self._errors = Status(0)

    def stall(self, gap: float, stall: float) -> None:
        self.step("stall", gap, stall)

    def write(self, name: str, value: int) -> None:
        self.write_all([(self.registers[name].address, int(value))])

    def write_all(self, writes: Writes) -> None:
        """Write what is not already there."""
        for address, value in writes:
            if self._held.get(address) != value:
                self.step("write", address, value)
            if address in self._held:
                self._held[address] = value

    def expect(self, name: str, value: int, mask: int = 0xFFFFFFFF) -> None:
        self.step("expect", self.registers[name].address, int(value), int(mask))

    def expect_errors(self, errors: Status) -> None:
        """Exactly these error bits are set; clear them."""
        self.expect("status", errors, ERRORS)
        if errors:
            self.write("status", errors)

    def wait(self, status: Status) -> None:
        self.write("irq_enable", status)
        self.step("wait_irq")

    def set_up(self, frame: Frame) -> None:
        self.write_all(self.registers.frame_writes(frame.header))

    def commit(self, frame: Frame, zone: int) -> None:
        """Commit a zone's quality. A table that has not changed is not written again."""
        writes = self.registers.quality_writes(frame.header, frame.qualities[zone])
        table = [write for write in writes if write[0] >= TABLE_BASE]
        self.wait(Status.COMMIT_READY)
        self.write_all([write for write in writes if write[0] < TABLE_BASE or table != self._table])
        self._table = table

    def send(self, frame: Frame, announced_height: int | None = None) -> None:
        """Queue a frame for the camera, and note what must come of it in the version that the core writes.

        `announced_height` is what HEIGHT holds, if the frame will be ended short of it.
        """
        header = self.config.as_written(frame.header)
        status = frame.status if isinstance(frame, Mangled) else Status(0)
        self.step("send", frame.beats if isinstance(frame, Mangled) else video(self.config, frame.image, -1))
        if isinstance(frame, Rerun):
            coded = frame.coded
        else:
            coded = reference(self.config).encode(frame.image, header, frame.qualities)
        known = NO_STAMP
        if header.version > 1:
            times = {"timestamp": self.timestamp, "announced_height": announced_height}
            known = stamp(frame.image, header.bits, lossless=coded.lossless, **times)
        fault = bool(status & FRAME_FAULTS)
        self._packets += expected_packets(header, coded, self.picture_id, fault=fault, stamp=known)
        self._counts += coded.counts
        if self._held[self.registers["control"].address] & Control.METER:
            self._activities += activities(frame.image, frame.header)
        self._errors |= status
        self._number += 1
        self.picture_id += 1

    def flush(self) -> None:
        """End the frame with the lines that were sent."""
        control = self.registers["control"].address
        self.step("wait_sent")
        self.step("write", control, self._held[control] | Control.FLUSH)

    def read_count(self) -> None:
        self.wait(Status.ZONE_READY)
        self.expect("zone_bytes", self._counts.pop(0))

    def read_activity(self) -> None:
        high, low = divmod(self._activities.pop(0), 2**32)
        self.wait(Status.ACTIVITY_READY)
        self.expect("activity_high", high)
        self.expect("activity", low)

    def receive(self) -> None:
        """Check the packets of all that was sent."""
        self.step("receive", self._packets)
        self._packets = []
        self.step("wait_sent")
        self.wait(Status.IDLE)
        self.expect("frame_number", self._number)

    def finish(self) -> None:
        """Check the remaining counts, the packets and the status."""
        while self._counts:
            self.read_count()
        self.receive()
        self.expect_errors(self._errors)
        self._errors = Status(0)
        self.expect("zone_bytes", 0)
        self.expect("activity", 0)

    def code(self, frames: Sequence[Frame]) -> None:
        """Code frames back to back: free-running if they have one header and one quality, else paced."""
        first = frames[0]
        if all(
            f.header == first.header and all(q == first.qualities[0] for q in f.qualities) for f in frames
        ):
            self.write("control", Control.ENABLE)
            self.set_up(first)
            self.commit(first, 0)
            for frame in frames:
                self.send(frame)
        else:
            self._code_paced(frames)
        self.finish()

    def _code_paced(self, frames: Sequence[Frame]) -> None:
        """Each zone's commit waits for its activity, and for the count that a rate controller would use."""
        self.write("control", Control.ENABLE | Control.PACED | Control.METER)
        committed = 0
        for _, group in itertools.groupby(frames, lambda frame: frame.header):
            run = list(group)
            # Once the last zone has taken its quality, its frame has started and the settings are free.
            self.wait(Status.COMMIT_READY)
            self.set_up(run[0])
            for frame in run:
                self.send(frame)
            for frame in run:
                for zone in range(frame.header.zones):
                    if committed >= self.config.DELAY_ZONES:
                        self.read_count()
                    if self.config.METERS_AHEAD:
                        self.read_activity()
                    self.commit(frame, zone)
                    if not self.config.METERS_AHEAD:
                        self.read_activity()
                    committed += 1
