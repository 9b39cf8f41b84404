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
    """Gray or colour: the prior at 16 bits, the finest scale's contrast over the activity's, and `Outlook`'s knee."""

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
    #: The step is held until the frame is forecast to fall this far below what it may take.
    band: float


TUNINGS = {
    "dct": Tuning(
        narrow=Prior(2.14, 1.7),
        gray=Kind(6.73, 4.09, 1, 0.41, 2.78),
        colour=Kind(8.25, 1.6, 0.3, 0.36, 1.64),
        tilt=1.87,
        low=0,
        tilt_spread=0.64,
        scale_spread=0.37,
        offset_drift=0.36,
        tilt_drift=0.33,
        top=0.03,
        local_spread=0.91,
        local_reach=0.15,
        rise=1.13,
        fall=2.5,
        line_share=0.33,
        line_spread=0.34,
        line_leap=5.36,
        count_spread=0.13,
        sparse_spread=0.08,
        count_leap=3.9,
        step_spread=0.1,
        borrow=-0.002,
        over=0.034,
        caution=0.075,
        band=0.020,
    ),
    "slcc": Tuning(
        narrow=Prior(3.68, 1.3),
        gray=Kind(6.73, 4.14, 0.58, 0.13, 2.16),
        colour=Kind(8.92, 1.6, 0, 0.19, 2.19),
        tilt=2.15,
        low=1.66,
        tilt_spread=0.08,
        scale_spread=0.27,
        offset_drift=0.32,
        tilt_drift=0.07,
        top=0.12,
        local_spread=0.97,
        local_reach=0.24,
        rise=1.23,
        fall=0.01,
        line_share=0.39,
        line_spread=0.36,
        line_leap=3.3,
        count_spread=0.15,
        sparse_spread=0.19,
        count_leap=4.72,
        step_spread=0.02,
        borrow=0.018,
        over=0.030,
        caution=0.104,
        band=0.032,
    ),
}
