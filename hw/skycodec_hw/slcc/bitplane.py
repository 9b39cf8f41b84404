"""The block coder of profile `paper`."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.bitplane import stack_code
from skycodec_model.slcc.bits import comma
from skycodec_model.slcc.parameters import CODED_PLANES, PLANE_BITS, RUN_BITS

from ..cover import cover
from ..pipeline import any_of, lookup, low_bits, reg, shift_right, taps
from .bits import JOIN, Code, join, registered
from .blocks import SUBBANDS, Timeline, code_layout
from .missing_msbs import stack_layout
from .options import Options
from .widths import magnitude_bits

#: The stage at which each sample's fields are ready to be joined.
FIELDS = 7
LARGEST_TOP = 2**CODED_PLANES - 1


def _position_bits(config: Options) -> int:
    return (config.block[0] * config.block[1]).bit_length() - 1


def _longest_stack(config: Options, layer: int) -> int:
    return stack_code(magnitude_bits(config, layer)).length


def _longest_sample(config: Options, layer: int, bits: int) -> int:
    """With its sign and, in layer 1, its quad's flag or its plane's closing zero."""
    return bits + 1 if layer == 2 else max(bits - CODED_PLANES + LARGEST_TOP + 2, _position_bits(config) + 3)


def pair_bits(config: Options, layer: int, bits: int) -> int:
    """A bound on the code for two magnitudes of `bits`."""
    return 2 * _longest_sample(config, layer, bits)


def overhead_bits(config: Options, layer: int) -> int:
    """The most that a block has besides its pairs."""
    return PLANE_BITS + SUBBANDS * _longest_stack(config, layer)


def _table(index: Value, code_of: Callable[[int], tuple[int, int]]) -> Code:
    return Code(lookup(index, lambda n: code_of(n)[0]), lookup(index, lambda n: code_of(n)[1]))


def _only(condition: Value, code: Code) -> Code:
    return Code(Mux(condition, code.data, 0), Mux(condition, code.length, 0))


class Bitplane(wiring.Component):
    """One code per pair, after a code with the block's octave in layer 1.

    Every sample is a prefix, raw planes and a sign. The stack length chooses the prefix: a position, a run
    and a value, or a comma code. Layer 2 has none.
    """

    def __init__(self, config: Options, layer: int = 1) -> None:
        self.config, self.layer = config, layer
        # A codeblock's first pair brings the stack length.
        longest = _longest_stack(config, layer) + pair_bits(config, layer, magnitude_bits(config, layer))
        super().__init__({"i": In(stack_layout(config, layer)), "o": Out(code_layout(config, longest))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config, layer = self.config, self.layer
        bits, latency = magnitude_bits(config, layer), FIELDS + 3 * JOIN + 1
        at = Timeline(m, self.i, latency)
        planes, pairs = taps(m, self.i.planes, FIELDS - 1), taps(m, self.i.pair, FIELDS - 1)
        uncoded = CODED_PLANES if layer == 1 else 0
        raws = taps(m, reg(m, lookup(planes[0], lambda n: max(n - uncoded, 0), len(planes[0]))), FIELDS - 2)
        # Pairs before this one in its codeblock, at the stage before FIELDS.
        before = Signal(range(config.block[0] * config.pairs))
        with m.If(at[FIELDS - 1].valid):
            m.d.sync += before.eq(Mux(at[FIELDS - 1].codeblock_end, 0, before + 1))

        samples = []
        for side, value in enumerate(pairs[-1]):
            raw, nonzero = raws[-1], reg(m, pairs[-2][side].magnitude.any())
            # The closing zero of a plane of positions follows the last sign.
            closing = (
                reg(m, at[FIELDS - 2].codeblock_end & (planes[-2] == 1)) if (layer, side) == (1, 1) else 0
            )
            data = low_bits(value.magnitude, raw) | (value.negative << raw)
            length = raw + Cat(nonzero ^ closing, nonzero & closing)
            samples.append(registered(m, data, length, bits - uncoded + 1))
        if layer == 1:
            prefixes = self._prefixes(m, at, planes, pairs, raws[0], before)
            longest = _longest_sample(config, layer, bits)
            samples = [join(m, *fields, longest) for fields in zip(prefixes, samples, strict=True)]
        else:
            samples = [sample.delayed(m, JOIN) for sample in samples]
            cover(m, "bitplane: raw planes of layer 2", at[0].valid & planes[0].any())

        opens = reg(m, at[FIELDS - 2].first | at[FIELDS - 1].codeblock_end)
        stack = _only(opens, _table(planes[-1], lambda n: stack_code(min(n, bits))))
        stack = registered(m, *stack, _longest_stack(config, layer)).delayed(m, JOIN)
        code = join(m, join(m, stack, samples[0]), samples[1].delayed(m, JOIN))

        marks = reg(m, at[latency - 1], reset=True)
        if layer == 1:
            in_head, tag = at[latency - 2].first, at.tag(latency - 2)
            code = Code(
                Mux(in_head, tag.code[-PLANE_BITS:], code.data), Mux(in_head, PLANE_BITS, code.length)
            )
            m.d.sync += [marks.valid.eq(at[latency - 1].valid | in_head)]
        out = registered(m, *code, len(self.o.data))
        # Layer 2 starts as early, with an empty clock, so that the layers stay in step.
        m.d.sync += marks.first.eq(at[latency - 2].first)
        m.d.comb += [
            self.o.marks.eq(marks),
            self.o.tag.eq(at.tag(latency - 1)),
            self.o.data.eq(out.data),
            self.o.length.eq(out.length),
        ]
        return m

    def _prefixes(
        self, m: Module, at: Timeline, planes: list[Any], pairs: list[Any], raw: Value, before: Value
    ) -> list[Code]:
        """The two samples' prefixes, at stage FIELDS."""
        # From stage 3: the coded planes of each sample.
        tops = [taps(m, shift_right(m, value.magnitude, raw, CODED_PLANES), 3) for value in pairs[1]]
        ones = [taps(m, reg(m, top[0].any()), 2) for top in tops]
        left_pair = Signal(init=1)  # At stage 5.
        with m.If(at[5].valid):
            m.d.sync += left_pair.eq(~left_pair)
        significant = Signal()  # At stage 6.
        with m.If(left_pair):
            m.d.sync += significant.eq(Cat(one[stage] for one in ones for stage in (0, 1)).any())
        flagged = reg(m, left_pair)

        # The zeros before each sample, at stage 6.
        run = Signal(RUN_BITS)
        between = Mux(ones[0][1], 0, run + 1)[:RUN_BITS]
        with m.If(at[5].valid):
            m.d.sync += run.eq(Mux(ones[1][1] | at[5].codeblock_end, 0, between + 1))
        runs = [reg(m, run), reg(m, between)]

        by_position, by_run, by_quad = (
            reg(m, test) for test in (planes[5] == 1, planes[5] == 2, planes[5] > 2)
        )
        prefixes = []
        for side in range(2):
            top, one = tops[side][3], ones[side][2]
            position = Code(Cat(1, Const(side, 1), before), Const(1 + _position_bits(self.config)))
            value = _table(top[:2], lambda n: comma(max(n - 1, 0), 2))
            run_value = Code(Cat(0, runs[side], value.data), lookup(value.length, lambda n: 1 + RUN_BITS + n))
            full_run = runs[side].all() | at[6].codeblock_end & side
            plain = _only(significant, _table(top, lambda n: comma(n, LARGEST_TOP)))
            if side == 0:
                with_flag = Code(Cat(significant, plain.data), lookup(plain.length, lambda n: n + 1))
                plain = Code(*(Mux(flagged, *fields) for fields in zip(with_flag, plain, strict=True)))
            choices = [
                _only(by_position & one, position),
                _only(by_run & one, run_value),
                _only(by_run & ~one & full_run, Code(Const(1), Const(1))),
                _only(by_quad, plain),
            ]
            longest = max(1 + _position_bits(self.config), 1 + LARGEST_TOP)
            data, length = (any_of(fields) for fields in zip(*choices, strict=True))
            prefixes.append(registered(m, data, length, longest))

        with m.If(at[6].valid):
            cover(m, "bitplane: an empty codeblock", planes[6] == 0)
            cover(m, "bitplane: position code", by_position & ones[0][2])
            cover(m, "bitplane: run-value code", by_run & ones[0][2])
            cover(m, "bitplane: a run longer than its code", by_run & ~ones[0][2] & runs[0].all())
            cover(m, "bitplane: an insignificant quad", by_quad & ~significant)
            cover(m, "bitplane: the longest comma code", by_quad & tops[0][3].all())
            cover(m, "bitplane: quad-comma code without raw planes", planes[6] == CODED_PLANES)
            cover(m, "bitplane: quad-comma code with raw planes", planes[6] > CODED_PLANES)
        return prefixes
