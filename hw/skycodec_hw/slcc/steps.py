"""From a block's step code to the step of each subband."""

from amaranth import Cat, Module, Mux, Value, signed
from amaranth.lib import data

from skycodec_model.slcc import steps

from ..pipeline import lookup, reg
from .blocks import SUBBANDS, Timeline
from .options import LOSSY, Options

#: The stage at which the step is known.
LATENCY = 4
PART_BITS = steps.OCTAVE.bit_length() - 1
#: A step of 2^31 already makes every index zero.
OCTAVE_BITS = 5
_SUM = signed(steps.CODE_BITS + 2)


def subband_step(m: Module, config: Options, frame: data.View, at: Timeline) -> tuple[Value, Value]:
    """The octaves, and the 64ths of an octave, of the step for the pair at stage LATENCY."""
    tag = at.tag(0)

    def offsets(resolution: int, colour_band: int | None = None, fraction: int = 0) -> list[int]:
        grid = config.grids[min(resolution, config.levels)]
        return steps.subband_offsets(config.profile, grid.level, grid.subbands, colour_band, fraction)

    def of_subband(index: int) -> int:
        found = offsets(index >> 2)
        return found[min(index & 3, len(found) - 1)]

    def of_frame(index: int) -> int:
        lossy, colour, band = index & 1, (index >> 1) & 1, min(index >> 2, SUBBANDS - 1)
        fraction = steps.FRACTION_BITS * lossy * config.tuned
        return offsets(0, band if colour else None, fraction)[0] - offsets(0)[0]

    lossy, colour = reg(m, frame.mode == LOSSY), reg(m, frame.colour & (config.bands == 3))
    own = reg(m, lookup(Cat(at[0].subband, tag.resolution), of_subband, _SUM.width), _SUM)
    common = reg(m, lookup(Cat(lossy, colour, tag.band), of_frame, _SUM.width), _SUM)
    offset = reg(m, own + common, _SUM)
    total = reg(m, at.tag(2).code + offset, _SUM)
    too_large = total[PART_BITS + OCTAVE_BITS :].any()
    code = reg(m, Mux(total[-1], 0, Mux(too_large, -1, total)), PART_BITS + OCTAVE_BITS)
    return code[PART_BITS:], code[:PART_BITS]
