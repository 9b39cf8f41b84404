"""Drives any number of streams with random gaps and stalls, and records what comes out."""

import random
from typing import Any

import cocotb
from cocotb.triggers import Timer

from .job import load_job, report

#: Cycles to watch for beats beyond the expected ones.
AFTERMATH = 40


class _Port:
    def __init__(self, dut: Any, name: str) -> None:
        self.name = name
        self.valid, self.ready = getattr(dut, f"{name}_valid"), getattr(dut, f"{name}_ready")
        self.payload = getattr(dut, f"{name}_payload", None)  # An empty payload has no port.


class Source(_Port):
    """Offers beats, and garbage between them."""

    def __init__(self, dut: Any, name: str, beats: list[int], rng: random.Random) -> None:
        super().__init__(dut, name)
        self.beats, self.rng = beats, rng
        self.sent, self.offering = 0, False
        self.valid.value = 0

    @property
    def finished(self) -> bool:
        return self.sent == len(self.beats)

    def drive(self, gap: float) -> None:
        if self.offering:
            return
        self.offering = self.sent < len(self.beats) and self.rng.random() >= gap
        self.valid.value = self.offering
        if self.payload is not None:
            garbage = self.rng.getrandbits(len(self.payload))
            self.payload.value = self.beats[self.sent] if self.offering else garbage

    def sample(self) -> bool:
        moved = self.offering and bool(self.ready.value)
        if moved:
            self.sent += 1
            self.offering = False
        return moved


class Sink(_Port):
    """Collects beats, and checks that a stalled one is held."""

    def __init__(self, dut: Any, name: str, expected: int, rng: random.Random) -> None:
        super().__init__(dut, name)
        self.expected, self.rng = expected, rng
        self.beats: list[int] = []
        self.stalled: int | None = None
        self.accepting = False
        self.violation = ""
        self.ready.value = 0

    @property
    def finished(self) -> bool:
        return len(self.beats) == self.expected

    def drive(self, stall: float) -> None:
        self.accepting = self.rng.random() >= stall
        self.ready.value = self.accepting

    def sample(self) -> bool:
        beat = None
        if self.valid.value:
            beat = 0 if self.payload is None else int(self.payload.value)
        if self.stalled is not None and beat != self.stalled and not self.violation:
            self.violation = f"beat {len(self.beats)} of {self.name} changed or was withdrawn while stalled"
        self.stalled = None if self.accepting else beat
        if beat is None or not self.accepting:
            return False
        self.beats.append(beat)
        return True


async def _run(dut: Any, run: dict[str, Any], patience: int) -> dict[str, Any]:
    half = Timer(5, "ns")
    rng = random.Random(run["seed"])
    sources = [Source(dut, name, beats, rng) for name, beats in run["inputs"].items()]
    sinks = [Sink(dut, name, count, rng) for name, count in run["outputs"].items()]
    for writes in run["setup"]:
        for name, value in writes.items():
            getattr(dut, name).value = value
        for level in (0, 1):
            dut.clk.value = level
            await half

    cycle = last_move = 0
    while True:
        dut.clk.value = 0
        for source in sources:
            source.drive(run["gap"])
        for sink in sinks:
            sink.drive(0 if sink.name in run["unstallable"] else run["stall"])
        await half
        cycle += 1
        ports: list[Source | Sink] = [*sources, *sinks]
        if sum(port.sample() for port in ports):
            last_move = cycle
        dut.clk.value = 1
        await half
        quiet = cycle - last_move
        if quiet > patience or any(len(sink.beats) > sink.expected for sink in sinks):
            break
        if quiet > AFTERMATH and all(port.finished for port in ports):
            break
    return {
        "cycles": last_move,
        "sent": {source.name: source.sent for source in sources},
        "beats": {sink.name: sink.beats for sink in sinks},
        "violations": [sink.violation for sink in sinks if sink.violation],
    }


@cocotb.test()
async def streams(dut: Any) -> None:
    job = load_job()
    results = [await _run(dut, run, job["patience"]) for run in job["runs"]]
    report(results=results, covered=int(dut.covered.value))
