"""Blocks to the sizes and pair symbols of profile `tuned`, and back.

`sizes` has nine bytes for each block and `symbols` 32. A *task* names a group that is not zero: its index in
`symbols`, counted in fours, above six bits of size.
"""

from typing import Any

import numpy as np

from skycodec.runtime.jit import inline, kernel
from skycodec.runtime.simd import below, convert, gather, lane, load, maximum, minimum, shuffler, store, view
from skycodec.runtime.words import bit_length, get, magnitude, put
from skycodec_model.dct.groups import SIZES
from skycodec_model.dct.tables import DIGIT_SIZE

from .scan import ORDERS

ZIGZAG = ORDERS["tuned"]
_to_scan, _from_scan = shuffler(ZIGZAG), shuffler(np.argsort(ZIGZAG))
_WITHOUT_DC = np.array([0] + [-1] * 63, np.int8)
#: Values are first cut off at a byte, so a group that comes out with this size is looked at again.
_CUT_OFF = 7
_ONES = 0x0101010101010101


@inline
def _sizes(small: Any) -> Any:
    """The size of each of eight groups of bytes."""
    peaks = view(magnitude(small), np.uint64)
    peaks = convert(peaks | (peaks >> 32), np.uint32)
    peaks = peaks | (peaks >> 16)
    peak = convert(peaks | (peaks >> 8), np.int8)
    sizes = peak ^ peak
    for size in range(_CUT_OFF):
        sizes = sizes - below((1 << size) - 1, peak)
    return sizes


@inline
def _pairs(digits: Any) -> Any:
    """Bytes that have a digit in their low bits, two to a symbol."""
    both = view(digits, np.uint16) & 0x0F0F
    return convert(both | (both >> 4), np.uint8)


@kernel(_nrt=False)
def forward(blocks: Any, sizes: Any, symbols: Any) -> None:
    for block in range(len(blocks) // 64):
        small = convert(minimum(maximum(load(blocks, 64 * block, 64), -32768), 32767), np.int16)
        small = _to_scan(convert(minimum(maximum(small, -127), 127), np.int8) & load(_WITHOUT_DC, 0, 64))
        own = _sizes(small)
        put(sizes, SIZES * block, bit_length(abs(get(blocks, 64 * block))))
        store(sizes, SIZES * block + 1, own)
        shed = convert(maximum(own - DIGIT_SIZE, 0), np.uint64)
        store(symbols, 32 * block, _pairs(view(small, np.uint64) >> shed))
    for block in range(len(blocks) // 64):
        found = lane(view(load(sizes, SIZES * block + 1, 8), np.int64), 0)
        if (found + _ONES) & ((_CUT_OFF + 1) * _ONES):
            for group in range(8):
                if (found >> (8 * group)) & 255 == _CUT_OFF:
                    values = gather(blocks, 64 * block, load(ZIGZAG, 8 * group, 8))
                    values = values & convert(load(_WITHOUT_DC, 8 * group, 8), values)
                    magnitudes, peak = magnitude(values), 0
                    for place in range(8):
                        peak |= lane(magnitudes, place)
                    put(sizes, SIZES * block + 1 + group, bit_length(peak))
                    digits = convert(values >> (bit_length(peak) - DIGIT_SIZE), np.uint8)
                    store(symbols, 32 * block + 4 * group, _pairs(digits))


@kernel(_nrt=False)
def find_tasks(sizes: Any, tasks: Any) -> int:
    """List the groups that are not zero, in order. Returns how many there are."""
    count = 0
    for block in range(len(sizes) // SIZES):
        for group in range(8):
            size = get(sizes, SIZES * block + 1 + group)
            put(tasks, count, ((8 * block + group) << 6) | size)
            count += size != 0
    return count


@kernel(_nrt=False)
def inverse(symbols: Any, blocks: Any) -> None:
    """Fill the blocks with their digits."""
    for block in range(len(blocks) // 64):
        both = convert(load(symbols, 32 * block, 32), np.uint16)
        digits = view((both | (both << 4)) & 0x0F0F, np.int8)
        store(blocks, 64 * block, _from_scan((digits ^ 8) - 8))
