"""Headerless samples, described by the user."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from . import mipi
from .formats import BAYER_PATTERNS
from .page import BLOCK_BYTES, Page, dimensions
from .sink import BaseSink
from .source import Source

_PROBE_BYTES = 4096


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
    #: "mipi" for the packed RAW10, RAW12 and RAW14 of CSI-2, in place of whole bytes.
    packing: str | None = None
    #: Bytes from the start of one row to the start of the next, if rows are padded.
    stride: int | None = None
    #: The colours of the first 2x2 cell, if the samples are a mosaic.
    bayer: str | None = None

    def __post_init__(self) -> None:
        order_code(self.byte_order)
        for name, low in (("width", 1), ("height", 1), ("bands", 1), ("bits", 1), ("offset", 0)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < low:
                raise Error(f"raw {name} must be a whole number from {low}, not {value!r}")
            object.__setattr__(self, name, int(value))
        if self.bits > 64:
            raise Error(f"raw bits must be at most 64, not {self.bits}")
        if self.packing not in (None, "mipi"):
            raise Error(f"raw packing must be mipi, not {self.packing!r}")
        if self.packing and (self.signed or self.bits not in mipi.GROUP_SAMPLES):
            raise Error("MIPI packs unsigned samples of 10, 12 or 14 bits only: give the layout its bits")
        if self.stride is not None and not (isinstance(self.stride, int) and self.stride >= _row_bytes(self)):
            raise Error(
                f"raw stride must be at least the {_row_bytes(self)} bytes of a row, not {self.stride!r}"
            )
        if self.bayer is not None and (self.bayer not in BAYER_PATTERNS or self.bands > 1):
            raise Error(f"a raw mosaic has one band, and one of the patterns {', '.join(BAYER_PATTERNS)}")


def _row_bytes(layout: RawLayout) -> int:
    """Without padding."""
    samples = layout.width * layout.bands
    return mipi.row_bytes(samples, layout.bits) if layout.packing else samples * _itemsize(layout.bits)


def _itemsize(bits: int) -> int:
    return next(size for size in (1, 2, 4, 8) if 8 * size >= bits)


def _packing_advice(source: Source, layout: RawLayout) -> str:
    if layout.packing or layout.bits <= 8 or not (bits := mipi.likely_bits(source.peek(_PROBE_BYTES))):
        return ""
    return (
        f"it looks like MIPI RAW{bits}, whose layout has {bits} bits and the packing mipi "
        f"(--raw-bits {bits} --raw-packing mipi)"
    )


def pages(source: Source, layout: RawLayout) -> Iterator[Page]:
    shape = (layout.height, layout.width, layout.bands)[: 2 if layout.bands == 1 else 3]
    dtype = np.dtype(
        f"{order_code(layout.byte_order)}{'i' if layout.signed else 'u'}{_itemsize(layout.bits)}"
    )
    low, row_bytes = -(1 << (layout.bits - 1)) if layout.signed else 0, _row_bytes(layout)
    stride = layout.stride or row_bytes
    for done in range(0, layout.offset, BLOCK_BYTES):
        if not source.read(min(BLOCK_BYTES, layout.offset - done)):
            break
    advice = _packing_advice(source, layout)

    def samples(rows: NDArray[Any]) -> NDArray[Any]:
        if layout.packing:
            return mipi.unpack(rows, layout.width * layout.bands, layout.bits)
        block = np.ascontiguousarray(rows[:, :row_bytes]).view(dtype)
        for value in (int(block.min()), int(block.max())) if layout.bits < 8 * dtype.itemsize else ():
            if not low <= value < low + (1 << layout.bits):
                cure = advice or "check depth and byte order"
                raise Error(f"the sample {value} does not fit {layout.bits} bits: {cure}")
        return block

    def blocks(stored: Page) -> Iterator[NDArray[Any]]:
        return (samples(rows).reshape(-1, *shape[1:]) for rows in stored.blocks())

    if source.remaining and source.remaining % (layout.height * stride):
        raise Error(
            f"its {source.remaining} bytes are not a whole number of {dimensions(shape)} frames of "
            f"{layout.height * stride} bytes: {advice or 'check size, depth, stride and offset'}"
        )
    if advice and layout.bits == 8 * dtype.itemsize:
        warnings.warn(f"{source.name}: {advice}", stacklevel=2)
    metadata = {"bayer": {"pattern": [layout.bayer[:2], layout.bayer[2:]]}} if layout.bayer else {}
    while source.peek(1):
        for stored in source.samples((layout.height, stride), np.dtype(np.uint8)):
            yield replace(
                stored,
                shape=shape,
                dtype=dtype,
                blocks=partial(blocks, stored),
                metadata=metadata,
                bits=layout.bits,
            )


class Sink(BaseSink):
    order = "<"

    def add(self, page: Page) -> None:
        self.require_alike(page, "a raw file")
        self.put_samples(page, self.order)
