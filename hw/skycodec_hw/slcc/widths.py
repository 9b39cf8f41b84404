"""How wide the values are. No picture can make one wrap."""

import math

from amaranth import Shape, signed

from skycodec_model.slcc.steps import FRACTION_BITS

from .options import Options

#: Bounds on the sum of the magnitudes of the taps, from the picture to a low or high half, along one axis.
#: They hold for both filters at every position, edges included. What they leave below the next power of two
#: is several times the lifting steps' rounding errors.
FIRST_GAINS = {"L": 1.63, "H": 2.25}
DEEPER_GAINS = {"L": 1.72, "H": 3.0}


def gain(level: int, half: str) -> float:
    """The most by which a half, "L" or "H", can exceed the picture along one axis."""
    return 1.0 if level == 0 else (FIRST_GAINS if level == 1 else DEEPER_GAINS)[half]


def sample(config: Options, growth: float = 1.0) -> Shape:
    """A sample with its fraction bits, after the colour transform and this much growth."""
    bits = config.bits + FRACTION_BITS * config.tuned + (config.bands == 3)
    return signed(bits + math.ceil(math.log2(growth)))


def half(config: Options, level: int, name: str) -> Shape:
    """A half, "L" or "H", of a level's rows, before the columns are filtered."""
    return sample(config, gain(level, name) * gain(level - 1, "L"))


def subband(config: Options, level: int, name: str) -> Shape:
    """A coefficient of "LL", "HL", "LH" or "HH". LL of level 0 is the picture."""
    return sample(config, gain(level, name[0]) * gain(level, name[1]))


def coefficient(config: Options) -> Shape:
    """Any coefficient."""
    return subband(config, config.levels, "HH")


def magnitude_bits(config: Options, layer: int = 1) -> int:
    """The magnitudes of a layer. Frames with a layer 2 have no fraction bits."""
    return coefficient(config).width - 1 - FRACTION_BITS * (config.tuned and layer == 2)
