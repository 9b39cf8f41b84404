"""What version 2 of the stream records of each picture: identity, time, height and signatures."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.header import MARK_ROWS, SIGNATURE_POLYNOMIAL, SIGNATURE_SEED

from .config import CoreConfig
from .memories import ram

#: `top` is the XOR of the halves of the top rows' signature.
STAMP = data.StructLayout({"picture_id": 32, "timestamp": 64, "top": 16, "height": 32, "signature": 32})


def raw_signature(config: CoreConfig) -> wiring.Signature:
    """A frame's samples as the decoder will give them. A beat with `cut` has none, and ends the frame."""
    pixels = data.ArrayLayout(data.ArrayLayout(config.bits, config.bands), config.lanes)
    marks = dict.fromkeys(("first", "end_of_line", "end_of_frame", "cut"), 1)
    return stream.Signature(
        data.StructLayout({"pixels": pixels, "keep": config.lanes, **marks}), always_ready=True
    )


def stamps_signature(config: CoreConfig) -> wiring.Signature:
    """The stamps of the frames inside. `opened` and `closed` count the frames whose FRAME and END can be made.

    `stamp` is that of frame `number` a clock later. `opening` and `closing` say which part is being used.
    """
    count = config.frames_inside.bit_length()
    asking = {"number": In(count), "opening": In(1), "closing": In(1)}
    return wiring.Signature({"opened": Out(count), "closed": Out(count), "stamp": Out(STAMP), **asking})


def _shift_in(register: Value, sample: Value) -> Value:
    feedback = register[-1].replicate(len(register)) & SIGNATURE_POLYNOMIAL
    return Cat(Const(0, 1), register[:-1]) ^ feedback ^ sample


class Stamper(wiring.Component):
    """Watches the pixels go by, and keeps the stamp of each frame inside the core until its END has left.

    `picture_id` and the low half of `time` are taken when `started` pulses, and the high half a clock later.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "started": In(1),
                "picture_id": In(32),
                "time": In(64),
                "i": In(raw_signature(config)),
                "stamps": Out(stamps_signature(config)),
            }
        )

    def _keep(self, m: Module, name: str, value: Value, when: Value, used: Value) -> tuple[Value, Signal]:
        """A ring with a word for each frame. Returns the word that is asked for, and the frames so far."""
        write, read = ram(m, name, len(value), self.config.frames_inside, samples=True)
        frames = Signal.like(self.stamps.number, name=f"{name}_frames")
        with m.If(when):
            m.d.sync += frames.eq(frames + 1)
        m.d.comb += [write.en.eq(when), write.addr.eq(frames), write.data.eq(value)]
        m.d.comb += [read.addr.eq(self.stamps.number), read.used.eq(used)]
        return read.data, frames

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, stamps, stamp = self.i.payload, self.stamps, self.stamps.stamp
        signature = Signal(32, reset_less=True)
        lines = Signal(32, reset_less=True)  # Those that have begun.
        line_ended, in_top_rows = Signal(), Signal()
        after_line, after_frame, after_start = Signal(), Signal(), Signal()
        top_is_known = in_top_rows & (
            after_frame | (after_line & (lines[: MARK_ROWS.bit_length()] == MARK_ROWS))
        )

        m.d.sync += [
            after_line.eq(self.i.valid & beat.end_of_line),
            after_frame.eq(self.i.valid & beat.end_of_frame),
            after_start.eq(self.started),
        ]
        with m.If(top_is_known):
            m.d.sync += in_top_rows.eq(0)
        with m.If(self.i.valid & ~beat.cut):
            shifted = Mux(beat.first, SIGNATURE_SEED, signature)
            for lane, pixel in enumerate(beat.pixels):
                for band, sample in enumerate(pixel):
                    if lane or band:
                        # Each step uses the one before 33 times, so nested expressions would explode.
                        earlier = Signal.like(signature, name=f"signature_before_lane{lane}_band{band}")
                        m.d.comb += earlier.eq(shifted)
                        shifted = earlier
                    shifted = _shift_in(shifted, sample)
                with m.If(beat.keep[lane] if lane else 1):
                    m.d.sync += signature.eq(shifted)
            m.d.sync += line_ended.eq(beat.end_of_line)
            with m.If(beat.first):
                m.d.sync += [lines.eq(1), in_top_rows.eq(1)]
            with m.Elif(line_ended):
                m.d.sync += lines.eq(lines + 1)

        start, _ = self._keep(m, "starts", Cat(self.picture_id, self.time[:32]), self.started, stamps.opening)
        time_high, _ = self._keep(m, "high_times", self.time[32:], after_start, stamps.opening)
        top, opened = self._keep(m, "tops", signature[:16] ^ signature[16:], top_is_known, stamps.opening)
        end, closed = self._keep(m, "ends", Cat(lines, signature), after_frame, stamps.closing)
        m.d.comb += [
            Cat(stamp.picture_id, stamp.timestamp).eq(Cat(start, time_high)),
            stamp.top.eq(top),
            Cat(stamp.height, stamp.signature).eq(end),
            stamps.opened.eq(opened),
            stamps.closed.eq(closed),
        ]
        return m
