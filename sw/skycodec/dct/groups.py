"""The byte streams of profile `tuned`.

Both directions go through bins, one per class, that hold each group as a word of eight bytes. Moving a group
is then one load and one store with no branch, and packing digits is a separate pass along each bin. A block's
eight classes are the bytes of one integer.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.jit import inline, kernel
from skycodec.simd import below, convert, gather, join, lane, load, maximum, minimum, shuffler, store, view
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
_DIGITS_OF = (np.arange(256)[:, None] // _TERNARY ** np.arange(4) % _TERNARY).astype(np.uint8).view(np.uint32)
_ONES = 0x0101010101010101
#: Words ahead of the first bin, for the classes that have none, and after each bin.
_SPARE_WORDS = 8
_NIBBLES = np.arange(0, 32, 4, dtype=np.uint32)
_COUNTED = np.array([15 * (kind in DIGITS) for kind in range(WIDE + 1)], np.uint32)
#: Of eight lanes joined to eight zeros: the eight moved up by 1, 2 and 4 lanes.
_up1, _up2, _up4 = (shuffler((np.arange(8) - distance) % 16) for distance in (1, 2, 4))
_last = shuffler([7] * 8)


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


@inline
def _has_wide(kinds: int) -> bool:
    return (kinds + _ONES) & ((WIDE + 1) * _ONES) != 0


@inline
def _places(ends: Any, kinds: int) -> Any:
    """The word of the bins for each group of a block; moves `ends` on. Classes with no bin use words 0 to 7.

    All loads come before the one store: counting in memory group by group is twice as slow.
    """
    kind = convert(view(kinds, np.uint8), np.uint32)
    # Each lane has a four-bit counter for each class, summed here over the lanes up to itself.
    own = 1 << (kind << 2)
    counts = own + _up1(join((own, own ^ own)))
    counts = counts + _up2(join((counts, own ^ own)))
    counts = counts + _up4(join((counts, own ^ own)))
    places = gather(ends, 0, kind) + convert(((counts - own) >> (kind << 2)) & 15, ends)
    totals = (_last(counts) >> load(_NIBBLES, 0, 8)) & load(_COUNTED, 0, 8)
    store(ends, 0, load(ends, 0, 8) + convert(totals, ends))
    return places


@kernel(_nrt=False)
def _classify(blocks: Any, words: Any, classes: Any, wide: Any) -> tuple[int, int]:
    """Each group's word, with values cut off at 255, and its class. Returns the count and OR of `wide`."""
    taken, seen = 0, 0
    for block in range(len(classes)):
        values = convert(minimum(maximum(load(blocks, 64 * block, 64), -32768), 32767), np.int16)
        values = minimum(view((values + values) ^ below(values, 0), np.uint16), 255)
        folded = _to_scan(convert(values, np.uint8))
        store(words, 8 * block, view(folded, words))
        classes[block] = _classes(folded)
    for block in range(len(classes)):
        if _has_wide(classes[block]):
            for group in range(8):
                if (classes[block] >> 8 * group) & 7 == WIDE:
                    exact = gather(blocks, 64 * block, load(_ZIGZAG, 8 * group, 8))
                    store(wide, taken, (exact + exact) ^ below(exact, 0))
                    taken += 8
    for index in range(taken):
        seen |= wide[index]
    return taken, seen


@inline
def _write_classes(classes: Any, pair: int, out: Any, size: int) -> int:
    for block in range(len(classes)):
        rest = classes[block] >> 16 * pair
        out[np.uint64(size)] = (rest & 7) + ((rest >> 5) & 56) + MORE * (rest >> 16 != 0)
        size += pair == 0 or rest != 0
    return size


@inline
def _write_bin(bins: Any, start: int, count: int, kind: int, out: Any, size: int) -> int:
    for at in range(0, count, 4):
        digits = view(load(bins, start + at, 4), np.uint16)
        if _GROUP_BYTES[kind] == 2:
            pairs = view((digits & 255) + (digits >> 8) * _TERNARY, np.uint32)
            store(out, size + 2 * at, (pairs & 255) + (pairs >> 16) * (_TERNARY * _TERNARY))
        elif _GROUP_BYTES[kind] == 4:
            store(out, size + 4 * at, digits | (digits >> 4))
        else:
            store(out, size + 8 * at, view(digits, np.uint8))
    return size + count * _GROUP_BYTES[kind]


@kernel(_nrt=False)
def _write(words: Any, classes: Any, bins: Any, ends: Any, out: Any, edges: Any) -> None:
    """Sort the words into bins, and write the streams of classes and bins between `edges` of `out`."""
    room = len(words) + _SPARE_WORDS
    for kind in range(WIDE + 1):
        ends[kind] = _SPARE_WORDS + (kind - 1) * room if _COUNTED[kind] else 0
    for block in range(len(classes)):
        own, places = load(words, 8 * block, 8), _places(ends, classes[block])
        for group in range(8):
            bins[np.uint64(lane(places, group))] = lane(own, group)
    edges[0] = 0
    for pair in range(PAIRS):
        edges[pair + 1] = _write_classes(classes, pair, out, edges[pair])
    for kind in range(1, WIDE):
        start = _SPARE_WORDS + (kind - 1) * room
        edges[PAIRS + kind] = _write_bin(bins, start, ends[kind] - start, kind, out, edges[PAIRS + kind - 1])


def forward(blocks: NDArray[Any], space: Workspace) -> tuple[list[memoryview], int]:
    """The streams, and the bytes per value of class WIDE."""
    count = len(blocks) // 64
    words, classes = space.take("words", 8 * count, np.int64), space.take("classes", count, np.int64)
    wide = space.take("wide", len(blocks), blocks.dtype)
    bins = space.take("bins", WIDE * (len(words) + _SPARE_WORDS), np.int64)
    out = space.take("streams", (PAIRS + 64) * count + SLACK, np.uint8)
    ends, edges = np.empty(WIDE + 1, np.int64), np.empty(PAIRS + WIDE, np.int64)
    taken, seen = _classify(blocks, words, classes, wide)
    _write(words, classes, bins, ends, out, edges)
    data, long_bytes = out.data, max(1, -(-seen.bit_length() // 8))
    streams = [data[start:end] for start, end in pairwise(edges.tolist())]
    if taken:
        streams += [(wide[:taken] >> 8 * byte).astype(np.uint8).data for byte in range(long_bytes)]
    return streams, long_bytes


@inline
def _read_classes(data: Any, size: int, classes: Any) -> int:
    """Fill in each block's classes. Returns the bytes read, or -1 if they are invalid."""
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
    return at


@inline
def _count(classes: Any, kind: int) -> int:
    """Groups of a class."""
    total = 0
    for block in range(len(classes)):
        differs = ((classes[block] ^ kind * _ONES) + 7 * _ONES) >> 3 & _ONES
        total += 8 - ((differs * _ONES) >> 56)
    return total


@inline
def _read_bin(data: Any, at: int, count: int, kind: int, bins: Any, start: int) -> None:
    if _GROUP_BYTES[kind] == 2:
        for word in range(count):
            both = load(data, at + 2 * word, 2)
            store(bins, start + word, view(gather(_DIGITS_OF, 0, both), bins))
    elif _GROUP_BYTES[kind] == 4:
        for word in range(0, count, 4):
            pairs = convert(load(data, at + 4 * word, 16), np.uint16)
            store(bins, start + word, view((pairs | pairs << 4) & 0x0F0F, bins))
    else:
        for word in range(0, count, 4):
            store(bins, start + word, view(load(data, at + 8 * word, 32), bins))


@kernel(_nrt=False)
def _read(data: Any, size: int, long_bytes: int, classes: Any, bins: Any, starts: Any) -> int:
    """Fill in the classes and the bins, end to end. Returns where the wide values start, or -1 if the first
    `size` bytes are not exactly the zone's streams."""
    at, start = _read_classes(data, size, classes), _SPARE_WORDS
    if at < 0:
        return -1
    for word in range(_SPARE_WORDS):
        bins[word] = 0
    starts[0] = starts[WIDE] = 0
    for kind in range(1, WIDE):
        count = _count(classes, kind)
        if at + count * _GROUP_BYTES[kind] > size:
            return -1
        _read_bin(data, at, count, kind, bins, start)
        starts[kind] = start
        at, start = at + count * _GROUP_BYTES[kind], start + count
    return at if at + 8 * long_bytes * _count(classes, WIDE) == size else -1


@kernel(_nrt=False)
def _merge(
    classes: Any, bins: Any, starts: Any, data: Any, at: int, plane: int, long_bytes: int, blocks: Any
) -> None:
    """Fill the blocks from the bins, and from the wide values' streams of `plane` bytes each from `at` on."""
    for block in range(len(classes)):
        folded = view(gather(bins, 0, _places(starts, classes[block])), np.uint8)
        store(blocks, 64 * block, view(_from_scan((folded >> 1) ^ (0 - (folded & 1))), np.int8))
    for block in range(len(classes)):
        if _has_wide(classes[block]):
            for group in range(8):
                if (classes[block] >> 8 * group) & 7 == WIDE:
                    wide = convert(load(data, at, 8), blocks)
                    for byte in range(1, long_bytes):
                        wide = wide | convert(load(data, at + byte * plane, 8), blocks) << 8 * byte
                    wide, order = (wide >> 1) ^ (0 - (wide & 1)), load(_ZIGZAG, 8 * group, 8)
                    for place in range(8):
                        blocks[np.uint64(64 * block + lane(order, place))] = lane(wide, place)
                    at += 8


def inverse(data: bytes, long_bytes: int, blocks: NDArray[Any], space: Workspace) -> None:
    """Fill `blocks` from the joined streams."""
    padded = np.frombuffer(data + bytes(SLACK), np.uint8)
    classes, starts = space.take("classes", len(blocks) // 64, np.int64), np.empty(WIDE + 1, np.int64)
    bins = space.take("bins", 8 * len(classes) + 2 * _SPARE_WORDS, np.int64)
    at = _read(padded, len(data), long_bytes, classes, bins, starts)
    if at < 0:
        raise DamageError("the streams do not fill the zone exactly")
    _merge(classes, bins, starts, padded, at, (len(data) - at) // long_bytes, long_bytes, blocks)
