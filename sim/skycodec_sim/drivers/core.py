"""A camera, a sink and a host for a whole core, on cocotbext-axi. Its methods mirror those of `Harness`."""

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, First, RisingEdge, Timer
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

from .wire import PATIENCE, TLAST, TUSER, Beats, Sent, first_difference

PERIOD_NS = 10


class Host:
    """Drives the ports of a core. Packets are collected in the background until `receive` asks for them."""

    def __init__(self, dut: Any, seed: int = 0) -> None:
        self.dut, self.rng = dut, random.Random(seed)
        dut.aresetn.value = 0
        Clock(dut.aclk, PERIOD_NS, "ns").start(start_high=False)
        clocking = {"clock": dut.aclk, "reset": dut.aresetn, "reset_active_level": False}
        self.camera = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), **clocking, byte_lanes=1)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), **clocking)
        self.registers = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), **clocking)

    def _pauses(self, chance: float) -> Iterator[bool]:
        return (self.rng.random() < chance for _ in itertools.count())

    async def reset(self) -> None:
        """Reset the core for one clock, and forget what was queued for it or came from it."""
        self.camera.clear()
        self._unsent = Beats(b"", b"")
        self.dut.aresetn.value = 0
        await RisingEdge(self.dut.aclk)
        self.dut.aresetn.value = 1
        self.sink.clear()
        await RisingEdge(self.dut.aclk)

    async def stall(self, gap: float, stall: float) -> None:
        """Set the chances, per cycle, of a gap in the input and of a stall of the output."""
        write, read = self.registers.write_if, self.registers.read_if
        channels = (write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel)
        lite = min(gap, stall, 0.3)
        for end, chance in ((self.camera, gap), (self.sink, stall), *((each, lite) for each in channels)):
            end.set_pause_generator(self._pauses(chance) if chance else None)
            end.pause = False

    async def idle(self, cycles: int) -> None:
        await ClockCycles(self.dut.aclk, cycles)

    async def write(self, address: int, value: int, accepted: bool = True, size: int = 4) -> None:
        """Write the low `size` bytes of a register, and check the response."""
        answer = await self._patiently(self.registers.write(address, value.to_bytes(size, "little")))
        wanted = AxiResp.OKAY if accepted else AxiResp.SLVERR
        assert answer.resp == wanted, f"writing {value:#x} to {address:#05x} gave {answer.resp.name}"

    async def read(self, address: int) -> int:
        return await self._patiently(self.registers.read_dword(address))

    async def expect(self, address: int, value: int, mask: int = 0xFFFFFFFF) -> None:
        found = await self.read(address) & mask
        assert found == value, f"register {address:#05x} reads {found:#x} but should read {value:#x}"

    async def wait_irq(self) -> None:
        if not self.dut.irq.value:
            await self._patiently(RisingEdge(self.dut.irq))

    async def send(self, beats: Beats) -> None:
        """Queue beats for the camera. It sends whole lines, so any after the last `tlast` wait for more."""
        beats = self._unsent + beats
        words, start = beats.words(), 0
        for end in (index + 1 for index, marks in enumerate(beats.marks) if marks & TLAST):
            user = [marks & TUSER for marks in beats.marks[start:end]]
            self.camera.send_nowait(AxiStreamFrame(words[start:end], tuser=user))
            start = end
        self._unsent = beats[start:]

    async def wait_sent(self) -> None:
        """Wait until the core has taken every queued beat."""
        await self._patiently(self.camera.wait())

    async def next_packet(self) -> Sent:
        return self._packet(await self._patiently(self.sink.recv(compact=False)))

    async def receive(self, expected: Sequence[Sent]) -> None:
        """Check that exactly these packets have come, or come now."""
        got: list[Sent] = []
        try:
            while len(got) < len(expected):
                got.append(await self.next_packet())
        except TimeoutError:
            pass
        while not self.sink.empty():
            got.append(await self.next_packet())
        difference = first_difference(got, expected, self.sink.byte_lanes)
        assert not difference, difference

    def _packet(self, frame: AxiStreamFrame) -> Sent:
        size = sum(frame.tkeep)
        assert all(frame.tkeep[:size]), "tkeep has a gap"
        assert len(frame.tkeep) - size < self.sink.byte_lanes, "a beat has no bytes"
        assert len(set(frame.tdest)) == 1, "tdest changed inside a packet"
        return Sent(bytes(frame.tdata[:size]), frame.tdest[0])

    async def _patiently(self, awaitable: Any) -> Any:
        """Wait for as long as lines go in or packets come out."""

        async def wait() -> Any:
            return await awaitable

        task = cocotb.start_soon(wait())
        while not task.done():
            progress = self.camera.count(), self.sink.count()
            await First(task.complete, Timer(PATIENCE * PERIOD_NS, "ns"))
            if not task.done() and progress == (self.camera.count(), self.sink.count()):
                task.cancel()
                raise TimeoutError(f"the core is stuck: nothing moved for {PATIENCE} cycles")
        return task.result()
