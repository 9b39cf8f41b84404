"""The cross terms of the full search. BLAS would start threads that the caller has not allowed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel

#: This many errors of every quality stay in the cache, and their products add up within 32 bits.
_CHUNK = 1024


@kernel
def products(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """The dot product of each row of `a` with each of `b`, for int16 errors of bytes."""
    table = np.zeros((len(a), len(b)), np.int64)
    for at in range(0, a.shape[1], _CHUNK):
        for row in range(len(a)):
            left = a[row, at : at + _CHUNK]
            for column in range(len(b)):
                right, total = b[column, at : at + _CHUNK], np.int32(0)
                for i in range(len(left)):
                    total = np.int32(total + left[i] * right[i])
                table[row, column] += total
    return table
