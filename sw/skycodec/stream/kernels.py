"""The compiled loops of `bulk` and `signature`."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import CRC_BYTES, HEAD_BYTES, HEAD_BYTES_V2, SIGNATURE_POLYNOMIAL, UNIT_BYTES

from ..runtime.jit import inline, kernel
from ..runtime.simd import lane, load, store, view
from . import crc as algebra
from .framing import CRC_RESIDUE, POSITION_MASK, SYNC_BYTE_V2, WORDS_MASK, framed_size

#: The columns of a table of packets. The last two say where the payload lies in the buffer.
KIND, BAND, POSITION, START, END = range(5)
#: The signature folds vectors of this many bytes, and keeps so many of them.
VECTOR_BYTES, RING_VECTORS = 32, 64
_WORD = 0xFFFFFFFF
_framed_size = inline(framed_size)


def _crc_terms() -> NDArray[np.uint32]:
    """At 256 n + b: what byte b adds to a CRC if n more bytes follow it."""
    terms = [np.array([zlib.crc32(bytes([byte]), _WORD) ^ _WORD for byte in range(256)], np.uint32)]
    while len(terms) < 16:
        terms.append((terms[-1] >> 8) ^ terms[0][terms[-1] & 255])
    return np.concatenate(terms)


_CRC_TERMS = _crc_terms()
#: At 32 i + d: the factor by which d x 32^i words of zeros multiply a CRC.
_ZERO_FACTORS = np.array(
    [algebra.power((32 * digit) << (5 * place)) for place in range(5) for digit in range(32)], np.uint32
)


@inline
def _word(data: Any, at: int) -> Any:
    return np.int64(lane(view(load(data, at, 4), np.uint32), 0))


@inline
def _put_word(out: Any, at: int, word: int) -> None:
    store(out, at, view(np.uint32(word), np.uint8))


@inline
def _terms(word: int, following: int) -> int:
    """What a word adds to a CRC if so many bytes follow it."""
    total = 0
    for byte in (0, 1, 2, 3):
        total ^= _CRC_TERMS[np.uint64(256 * (following + 3 - byte) + ((word >> (8 * byte)) & 255))]
    return total


@inline
def _four_words(data: Any, at: int, crc: int) -> int:
    """As zlib's CRC, without the inversions before and after."""
    later = _terms(_word(data, at + 4), 8) ^ _terms(_word(data, at + 8), 4) ^ _terms(_word(data, at + 12), 0)
    return later ^ _terms(_word(data, at) ^ crc, 12)


@inline
def _after_zeros(crc: Any, words: int) -> Any:
    """The same after so many words of zeros."""
    place = 0
    while words:
        factor, product = np.int64(_ZERO_FACTORS[place + (words & 31)]), np.int64(0)
        for bit in range(32):
            product ^= (crc << (bit + 1)) & -((factor >> bit) & 1)
        # The low word holds the terms from x^32 up, which are reduced as a word of a message is.
        crc = ((product >> 32) & _WORD) ^ _terms(product & _WORD, 0)
        words, place = words >> 5, place + 32
    return crc


@kernel(_nrt=False)
def place(table: Any, order: Any, at: int, framing: int, places: Any) -> tuple[int, int, int]:
    """Find where each payload goes if the packets follow each other in this order from `at` on.

    Returns where they end, the longest payload and the highest position.
    """
    longest = highest = 0
    for n in order:
        size = table[n, END] - table[n, START]
        places[n], at = at + framing - CRC_BYTES, at + framing + size
        longest, highest = max(longest, size), max(highest, table[n, POSITION])
    return at, longest, highest


@kernel(_nrt=False)
def copy_payloads(data: Any, table: Any, places: Any, out: Any) -> None:
    """Write each payload at its place, and after it what the payload alone adds to the packet's CRC."""
    for n in range(len(table)):
        start, size, at, crc = table[n, START], table[n, END] - table[n, START], places[n], 0
        most = size & -16
        for offset in range(0, most, 16):
            store(out, at + offset, load(data, start + offset, 16))
            crc = _four_words(data, start + offset, crc)
        for offset in range(most, size, 4):
            store(out, at + offset, load(data, start + offset, 4))
            crc = _terms(_word(data, start + offset) ^ crc, 0)
        _put_word(out, at + size, crc)


@kernel(_nrt=False)
def seal(
    table: Any,
    order: Any,
    at: int,
    common: int,
    number: int,
    sequence: int,
    link: int,
    check_of: Any,
    out: Any,
) -> tuple[int, int, int]:
    """Write the heads and finish the CRCs of the packets from `at` on, in order, since each links to the last.

    `common` is their first word without the kind. Returns the sums for the two checks, and the next link.
    """
    first = second = 0
    for n in order:
        kind, band, position = table[n, KIND], table[n, BAND], table[n, POSITION]
        words = (table[n, END] - table[n, START]) >> 2
        if (common & 0xFF) == SYNC_BYTE_V2:
            _put_word(out, at, common | (kind << 8))
            _put_word(out, at + 4, words | (number << 24))
            _put_word(out, at + 8, position | (link << 24))
            _put_word(out, at + 12, band | (sequence << 16))
            payload = at + HEAD_BYTES_V2
        else:
            _put_word(out, at, common | (kind << 16) | (number << 24))
            _put_word(out, at + 4, words | (band << 24))
            _put_word(out, at + 8, position)
            payload = at + HEAD_BYTES
        crc, end = _WORD, payload + 4 * words
        for offset in range(at, payload, 4):
            crc = _terms(_word(out, offset) ^ crc, 0)
        crc = _after_zeros(crc, words) ^ _word(out, end) ^ _WORD
        _put_word(out, end, crc)
        first, second = first + crc * (1 - check_of[kind]), second + crc * check_of[kind]
        at, link, sequence = end + CRC_BYTES, crc & 0xFF, sequence + 1
    return first, second, link


@kernel(_nrt=False)
def open_packets(data: Any, table: Any) -> bool:
    """Turn the starts and ends of whole packets into full rows. Returns whether every CRC is right."""
    for n in range(len(table)):
        start, end = table[n, START], table[n, END]
        crc, rest = _WORD, start + ((end - start) & -16)
        for at in range(start, rest, 16):
            crc = _four_words(data, at, crc)
        for at in range(rest, end, 4):
            crc = _terms(_word(data, at) ^ crc, 0)
        if (crc ^ _WORD) != CRC_RESIDUE:
            return False
        length, position = _word(data, start + 4), _word(data, start + 8)
        if data[start] == SYNC_BYTE_V2:
            table[n, KIND], table[n, BAND] = data[start + 1], _word(data, start + 12) & 0xFFFF
            table[n, POSITION], table[n, START] = position & POSITION_MASK, start + HEAD_BYTES_V2
        else:
            table[n, KIND], table[n, BAND] = data[start + 2], length >> 24
            table[n, POSITION], table[n, START] = position, start + HEAD_BYTES
        table[n, END] = end - CRC_BYTES - (0 if length & WORDS_MASK else UNIT_BYTES)
    return True


@kernel(_nrt=False)
def hop(data: Any, common: int, shift: int, check_of: Any, longest: int, bounds: Any) -> tuple[int, int, int]:
    """Fill `bounds` from its first entry on. `check_of` is negative for a kind that ends the hop.

    Returns the number of bounds, and the sums for the two checks.
    """
    count, first, second, start = 1, 0, 0, bounds[0]
    while count < len(bounds) and start + 8 <= len(data):
        lead = _word(data, start)
        size, kind = _framed_size(lead, _word(data, start + 4)), (lead >> shift) & 255
        ours = check_of[kind] >= 0 and lead == (common | (kind << shift))
        if not ours or not 0 < size <= longest or start + size + 8 > len(data):
            break
        start += size
        crc = _word(data, start - CRC_BYTES)
        first, second = first + crc * (1 - check_of[kind]), second + crc * check_of[kind]
        bounds[count], count = start, count + 1
    return count, first, second


@inline
def _earlier(ring: Any, step: int, lag: int) -> Any:
    return load(ring, ((step - lag) & (RING_VECTORS - 1)) * VECTOR_BYTES, VECTOR_BYTES)


@inline
def _carried(ring: Any, step: int) -> Any:
    """By x^32 = x^22 + x^2 + x + 1: what the vectors before have left to this one."""
    return (
        _earlier(ring, step, 10)
        ^ _earlier(ring, step, 30)
        ^ _earlier(ring, step, 31)
        ^ _earlier(ring, step, 32)
    )


@inline
def _sample(data: Any, at: int, itemsize: int) -> int:
    """Its low word, which is all that counts."""
    low = np.int64(data[at])
    if itemsize == 1:
        return int(low)
    return int(low | (np.int64(data[at + 1]) << 8) if itemsize == 2 else _word(data, at))


@inline
def _sign(data: Any, itemsize: int, mask: int, register: int, ring: Any, rest: Any) -> int:
    """The signature's register after the little-endian samples in `data`.

    The signature is a remainder by a polynomial P(x), and for a power of two m, P(x^m) is a multiple of P(x).
    With m the samples in a vector, dividing by that takes four XORs a vector, and leaves 32 vectors in `rest`
    for the shift register itself.
    """
    steps = max(len(data) // VECTOR_BYTES - 32, 0)
    left = len(data) - steps * VECTOR_BYTES
    for at in range(len(ring)):
        ring[at] = 0
    if steps:
        for bit in range(32):  # The register is worth 32 samples of one bit before the first.
            ring[len(ring) - (bit + 1) * itemsize] = (register >> bit) & 1
        register = 0
    for step in range(steps):
        folded = load(data, step * VECTOR_BYTES, VECTOR_BYTES) ^ _carried(ring, step)
        store(ring, (step & (RING_VECTORS - 1)) * VECTOR_BYTES, folded)
    for step in range(33):
        carried = _carried(ring, steps + step)
        store(rest, step * VECTOR_BYTES, carried)
        store(ring, ((steps + step) & (RING_VECTORS - 1)) * VECTOR_BYTES, carried ^ carried)
    for at in range(0, left, itemsize):
        sample = _sample(data, len(data) - left + at, itemsize) ^ _sample(rest, at, itemsize)
        register = ((register << 1) & _WORD) ^ (SIGNATURE_POLYNOMIAL & -(register >> 31)) ^ (sample & mask)
    return register


@kernel
def sign(data: Any, first: int, itemsize: int, mask: int, register: int) -> tuple[int, int]:
    """The signature's register after the `first` bytes of `data`, and after all of them."""
    ring, rest = np.empty(RING_VECTORS * VECTOR_BYTES, np.uint8), np.empty(33 * VECTOR_BYTES, np.uint8)
    after_first = _sign(data[:first], itemsize, mask, register, ring, rest)
    return after_first, _sign(data[first:], itemsize, mask, after_first, ring, rest)
