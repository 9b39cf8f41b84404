"""Reads the codeblock buffers in coding order."""

from typing import Any

from amaranth import Cat, Const, EnableInserter, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.steps import MAX_CODE, OCTAVE

from ..cover import cover
from ..gates import counted
from ..pipeline import any_of, delay, lookup, reg
from . import stripes
from .blocks import GUARDED_GAP, MARKS, SUBBANDS, Timeline, gap, pair_layout, tag_layout
from .geometry import stripe_layout
from .jobs import details_layout, engines
from .options import Options
from .stripes import StripeBuffer, request_layout

OCTAVE_BITS = OCTAVE.bit_length() - 1
#: Clocks from a request to its signs and magnitudes.
LATENCY = stripes.LATENCY + 2


def dither(m: Module, code: Value, stripe: Value, column: Value) -> Value:
    """The code of a block of `paper`, two clocks later."""
    turn = reg(m, column + lookup(stripe, lambda number: 5 * number % OCTAVE), OCTAVE_BITS)[::-1]
    total = reg(m, code + turn)
    return Cat(Const(0, OCTAVE_BITS), Mux(total[-1], MAX_CODE, total)[OCTAVE_BITS:])


class Walk(wiring.Component):
    """Steps through the blocks of each stripe that it is given: a request per clock, with its marks and tag.

    A block starts once its first columns are `available` in the level that is `wanted`. With `long_gap`
    the blocks are `GUARDED_GAP` apart.
    """

    def __init__(self, config: Options) -> None:
        self.config = config
        super().__init__(
            {
                "stripes": In(stream.Signature(stripe_layout(config))),
                "wanted": Out(config.levels),
                "available": In(1),
                "long_gap": In(1),
                "request": Out(request_layout(config)),
                "o": Out(data.StructLayout({"marks": MARKS, "tag": tag_layout(config)})),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, tuned, request, out = self.config, self.config.tuned, self.request, self.o
        column_bits = config.block[0].bit_length() - 1
        stripe = Signal(stripe_layout(config))
        with m.If(self.stripes.ready & self.stripes.valid):
            m.d.sync += stripe.eq(self.stripes.payload)

        # What follows from the stripe and the block's number. Each has settled when a block can start.
        block = Signal(len(stripe.right) - column_bits)
        low = reg(m, stripe.resolution == 0)

        def level_of(resolution: int) -> int:
            return max(config.levels - max(resolution, 1), 0)

        level = reg(m, lookup(stripe.resolution, level_of, len(request.level)))
        m.d.sync += self.wanted.eq(lookup(stripe.resolution, lambda r: 1 << level_of(r), config.levels))
        # The last level's stripe is read twice: for its details, then for LL.
        first_reading = reg(m, (stripe.band == 0) & (stripe.resolution != 0))
        last_reading = reg(m, (stripe.band == config.bands - 1) & (stripe.resolution != 1))
        last_block = reg(m, block == stripe.right[column_bits:])
        right = reg(m, Mux(last_block, stripe.right, -1), column_bits)
        code = stripe.code if tuned else dither(m, stripe.code, stripe.number, block)

        # The place in the block. A turn is a slot's three subbands, or in `paper` a quad's two pairs.
        running, starting, longer_gap = Signal(), Signal(), max(gap(config), GUARDED_GAP)
        rest = Signal(signed(longer_gap.bit_length() + 1), init=gap(config))
        turn = Signal(SUBBANDS if tuned else 2, init=1)
        pair, subband = Signal(range(config.pairs)), Signal(SUBBANDS, init=1)
        across = Signal(column_bits - (not tuned))
        # These lag by a clock, so they are right in a turn's last clock and in the stage after this one.
        at_bottom = reg(m, pair == stripe.bottom[1:])
        at_right = reg(m, across == (right if tuned else right[1:]))
        column_end = turn[-1] & at_bottom
        codeblock_end = column_end & at_right
        last_subband = Const(1) if tuned else low | subband[-1]
        block_end = codeblock_end & last_subband
        with m.If(running):
            m.d.sync += turn.eq(turn.rotate_left(1))
        with m.If(turn[-1]):
            m.d.sync += pair.eq(Mux(at_bottom, 0, pair + 1))
            with m.If(at_bottom):
                m.d.sync += across.eq(Mux(at_right, 0, counted(across)))
        with m.If(codeblock_end & ~low):
            m.d.sync += subband.eq(subband.rotate_left(1))

        rested, zone_end = rest[-1], Signal()
        m.d.sync += [starting.eq(0), zone_end.eq(0)]
        with m.If(running):
            m.d.sync += rest.eq(Mux(self.long_gap, longer_gap, gap(config)) - 2)
        with m.Elif(~rested):
            m.d.sync += rest.eq(counted(rest, down=1))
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
            with m.State("wait"), m.If((self.available | ~first_reading) & rested):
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
        m.d.comb += self.stripes.ready.eq(walk.ongoing("stripe"))

        # One stage on: which values exist, and where two columns begin and end.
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
        source = reg(m, Mux(low, 0, current[1:] + 1), len(request.subband))
        has_upper = marks.valid if tuned else marks.valid & ~(at_right & column[0] & ~right[0])
        has_lower = has_upper & ~(at_bottom & ~stripe.bottom[0])
        opens, closes = (~across[0], across[0] | at_right) if tuned else (subband[0], last_subband)
        takes = reg(m, running & turn[0] & (pair == 0) & opens & first_reading, reset=True)
        releases = reg(m, column_end & closes & last_reading, reset=True)

        with m.If(marks.first):
            m.d.sync += [
                request.level.eq(level),
                out.tag.resolution.eq(stripe.resolution),
                out.tag.band.eq(stripe.band),
                out.tag.code.eq(code),
                out.tag.bottom.eq(stripe.bottom),
                out.tag.late.eq(stripe.late),
                out.tag.opens_stripe.eq(first_reading & (block == 0)),
                out.tag.origin.eq(stripe.origin & (block == 0)),
                out.tag.fresh.eq(stripe.fresh & (block == 0)),
                out.tag.boundary.eq(stripe.boundary & last_block),
                out.tag.final.eq(stripe.final & last_block),
            ]
        m.d.sync += [
            out.marks.eq(marks),
            request.index.eq(column if config.bands == 1 else (column << 1) + column + stripe.band),
            request.pair.eq(reg(m, pair)),
            request.subband.eq(source),
            request.exists.eq(Cat(has_upper, has_lower)),
            request.take.eq(takes),
            request.release.eq(releases),
            request.stripe_end.eq(marks.last & last_reading & last_block),
        ]
        cover(m, "scan: a last row without a partner", has_upper & ~has_lower)
        cover(m, "scan: a stripe of several blocks", marks.first & ~last_block)
        if not tuned:
            cover(m, "scan: a last column without a partner", marks.valid & ~has_upper)
        return m


class Scan(wiring.Component):
    """Each engine's subbands in; for each stripe that it is given, the blocks out.

    `o` moves on only in clocks with `step`. There are none while the next columns have not been written, or
    from `LATENCY` clocks after `space` has fallen. `room` and `claim` are those of `Wavelet`.
    """

    def __init__(self, config: Options) -> None:
        self.config = config
        details = {
            f"details{number}": In(details_layout(config, levels[-1]))
            for number, levels in enumerate(engines(config))
        }
        super().__init__(
            {
                "frame": In(config.frame_layout),
                **details,
                "room": Out(config.levels),
                "claim": In(config.levels),
                "stripes": In(stream.Signature(stripe_layout(config))),
                "space": In(1),
                "long_gap": In(1),
                "step": Out(1),
                "o": Out(pair_layout(config)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        walk, step, available = Walk(config), Signal(), Signal()
        m.submodules.walk = EnableInserter(step)(walk)
        m.d.comb += [
            step.eq(self.space & (available | ~walk.request.take)),
            walk.stripes.valid.eq(self.stripes.valid),
            walk.stripes.payload.eq(self.stripes.payload),
            self.stripes.ready.eq(walk.stripes.ready & step),
            walk.available.eq(available),
            walk.long_gap.eq(self.long_gap),
        ]
        request = Signal.like(walk.request)
        m.d.comb += request.eq(walk.request)
        with m.If(~step):
            m.d.comb += Cat(request.exists, request.take, request.release, request.stripe_end).eq(0)

        buffers = [StripeBuffer(config, levels) for levels in engines(config)]
        for number, buffer in enumerate(buffers):
            m.submodules[f"buffer{number}"] = buffer
            own = slice(buffer.levels[0] - 1, buffer.levels[-1])
            m.d.comb += [
                buffer.frame.eq(self.frame),
                buffer.i.eq(getattr(self, f"details{number}")),
                buffer.claim.eq(self.claim[own]),
                buffer.request.eq(request),
                self.room[own].eq(buffer.room),
            ]
        # A buffer's count shows a take after two clocks.
        counted = ~request.take & ~reg(m, request.take, reset=True, name="took")
        m.d.sync += available.eq(counted & (Cat(buffer.available for buffer in buffers) & walk.wanted).any())

        Timeline(m, walk.o, LATENCY).drive(self.o)
        m.d.comb += self.step.eq(delay(m, step, LATENCY, reset=True, name="pair_step"))
        for side, out in enumerate(self.o.pair):
            value = any_of([buffer.pair[side] for buffer in buffers])
            negative = reg(m, value[-1], name=f"negative{side}")
            flipped = reg(m, value[:-1] ^ value[-1].replicate(len(value) - 1), name=f"ones_complement{side}")
            m.d.comb += [
                out.magnitude.eq(reg(m, flipped + negative, name=f"magnitude{side}")),
                out.negative.eq(reg(m, negative)),
            ]
        cover(m, "scan: a block waits for its next columns", self.space & ~step)
        cover(m, "scan: a block waits for space", ~self.space & walk.o.marks.valid)
        return m
