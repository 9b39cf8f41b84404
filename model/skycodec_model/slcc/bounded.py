"""`max_error`: each sample becomes the number of its nearest multiple of 2n + 1, and those are coded losslessly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..header import Header
from .parameters import layout


def forward(image: NDArray[Any], header: Header) -> NDArray[Any]:
    """The numbers of the multiples, as samples of the same type and shift."""
    bound = layout(header).max_error >> header.shift
    numbers = ((image.astype(np.int64) >> header.shift) + bound) // (2 * bound + 1)
    return (numbers << header.shift).astype(image.dtype)


def inverse(image: NDArray[Any], header: Header) -> NDArray[Any]:
    """The multiples. One beyond the range of the samples becomes the last sample, which is nearer still."""
    bound = layout(header).max_error >> header.shift
    lowest, highest = (limit >> header.shift for limit in header.sample_range)
    multiples = np.clip((image.astype(np.int64) >> header.shift) * (2 * bound + 1), lowest, highest)
    return (multiples << header.shift).astype(image.dtype)
