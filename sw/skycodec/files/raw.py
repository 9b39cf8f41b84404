"""Headerless samples, described by the user."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import BLOCK_BYTES, Page, dimensions
from .sink import BaseSink
from .source import Source


def order_code(byte_order: str) -> str:
    """NumPy's character for a byte order."""
    if byte_order not in ("little", "big"):
        raise Error(f"byte_order must be little or big, not {byte_order!r}")
    return "<" if byte_order == "little" else ">"


@dataclass(frozen=True)
class RawLayout:
    """Frames end to end after `offset` bytes, bands interleaved, each sample in the low bits of 1, 2, 4 or
    8 bytes."""

    width: int
    height: int
    bands: int = 1
    bits: int = 16
    signed: bool = False
    byte_order: str = "little"
    offset: int = 0

    def __post_init__(self) -> None:
        order_code(self.byte_order)
        for name, low in (("width", 1), ("height", 1), ("bands", 1), ("bits", 1), ("offset", 0)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < low:
                raise Error(f"raw {name} must be a whole number from {low}, not {value!r}")
            object.__setattr__(self, name, int(value))
        if self.bits > 64:
            raise Error(f"raw bits must be at most 64, not {self.bits}")


def pages(source: Source, layout: RawLayout) -> Iterator[Page]:
    shape = (layout.height, layout.width, layout.bands)[: 2 if layout.bands == 1 else 3]
    itemsize = next(size for size in (1, 2, 4, 8) if 8 * size >= layout.bits)
    dtype = np.dtype(f"{order_code(layout.byte_order)}{'i' if layout.signed else 'u'}{itemsize}")
    low = -(1 << layout.bits - 1) if layout.signed else 0

    def check(block: NDArray[Any]) -> None:
        for value in (int(block.min()), int(block.max())):
            if not low <= value < low + (1 << layout.bits):
                raise Error(f"the sample {value} does not fit {layout.bits} bits: check depth and byte order")

    for done in range(0, layout.offset, BLOCK_BYTES):
        if not source.read(min(BLOCK_BYTES, layout.offset - done)):
            break
    frame_bytes = math.prod(shape) * itemsize
    if source.remaining and source.remaining % frame_bytes:
        raise Error(
            f"its {source.remaining} bytes are not a whole number of {dimensions(shape)} frames of "
            f"{frame_bytes} bytes: check size, depth and offset"
        )
    while source.peek(1):
        for page in source.samples(shape, dtype, check if layout.bits < 8 * itemsize else None):
            yield replace(page, bits=layout.bits)


class Sink(BaseSink):
    order = "<"

    def add(self, page: Page) -> None:
        self.require_alike(page, "a raw file")
        self.put_samples(page, self.order)
