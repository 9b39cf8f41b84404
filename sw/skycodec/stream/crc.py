"""Algebra on CRC-32: the CRC of any range of a buffer in constant time, and the repair of one flipped bit.

Polynomials are held as zlib holds them: bit 31 is x^0 and bit 0 is x^31.
"""

import zlib
from functools import cache

from skycodec_model.header import CRC_BYTES

_POLYNOMIAL = 0xEDB88320
_ONE = 1 << 31
#: The polynomial is primitive, so the powers of x repeat with this period.
_PERIOD = 2**32 - 1
_CHECKPOINT_BYTES = 2048
_TABLE_BITS = 8192


def _times_x(value: int) -> int:
    return (value >> 1) ^ (_POLYNOMIAL * (value & 1))


def _multiply(a: int, b: int) -> int:
    product = 0
    while a:
        if a & _ONE:
            product ^= b
        a = (a << 1) & 0xFFFFFFFF
        b = (b >> 1) ^ _POLYNOMIAL if b & 1 else b >> 1
    return product


@cache
def power(exponent: int) -> int:
    """x to this power."""
    if exponent < 2:
        return _ONE >> exponent
    return _multiply(power(exponent // 2), power(exponent - exponent // 2))


def _after_zeros(value: int, count: int) -> int:
    """`value` times x^(8 count). Going byte by byte through `count` keeps the cache of powers small."""
    scale = 8
    while count:
        count, digit = divmod(count, 256)
        if digit:
            value = _multiply(power(digit * scale), value)
        scale *= 256
    return value


class RangeCrc:
    """CRCs of ranges of one buffer, each at a cost that does not grow with its length.

    Noise can hold a sync word every few bytes, each claiming megabytes. Checking every claim directly
    would take quadratic time.
    """

    def __init__(self, data: memoryview | bytearray) -> None:
        self._data = data
        self._checkpoints = [0]

    def _prefix(self, end: int) -> int:
        index = end // _CHECKPOINT_BYTES
        while len(self._checkpoints) <= index:
            start = (len(self._checkpoints) - 1) * _CHECKPOINT_BYTES
            self._checkpoints.append(
                zlib.crc32(self._data[start : start + _CHECKPOINT_BYTES], self._checkpoints[-1])
            )
        return zlib.crc32(self._data[index * _CHECKPOINT_BYTES : end], self._checkpoints[index])

    def __call__(self, start: int, end: int) -> int:
        if end - start <= 16 * _CHECKPOINT_BYTES:
            return zlib.crc32(self._data[start:end])
        return self._prefix(end) ^ _after_zeros(self._prefix(start), end - start)


@cache
def _logarithms() -> dict[int, int]:
    table, value = {}, _ONE
    for exponent in range(_TABLE_BITS):
        table[value] = exponent
        value = _times_x(value)
    return table


def repair_bit(packet: bytes) -> bytes | None:
    """The packet with the one bit flipped that makes it agree with its CRC, if there is such a bit.

    A flip n bits from the end changes the CRC by x^n, so the place is a logarithm, found in giant steps.
    """
    syndrome = zlib.crc32(packet[:-CRC_BYTES]) ^ int.from_bytes(packet[-CRC_BYTES:], "little")
    bits, table, step_back = 8 * len(packet), _logarithms(), power(_PERIOD - _TABLE_BITS)
    for skipped in range(0, bits, _TABLE_BITS):
        if syndrome in table and (bit := bits - 1 - skipped - table[syndrome]) >= 0:
            repaired = bytearray(packet)
            repaired[bit // 8] ^= 1 << (bit % 8)
            return bytes(repaired)
        syndrome = _multiply(step_back, syndrome)
    return None
