"""What stands around the core. None of it depends on the board."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from skycodec_hw.axi import AXI_LITE, packet_signature, video_signature


class SetUp(wiring.Component):
    """Makes a fixed list of register writes after reset, in place of a processor."""

    axi: Out(AXI_LITE)
    done: Out(1)

    def __init__(self, writes: Sequence[tuple[int, int]]) -> None:
        self._addresses, self._values = zip(*writes, strict=True)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axi, index, waiting = self.axi, Signal(range(len(self._values) + 1)), Signal()
        m.d.comb += [
            self.done.eq(index == len(self._values)),
            axi.awaddr.eq(Array(self._addresses)[index]),
            axi.wdata.eq(Array(self._values)[index]),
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


class CameraPort(wiring.Component):
    """A parallel camera in the domain `camera`, as AXI4-Stream video in `sync`.

    A pixel counts while `frame_valid` and `line_valid` are high. `overflow` is high for good once one was lost.
    """

    def __init__(self, bits: int, depth: int = 1024) -> None:
        self._depth = depth
        pins = {"frame_valid": In(1), "line_valid": In(1), "data": In(bits)}
        super().__init__(pins | {"video": Out(video_signature(bits)), "overflow": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        video, bits = self.video, len(self.data)
        m.submodules.fifo = fifo = AsyncFIFO(
            width=bits + 2, depth=self._depth, w_domain="camera", r_domain="sync"
        )
        # Two stages, since only the clock after a pixel tells whether it was its line's last.
        in_frame, newer_valid, older_valid = Signal(init=1), Signal(), Signal()
        newer, older, first, lost = Signal(bits), Signal(bits), Signal(), Signal()
        m.d.camera += [
            in_frame.eq(self.frame_valid),
            newer_valid.eq(self.frame_valid & self.line_valid),
            newer.eq(self.data),
            older_valid.eq(newer_valid),
            older.eq(newer),
        ]
        with m.If(~in_frame):
            m.d.camera += first.eq(1)
        with m.Elif(older_valid):
            m.d.camera += first.eq(0)
        with m.If(older_valid & ~fifo.w_rdy):
            m.d.camera += lost.eq(1)
        m.submodules.lost = FFSynchronizer(lost, self.overflow)
        m.d.comb += [
            fifo.w_en.eq(older_valid),
            fifo.w_data.eq(Cat(older, first, ~newer_valid)),
            Cat(video.tdata, video.tuser, video.tlast).eq(fifo.r_data),
            video.tvalid.eq(fifo.r_rdy),
            fifo.r_en.eq(video.tready),
        ]
        return m


def pattern(x: Any, y: Any, frame: Any) -> Any:
    """The test pattern, for integers, arrays or signals: a ramp that drifts, under a fixed texture."""
    return (((x + y + 4 * frame) & 0x3FF) << 3) + ((x ^ y) & 0xFF)


class Pattern(wiring.Component):
    """Sends `pattern` while `enable` is high, a line every `line_clocks`, with `blank_lines` between frames."""

    def __init__(self, bits: int, width: int, height: int, line_clocks: int, blank_lines: int) -> None:
        self._size, self._period = (width, height), (line_clocks, height + blank_lines)
        super().__init__({"enable": In(1), "video": Out(video_signature(bits))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        (width, height), (line_clocks, lines), video = self._size, self._period, self.video
        x, y, frame = Signal(range(line_clocks)), Signal(range(lines)), Signal(8)
        with m.If(video.tready | ~video.tvalid):
            m.d.sync += [
                video.tvalid.eq(self.enable & (x < width) & (y < height)),
                video.tdata.eq(pattern(x, y, frame)),
                video.tuser.eq((x == 0) & (y == 0)),
                video.tlast.eq(x == width - 1),
            ]
            with m.If(self.enable):
                m.d.sync += x.eq(Mux(x == line_clocks - 1, 0, x + 1))
                with m.If(x == line_clocks - 1):
                    m.d.sync += [y.eq(Mux(y == lines - 1, 0, y + 1)), frame.eq(frame + (y == lines - 1))]
        return m


class Serialiser(wiring.Component):
    """The kept bytes of each beat, one by one."""

    def __init__(self, bits: int) -> None:
        super().__init__({"packets": In(packet_signature(bits)), "o": Out(stream.Signature(8))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        packets, place = self.packets, Signal(range(len(self.packets.tkeep)))
        is_last = ~packets.tkeep[1:].bit_select(place, 1)
        m.d.comb += [
            self.o.valid.eq(packets.tvalid),
            self.o.payload.eq(packets.tdata.word_select(place, 8)),
            packets.tready.eq(self.o.ready & is_last),
        ]
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += place.eq(Mux(is_last, 0, place + 1))
        return m


class Uart(wiring.Component):
    """Sends 8N1 with no pause between bytes. `baud` need not divide the clock: each edge is within a clock."""

    i: In(stream.Signature(8))
    tx: Out(1, init=1)

    def __init__(self, clock_hz: int, baud: int) -> None:
        self._step = round(2**20 * baud / clock_hz)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        phase, tick = Signal(20), Signal()
        # What follows the bit on the line: the data, and the stop bit, whose leaving empties it.
        following = Signal(9)
        m.d.sync += Cat(phase, tick).eq(phase + self._step)
        m.d.comb += self.i.ready.eq(tick & (following == 0))
        with m.If(self.i.ready & self.i.valid):
            m.d.sync += [self.tx.eq(0), following.eq(Cat(self.i.payload, 1))]
        with m.Elif(tick & (following != 0)):
            m.d.sync += Cat(self.tx, following).eq(following)
        return m
