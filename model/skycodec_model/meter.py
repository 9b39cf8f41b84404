"""The activity of a zone: what a core tells its host about the picture before any of it is coded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .header import Header


def activities(image: NDArray[Any], header: Header) -> list[int]:
    """For each zone of an (H, W, C) picture, the sum over its first line of |x[2k + 1] - x[2k]| in every band.

    Samples are taken after the header's shift. The last pixel of an odd line is left out.
    """
    lines = image[:: header.zone_lines].astype(np.int64) >> header.shift
    pairs = header.width // 2
    differences = lines[:, 1 : 2 * pairs : 2] - lines[:, 0 : 2 * pairs : 2]
    return [sum(np.abs(line).ravel().tolist()) for line in differences]


def activity_bits(bits: int, width: int, bands: int) -> int:
    """Enough for the activity of any such picture."""
    return max(((2**bits - 1) * (width // 2) * bands).bit_length(), 1)
