"""The scale that fits floating-point samples, and a warning for one that does not."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import MAX_BITS

#: A suggested scale gives the bulk of the samples at least this many levels, if the widest sample allows.
_LEVELS = 2**15
_WIDEST_SAMPLE = 2 ** (MAX_BITS["slcc"] - 1)
#: A scale that leaves the bulk of the samples fewer levels than this has flattened them.
_FEWEST_LEVELS = 8
_SAMPLES_LOOKED_AT = 1 << 18


def _spread(values: NDArray[Any]) -> float:
    """The range of the samples without their extreme hundredths, such as stars, unless nothing else varies."""
    some = values[:: (len(values) // _SAMPLES_LOOKED_AT) | 1].astype(np.float64)
    low, high = np.percentile(some, [1, 99], method="nearest")
    return float(high) - float(low) or float(values.max()) - float(values.min())


def suggested_scale(values: NDArray[Any]) -> float:
    """A power of ten that fits these finite samples, which are given along one axis."""
    if not len(values) or not (largest := float(np.abs(values).max())):
        return 1
    most = math.ceil(math.log10(_WIDEST_SAMPLE - 1) - math.log10(largest)) - 1
    wanted = math.ceil(math.log10(_LEVELS) - math.log10(min(_spread(values) or largest, 1e308)))
    if most >= 0 and np.array_equal(values, np.rint(values)):
        return 1
    return float(f"1e{min(wanted, most, 308)}")


def warn_if_flattened(values: NDArray[Any], scale: float, offset: float = 0) -> None:
    """Warn if rounding these finite samples, which are given along one axis, to a scale destroys their picture."""
    if not len(values) or not 0 < (levels := _spread(values) * scale) < _FEWEST_LEVELS:
        return
    scaled = (values.astype(np.float64) - offset) * scale
    if np.abs(scaled - np.rint(scaled)).max() > levels / 1000:  # Classes and flags lose nothing.
        count = max(1, round(levels))
        warnings.warn(
            f"scale {scale:g} flattens the picture to about {count} level{'s' * (count > 1)}: its samples run from "
            f"{values.min():g} to {values.max():g}, which a scale of {suggested_scale(values):g} would fit",
            stacklevel=3,
        )
