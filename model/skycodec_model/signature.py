"""The signature of a picture's samples: a 32-bit multiple-input shift register that takes one sample a step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .header import MARK_ROWS, SIGNATURE_POLYNOMIAL, SIGNATURE_SEED, Stamp


def signature(rows: NDArray[Any], bits: int, register: int = SIGNATURE_SEED) -> int:
    """The register after the low `bits` bits, at most 32, of each (H, W, C) sample in raster order."""
    mask = (1 << min(bits, 32)) - 1
    for row in rows:
        for sample in (row.astype(np.int64).ravel() & mask).tolist():
            feedback = SIGNATURE_POLYNOMIAL if register >> 31 else 0
            register = ((register << 1) & 0xFFFFFFFF) ^ feedback ^ sample
    return register


def stamp(
    image: NDArray[Any],
    bits: int,
    *,
    lossless: bool,
    timestamp: int | None = None,
    announced_height: int | None = None,
) -> Stamp:
    """What a frame of version 2 records of this picture. A frame in two layers is `lossless`."""
    top = signature(image[:MARK_ROWS], bits)
    whole = signature(image[MARK_ROWS:], bits, top) if lossless else None
    return Stamp(timestamp=timestamp, top=top, signature=whole, announced_height=announced_height)
