"""Arrays that avoid page faults, which cost more than coding does and make threads wait for each other."""

import contextlib
import ctypes
import io
import math
import mmap
import operator
import time
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

#: The most that the process keeps between calls.
RETAINED_BYTES = 1 << 27
#: The allocator recycles smaller arrays well enough.
_SMALLEST = 1 << 15
#: From here on, glibc gives every allocation new pages.
_ALWAYS_MAPPED = 1 << 25
_CACHE_LINE, _HUGE_PAGE = 64, 1 << 21

#: Idle blocks by their size, a power of two, and when each size was last wanted. A block can come back
#: during a garbage collection, and the process can fork, so there is no lock: each step on a deque is atomic.
_idle: dict[int, deque[memoryview]] = {
    1 << bits: deque() for bits in range(_SMALLEST.bit_length() - 1, RETAINED_BYTES.bit_length() - 1)
}
_wanted = dict.fromkeys(_idle, 0.0)

#: Unlike `bytes(size)`, this does not clear the memory first, which one thread would have to do.
_new_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)


def _aligned(size: int) -> NDArray[np.uint8]:
    # NumPy asks for huge pages from two of them up, but gets them only for the aligned part of an array.
    alignment = _HUGE_PAGE if size >= 2 * _HUGE_PAGE else _CACHE_LINE
    block = np.empty(size + alignment, np.uint8)
    start = -block.ctypes.data % alignment
    return block[start : start + size]


def result(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.empty`, for an array that the user gets. A large one is used again once the user has dropped it."""
    small = math.prod(shape) * np.dtype(dtype).itemsize < 2 * _HUGE_PAGE
    return np.empty(shape, dtype) if small else scratch(shape, dtype)


def blank_bytes(size: int) -> io.BytesIO:
    """So many bytes to fill through `getbuffer`. Once that is released, `getvalue` makes no copy."""
    stream = io.BytesIO(_new_bytes(None, size))
    if size >= _ALWAYS_MAPPED and hasattr(mmap, "MADV_HUGEPAGE"):
        # As NumPy does for its arrays. It is only advice, so a refusal does not matter.
        address = np.asarray(stream.getbuffer()).ctypes.data
        skipped = -address % _HUGE_PAGE
        start, length = ctypes.c_void_p(address + skipped), ctypes.c_size_t((size - skipped) & -_HUGE_PAGE)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)
    return stream


def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.empty`, but the memory is used again once the array and all its views are gone."""
    count = math.prod(shape)
    needed = count * np.dtype(dtype).itemsize
    size = 1 << (needed - 1).bit_length()
    if size not in _idle:
        return np.empty(shape, dtype) if size < _SMALLEST else _aligned(needed).view(dtype).reshape(shape)
    _wanted[size] = time.monotonic()
    try:
        block = _idle[size].pop()
    except IndexError:
        block = _aligned(size).data
    # Every view refers to this array, because what lies behind it is not an array.
    owner = np.frombuffer(block, dtype, count)
    weakref.finalize(owner, _keep, block).atexit = False
    return owner.reshape(shape)


class Arena:
    """Room for outputs whose size is known only once they are written, so that they need no copy."""

    def __init__(self) -> None:
        self._rests: deque[NDArray[np.uint8]] = deque()

    def take(self, size: int) -> NDArray[np.uint8]:
        """At least so many bytes."""
        with contextlib.suppress(IndexError):
            while len(rest := self._rests.pop()) < size:
                pass
            return rest
        return scratch((1 << (2 * size - 1).bit_length(),), np.uint8)

    def give_back(self, rest: NDArray[np.uint8]) -> None:
        """The unused end of what was taken."""
        self._rests.append(rest)


def retained() -> int:
    """The bytes of the idle blocks."""
    return sum(map(operator.mul, _idle, map(len, _idle.values())))


def _keep(block: memoryview) -> None:
    _idle[len(block)].append(block)
    while retained() > RETAINED_BYTES:
        with contextlib.suppress(IndexError, ValueError):  # Another thread was quicker.
            _idle[min((size for size in _idle if _idle[size]), key=_wanted.__getitem__)].popleft()
