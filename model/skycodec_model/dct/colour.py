"""Samples to signed planes with fraction bits, and back (the paper's section 3.1).

Profile `paper` uses equations 1 and 2. Profile `tuned` uses YCoCg, which two fraction bits make exact: gray
stays gray, and the inverse needs no rounded constant at any depth.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .matrices import FRACTION_BITS
from .parameters import Layout
from .transform import OUTPUT_FRACTION_BITS

#: Equation 1, in 256ths of R, G and B.
Y_WEIGHTS = (77, 150, 29)
U_WEIGHTS = (-43, -84, 128)
V_WEIGHTS = (127, -106, -21)
#: Equation 2, in 256ths of U and V, for R, G and B.
INVERSE_WEIGHTS = ((0, 361), (-90, -184), (456, 1))
#: YCoCg, in quarters of R, G and B.
TUNED_WEIGHTS = ((1, 2, 1), (2, 0, -2), (-1, 2, -1))


def subsample(pixels: NDArray[np.int64]) -> NDArray[np.int64]:
    """The mean of each pair of pixels on the even lines. An odd last pixel pairs with itself."""
    even = np.pad(pixels[::2], ((0, 0), (0, pixels.shape[1] % 2), (0, 0)), mode="edge")
    return (even[:, 0::2] + even[:, 1::2]) >> 1


def forward(samples: NDArray[Any], frame: Layout) -> list[NDArray[np.int64]]:
    """The planes of (H, W, 1) or colour (H, W, 3) samples. Each fits bits + FRACTION_BITS signed bits."""
    centre = 1 << (frame.header.bits - 1)
    pixels = samples.astype(np.int64) - frame.header.sample_range[0]
    if not frame.header.colour:
        return [(pixels[..., 0] - centre) << FRACTION_BITS]
    shared = subsample(pixels) if frame.subsampled else pixels
    if frame.tuned:
        y, co, cg = TUNED_WEIGHTS
        return [pixels @ y - (centre << FRACTION_BITS), shared @ co, shared @ cg]
    luma = ((pixels @ Y_WEIGHTS + 128) >> 8) - centre
    # Pure blue rounds up to one more than a signed sample holds.
    u = np.minimum((shared @ U_WEIGHTS + 128) >> 8, centre - 1)
    v = (shared @ V_WEIGHTS + 128) >> 8
    return [plane << FRACTION_BITS for plane in (luma, u, v)]


def _round(plane: NDArray[Any]) -> NDArray[Any]:
    return (plane + (1 << (OUTPUT_FRACTION_BITS - 1))) >> OUTPUT_FRACTION_BITS


def inverse(planes: list[NDArray[Any]], frame: Layout) -> NDArray[Any]:
    """(H, W, C) samples from planes with OUTPUT_FRACTION_BITS, as the inverse transform leaves them."""
    y, *chroma = planes
    if frame.subsampled:
        chroma = [plane.repeat(2, 0).repeat(2, 1)[: y.shape[0], : y.shape[1]] for plane in chroma]
    if not chroma:
        bands = [_round(y)]
    elif frame.tuned:
        co, cg = chroma
        bands = [_round(y - cg + co), _round(y + cg), _round(y - cg - co)]
    else:
        u, v = map(_round, chroma)
        bands = [_round(y) + ((of_u * u + of_v * v) >> 8) for of_u, of_v in INVERSE_WEIGHTS]
    low, high = frame.header.sample_range
    centre = (low + high + 1) // 2
    return np.clip(np.stack(bands, axis=-1) + centre, low, high).astype(frame.header.dtype)
