"""MIPI CSI-2's RAW10, RAW12 and RAW14: the high eight bits of a few samples, then all their low bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: By bits per sample, the samples of a group. Their low bits fill whole bytes.
GROUP_SAMPLES = {10: 4, 12: 2, 14: 4}
_LEAST_GROUPS = 64


def group_bytes(bits: int) -> int:
    return GROUP_SAMPLES[bits] * bits // 8


def row_bytes(samples: int, bits: int) -> int:
    """A row is whole groups."""
    return -(-samples // GROUP_SAMPLES[bits]) * group_bytes(bits)


def unpack(rows: NDArray[np.uint8], samples: int, bits: int) -> NDArray[Any]:
    """The first `samples` samples of each row of bytes."""
    count, low_bits = GROUP_SAMPLES[bits], bits - 8
    groups = rows[:, : row_bytes(samples, bits)].reshape(len(rows), -1, group_bytes(bits))
    low = groups[..., count].astype(np.uint32)
    for place in range(1, group_bytes(bits) - count):
        low |= groups[..., count + place].astype(np.uint32) << (8 * place)
    out = np.empty((*low.shape, count), np.uint16)
    for place in range(count):
        high = groups[..., place].astype(np.uint16) << low_bits
        out[..., place] = high | ((low >> (low_bits * place)) & ((1 << low_bits) - 1))
    return out.reshape(len(rows), -1)[:, :samples]


def likely_bits(data: bytes) -> int | None:
    """The depth, if these bytes look packed: the bytes of low bits are noise, and the others a picture."""
    for bits, count in GROUP_SAMPLES.items():
        size = group_bytes(bits)
        groups = np.frombuffer(data, np.uint8, len(data) // size * size).reshape(-1, size).astype(np.int16)
        if len(groups) >= _LEAST_GROUPS:
            roughness = np.abs(np.diff(groups, axis=0)).mean(axis=0)
            if roughness[count:].min() > 2 * roughness[:count].max() + 1:
                return bits
    return None
