"""Turns whatever a camera sends into well-formed frames of samples."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import ZONE_MULTIPLE

from .config import CoreConfig
from .control import GATE
from .cover import cover
from .datapath import pixel_layout, sample_shape
from .streams import Skid, chain, fire

FAULTS = data.StructLayout(
    dict.fromkeys(("short_line", "long_line", "early_start", "stray_pixels", "lost_bits", "bad_setting"), 1)
)
_MARKS = data.StructLayout(dict.fromkeys(("first", "end_of_line", "end_of_zone", "end_of_frame", "fault"), 1))


def video_layout(config: CoreConfig) -> data.StructLayout:
    """A beat from the camera."""
    samples = data.ArrayLayout(config.bits, config.lanes * config.bands)
    return data.StructLayout({"samples": samples, "user": 1, "last": 1})


class Framer(wiring.Component):
    """Pads short lines and frames, cuts long ones, and brings samples to the form the datapath takes.

    `faults` pulses for what it had to repair. `ended` gives, as each frame's last beat goes by, whether the
    frame had any made-up or altered sample. One beat per clock, across lines and frames; latency 5.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "gate": In(GATE),
                "i": In(stream.Signature(video_layout(config))),
                "o": Out(stream.Signature(pixel_layout(config))),
                "faults": Out(FAULTS),
                "ended": Out(stream.Signature(1, always_ready=True)),
            }
        )

    def _derived(self, m: Module, value: Value, *settings: str) -> Signal:
        """A function of settings: a register, or if they are all fixed a constant for synthesis to fold."""
        result = Signal(value.shape(), reset_less=True, name="of_" + "_".join(settings))
        m.d["comb" if set(settings) <= set(self.config.fixed()) else "sync"] += result.eq(value)
        return result

    def _counter(self, m: Module, name: str, total: Value, step: Value, wrap: Value) -> Signal:
        """A flag that is high during the last of every `total` steps; a step with `wrap` starts afresh."""
        last, single = (
            Signal(name=f"last_{name}", reset_less=True),
            Signal(name=f"one_{name}", reset_less=True),
        )
        upcoming = Signal(max(len(total), 2), name=f"next_{name}", reset_less=True)
        m.d.sync += single.eq(total == 1)
        with m.If(self.gate.restart | step):
            with m.If(self.gate.restart | last | wrap):
                m.d.sync += [upcoming.eq(2), last.eq(single)]
            with m.Else():
                m.d.sync += [upcoming.eq(upcoming + 1), last.eq(upcoming == total)]
        return last

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, frame, gate, faults = self.config, self.frame, self.gate, self.faults
        m.submodules.entry = entry = Skid(video_layout(config))
        m.submodules.out = out = Skid(pixel_layout(config))
        chain(m, self.i, entry.i)
        chain(m, out.o, self.o)
        camera, advance = entry.o, out.i.ready
        user, last = camera.payload.user, camera.payload.last

        first = Signal(init=1)  # Between frames.
        padding = Signal()  # Making up pixels, to the end of the line or with `to_frame_end` of the frame.
        to_frame_end = Signal()
        cutting = Signal()  # Dropping the rest of a long line.
        rejected = Signal()  # Dropping a frame, which is already reported.
        real = camera.valid & ~padding & ~cutting & ~gate.hold & Mux(first, user & gate.admit, ~user)
        moving = real | padding & ~gate.hold
        step = advance & moving
        drop = camera.valid & ~padding & Mux(user, first & gate.reject & ~cutting, first | cutting)
        m.d.comb += [camera.ready.eq(real & advance | drop), gate.start.eq(first & real & advance)]

        beats = self._derived(m, (frame.width + config.lanes - 1)[config.lanes.bit_length() - 1 :], "width")
        zone_lines = Cat(Const(0, ZONE_MULTIPLE.bit_length() - 1), frame.zone)
        end_of_line = self._counter(m, "beat", beats, step, Const(0))
        last_line = self._counter(m, "line", frame.height, step & end_of_line, Const(0))
        last_of_zone = self._counter(m, "line_of_zone", zone_lines, step & end_of_line, last_line)

        m.d.sync += faults.eq(0)
        with m.If(step):
            m.d.sync += [first.eq(end_of_line & last_line), rejected.eq(0)]
            with m.If(padding):
                with m.If(end_of_line & (last_line | ~to_frame_end)):
                    m.d.sync += [padding.eq(0), to_frame_end.eq(0)]
            with m.Elif(last & ~end_of_line):
                m.d.sync += [padding.eq(1), faults.short_line.eq(1)]
            with m.Elif(~last & end_of_line):
                m.d.sync += [cutting.eq(1), faults.long_line.eq(1)]
        with m.If(camera.valid & ~padding):
            with m.If(cutting):
                m.d.sync += cutting.eq(~user & ~last)
            with m.Elif(user & ~first):
                m.d.sync += [padding.eq(1), to_frame_end.eq(1), faults.early_start.eq(1)]
            with m.Elif(user & gate.reject):
                m.d.sync += [rejected.eq(1), faults.bad_setting.eq(1)]
            with m.Elif(first & ~user & ~rejected):
                m.d.sync += faults.stray_pixels.eq(1)
        for name, _ in FAULTS:
            if name != "lost_bits" or self._can_lose_bits():
                cover(m, f"framer: {name.replace('_', ' ')}", faults[name])

        # Three stages: the raw samples, the samples extended and checked, and the samples shifted.
        valid = Signal(3)
        marks = [Signal(_MARKS, reset_less=True, name=f"marks{stage}") for stage in range(3)]
        raw = Signal(camera.payload.samples.shape(), reset_less=True)
        with m.If(advance):
            m.d.sync += [
                valid.eq(Cat(moving, valid)),
                raw.eq(Mux(padding, 0, camera.payload.samples)),
                marks[0].first.eq(first),
                marks[0].end_of_line.eq(end_of_line),
                marks[0].end_of_zone.eq(end_of_line & (last_of_zone | last_line)),
                marks[0].end_of_frame.eq(end_of_line & last_line),
                marks[0].fault.eq(padding | end_of_line & ~last),
                marks[1].eq(marks[0]),
                marks[2].eq(marks[1]),
            ]
        spill = frame.width[: config.lanes.bit_length() - 1]
        tail = self._derived(m, Cat((spill == 0) | (spill > lane) for lane in range(config.lanes)), "width")
        lost = self._condition(m, raw, Mux(marks[0].end_of_line, tail, -1), advance, out.i.payload.pixels)
        with m.If(advance & lost):
            m.d.sync += [marks[2].fault.eq(1), faults.lost_bits.eq(valid[1])]

        beat = out.i.payload
        m.d.comb += [beat[name].eq(marks[2][name]) for name, _ in _MARKS if name != "fault"]
        m.d.comb += [out.i.valid.eq(valid[2]), beat.keep.eq(Mux(beat.end_of_line, tail, -1))]
        m.d.sync += self.ended.valid.eq(fire(out.i) & beat.end_of_frame)
        with m.If(fire(out.i)):
            m.d.sync += self.ended.payload.eq(marks[2].fault | self.ended.payload & ~beat.first)
        return m

    def _can_lose_bits(self) -> bool:
        fixed, bits = self.config.fixed(), self.config.bits
        return fixed.get("shift") != 0 or fixed.get("bits", 8) != bits

    def _condition(self, m: Module, raw: data.View, keep: Value, advance: Value, pixels: data.View) -> Value:
        """Extend and then shift each sample. Returns, one stage after `raw`, whether that lost any bit."""
        config, frame = self.config, self.frame
        depth, shape = config.bits, sample_shape(config)

        def from_bit(setting: str, lowest: int) -> Value:
            # Matching constants gives plain logic where a comparison would give a carry chain per bit.
            return Cat(frame[setting].matches(*range(lowest, bit + 1)) for bit in range(depth))

        above = self._derived(m, from_bit("bits", 8), "bits")
        below = self._derived(m, ~from_bit("shift", 0), "shift")
        # Bits under the smallest depth are never above it, which synthesis cannot see through the register.
        above = above & -1 << 8
        top = ~above & Cat(above[1:depth], 1)
        replaced = Cat((above | top if config.CENTRED else above)[:depth], 1)

        lost = Signal(len(raw), reset_less=True)
        for index, sample in enumerate(raw):
            lane, band = divmod(index, config.bands)
            highest = Signal()
            m.d.comb += highest.eq((sample & top).any())
            sign = highest & frame.signed
            fill = highest ^ ~frame.signed if config.CENTRED else sign
            stray = (sample ^ sign.replicate(depth)) & above[:depth] | sample & below
            extended = Signal(shape, reset_less=True)
            shifted = Signal(shape, reset_less=True)
            with m.If(advance):
                m.d.sync += [
                    extended.eq(sample & ~replaced | fill.replicate(depth + 1) & replaced),
                    lost[index].eq(stray.any() & keep[lane]),
                    shifted.eq(extended >> frame.shift),
                ]
            m.d.comb += pixels[lane][band].eq(shifted)
        return lost.any()
