"""What the kernels need below the level of a stage: flat indexing, bit counts and bit fields in memory.

Bits are numbered from the least significant of a byte. Every access moves eight bytes, so buffers have slack.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import inline
from .simd import below, lane, load, store, view

#: The longest field that one access can move.
FIELD_BITS = 56


@inline
def get(array: Any, index: int) -> Any:
    """An element of a flat array, without the test for a negative index that `array[index]` pays for."""
    return np.int64(array[np.uint64(index)])


@inline
def put(array: Any, index: int, value: int) -> None:
    array[np.uint64(index)] = value


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(args[0].type(64), builder.ctlz(args[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@intrinsic
def half_octaves(_: Any, vector: Any) -> Any:
    """For each lane from 2 up: twice the place of its top bit, plus the next bit. Less for 0 and 1.

    A float's exponent and first fraction bit are just that, and converting is faster than counting zeros.
    """
    kind, fraction, bias = (
        (ir.FloatType(), 23, 127) if vector.dtype.bitwidth == 32 else (ir.DoubleType(), 52, 1023)
    )

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def every(number: int) -> Any:
            return ir.Constant(args[0].type, [number] * vector.lanes)

        # A zero below the top bits stops the conversion's rounding from carrying into them.
        guarded = builder.and_(args[0], builder.xor(builder.lshr(args[0], every(8)), every(-1)))
        bits = builder.bitcast(builder.sitofp(guarded, ir.VectorType(kind, vector.lanes)), args[0].type)
        return builder.sub(builder.lshr(bits, every(fraction - 1)), every(2 * bias))

    return vector(vector), emit


@inline
def magnitude(vector: Any) -> Any:
    return with_sign(vector, vector)


@inline
def with_sign(vector: Any, like: Any) -> Any:
    """`vector`, negated where `like` is negative."""
    sign = below(like, 0)
    return (vector ^ sign) - sign


@inline
def low(value: int, length: int) -> int:
    return value & ~(-1 << length)


@inline
def word_at(data: Any, byte: int) -> int:
    return lane(view(load(data, byte, 8), np.int64), 0)


@inline
def peek(data: Any, position: int) -> int:
    """The bits from `position` on; FIELD_BITS of them and one more are valid."""
    return word_at(data, position >> 3) >> (position & 7)


@inline
def begin(out: Any, position: int) -> tuple[int, int]:
    """A writer, which is a position and the bits before it in its byte."""
    return position, low(get(out, position >> 3), position & 7)


@inline
def append(out: Any, writer: tuple[int, int], value: int, length: int) -> tuple[int, int]:
    """Write a field of up to FIELD_BITS."""
    position, pending = writer
    pending |= value << (position & 7)
    store(out, position >> 3, view(pending, np.uint8))
    return position + length, pending >> (((position & 7) + length) & ~7)
