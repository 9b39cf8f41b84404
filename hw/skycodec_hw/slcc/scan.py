"""Reads the codeblock buffers in coding order."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.steps import MAX_CODE, OCTAVE

from ..cover import cover
from ..pipeline import any_of, held, lookup, reg
from ..streams import chain
from . import stripes
from .blocks import MARKS, SUBBANDS, Timeline, gap, pair_layout, tag_layout
from .geometry import stripe_layout
from .options import Options
from .stripes import StripeBuffer, request_layout
from .wavelet import details_layout

OCTAVE_BITS = OCTAVE.bit_length() - 1


def dither(m: Module, code: Value, stripe: Value, column: Value) -> Value:
    """The code of a block of `paper`, two clocks later."""
    turn = reg(m, column + lookup(stripe, lambda number: 5 * number % OCTAVE), OCTAVE_BITS)[::-1]
    total = reg(m, code + turn)
    return Cat(Const(0, OCTAVE_BITS), Mux(total[-1], MAX_CODE, total)[OCTAVE_BITS:])


class Scan(wiring.Component):
    """Each level's subbands in; for each stripe that it is given, the blocks out.

    A block starts only if there is `room` for all that it could become, which `claim` then reserves.
    """

    def __init__(self, config: Options) -> None:
        self.config = config
        levels = {
            f"level{level}": In(stream.Signature(details_layout(config, level)))
            for level in range(1, config.levels + 1)
        }
        super().__init__(
            {
                "frame": In(config.frame_layout),
                **levels,
                "stripes": In(stream.Signature(stripe_layout(config))),
                "room": In(1),
                "claim": Out(1),
                "o": Out(pair_layout(config)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        buffers = [StripeBuffer(config, level) for level in range(1, config.levels + 1)]
        request, selected = Signal(request_layout(config)), Signal(len(buffers))
        for buffer, is_selected in zip(buffers, selected, strict=True):
            m.submodules[f"buffer{buffer.level}"] = buffer
            chain(m, getattr(self, f"level{buffer.level}"), buffer.i)
            m.d.comb += [
                buffer.frame.eq(self.frame),
                buffer.request.eq(request),
                buffer.selected.eq(is_selected),
            ]

        asked = Signal(data.StructLayout({"marks": MARKS, "tag": tag_layout(config)}))
        self._walk(m, Cat(buffer.available for buffer in buffers), selected, request, asked)

        Timeline(m, asked, stripes.LATENCY + 3).drive(self.o)
        for side, out in enumerate(self.o.pair):
            value = reg(m, any_of([buffer.pair[side] for buffer in buffers]))
            negative, ones_complement = (
                reg(m, value[-1]),
                reg(m, value[:-1] ^ value[-1].replicate(len(value) - 1)),
            )
            m.d.comb += [
                out.magnitude.eq(reg(m, ones_complement + negative)),
                out.negative.eq(reg(m, negative)),
            ]
        return m

    def _walk(self, m: Module, available: Value, selected: Value, request: data.View, out: data.View) -> None:
        """Drive the requests, and the marks and tag that go with them."""
        config, tuned = self.config, self.config.tuned
        column_bits = config.block[0].bit_length() - 1
        stripe = held(m, self.stripes.payload, self.stripes.ready)

        # What follows from the stripe and the block's number. Each has settled when a block can start.
        block = Signal(len(stripe.right) - column_bits, reset_less=True)
        low = reg(m, stripe.resolution == 0)
        level_bit = lookup(stripe.resolution, lambda r: 1 << max(config.levels - max(r, 1), 0), len(selected))
        wanted = reg(m, level_bit)
        # The last level's buffer is read twice: for its details, then for LL.
        first_reading = reg(m, (stripe.band == 0) & (stripe.resolution != 0))
        last_reading = reg(m, (stripe.band == config.bands - 1) & (stripe.resolution != 1))
        last_block = reg(m, block == stripe.right[column_bits:])
        right = reg(m, Mux(last_block, stripe.right, -1), column_bits)
        can_start = reg(m, ((available & wanted).any() | ~first_reading) & self.room)
        code = stripe.code if tuned else dither(m, stripe.code, stripe.number, block)

        # The place in the block. A turn is a slot's three subbands, or in `paper` a quad's two pairs.
        running, starting, rest = Signal(), Signal(), Signal(signed(gap(config).bit_length() + 1), init=-1)
        turn = Signal(SUBBANDS if tuned else 2, init=1)
        pair, subband = Signal(range(config.pairs)), Signal(SUBBANDS, init=1)
        across = Signal(column_bits - (not tuned))
        # These lag by a clock, so they are right in a turn's last clock and in the stage after this one.
        at_bottom = reg(m, pair == stripe.bottom[1:])
        at_right = reg(m, across == (right if tuned else right[1:]))
        codeblock_end = turn[-1] & at_bottom & at_right
        block_end = codeblock_end if tuned else codeblock_end & (low | subband[-1])
        with m.If(running):
            m.d.sync += turn.eq(turn.rotate_left(1))
        with m.If(turn[-1]):
            m.d.sync += pair.eq(Mux(at_bottom, 0, pair + 1))
            with m.If(at_bottom):
                m.d.sync += across.eq(Mux(at_right, 0, across + 1))
        with m.If(codeblock_end & ~low):
            m.d.sync += subband.eq(subband.rotate_left(1))

        rested, zone_end = rest[-1], Signal()
        m.d.sync += [starting.eq(0), zone_end.eq(0)]
        with m.If(running):
            m.d.sync += rest.eq(gap(config) - 2)
        with m.Elif(~rested):
            m.d.sync += rest.eq(rest - 1)
        with m.FSM() as walk:
            with m.State("stripe"):
                m.d.sync += block.eq(0)
                with m.If(self.stripes.valid):
                    m.next = "settle"
            with m.State("settle"):
                m.next = "settled"
            with m.State("settled"):
                with m.If(~stripe.zone_end):
                    m.next = "wait"
                with m.Elif(rested):
                    m.d.sync += zone_end.eq(1)
                    m.next = "stripe"
            with m.State("wait"), m.If(can_start & rested):
                m.d.sync += [running.eq(1), starting.eq(1)]
                m.next = "run"
            with m.State("run"), m.If(block_end):
                m.d.sync += running.eq(0)
                m.next = "next"
            with m.State("next"):
                m.d.sync += block.eq(block + 1)
                with m.If(last_block):
                    m.next = "stripe"
                with m.Else():
                    m.next = "settle"
        m.d.comb += [self.stripes.ready.eq(walk.ongoing("stripe")), self.claim.eq(starting)]

        # One stage on: which values exist.
        marks, current = Signal(MARKS), turn if tuned else subband
        m.d.sync += [
            marks.valid.eq(running & (~low | current[0])),
            marks.subband.eq(current[1:]),
            marks.first.eq(starting),
            marks.last.eq(block_end),
            marks.codeblock_end.eq(codeblock_end),
            marks.zone_end.eq(zone_end),
        ]
        column = reg(m, Cat(across, block) if tuned else Cat(turn[1], across, block))
        source = reg(m, Mux(low, 1, current << 1), len(request.subband[0]))
        has_upper = marks.valid if tuned else marks.valid & ~(at_right & column[0] & ~right[0])
        has_lower = has_upper & ~(at_bottom & ~stripe.bottom[0])

        with m.If(marks.first):
            m.d.sync += [
                selected.eq(wanted),
                out.tag.resolution.eq(stripe.resolution),
                out.tag.band.eq(stripe.band),
                out.tag.code.eq(code),
                out.tag.origin.eq(stripe.origin & (block == 0)),
                out.tag.fresh.eq(stripe.fresh & (block == 0)),
                out.tag.boundary.eq(stripe.boundary & last_block),
                out.tag.final.eq(stripe.final & last_block),
            ]
        m.d.sync += [
            out.marks.eq(marks),
            request.index.eq(column if config.bands == 1 else (column << 1) + column + stripe.band),
            request.pair.eq(reg(m, pair)),
            request.subband[0].eq(Mux(has_upper, source, 0)),
            request.subband[1].eq(Mux(has_lower, source, 0)),
            request.take.eq(marks.first & first_reading),
            request.release.eq(marks.last & last_reading),
            request.stripe_end.eq(marks.last & last_reading & last_block),
        ]
        cover(m, "scan: a last row without a partner", has_upper & ~has_lower)
        cover(m, "scan: a stripe of several blocks", marks.first & ~last_block)
        cover(m, "scan: a block waits for room", walk.ongoing("wait") & ~self.room)
        if not tuned:
            cover(m, "scan: a last column without a partner", marks.valid & ~has_upper)
