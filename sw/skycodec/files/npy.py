"""NumPy's own format. Four axes, or three whose last is too long to be bands, are a sequence."""

import math
import struct
from collections.abc import Iterator
from typing import cast

import numpy as np

from skycodec_model.errors import Error

from .page import MAX_BANDS, Frame, Page, check_size, native
from .sink import BaseSink
from .source import Source

_MAGIC = b"\x93NUMPY"
_HEADER_BYTES = 192


def pages(source: Source) -> Iterator[Page]:
    while head := source.peek(len(_MAGIC)):  # Repeated calls of np.save append arrays to one file.
        if head != _MAGIC:
            raise Error("bytes that are no array follow the samples")
        yield from _array(source)


def _array(source: Source) -> Iterator[Page]:
    npy = np.lib.format
    version = npy.read_magic(source)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(source)
    native(dtype)
    if not 2 <= len(shape) <= 4 or min(shape) < 1:
        raise Error(f"an array of shape {shape} is not a picture or a sequence")
    sequence = len(shape) == 4 or (len(shape) == 3 and shape[2] > MAX_BANDS)
    if by_columns:
        check_size(shape, source.max_samples)
        (columns,) = (page.read() for page in source.samples(shape[::-1], dtype))
        for image in columns.T if sequence else [columns.T]:
            yield Page.of(Frame(image))
        return
    needed = math.prod(shape) * dtype.itemsize
    if source.remaining is not None and source.remaining < needed:
        raise Error(f"it is cut short: shape {shape} needs {needed} bytes, and {source.remaining} are there")
    for _ in range(shape[0] if sequence else 1):
        yield from source.samples(shape[sequence:], dtype)


class Sink(BaseSink):
    seeks = True
    frames = 0

    def add(self, page: Page) -> None:
        self.require_alike(page, "NPY")
        if not self.frames:
            self.file.write(bytes(_HEADER_BYTES))  # The shape is known only at the end.
        self.put_samples(page, "=")
        self.frames += 1

    def finish(self) -> None:
        first = cast(Page, self.first)
        shape = first.shape if self.frames == 1 else (self.frames, *first.shape)
        fields = repr({"descr": first.dtype.str, "fortran_order": False, "shape": shape})
        start = _MAGIC + struct.pack("<BBH", 1, 0, _HEADER_BYTES - len(_MAGIC) - 4)
        self.file.seek(0)
        self.file.write((start + fields.encode()).ljust(_HEADER_BYTES - 1) + b"\n")
