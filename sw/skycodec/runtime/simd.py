"""Explicit integer vectors for Numba kernels.

A vector has the operators + - * & | ^ << >> with another of its type or with an integer. Unlike Numba's
scalars it keeps its width: arithmetic wraps, and >> is arithmetic for signed lanes. Everything here is
portable LLVM, which becomes AVX2 or NEON where there is one. Lane counts must be constants.

Arrays are C-contiguous, and indexed as if flat, with no negative indices. NUMBA_BOUNDSCHECK=1 checks them.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

_I32 = ir.IntType(32)


class Vector(types.Type):
    """The Numba type of `lanes` integers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


def _llvm(bits: int, lanes: int) -> Any:
    return ir.VectorType(ir.IntType(bits), lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm(vector.dtype.bitwidth, vector.lanes))


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    indices = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(_llvm(32, len(indices)), indices))


def _resize(builder: Any, value: Any, signed: bool, bits: int) -> Any:
    target = _llvm(bits, value.type.count)
    if bits > value.type.element.width:
        return (builder.sext if signed else builder.zext)(value, target)
    return builder.trunc(value, target)


def _operand(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """A vector as it is, or an integer in every lane."""
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, given, vector.dtype), _I32(0))
    return _shuffle(builder, first, empty, [0] * vector.lanes)


def _binary(function: Any, emit: Callable[[Any, bool, Any, Any], Any]) -> None:
    """Define `function` of a vector and a vector or integer; `emit` gets the builder, signedness and both."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            vectors = {arg for arg in args if isinstance(arg, Vector)}
            if len(args) == 2 and len(vectors) == 1:
                return vectors.pop()(*map(types.unliteral, args))
            return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = signature.return_type
        pair = (_operand(context, builder, *arg, vector) for arg in zip(args, signature.args, strict=True))
        return emit(builder, vector.dtype.signed, *pair)

    infer_global(function, types.Function(type("Template", (Template,), {"key": staticmethod(function)})))
    for pair in ((Vector, Vector), (Vector, types.Integer), (types.Integer, Vector)):
        lower_builtin(function, *pair)(lower)


def _less(builder: Any, signed: bool, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if signed else builder.icmp_unsigned)("<", a, b)


def minimum(a: Any, b: Any) -> Any:
    """The smaller of each pair of lanes."""
    raise NotImplementedError("vectors exist in kernels only")


def maximum(a: Any, b: Any) -> Any:
    """The larger of each pair of lanes."""
    raise NotImplementedError("vectors exist in kernels only")


def below(a: Any, b: Any) -> Any:
    """All ones in the lanes where a < b, else zero."""
    raise NotImplementedError("vectors exist in kernels only")


_binary(operator.add, lambda builder, _, a, b: builder.add(a, b))
_binary(operator.sub, lambda builder, _, a, b: builder.sub(a, b))
_binary(operator.mul, lambda builder, _, a, b: builder.mul(a, b))
_binary(operator.and_, lambda builder, _, a, b: builder.and_(a, b))
_binary(operator.or_, lambda builder, _, a, b: builder.or_(a, b))
_binary(operator.xor, lambda builder, _, a, b: builder.xor(a, b))
_binary(operator.lshift, lambda builder, _, a, b: builder.shl(a, b))
_binary(operator.rshift, lambda builder, signed, a, b: (builder.ashr if signed else builder.lshr)(a, b))
_binary(minimum, lambda builder, signed, a, b: builder.select(_less(builder, signed, a, b), a, b))
_binary(maximum, lambda builder, signed, a, b: builder.select(_less(builder, signed, a, b), b, a))
_binary(below, lambda builder, signed, a, b: builder.sext(_less(builder, signed, a, b), a.type))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any, lanes: int) -> Any:
    array = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    vector = _llvm(array_type.dtype.bitwidth, lanes)
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The `lanes` elements from `index` on."""
    if not _flat(array) or not isinstance(lanes, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, args[0], args[1], lanes.literal_value), align=1)

    return Vector(array.dtype, lanes.literal_value)(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the lanes from `index` on, cut or extended to the array's type."""
    if not _flat(array) or not array.mutable:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = _resize(builder, args[2], vector.dtype.signed, array.dtype.bitwidth)
        builder.store(value, _pointer(context, builder, array, args[0], args[1], vector.lanes), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def gather(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """The element at `start` plus each lane of `offsets`."""
    if not _flat(array):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(context.get_value_type(signature.return_type), None)
        for place in map(_I32, range(offsets.lanes)):
            offset = context.cast(builder, builder.extract_element(args[2], place), offsets.dtype, types.intp)
            one = builder.load(
                _pointer(context, builder, array, args[0], builder.add(args[1], offset), 1), align=1
            )
            result = builder.insert_element(result, builder.extract_element(one, _I32(0)), place)
        return result

    return Vector(array.dtype, offsets.lanes)(array, types.intp, offsets), emit


def _element(like: Any) -> Any:
    return like.instance_type if isinstance(like, types.NumberClass) else like.dtype


@intrinsic
def convert(_: Any, vector: Any, like: Any) -> Any:
    """Each lane cut or extended to a NumPy integer type, or to the type of an array or vector."""
    dtype = _element(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _resize(builder, args[0], vector.dtype.signed, dtype.bitwidth)

    return Vector(dtype, vector.lanes)(vector, like), emit


@intrinsic
def view(_: Any, value: Any, like: Any) -> Any:
    """The bits of a vector or an integer as lanes of another type. Lane 0 has the low bits.

    Import it by name: Numba takes `simd.view` for the method of arrays.
    """
    dtype = _element(like)
    bits = value.dtype.bitwidth * value.lanes if isinstance(value, Vector) else value.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return Vector(dtype, bits // dtype.bitwidth)(value, like), emit


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane, as a scalar."""
    return vector.dtype(vector, types.intp), lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic
def nonzero_bits(_: Any, vector: Any) -> Any:
    """A uint64 whose bit n says that lane n is not zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_unsigned("!=", args[0], ir.Constant(args[0].type, None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), ir.IntType(64))

    return types.uint64(vector), emit


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """The place of the lowest one of a uint64, or 64."""
    return types.int64(types.uint64), lambda context, builder, _, args: builder.cttz(
        args[0], cgutils.false_bit
    )


def _multiplier(rounded: bool) -> Any:
    @intrinsic
    def multiply(_: Any, a: Any, b: Any) -> Any:
        bits, signed = a.dtype.bitwidth, a.dtype.signed

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            product = builder.mul(*(_resize(builder, arg, signed, 2 * bits) for arg in args))
            if rounded:
                product = builder.add(product, ir.Constant(product.type, [1 << (bits - 1)] * a.lanes))
            high = builder.lshr(product, ir.Constant(product.type, [bits] * a.lanes))
            return _resize(builder, high, signed, bits)

        return a(a, a), emit

    return multiply


#: The upper half of each double-width product, rounded down or to the nearest.
multiply_high, multiply_high_rounded = _multiplier(False), _multiplier(True)


@intrinsic
def join(_: Any, vectors: Any) -> Any:
    """A tuple of vectors of one type, end to end."""
    part = vectors.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0])
        while len(parts) > 1:
            parts += parts[-1:] * (len(parts) % 2)
            order = range(2 * parts[0].type.count)
            parts = [_shuffle(builder, a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return _shuffle(builder, parts[0], parts[0], range(part.lanes * vectors.count))

    return Vector(part.dtype, part.lanes * vectors.count)(vectors), emit


def shuffler(order: Iterable[int]) -> Any:
    """A function for kernels that returns the lanes of a vector named by `order`."""
    indices = tuple(int(index) for index in order)

    @intrinsic
    def shuffle(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _shuffle(builder, args[0], args[0], indices)

        return Vector(vector.dtype, len(indices))(vector), emit

    return shuffle


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """Eight vectors of eight lanes, transposed in the three steps that AVX2 has instructions for."""
    steps = (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    )

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0])
        for distance, low, high in steps:
            for first in (n for n in range(8) if not n & distance):
                a, b = parts[first], parts[first + distance]
                parts[first], parts[first + distance] = (
                    _shuffle(builder, a, b, low),
                    _shuffle(builder, a, b, high),
                )
        return context.make_tuple(builder, rows, [parts[n] for n in (0, 2, 1, 3, 4, 6, 5, 7)])

    return rows(rows), emit
