"""What one-pass rate control expects of pictures, and how it spends. Fitted to the counts of real ones.

Contrasts are in octaves, and a spread is a standard deviation.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Prior(NamedTuple):
    """The mean contrast of a frame that has not been seen."""

    mean: float
    spread: float


class Kind(NamedTuple):
    """Gray or colour: the prior at 16 bits, the finest scale's contrast over the activity's, and `curve`'s knee."""

    mean: float
    spread: float
    offset: float
    offset_spread: float
    knee: float


@dataclass(frozen=True)
class Tuning:
    #: For 8 bits.
    narrow: Prior
    gray: Kind
    colour: Kind
    #: What each coarser scale adds, and the coarsest of `slcc` on top; the spreads of that, and of one scale.
    tilt: float
    low: float
    tilt_spread: float
    scale_spread: float
    #: How far the offset and the tilt wander over a frame.
    offset_drift: float
    tilt_drift: float
    #: The local change at the top of a frame, its spread, and the share of the height over which it fades.
    top: float
    local_spread: float
    local_reach: float
    #: The most of a rise or a fall that fades.
    rise: float
    fall: float
    #: A zone's own share in its first line, that line's spread, and the deviations that make a leap.
    line_share: float
    line_spread: float
    line_leap: float
    #: The spread of a count, what it gains at a quarter of a bit per sample, and the deviations of a leap.
    count_spread: float
    sparse_spread: float
    count_leap: float
    #: The model's error for each octave by which the step moves.
    step_spread: float
    #: As shares of a frame's size: what a new scene may borrow early on, and may exceed it by to hold its step.
    borrow: float
    over: float
    #: Of `over`, as much is kept in hand as the last zones would take with this much more contrast.
    caution: float
    #: The frame may fall short by this share before its step is made finer.
    under: float


TUNINGS = {
    "dct": Tuning(
        narrow=Prior(2.24, 1.62),
        gray=Kind(7.77, 3.81, 1.02, 0.17, 2.04),
        colour=Kind(8.35, 1.6, 0.22, 0.09, 1.76),
        tilt=1.52,
        low=0,
        tilt_spread=0.53,
        scale_spread=0.12,
        offset_drift=0.44,
        tilt_drift=0.29,
        top=-0.11,
        local_spread=1.03,
        local_reach=0.19,
        rise=1.13,
        fall=2.34,
        line_share=0.32,
        line_spread=0.44,
        line_leap=4.74,
        count_spread=0.13,
        sparse_spread=0.11,
        count_leap=3.43,
        step_spread=0.08,
        borrow=0.009,
        over=0.036,
        caution=0.044,
        under=0.000,
    ),
    "slcc": Tuning(
        narrow=Prior(3.26, 1.31),
        gray=Kind(5.92, 4.21, 0.6, 0.24, 1.8),
        colour=Kind(8.53, 1.6, 0.3, 0.19, 2.02),
        tilt=1.79,
        low=1.83,
        tilt_spread=0.53,
        scale_spread=0.23,
        offset_drift=0.31,
        tilt_drift=0.15,
        top=0.03,
        local_spread=1.01,
        local_reach=0.53,
        rise=1.77,
        fall=1.8,
        line_share=0.89,
        line_spread=0.54,
        line_leap=2.41,
        count_spread=0.14,
        sparse_spread=0.15,
        count_leap=4.5,
        step_spread=0.02,
        borrow=0.014,
        over=0.027,
        caution=0.118,
        under=0.012,
    ),
}
