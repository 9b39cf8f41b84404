"""The block coder of profile `paper`: each codeblock's stack of bit planes, in one pass.

The coders give one code for each pair of samples, as a core does for each clock.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from .bits import Code, Reader, comma, join, low, sign
from .parameters import CODED_PLANES, PLANE_BITS, RUN_BITS
from .steps import MAX_OCTAVE, OCTAVE

Array = NDArray[np.int64]
#: Stack lengths have an Exp-Golomb code with a prefix of at most this many ones.
STACK_PREFIX = 5


def stack_length(codeblock: Array) -> int:
    """The planes that are left without the missing MSBs."""
    return int(np.abs(codeblock).max()).bit_length()


def stack_code(length: int) -> Code:
    size = (length + 1).bit_length() - 1
    return join(comma(size, STACK_PREFIX), low(length + 1, size))


def positions(samples: list[int], position_bits: int) -> Iterator[Code]:
    """One plane: 1, the position and the sign for each one, and a closing 0."""
    for index, value in enumerate(samples):
        code = join((1, 1), (index, position_bits), sign(value)) if value else Code()
        yield join(code, (0, index == len(samples) - 1))


def run_values(samples: list[int]) -> Iterator[Code]:
    """Two planes: a Rice code for each run of zeros, then the value that ends it and its sign."""
    run = 0
    for index, value in enumerate(samples):
        if value:
            yield join((0, 1), (run, RUN_BITS), comma(abs(value) - 1, 2), sign(value))
            run = 0
        else:
            run = (run + 1) % (1 << RUN_BITS)
            yield Code(1, 1) if run == 0 or index == len(samples) - 1 else Code()


def quad_commas(samples: list[int], raw: int) -> Iterator[Code]:
    """Three planes: a bit for each quad, comma codes in the significant ones; then `raw` planes as they are."""
    for start in range(0, len(samples), 4):
        quad = samples[start : start + 4]
        significant = any(abs(value) >> raw for value in quad)
        for index, value in enumerate(quad):
            flag = Code(int(significant), 1) if index == 0 else Code()
            top = comma(abs(value) >> raw, 2**CODED_PLANES - 1) if significant else Code()
            yield join(flag, top, low(abs(value), raw), sign(value))


def encode_codeblock(codeblock: Array, layer: int, position_bits: int) -> list[Code]:
    """The stack length, then a code for each pair. Layer 2 is all raw planes."""
    length, samples = stack_length(codeblock), codeblock.ravel().tolist()
    if layer == 2 or length == 0:
        codes = [join(low(abs(value), length), sign(value)) for value in samples]
    elif length == 1:
        codes = list(positions(samples, position_bits))
    elif length == 2:
        codes = list(run_values(samples))
    else:
        codes = list(quad_commas(samples, length - CODED_PLANES))
    return [stack_code(length), *map(join, codes[0::2], codes[1::2])]


def encode_block(block: Array, code: int, layer: int, position_bits: int) -> list[Code]:
    """The octave of the block's step (in layer 1 only), then its codeblocks."""
    head = [Code(code // OCTAVE, PLANE_BITS)] if layer == 1 else []
    return head + [code for codeblock in block for code in encode_codeblock(codeblock, layer, position_bits)]


def _signed(reader: Reader, magnitude: int) -> int:
    return -magnitude if magnitude and reader.first(1) else magnitude


def _read_positions(reader: Reader, count: int, position_bits: int) -> list[int]:
    samples = [0] * count
    while reader.first(1):
        index = reader.first(position_bits)
        if index >= count:
            raise DamageError(f"position {index} is outside a codeblock of {count} samples")
        samples[index] = _signed(reader, 1)
    return samples


def _read_run_values(reader: Reader, count: int) -> list[int]:
    samples: list[int] = []
    while len(samples) < count:
        if reader.first(1):
            samples += [0] * (1 << RUN_BITS)
        else:
            samples += [0] * reader.first(RUN_BITS)
            samples.append(_signed(reader, 1 + reader.comma(2)))
    if any(samples[count:]):
        raise DamageError(f"a run passes the end of a codeblock of {count} samples")
    return samples[:count]


def _read_quad_commas(reader: Reader, count: int, raw: int) -> list[int]:
    samples = []
    for _ in range(count // 4):
        significant = reader.first(1)
        for _ in range(4):
            top = reader.comma(2**CODED_PLANES - 1) if significant else 0
            samples.append(_signed(reader, (top << raw) | reader.first(raw)))
    return samples


def decode_codeblock(reader: Reader, count: int, layer: int, position_bits: int) -> list[int]:
    """The inverse of `encode_codeblock`, for `count` samples."""
    size = reader.comma(STACK_PREFIX)
    length = (1 << size) + reader.first(size) - 1
    if length > MAX_OCTAVE:
        raise DamageError(f"a codeblock has {length} bit planes")
    if length == 0:
        return [0] * count
    if layer == 2:
        return [_signed(reader, reader.first(length)) for _ in range(count)]
    if length == 1:
        return _read_positions(reader, count, position_bits)
    if length == 2:
        return _read_run_values(reader, count)
    return _read_quad_commas(reader, count, length - CODED_PLANES)


def decode_block(
    reader: Reader, shape: tuple[int, int, int], layer: int, position_bits: int
) -> tuple[Array, int]:
    """A block in scan order, and its step code."""
    code = OCTAVE * reader.first(PLANE_BITS) if layer == 1 else 0
    codeblocks = [
        decode_codeblock(reader, shape[1] * shape[2], layer, position_bits) for _ in range(shape[0])
    ]
    return np.array(codeblocks, np.int64).reshape(shape), code
