"""The ports of the stages between the codeblock buffers and the packetiser.

Those stages have no handshake, only a clock enable, and "clock" here means an enabled one. A block passes through
them at one vertical pair per clock without a break, and at least `gap` idle clocks follow it, in which every
value is zero. So a neighbour in the scan is a tap on a delay line, and a stage has time to save one track's
state and fetch the next.
"""

from typing import Any

from amaranth import Cat, Module, Value
from amaranth.lib import data

from skycodec_model.slcc.steps import CODE_BITS

from ..pipeline import held, taps
from .options import Options
from .widths import magnitude_bits

SUBBANDS = 3
MIN_GAP = 9
#: Idle clocks after each block while RATE is in charge, so that the guard has counted it before the next.
GUARDED_GAP = 17
#: The shortest block has two clocks. Whatever is captured once per block stands for at least this long.
MIN_PERIOD = MIN_GAP + 2

MARKS = data.StructLayout(
    {
        # In `tuned` a slot takes three clocks even in LL, where only the first is valid.
        "valid": 1,
        "subband": range(SUBBANDS),
        # The block's first and last clock, and in `paper` the last of each codeblock.
        "first": 1,
        "last": 1,
        "codeblock_end": 1,
        # Between blocks: a zone is complete.
        "zone_end": 1,
    }
)


def gap(config: Options) -> int:
    """Idle clocks after a block: enough to hide the next one from the dead zone and the context."""
    return max(MIN_GAP, SUBBANDS * (2 * config.pairs - 1)) if config.tuned else MIN_GAP


def tag_layout(config: Options) -> data.StructLayout:
    """What is known of a block. It stands from the block's first clock until the next block's."""
    return data.StructLayout(
        {
            "resolution": range(config.levels + 1),
            "band": range(config.bands),
            "code": CODE_BITS,
            # The first block of its track, the first and last of a segment, and the last of the frame.
            "origin": 1,
            "fresh": 1,
            "boundary": 1,
            "final": 1,
            # Its last row, and whether its stripe was due after the frame's end.
            "bottom": range(config.block[1]),
            "late": 1,
            # It is the first block of its level's details in a stripe.
            "opens_stripe": 1,
        }
    )


def track(tag: data.View) -> Value:
    """The address of a track's state, in a RAM of `track_depth` words."""
    return Cat(tag.resolution, tag.band)


def track_depth(config: Options) -> int:
    return config.bands << config.levels.bit_length()


def pair_layout(config: Options, layer: int = 1, **more: Any) -> data.StructLayout:
    """One clock of a block: its upper and lower value. Zero is never negative."""
    value = data.StructLayout({"magnitude": magnitude_bits(config, layer), "negative": 1})
    return data.StructLayout(
        {"marks": MARKS, "tag": tag_layout(config), "pair": data.ArrayLayout(value, 2), **more}
    )


def code_layout(config: Options, longest: int, **more: Any) -> data.StructLayout:
    """One clock of a coded block. Its codes may start one clock earlier, or end one later, than its pairs."""
    return data.StructLayout(
        {"marks": MARKS, "tag": tag_layout(config), "data": longest, "length": range(longest + 1), **more}
    )


class Timeline:
    """A port's marks and tag at each stage of a pipeline. Stage n is n clocks after the port."""

    def __init__(self, m: Module, port: data.View, stages: int) -> None:
        self._m = m
        self._marks = taps(m, port.marks, stages, reset=True, name="marks")
        self._tags = {0: port.tag}

    def __getitem__(self, stage: int) -> data.View:
        return self._marks[stage]

    def tag(self, stage: int) -> data.View:
        """A tag changes so seldom that one register delays it by many clocks. Not for use inside `m.If`."""
        if stage not in self._tags:
            recent = [earlier for earlier in self._tags if stage - MIN_PERIOD <= earlier < stage]
            source = self.tag(max(recent, default=stage - MIN_PERIOD))
            self._tags[stage] = held(self._m, source, self[stage - 1].first, reset=True, name=f"tag_d{stage}")
        return self._tags[stage]

    def drive(self, port: data.View) -> None:
        """Give the last stage's marks and tag to an output."""
        self._m.d.comb += [port.marks.eq(self[-1]), port.tag.eq(self.tag(len(self._marks) - 1))]
