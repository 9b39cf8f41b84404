"""The byte streams of profile `tuned`.

Both directions go through bins, one per class, that hold each group as eight bytes. Moving a group is then one
load and one store with no branch, and packing digits is a separate pass along each bin.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.jit import inline, kernel
from skycodec.simd import below, convert, join, lane, load, maximum, minimum, shuffler, store, view
from skycodec_model.dct.groups import DIGITS, MORE, PAIRS, PEAKS, WIDE
from skycodec_model.errors import DamageError

from .blocks import Workspace
from .scan import ORDERS

_ZIGZAG = ORDERS["tuned"]
_to_scan, _from_scan = shuffler(_ZIGZAG), shuffler(np.argsort(_ZIGZAG))
#: Loops along a stream work on whole vectors, and so up to this many bytes past its end.
SLACK = 64
#: Bytes in its stream for a group of each class below WIDE.
_GROUP_BYTES = np.array([0] + [8 // digits for _, digits in DIGITS.values()])
_TERNARY, _ = DIGITS[1]
#: The four digits of each byte of class 1.
_DIGITS_OF = (np.arange(256)[:, None] // _TERNARY ** np.arange(4) % _TERNARY).astype(np.uint8)
_ONES = 0x0101010101010101


@inline
def _classes(folded: Any) -> int:
    """The class of each of eight groups of bytes, as the bytes of an integer."""
    peaks = maximum(folded, view(view(folded, np.uint64) >> 32, np.uint8))
    peaks = view(convert(view(peaks, np.uint64), np.uint32), np.uint8)
    peaks = maximum(peaks, view(view(peaks, np.uint32) >> 16, np.uint8))
    peaks = maximum(peaks, view(view(peaks, np.uint32) >> 8, np.uint8))
    peak = convert(view(peaks, np.uint32), np.uint8)
    classes = peak ^ peak
    for limit in PEAKS:
        classes = classes - below(limit, peak)
    return lane(view(classes, np.int64), 0)


@kernel(_nrt=False)
def _sort(blocks: Any, bins: Any, wide: Any, ends: Any, symbols: Any, counts: Any) -> int:
    """Fill the bins from `ends` on, `wide`, and the class streams from `counts` on. Returns the wide values."""
    spare, taken = len(bins) - SLACK, 0
    for block in range(len(blocks) // 64):
        values = load(blocks, 64 * block, 64)
        folded = _to_scan(convert(minimum((values << 1) ^ below(values, 0), 255), np.uint8))
        classes = _classes(folded)
        store(bins, spare, folded)
        for group in range(8):
            kind = (classes >> 8 * group) & 7
            store(bins, ends[kind], load(bins, spare + 8 * group, 8))
            ends[kind] += 8
        ends[0] = ends[WIDE] = 0
        for pair in range(PAIRS):
            rest = classes >> 16 * pair
            symbols[np.uint64(counts[pair])] = (rest & 7) + ((rest >> 5) & 56) + MORE * (rest >> 16 != 0)
            counts[pair] += pair == 0 or rest != 0
        if (classes + _ONES) & (8 * _ONES):
            for group in range(8):
                if (classes >> 8 * group) & 7 == WIDE:
                    for place in range(8 * group, 8 * group + 8):
                        value = np.int64(blocks[np.uint64(64 * block + _ZIGZAG[place])])
                        wide[np.uint64(taken)] = (value << 1) ^ (value >> 63)
                        taken += 1
    return taken


@kernel(_nrt=False)
def _squeeze(bins: Any, start: int, end: int, kind: int) -> int:
    """Turn the bin of a class into its stream, in place. Returns the stream's end."""
    if _GROUP_BYTES[kind] == 2:
        for at in range(0, end - start, 32):
            digits = view(load(bins, start + at, 32), np.uint16)
            pairs = view((digits & 255) + (digits >> 8) * _TERNARY, np.uint32)
            store(bins, start + at // 4, (pairs & 255) + (pairs >> 16) * (_TERNARY * _TERNARY))
    elif _GROUP_BYTES[kind] == 4:
        for at in range(0, end - start, 32):
            digits = view(load(bins, start + at, 32), np.uint16)
            store(bins, start + at // 2, digits | (digits >> 4))
    return start + (end - start) // 8 * _GROUP_BYTES[kind]


def forward(blocks: NDArray[Any], space: Workspace) -> tuple[list[memoryview], int]:
    """The streams, and the bytes per value of class WIDE."""
    count, room = len(blocks) // 64, len(blocks) + SLACK
    # Classes 0 and WIDE have no bin: their bytes fall at the very start. The last SLACK bytes are scratch.
    starts = [0, *range(SLACK, SLACK + len(DIGITS) * room, room), 0]
    bins = space.bytes("bins", len(DIGITS) * room + 2 * SLACK)
    symbols = space.bytes("symbols", PAIRS * count)
    wide = space.bytes("wide", blocks.nbytes).view(blocks.dtype)
    ends, counts = np.array(starts), np.arange(PAIRS) * count
    wide = wide[: _sort(blocks, bins, wide, ends, symbols, counts)]
    streams = [symbols.data[pair * count : end] for pair, end in enumerate(counts.tolist())]
    streams += [bins.data[starts[k] : _squeeze(bins, starts[k], int(ends[k]), k)] for k in DIGITS]
    if not len(wide):
        return streams, 1
    long_bytes = -(-int(wide.max()).bit_length() // 8)
    return streams + [(wide >> 8 * byte).astype(np.uint8).data for byte in range(long_bytes)], long_bytes


@kernel(_nrt=False)
def _read_classes(data: Any, size: int, classes: Any, totals: Any) -> int:
    """Fill in each block's classes, as bytes, and count them. Returns the bytes read, or -1 if invalid."""
    at = 0
    # Until the last pass, bit 7 of a block's classes says that its next symbol is in the next stream.
    for block in range(len(classes)):
        classes[block] = 128
    for pair in range(PAIRS):
        seen = 0
        for block in range(len(classes)):
            present = (classes[block] >> 7) & 1
            symbol = data[np.uint64(min(at, size))] & -present
            at, seen = at + present, seen | symbol
            both = (symbol & 7) | (symbol & 56) << 5
            classes[block] = (classes[block] & ~128) | both << 16 * pair | (symbol & MORE) << 1
        if at > size or seen >= (MORE if pair == PAIRS - 1 else 2 * MORE):
            return -1
    for block in range(len(classes)):
        for group in range(8):
            totals[group, (classes[block] >> 8 * group) & 7] += 1
    return at


@kernel(_nrt=False)
def _fill_bins(data: Any, at: int, totals: Any, bins: Any, starts: Any) -> int:
    """Expand the streams of the classes into bins, end to end. Returns where the wide values start."""
    end = SLACK
    for kind in range(1, WIDE):
        starts[kind] = end
        size = totals[kind] * _GROUP_BYTES[kind]
        if _GROUP_BYTES[kind] == 2:
            for byte in range(size):
                store(bins, end + 4 * byte, load(_DIGITS_OF, 4 * np.int64(data[at + byte]), 4))
        elif _GROUP_BYTES[kind] == 4:
            for byte in range(0, size, 16):
                both = convert(load(data, at + byte, 16), np.uint16)
                store(bins, end + 2 * byte, view((both | both << 4) & 0x0F0F, np.uint8))
        else:
            for byte in range(0, size, 32):
                store(bins, end + byte, load(data, at + byte, 32))
        at, end = at + size, end + 8 * totals[kind]
    return at


@inline
def _take(bins: Any, starts: Any, classes: int, group: int) -> Any:
    kind = (classes >> 8 * group) & 7
    starts[kind] += 8
    return load(bins, starts[kind] - 8, 8)


@kernel(_nrt=False)
def _merge(
    classes: Any, bins: Any, starts: Any, data: Any, at: int, wide_count: int, long_bytes: int, blocks: Any
) -> None:
    """Fill the blocks from the bins, and from the planes of wide values that start at `at`."""
    for block in range(len(classes)):
        kinds = classes[block]
        starts[0] = starts[WIDE] = 0
        folded = join(
            (
                _take(bins, starts, kinds, 0),
                _take(bins, starts, kinds, 1),
                _take(bins, starts, kinds, 2),
                _take(bins, starts, kinds, 3),
                _take(bins, starts, kinds, 4),
                _take(bins, starts, kinds, 5),
                _take(bins, starts, kinds, 6),
                _take(bins, starts, kinds, 7),
            )
        )
        store(blocks, 64 * block, view(_from_scan((folded >> 1) ^ (0 - (folded & 1))), np.int8))
        if (kinds + _ONES) & (8 * _ONES):
            for group in range(8):
                if (kinds >> 8 * group) & 7 == WIDE:
                    wide = convert(load(data, at, 8), blocks)
                    for byte in range(1, long_bytes):
                        wide = wide | convert(load(data, at + byte * wide_count, 8), blocks) << 8 * byte
                    wide = (wide >> 1) ^ (0 - (wide & 1))
                    for place in range(8):
                        blocks[np.uint64(64 * block + _ZIGZAG[8 * group + place])] = lane(wide, place)
                    at += 8


def inverse(data: bytes, long_bytes: int, blocks: NDArray[Any], space: Workspace) -> None:
    """Fill `blocks` from the joined streams."""
    padded = np.frombuffer(data + bytes(SLACK), np.uint8)
    classes = space.bytes("classes", len(blocks) // 8).view(np.int64)
    by_group = np.zeros((8, WIDE + 1), np.int64)
    at = _read_classes(padded, len(data), classes, by_group)
    totals = by_group.sum(axis=0)
    wide_count = 8 * int(totals[WIDE])
    if at < 0 or at + totals[:WIDE] @ _GROUP_BYTES + wide_count * long_bytes != len(data):
        raise DamageError("the streams do not fill the zone exactly")
    # Classes 0 and WIDE read the zeros at the very start.
    bins, starts = space.bytes("bins", len(blocks) + 2 * SLACK), np.zeros(WIDE + 1, np.int64)
    bins[:SLACK] = 0
    at = _fill_bins(padded, at, totals, bins, starts)
    _merge(classes, bins, starts, padded, at, wide_count, long_bytes, blocks)
