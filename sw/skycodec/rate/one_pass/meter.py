"""What a core's ACTIVITY register would report, for software that has the pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header


def activities(rows: NDArray[Any], header: Header) -> list[int]:
    """For each zone of (n, W, C) samples."""
    lines = rows[:: header.zone_lines, : header.width - (header.width % 2)]
    differences = np.abs(np.subtract(lines[:, 0::2], lines[:, 1::2], dtype=np.int64))
    # The low bits that the shift drops are zero.
    return [total >> header.shift for total in differences.sum(axis=(1, 2), dtype=np.uint64).tolist()]


def activity(rows: NDArray[Any], header: Header) -> int:
    """For the first zone of (n, W, C) samples."""
    return activities(rows[:1], header)[0]
