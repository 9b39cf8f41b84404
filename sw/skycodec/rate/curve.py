"""How the rate follows the step: by one bit per octave at fine steps, and as a power of it at coarse ones.

An *excess* is the number of octaves by which the coefficients exceed the step. Rates are in bits per sample.
"""

import math

#: At low rates, the rate is proportional to the step to the power of minus this.
KNEE = 1.5


def rate(excess: float, knee: float = KNEE) -> float:
    return max(excess, 0) + math.log2(1 + 2 ** -abs(knee * excess)) / knee


def excess(rate: float, knee: float = KNEE) -> float:
    """The inverse of `rate`."""
    rate = max(rate, 1e-9)
    return rate + math.log2(1 - 2 ** (-knee * rate)) / knee


def excess_slope(rate: float) -> float:
    """The derivative of `excess`."""
    return 1 / (1 - 2 ** (-KNEE * max(rate, 1e-9)))
