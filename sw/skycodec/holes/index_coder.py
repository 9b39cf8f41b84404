"""An adaptive binary arithmetic coder for a plane of indices (docs/holes.md#index-planes).

As in JBIG, the neighbours of a sample choose the context, and what repeats the row above is skipped. One kernel
walks the plane in both directions, so that encoder and decoder cannot disagree about a context.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import inline, kernel

MAX_INDICES = 1 << 16
#: Columns that one decision can declare equal to those above.
_SPAN = 32
#: With more indices than this, they are taken to be ordered, and coded as differences from a prediction.
_MOST_UNORDERED = 32
_MOST_COUNTED = 4096
#: Rows above and columns on either side of the plane, all zero.
_MARGIN = 2
#: The first context of each kind of decision.
_SPAN_CONTEXTS, _ABOVE_CONTEXTS, _LEFT_CONTEXTS, _TREE_CONTEXTS = 0, 4, 1028, 1044
#: The coder's state: its interval, the decoder's 32 bits of code, the next byte, and the direction.
_LOW, _HIGH, _CODE, _PLACE, _DECODING = range(5)
_WORD = 0xFFFFFFFF


@kernel(_nrt=False)
def _decide(state: Any, data: Any, counts: Any, context: int, bit: bool) -> bool:
    """Write `bit` and return it; when decoding, return the bit that was written in its place."""
    ones, total = counts[context, 0], counts[context, 1]
    chance = ((5 * ones + 2) << 16) // (5 * total + 4)
    low, high = state[_LOW], state[_HIGH]
    middle = low + (((high - low) * chance) >> 16)
    if state[_DECODING]:
        bit = state[_CODE] <= middle
    if bit:
        high = middle
    else:
        low = middle + 1
    while (low >> 24) == (high >> 24):
        place = state[_PLACE]
        if state[_DECODING]:
            state[_CODE] = ((state[_CODE] << 8) & _WORD) | (data[place] if place < len(data) else 0)
        elif place < len(data):
            data[place] = low >> 24
        state[_PLACE] = place + 1
        low, high = (low << 8) & _WORD, ((high << 8) & _WORD) | 0xFF
    state[_LOW], state[_HIGH] = low, high
    halve = total == _MOST_COUNTED
    counts[context, 0], counts[context, 1] = (ones >> halve) + bit, (total >> halve) + 1
    return bit


@inline
def _above_context(plane: Any, y: int, x: int) -> int:
    """Which of nine neighbours equal the sample above, and whether that is 0."""
    above = plane[y - 1, x]
    context = int(above == 0)
    for column in range(x - 1, x + 2):
        context = 2 * context + (plane[y - 2, column] == above)
    for step in range(1, 3):
        context = 2 * context + (plane[y - 1, x - step] == above)
        context = 2 * context + (plane[y - 1, x + step] == above)
        context = 2 * context + (plane[y, x - step] == above)
    return context


@kernel(_nrt=False)
def _walk(plane: Any, indices: int, depth: int, state: Any, data: Any, counts: Any, repeats: Any) -> None:
    """`repeats` holds the last decision of each span."""
    end = plane.shape[1] - _MARGIN
    for y in range(_MARGIN, plane.shape[0]):
        repeated = True
        for span in range(len(repeats)):
            start = _MARGIN + span * _SPAN
            stop = min(start + _SPAN, end)
            here, higher, same = plane[y, start:stop], plane[y - 1, start:stop], True
            for x in range(len(here)):
                same &= here[x] == higher[x]
            repeated = _decide(state, data, counts, _SPAN_CONTEXTS + 2 * repeated + repeats[span], same)
            repeats[span] = repeated
            if repeated:
                for x in range(len(here)):
                    here[x] = higher[x]
                continue
            for x in range(start, stop):
                index, left = np.int64(plane[y, x]), np.int64(plane[y, x - 1])
                above, corner = np.int64(plane[y - 1, x]), np.int64(plane[y - 1, x - 1])
                if _decide(
                    state, data, counts, _ABOVE_CONTEXTS + _above_context(plane, y, x), index == above
                ):
                    plane[y, x] = above
                    continue
                if indices == 2:
                    plane[y, x] = 1 - above
                    continue
                context = 8 * (corner == above) + 4 * (corner == left)
                context += 2 * (plane[y, x - 2] == left) + (plane[y - 1, x + 1] == left)
                if left != above and _decide(state, data, counts, _LEFT_CONTEXTS + context, index == left):
                    plane[y, x] = left
                    continue
                prediction: Any = 0
                if indices > _MOST_UNORDERED:
                    prediction = min(max(left + above - corner, min(left, above)), max(left, above))
                difference, node = (index - prediction) % indices, 1
                for place in range(depth - 1, -1, -1):
                    bit = ((difference >> place) & 1) == 1
                    node = 2 * node + _decide(state, data, counts, _TREE_CONTEXTS + node, bit)
                plane[y, x] = (node - (1 << depth) + prediction) % indices


def _run(padded: NDArray[np.uint16], indices: int, state: NDArray[np.int64], data: NDArray[np.uint8]) -> None:
    depth = (indices - 1).bit_length()
    counts = np.zeros((_TREE_CONTEXTS + (1 << depth), 2), np.int64)
    repeats = np.ones(-(-(padded.shape[1] - 2 * _MARGIN) // _SPAN), np.int64)
    _walk(padded, indices, depth, state, data, counts, repeats)


def _padded(height: int, width: int) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
    """Zeros with the margin, and the view of them without it."""
    padded = np.zeros((height + _MARGIN, width + 2 * _MARGIN), np.uint16)
    return padded, padded[_MARGIN:, _MARGIN:-_MARGIN]


def encode(plane: NDArray[Any], indices: int) -> bytes:
    """The code of a plane whose samples are below `indices`, which is from 2 to MAX_INDICES."""
    padded, inside = _padded(*plane.shape)
    inside[...] = plane
    room = plane.size // 4 + 16
    while True:
        state, data = np.array([0, _WORD, 0, 0, False], np.int64), np.empty(room, np.uint8)
        _run(padded, indices, state, data)
        if state[_PLACE] <= room:
            # The decoder reads zeros past the end, so one more byte names a point inside the interval.
            return data[: state[_PLACE]].tobytes() + bytes([(int(state[_LOW]) >> 24) + 1])
        room = int(state[_PLACE])


def decode(code: bytes, height: int, width: int, indices: int) -> NDArray[np.uint16]:
    """The plane that `encode` was given. Any bytes give some plane of samples below `indices`."""
    padded, inside = _padded(height, width)
    state = np.array([0, _WORD, int.from_bytes(code[:4].ljust(4, b"\0"), "big"), 4, True], np.int64)
    _run(padded, indices, state, np.frombuffer(bytearray(code), np.uint8))
    return inside
