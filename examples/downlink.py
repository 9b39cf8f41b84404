"""The `dct` core inside another Amaranth design: a camera in, a byte-wide radio link out, and no processor.

Run it with `python examples/downlink.py`. It simulates one frame and decodes what the radio got.
"""

from typing import Any

import numpy as np
from amaranth import Array, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

import skycodec
from skycodec_hw.axi import AXI_LITE, video_signature
from skycodec_hw.core import Core
from skycodec_hw.dct import Config
from skycodec_model.dct import parameters
from skycodec_model.header import Header
from skycodec_model.scenes import scene


class SetUp(wiring.Component):
    """Makes a fixed list of register writes after reset."""

    axi: Out(AXI_LITE)
    done: Out(1)

    def __init__(self, writes: list[tuple[int, int]]) -> None:
        self.addresses, self.values = zip(*writes, strict=True)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axi, index, waiting = self.axi, Signal(range(len(self.values) + 1)), Signal()
        m.d.comb += [
            self.done.eq(index == len(self.values)),
            axi.awaddr.eq(Array(self.addresses)[index]),
            axi.wdata.eq(Array(self.values)[index]),
            axi.wstrb.eq(0b1111),
            axi.awvalid.eq(~self.done & ~waiting),
            axi.wvalid.eq(axi.awvalid),
            axi.bready.eq(1),
        ]
        # The core takes address and data in the same cycle.
        with m.If(axi.awvalid & axi.awready):
            m.d.sync += waiting.eq(1)
        with m.If(axi.bvalid):
            m.d.sync += [waiting.eq(0), index.eq(index + 1)]
        return m


class Downlink(wiring.Component):
    """Compresses frames of one size at one step. The camera must wait for `ready`."""

    camera: In(video_signature(16))
    radio: Out(stream.Signature(8))
    ready: Out(1)

    def __init__(self, width: int, height: int, step: float) -> None:
        self.core = Core(Config(bits=16, max_width=width, version=1))
        header = parameters.configure(Header(codec="dct", width=width, height=height))
        registers = self.core.registers
        quality = parameters.quality(header, step)
        self.set_up = SetUp(registers.frame_writes(header) + registers.quality_writes(header, quality))
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = self.core
        m.submodules.set_up = self.set_up
        wiring.connect(m, self.set_up.axi, self.core.s_axil)
        wiring.connect(m, wiring.flipped(self.camera), self.core.s_axis)

        # This core's bus is one word wide and packets are whole words, so `tkeep` is always full.
        packets, byte = self.core.m_axis, Signal(range(4))
        m.d.comb += [
            self.ready.eq(self.set_up.done),
            self.radio.payload.eq(packets.tdata.word_select(byte, 8)),
            self.radio.valid.eq(packets.tvalid),
            packets.tready.eq(self.radio.ready & byte.all()),
        ]
        with m.If(self.radio.valid & self.radio.ready):
            m.d.sync += byte.eq(byte + 1)
        return m


def transmit(image: Any, step: float) -> bytes:
    """What the radio gets for one frame."""
    height, width = image.shape
    design, received = Downlink(width, height, step), bytearray()

    async def camera(ctx: Any) -> None:
        await ctx.tick().until(design.ready)
        for (y, x), sample in np.ndenumerate(image):
            beat = {"tdata": int(sample), "tuser": x == y == 0, "tlast": x == width - 1, "tvalid": 1}
            for name, value in beat.items():
                ctx.set(getattr(design.camera, name), value)
            await ctx.tick().until(design.camera.tready)
        ctx.set(design.camera.tvalid, 0)

    async def radio(ctx: Any) -> None:
        ctx.set(design.radio.ready, 1)
        await ctx.tick().until(design.ready)
        silence = 0
        while silence < 2 * image.size:
            _, _, valid, byte = await ctx.tick().sample(design.radio.valid, design.radio.payload)
            silence = 0 if valid else silence + 1
            received.extend([byte] * valid)

    simulator = Simulator(design)
    simulator.add_clock(1e-8)
    simulator.add_testbench(camera)
    simulator.add_testbench(radio)
    simulator.run()
    return bytes(received)


if __name__ == "__main__":
    picture = scene(16, 16)
    data = transmit(picture, step=64)
    error = np.abs(skycodec.decode(data).astype(int) - picture).max()
    print(f"{picture.nbytes} bytes went as {len(data)}, with a peak error of {error}")
