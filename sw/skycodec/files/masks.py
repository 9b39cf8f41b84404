"""Masks as text for the metadata: one bit a sample in raster order, high bit first, through zlib and Base64."""

import base64
import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import Shape


def pack_rows(blocks: Iterable[NDArray[Any]]) -> str:
    """The text of a mask that comes in blocks of rows, so that it is never held whole."""
    deflater, parts, spare = zlib.compressobj(), [], np.zeros(0, np.bool_)
    for block in blocks:
        bits = np.concatenate([spare, block.ravel()])
        whole = len(bits) - (len(bits) % 8)
        parts.append(deflater.compress(np.packbits(bits[:whole]).tobytes()))
        spare = bits[whole:]
    parts += [deflater.compress(np.packbits(spare).tobytes()), deflater.flush()]
    return base64.b64encode(b"".join(parts)).decode()


def pack(mask: NDArray[np.bool_]) -> str:
    """The text of a mask."""
    return pack_rows([mask])


def _bytes(text: str, shape: Shape) -> NDArray[np.uint8]:
    expected = -(-math.prod(shape) // 8)
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), expected + 1)
    except (ValueError, zlib.error) as error:
        raise Error(f"a mask in the metadata is corrupt: {error}") from error
    if len(data) != expected:
        raise Error(f"a mask in the metadata does not fit a frame of {shape}")
    return np.frombuffer(data, np.uint8)


def unpack(text: str, shape: Shape) -> NDArray[np.bool_]:
    """The mask of this shape that `pack` turned into text."""
    return np.unpackbits(_bytes(text, shape), count=math.prod(shape)).view(np.bool_).reshape(shape)


def unpack_rows(text: str, shape: Shape, lines: int) -> Iterable[NDArray[np.bool_]]:
    """The same mask in blocks of `lines` rows."""
    data, row = _bytes(text, shape), math.prod(shape[1:])
    for top in range(0, shape[0], lines):
        start, end = top * row, min(top + lines, shape[0]) * row
        bits = np.unpackbits(data[start // 8 : -(-end // 8)])[start % 8 :][: end - start]
        yield bits.view(np.bool_).reshape(-1, *shape[1:])
