"""Coefficients to the indices of layer 1 and the residuals of layer 2."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.slcc.steps import MANTISSAS, RECIPROCALS, ROUNDING, SIGNIFICANT, THRESHOLDS

from ..cover import cover
from ..pipeline import delay, lookup, low_bits, reg, shift_left, shift_right, taps
from . import prediction, shaping, steps
from .blocks import SUBBANDS, Timeline, pair_layout
from .delays import long_delay
from .options import LAYERED, Options
from .shaping import SCALED_BITS, Signed
from .widths import magnitude_bits

#: The fraction bits of a mantissa and of its reciprocal.
UNIT_BITS = MANTISSAS[0].bit_length() - 1

#: The stage at which magnitudes have been scaled.
_SCALED = 10
_RESIDUAL_CLOCKS = 8


def _multiply(m: Module, value: Value, factor: Value, split: int, name: str) -> tuple[Value, Value]:
    """`factor` times the bits of `value` below `split`, and times the rest: one 18-bit multiplier each."""
    return reg(m, value[:split] * factor, name=f"{name}_low"), reg(
        m, value[split:] * factor, name=f"{name}_high"
    )


class Quantiser(wiring.Component):
    """Divides each pair by its subband's step, and in a core with two layers also gives what that loses.

    Both layers leave in the same clock. Layer 2 is silent unless the frame has one.

    `tuned` needs four multipliers for each layer; `paper` only shifts and masks.
    """

    def __init__(self, config: Options) -> None:
        self.config = config
        # The stage at which the dead zone has seen a pair's furthest neighbour.
        self._seen = 12 + (SUBBANDS * (config.pairs + 1))
        self._decided = _SCALED + shaping.latency(config) if config.chained else self._seen + 4
        self._latency = self._decided + max(
            _RESIDUAL_CLOCKS * (config.layers - 1), prediction.LATENCY * config.chained
        )
        super().__init__(
            {
                "frame": In(config.frame_layout),
                "i": In(pair_layout(config)),
                **{f"layer{n}": Out(pair_layout(config, n)) for n in range(1, config.layers + 1)},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        config = self.config
        latency = self._latency if config.tuned else steps.LATENCY + 3
        at = Timeline(m, self.i, latency)
        octave, part = steps.subband_step(m, config, self.frame, at)
        pair = delay(m, self.i.pair, steps.LATENCY)
        layers = self._tuned(m, at, pair, octave, part) if config.tuned else self._paper(m, pair, octave)

        for layer, values in enumerate(layers[: config.layers], start=1):
            port = getattr(self, f"layer{layer}")
            at.drive(port)
            for out, (magnitude, negative) in zip(port.pair, values, strict=True):
                m.d.comb += [out.magnitude.eq(magnitude), out.negative.eq(negative)]
        if config.layers == 2:
            layered = reg(m, self.frame.mode == LAYERED)
            residual_marks = reg(m, Mux(layered, at[latency - 1], 0), reset=True)
            m.d.comb += [self.layer2.marks.eq(residual_marks), self.layer2.tag.code.eq(0)]
        cover(m, "quantiser: a step of one", at[steps.LATENCY].valid & (Cat(octave, part) == 0))
        cover(m, "quantiser: the largest step", at[steps.LATENCY].valid & octave.all())
        return m

    @staticmethod
    def _with_sign(m: Module, magnitude: Value, negative: Value) -> Signed:
        """One clock later, without the sign of a zero."""
        return reg(m, magnitude), reg(m, negative & magnitude.any())

    def _paper(self, m: Module, pair: data.View, octave: Value) -> tuple[list[Signed], list[Signed]]:
        indices, residuals = [], []
        for value in pair:
            negative = delay(m, value.negative, 2)
            above = shift_right(m, value.magnitude, octave, len(value.magnitude))
            indices.append(self._with_sign(m, above, negative))
            if self.config.layers == 2:
                below = delay(m, low_bits(value.magnitude, octave), 2)
                residuals.append(self._with_sign(m, below, negative))
        return indices, residuals

    def _tuned(
        self, m: Module, at: Timeline, pair: data.View, octave: Value, part: Value
    ) -> tuple[list[Signed], list[Signed]]:
        config, decided, bits = self.config, self._decided, magnitude_bits(self.config)
        scaling_octave = delay(m, octave, 4)

        # Stages 5 to 10: the magnitudes in 16ths of a step.
        reciprocal = taps(m, lookup(part, RECIPROCALS.__getitem__), 2, name="reciprocal")[-1]
        split, scaled, multiplied = UNIT_BITS - SCALED_BITS, [], delay(m, pair, 2)
        for side, value in enumerate(multiplied):
            low, high = _multiply(m, value.magnitude, reciprocal, split, f"quotient{side}")
            product = reg(m, (low >> split) + high, bits + SCALED_BITS, name=f"quotient{side}")
            scaled.append(shift_right(m, product, scaling_octave, len(product), f"sixteenths{side}"))

        signs = [delay(m, value.negative, _SCALED - 6) for value in multiplied]
        if config.chained:
            indices = shaping.round_shaped(m, config, at, _SCALED, scaled, signs)
        else:
            indices = self._round(m, at, scaled, signs)
        residuals = []
        if config.layers == 2:
            mantissa = delay(m, lookup(delay(m, part, decided - 4), MANTISSAS.__getitem__), 2)
            late_octave = delay(m, scaling_octave, decided - 8)
            late_pair = long_delay(m, "coefficients", multiplied, decided - 6, lambda n: at[6 + n].valid)
            residuals = [
                self._residual(m, value, index, late_octave, mantissa)
                for value, (index, _) in zip(late_pair, indices, strict=True)
            ]
        if config.chained:
            indices, decided = (
                prediction.predict_low(m, config, at, decided, indices),
                decided + prediction.LATENCY,
            )
        wait = self._latency - decided
        return [(delay(m, index, wait), delay(m, negative, wait)) for index, negative in indices], residuals

    def _round(self, m: Module, at: Timeline, scaled: list[Value], signs: list[Value]) -> list[Signed]:
        """Version 1's indices."""
        bits, wait = magnitude_bits(self.config), self._decided - _SCALED - 1
        indices = []
        for side, keep in enumerate(self._dead_zone(m, at, scaled)):
            nearest = ((scaled[side] + ROUNDING) >> SCALED_BITS)[:bits]
            rounded = long_delay(m, f"rounded{side}", nearest, wait, lambda n: at[_SCALED + n].valid)
            index = reg(m, Mux(keep, rounded, 0), name=f"index{side}")
            indices.append((index, reg(m, delay(m, signs[side], wait) & keep, name=f"index_negative{side}")))
        return indices

    def _dead_zone(self, m: Module, at: Timeline, scaled: list[Value]) -> list[Value]:
        """Whether each value of stage 10 keeps its index, three stages after `_seen`."""
        # A scaled magnitude as far as the thresholds care.
        top = (1 << SCALED_BITS) - 1
        small = [reg(m, Mux(value[SCALED_BITS:].any(), top, value[:SCALED_BITS])) for value in scaled]
        significant = [reg(m, lookup(value, lambda n: n >= SIGNIFICANT, 1)) for value in small]
        wait, pairs = self._seen - 12, self.config.pairs
        either = taps(m, significant[0] | significant[1], 2 * wait)
        ahead, behind = (
            reg(
                m,
                lookup(Cat(either[wait + way * SUBBANDS * n] for n in (1, pairs, pairs + 1)), int.bit_count),
            )
            for way in (-1, 1)
        )
        around = reg(m, lookup(Cat(ahead, behind), lambda both: (both & 3) + (both >> 2)))

        def lacking(index: int) -> int:
            """The significant pairs around it that a value needs, given its partner."""
            partner, value = index & 1, index >> 1
            enough = [n for n in range(7) if value >= THRESHOLDS[min(n + partner, len(THRESHOLDS) - 1)]]
            return min(enough, default=7)

        kept = []
        for value, partner in zip(small, significant[::-1], strict=True):
            needed = delay(m, lookup(Cat(partner, reg(m, value)), lacking), wait + 2)
            kept.append(reg(m, lookup(Cat(needed, around), lambda both: (both & 7) <= (both >> 3), 1)))
            doubtful = at[self._seen + 3].valid & reg(m, (needed != 0) & (needed != 7))
            cover(m, "quantiser: neighbours save a small value", doubtful & kept[-1])
            cover(m, "quantiser: a lone small value is dropped", doubtful & ~kept[-1])
        return kept

    def _residual(self, m: Module, value: data.View, index: Value, octave: Value, mantissa: Value) -> Signed:
        """The coefficient less its index times the step, eight clocks later. `mantissa` comes after two."""
        bits = magnitude_bits(self.config, 2)
        # Rounding up can take the index, and so these, past the largest magnitude.
        in_octaves = shift_left(m, index[:bits], octave, bits + 1, name="index_in_octaves")
        low, high = _multiply(m, in_octaves, mantissa, UNIT_BITS, "restored")
        # The half that rounds is the sum's carry in.
        restored = reg(m, Cat(Const(1), high) + low[UNIT_BITS - 1 :], bits + 2)[1:]
        difference = reg(m, delay(m, value.magnitude[:bits], 4) - restored)
        overshot = reg(m, difference[-1])
        ones_complement = reg(m, difference[:bits] ^ difference[-1].replicate(bits))
        magnitude = reg(m, ones_complement + overshot, bits)
        return self._with_sign(m, magnitude, reg(m, overshot ^ delay(m, value.negative, 6)))
