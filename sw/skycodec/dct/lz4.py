"""LZ4 blocks inside a kernel, where a library cannot be called without returning to Python for the GIL."""

from typing import Any

from skycodec.runtime.jit import inline, kernel
from skycodec.runtime.simd import load, store
from skycodec.runtime.words import get, put

#: Copies move whole vectors, and so write up to this many bytes past their end.
SLACK = 32
_LONG, _LEAST_MATCH = 15, 4
#: A block ends with so many literals, and its last match starts at least so far from its end.
_LAST_LITERALS, _LAST_MATCH = 5, 12


@inline
def _length(data: Any, at: int, end: int, length: int) -> tuple[int, int]:
    """A length whose four bits may be followed by bytes to add, and where those end."""
    more = length == _LONG
    while more and at < end:
        length, more, at = length + get(data, at), get(data, at) == 255, at + 1
    return length, at


@kernel(no_cpython_wrapper=True, _nrt=False)
def inflate(data: Any, at: int, end: int, out: Any, size: int) -> bool:
    """Whether the bytes from `at` up to `end` keep all the format's rules, and give `size` bytes."""
    done = 0
    while at < end:
        token = get(data, at)
        count, at = _length(data, at + 1, end, token >> 4)
        if done + count > size - _LAST_MATCH or at + count > end - _LAST_LITERALS - 3:
            if done + count != size or at + count != end or token & 15:
                return False
            for index in range(count):
                put(out, done + index, get(data, at + index))
            return True
        if count <= 16 and at + 16 <= end:
            store(out, done, load(data, at, 16))
        else:
            for index in range(0, count, 8):
                store(out, done + index, load(data, at + index, 8))
        done, at = done + count, at + count
        back = get(data, at) | (get(data, at + 1) << 8)
        count, at = _length(data, at + 2, end, token & 15)
        count += _LEAST_MATCH
        if not 0 < back <= done or done + count > size - _LAST_LITERALS:
            return False
        if back >= 16:
            store(out, done, load(out, done - back, 16))
            for index in range(done + 16, done + count, 16):
                store(out, index, load(out, index - back, 16))
        else:
            for index in range(done, done + count):
                put(out, index, get(out, index - back))
        done += count
    return False
