"""How the rate follows the step: by one bit per octave at fine steps, and as a power of it at coarse ones.

An *excess* is the number of octaves by which the coefficients exceed the step. Rates are in bits per sample.
"""

import math

#: At low rates, the rate is proportional to the step to the power of minus this.
KNEE = 1.5


def excess(rate: float) -> float:
    """The e for which the rate is log2(1 + 2 ** (KNEE * e)) / KNEE."""
    rate = max(rate, 1e-9)
    return rate + math.log2(1 - 2 ** (-KNEE * rate)) / KNEE
