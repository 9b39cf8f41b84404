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
from .stamper import raw_signature
from .streams import Skid, chain

FAULTS = data.StructLayout(
    dict.fromkeys(
        (
            "short_line",
            "long_line",
            "early_start",
            "stray_pixels",
            "lost_bits",
            "bad_setting",
            "frame_dropped",
        ),
        1,
    )
)
_MARKS = data.StructLayout(
    dict.fromkeys(("first", "end_of_line", "end_of_zone", "end_of_frame", "cut_short", "fault"), 1)
)
#: Clocks without a pixel after which FLUSH pads the line that is under way.
FLUSH_PATIENCE = 1024


def video_layout(config: CoreConfig) -> data.StructLayout:
    """A beat from the camera."""
    samples = data.ArrayLayout(config.bits, config.lanes * config.bands)
    return data.StructLayout({"samples": samples, "user": 1, "last": 1})


class Framer(wiring.Component):
    """Pads short lines and frames, cuts long ones, and brings samples to the form the datapath takes.

    `faults` pulses for what it had to repair. `ended` gives, as each frame's last beat goes by, whether the
    frame had any made-up or altered sample. One beat per clock, across lines and frames; latency 5.

    Version 2 has one more stage, in which a line's last beat waits for the next line or for FLUSH, and `raw`
    shows the samples to the stamper.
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
            | ({"raw": Out(raw_signature(config))} if config.version > 1 else {})
        )

    def _derived(self, m: Module, value: Value, *settings: str) -> Signal:
        """A function of settings: a register, or if they are all fixed a constant for synthesis to fold."""
        result = Signal(value.shape(), reset_less=True, name="of_" + "_".join(settings))
        m.d["comb" if set(settings) <= set(self.config.fixed()) else "sync"] += result.eq(value)
        return result

    def _counter(
        self, m: Module, name: str, total: Value, restart: Value, step: Value, wrap: Value
    ) -> Signal:
        """A flag that is high during the last of every `total` steps; a step with `wrap` starts afresh."""
        last, single = (
            Signal(name=f"last_{name}", reset_less=True),
            Signal(name=f"one_{name}", reset_less=True),
        )
        upcoming = Signal(max(len(total), 2), name=f"next_{name}", reset_less=True)
        m.d.sync += single.eq(total == 1)
        with m.If(restart | step):
            with m.If(restart | last | wrap):
                m.d.sync += [upcoming.eq(2), last.eq(single)]
            with m.Else():
                m.d.sync += [upcoming.eq(upcoming + 1), last.eq(upcoming == total)]
        return last

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        # `late` is set in the beats that came after FLUSH was written.
        m.submodules.entry = entry = Skid(data.StructLayout({**video_layout(config).members, "late": 1}))
        m.submodules.out = out = Skid(pixel_layout(config))
        chain(m, self.i, entry.i)
        chain(m, out.o, self.o)
        m.d.comb += entry.i.payload.late.eq(self.gate.flush)
        advance = out.i.ready

        # Three stages: the raw samples, the samples extended and checked, and the samples shifted.
        valid = Signal(3)
        marks = [Signal(_MARKS, reset_less=True, name=f"marks{stage}") for stage in range(3)]
        raw = Signal(video_layout(config)["samples"].shape, reset_less=True)
        moving, made_up, new_marks = self._follow_camera(m, entry.o, advance)
        with m.If(advance):
            m.d.sync += [
                valid.eq(Cat(moving, valid)),
                raw.eq(Mux(made_up, 0, entry.o.payload.samples)),
                marks[0].eq(new_marks),
                marks[1].eq(marks[0]),
                marks[2].eq(marks[1]),
            ]
        spill = self.frame.width[: config.lanes.bit_length() - 1]
        tail = self._derived(m, Cat((spill == 0) | (spill > lane) for lane in range(config.lanes)), "width")
        keep = Mux(marks[0].end_of_line, tail, -1)
        beat = Signal(pixel_layout(config))
        lost, significant = self._condition(m, raw, keep, advance, beat.pixels)
        with m.If(advance & lost):
            m.d.sync += [marks[2].fault.eq(1), self.faults.lost_bits.eq(valid[1])]

        m.d.comb += [beat[name].eq(marks[2][name]) for name, _ in _MARKS if name != "fault"]
        m.d.comb += beat.keep.eq(Mux(beat.end_of_line, tail, -1))
        m.d.sync += self.ended.valid.eq(advance & valid[2] & beat.end_of_frame)
        with m.If(advance & valid[2]):
            m.d.sync += self.ended.payload.eq(marks[2].fault | (self.ended.payload & ~beat.first))
        if config.version == 1:
            m.d.comb += [out.i.valid.eq(valid[2]), out.i.payload.eq(beat)]
            return m

        self._hold_line_ends(m, beat, valid[2], out.i)
        seen = Signal.like(self.raw.payload, reset_less=True)
        m.d.comb += self.raw.payload.eq(seen)
        m.d.sync += [
            self.raw.valid.eq(advance & valid[0]),
            seen.pixels.eq(Cat(sample & significant for sample in raw)),
            seen.keep.eq(keep),
            seen.cut.eq(marks[0].cut_short),
            *(seen[name].eq(marks[0][name]) for name in ("first", "end_of_line", "end_of_frame")),
        ]
        return m

    def _follow_camera(self, m: Module, camera: Any, advance: Value) -> tuple[Value, Value, data.View]:
        """Returns whether a beat enters the pipeline, whether its samples are made up, and its marks."""
        config, frame, gate, faults = self.config, self.frame, self.gate, self.faults
        user, last = camera.payload.user, camera.payload.last
        first = Signal(init=1)  # Between frames.
        line_start = Signal(init=1)
        padding = Signal()  # Making up pixels, to the end of the line or with `to_frame_end` of the frame.
        to_frame_end = Signal()
        cutting = Signal()  # Dropping the rest of a long line.
        rejected = Signal()  # Dropping a frame, which is already reported.
        closing = Signal()  # Sending the beat without pixels that ends a frame before HEIGHT.
        early = Const(0)
        if config.version > 1:
            # A frame of open height is not padded to its end, which would take hours.
            open_height = self._derived(m, frame.height.all(), "height")
            early = gate.flush | (open_height & to_frame_end)
        at_cut = early & line_start & (padding | camera.payload.late)
        paused = gate.hold | gate.abort | closing | at_cut

        genuine = camera.valid & ~padding & ~cutting & ~paused & Mux(first, user & gate.admit, ~user)
        moving = genuine | (padding & ~paused)
        step = advance & moving
        drop = camera.valid & ~padding & Mux(user, first & gate.reject & ~cutting, first | cutting)
        m.d.comb += [camera.ready.eq((genuine & advance) | drop), gate.start.eq(first & genuine & advance)]

        restart = gate.restart | closing
        beats = self._derived(m, (frame.width + config.lanes - 1)[config.lanes.bit_length() - 1 :], "width")
        zone_lines = Cat(Const(0, ZONE_MULTIPLE.bit_length() - 1), frame.zone)
        end_of_line = self._counter(m, "beat", beats, restart, step, Const(0))
        last_line = self._counter(m, "line", frame.height, restart, step & end_of_line, Const(0))
        last_of_zone = self._counter(m, "line_of_zone", zone_lines, restart, step & end_of_line, last_line)

        m.d.sync += faults.eq(0)
        with m.If(step):
            m.d.sync += [first.eq(end_of_line & last_line), line_start.eq(end_of_line), rejected.eq(0)]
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
                with m.If(~at_cut & ~closing & ~gate.abort):
                    m.d.sync += [padding.eq(1), to_frame_end.eq(1), faults.early_start.eq(1)]
            with m.Elif(user & gate.reject):
                m.d.sync += [
                    rejected.eq(1),
                    faults.bad_setting.eq(~gate.shed),
                    faults.frame_dropped.eq(gate.shed),
                ]
            with m.Elif(first & ~user & ~rejected):
                m.d.sync += faults.stray_pixels.eq(1)
        for name, _ in FAULTS:
            if name != "frame_dropped" and (name != "lost_bits" or self._can_lose_bits()):
                cover(m, f"framer: {name.replace('_', ' ')}", faults[name])

        if config.version > 1:
            with m.If(open_height & line_start):
                m.d.sync += faults.early_start.eq(0)
            # A camera that has stopped in mid-line would keep FLUSH waiting for ever.
            silence = Signal(FLUSH_PATIENCE.bit_length())
            m.d.sync += silence.eq(Mux(gate.flush & ~line_start & ~camera.valid & ~padding, silence + 1, 0))
            with m.If(silence[-1] & ~camera.valid & ~padding & ~line_start):
                m.d.sync += [padding.eq(1), faults.short_line.eq(1)]
        if config.version > 1 or config.protect:
            due = gate.abort | at_cut | (gate.flush & line_start & ~camera.valid)
            m.d.comb += gate.flushed.eq((due & first) | (closing & advance))
            with m.If(closing & advance):
                m.d.sync += [closing.eq(0), first.eq(1), line_start.eq(1), rejected.eq(1)]
                m.d.sync += [padding.eq(0), to_frame_end.eq(0)]
            with m.Elif(due & ~first):
                m.d.sync += closing.eq(1)

        marks = Signal(_MARKS)
        m.d.comb += [
            marks.first.eq(first),
            marks.end_of_line.eq(end_of_line),
            marks.end_of_zone.eq(end_of_line & (last_of_zone | last_line)),
            marks.end_of_frame.eq(closing | (end_of_line & last_line)),
            marks.cut_short.eq(closing),
            marks.fault.eq(~closing & (padding | (end_of_line & ~last))),
        ]
        return moving | closing, padding | closing, marks

    def _hold_line_ends(self, m: Module, beat: data.View, valid: Value, sink: Any) -> None:
        """A line's last beat waits for the next beat, which tells whether the line was the frame's last."""
        waiting, has_beat = Signal.like(beat, reset_less=True), Signal()
        leaves = has_beat & (valid | ~waiting.end_of_line | waiting.end_of_frame)
        m.d.comb += [sink.valid.eq(leaves), sink.payload.eq(waiting)]
        with m.If(valid & beat.cut_short):
            m.d.comb += [sink.payload[name].eq(1) for name in ("end_of_zone", "end_of_frame", "cut_short")]
        with m.If(sink.ready & valid):
            m.d.sync += [waiting.eq(beat), has_beat.eq(~beat.cut_short)]
        with m.Elif(sink.ready & leaves):
            m.d.sync += has_beat.eq(0)

    def _can_lose_bits(self) -> bool:
        fixed, bits = self.config.fixed(), self.config.bits
        return fixed.get("shift") != 0 or fixed.get("bits", 8) != bits

    def _condition(
        self, m: Module, raw: data.View, keep: Value, advance: Value, pixels: data.View
    ) -> tuple[Value, Value]:
        """Extend and then shift each sample.

        Returns, one stage after `raw`, whether that lost any bit, and also a mask of the bits that are coded.
        """
        config, frame = self.config, self.frame
        depth, shape = config.bits, sample_shape(config)

        def from_bit(setting: str, lowest: int) -> Value:
            # Matching constants gives plain logic where a comparison would give a carry chain per bit.
            return Cat(frame[setting].matches(*range(lowest, bit + 1)) for bit in range(depth))

        above = self._derived(m, from_bit("bits", 8), "bits")
        below = self._derived(m, ~from_bit("shift", 0), "shift")
        # Bits under the smallest depth are never above it, which synthesis cannot see through the register.
        above = above & (-1 << 8)
        top = ~above & Cat(above[1:depth], 1)
        replaced = Cat(((above | top) if config.CENTRED else above)[:depth], 1)

        lost = Signal(len(raw), reset_less=True)
        for index, sample in enumerate(raw):
            lane, band = divmod(index, config.bands)
            highest = Signal()
            m.d.comb += highest.eq((sample & top).any())
            sign = highest & frame.signed
            fill = (highest ^ ~frame.signed) if config.CENTRED else sign
            stray = ((sample ^ sign.replicate(depth)) & above[:depth]) | (sample & below)
            extended = Signal(shape, reset_less=True)
            shifted = Signal(shape, reset_less=True)
            with m.If(advance):
                m.d.sync += [
                    extended.eq((sample & ~replaced) | (fill.replicate(depth + 1) & replaced)),
                    lost[index].eq(stray.any() & keep[lane]),
                    shifted.eq(extended >> frame.shift),
                ]
            m.d.comb += pixels[lane][band].eq(shifted)
        return lost.any(), ~(above[:depth] | below)
