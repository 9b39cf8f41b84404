"""A frame's qualities on one scale. Rung r stands for a step of 2 ** (r / per_octave) sample units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from skycodec_model.dct import parameters as dct
from skycodec_model.dct.matrices import STEP_PER_RAW
from skycodec_model.header import Header
from skycodec_model.slcc import parameters as slcc
from skycodec_model.slcc import steps

from ..codec import Quality
from .table import Pair, Table, TableLike

#: Finer than the steps of `slcc`, since a short frame has a single zone and so only one step.
_DCT_RUNGS = 256
#: The rate, per band, whose matrices shape the steps when the target is not a rate.
_USUAL_BPP = 1.0
#: No coefficient of `slcc` reaches this many octaves above the samples' range, plus one for each level.
_SLCC_GAIN = 5


@dataclass(frozen=True)
class Ladder:
    """Nothing changes below `finest`, and at `coarsest` every coefficient is zero."""

    per_octave: int
    finest: int
    coarsest: int
    quality: Callable[[int], Quality]
    #: The shape of the matrices of `dct`, unless they are flat.
    pair: Pair | None = None

    def clamp(self, rung: int) -> int:
        return min(max(rung, self.finest), self.coarsest)

    def nearest(self, level: float) -> int:
        """The rung of a step of 2 ** level."""
        return round(min(max(level * self.per_octave, self.finest), self.coarsest))


def mean_step(header: Header, pair: Pair) -> float:
    """The `step` that is as coarse as the luma matrix is on average."""
    return STEP_PER_RAW * pair.luma.mean * (math.sqrt(3) if header.colour else 1)


def matrices(header: Header, pair: Pair, factor: float = 1.0) -> Quality:
    """A pair of matrices times a factor. Entries stop at the finest step, where they end up flat."""
    least = dct.MIN_STEP / STEP_PER_RAW
    return dct.quality_from_equation(header, *(equation.scaled(factor, least) for equation in pair))


@lru_cache(maxsize=4096)
def dct_quality(header: Header, pair: Pair | None, rung: int) -> Quality:
    step = 2 ** (rung / _DCT_RUNGS)
    # The last rung is flat whatever the table, since flat matrices make the smallest file.
    if pair is None or step >= dct.max_step(header):
        return dct.quality(header, step)
    return matrices(header, pair, step / mean_step(header, pair))


def _dct_ladder(header: Header, pair: Pair | None) -> Ladder:
    finest = dct.MIN_STEP
    if pair:
        largest = max(pair.luma.largest, pair.chroma.largest if header.colour else 0)
        finest *= mean_step(header, pair) / (STEP_PER_RAW * largest)
    low, high = (math.floor(_DCT_RUNGS * math.log2(step)) for step in (finest, dct.max_step(header)))
    return Ladder(_DCT_RUNGS, low, high, partial(dct_quality, header, pair), pair)


@lru_cache(maxsize=16)
def _slcc_ladder(header: Header) -> Ladder:
    shape = slcc.layout(header)
    offsets = [shape.offsets(band, grid) for band in range(min(header.bands, 3)) for grid in shape.grids]
    origin = steps.UNIT_CODE - steps.OCTAVE * header.shift
    finest = max(-max(map(max, offsets)), 0) - origin
    coarsest = steps.OCTAVE * (header.bits + _SLCC_GAIN + shape.levels)
    return Ladder(steps.OCTAVE, finest, coarsest, lambda rung: rung + origin)


def table_for(header: Header, table: TableLike | None) -> Table | None:
    """The table that shapes a frame's matrices. Without one of the user's, profile `tuned` has flat ones."""
    if table is not None:
        return Table.of(table)
    return Table.shipped(header.bits) if (header.codec, header.profile) == ("dct", "paper") else None


def ladder(header: Header, table: TableLike | None = None, bpp: float | None = None) -> Ladder:
    """For `dct`, the table's matrices for `bpp`, scaled: their shape suits the rate whatever the contrast."""
    if header.codec == "slcc":
        return _slcc_ladder(header)
    chosen = table_for(header, table)
    return _dct_ladder(header, chosen.lookup(header, bpp or _USUAL_BPP * header.bands) if chosen else None)
