"""`max_error`: samples to the numbers of their nearest multiples of 2n + 1, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header
from skycodec_model.slcc.parameters import layout


def _widened(rows: NDArray[Any], header: Header) -> tuple[NDArray[Any], int]:
    """Samples without their shift, in a type that holds their products with the divisor; and that divisor."""
    divisor = 2 * (layout(header).max_error >> header.shift) + 1
    wide: NDArray[Any] = rows.astype(np.int32 if header.bits + divisor.bit_length() < 31 else np.int64)
    wide >>= header.shift
    return wide, divisor


def forward(rows: NDArray[Any], header: Header) -> NDArray[Any]:
    wide, divisor = _widened(rows, header)
    wide += divisor // 2
    wide //= divisor
    wide <<= header.shift
    return wide.astype(rows.dtype)


def inverse(rows: NDArray[Any], header: Header) -> None:
    """In place."""
    wide, divisor = _widened(rows, header)
    wide *= divisor
    lowest, highest = header.sample_range
    rows[:] = wide.clip(lowest >> header.shift, highest >> header.shift, out=wide) << header.shift
