"""A picture in memory (`Frame`) and a picture still in its file (`Page`)."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error, LimitError

Metadata = dict[str, Any]
Shape = tuple[int, ...]

#: The most samples that are held in memory at once, unless the caller allows more.
MAX_SAMPLES = 2**32
MAX_BANDS = 255
#: Files are read and written in pieces of about this size.
BLOCK_BYTES = 1 << 20


@dataclass
class Frame:
    """An (H, W) or (H, W, C) array, what its file says about it, and its significant bits if stated."""

    image: NDArray[Any]
    metadata: Metadata = field(default_factory=dict)
    bits: int | None = None


def dimensions(shape: Shape) -> str:
    """A shape as messages give it: width first."""
    return "x".join(map(str, (*shape[1::-1], *shape[2:])))


def check_size(shape: Shape, max_samples: int) -> None:
    """Refuse a picture that is empty, or too large to hold."""
    if min(shape) < 1:
        raise Error(f"a picture of {dimensions(shape)} is empty")
    if math.prod(shape) > max_samples:
        raise LimitError(f"{dimensions(shape)} is more than max_samples, which is {max_samples}")


def block_lines(shape: Shape, dtype: np.dtype[Any]) -> int:
    """How many rows make a block."""
    return max(1, BLOCK_BYTES // (math.prod(shape[1:]) * dtype.itemsize))


def native(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which samples are handed on: in the machine's byte order, and bytes for booleans."""
    if dtype.kind not in "buif":
        raise Error(f"samples of type {dtype} are not supported")
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


def join(blocks: Iterable[NDArray[Any]], shape: Shape, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The picture that these blocks of rows make up."""
    image, top = None, 0
    for block in blocks:
        if len(block) == shape[0] and block.flags.writeable:
            image = np.ascontiguousarray(block, dtype)
            continue
        if image is None:
            image = np.empty(shape, dtype)
        image[top : top + len(block)] = block
        top += len(block)
    assert image is not None
    return image


@dataclass
class Page:
    """One picture of a file, valid until the next one is asked for."""

    shape: Shape
    dtype: np.dtype[Any]
    #: Yields the rows from the top, in blocks of any height and byte order.
    blocks: Callable[[], Iterable[NDArray[Any]]]
    metadata: Metadata = field(default_factory=dict)
    bits: int | None = None
    #: `rows` needs memory in proportion to the width only.
    streamed: bool = False
    #: The rows can be read more than once, which those of a pipe cannot.
    rewindable: bool = True
    max_samples: int = MAX_SAMPLES

    def __post_init__(self) -> None:
        self.dtype = native(self.dtype)
        if self.bits is not None:
            self.bits = max(self.bits, 8)
        if self.dtype.kind == "f" or self.bits == 8 * self.dtype.itemsize:
            self.bits = None

    @classmethod
    def of(cls, frame: Frame) -> "Page":
        """A page that is in memory already."""
        image = frame.image
        return cls(image.shape, image.dtype, lambda: [image], frame.metadata, frame.bits)

    @property
    def bands(self) -> int:
        return math.prod(self.shape[2:])

    def rows(self, lines: int) -> Iterator[NDArray[Any]]:
        """The picture in blocks of `lines` rows; the last may be shorter."""
        check_size((min(lines, self.shape[0]), *self.shape[1:]), self.max_samples)
        held: list[NDArray[Any]] = []
        missing = lines
        for block in self.blocks():
            while len(block) >= missing:
                yield np.ascontiguousarray(np.concatenate([*held, block[:missing]], dtype=self.dtype))
                held, block, missing = [], block[missing:], lines
            if len(block):
                held.append(block)
                missing -= len(block)
        if held:
            yield np.ascontiguousarray(np.concatenate(held, dtype=self.dtype))

    def read(self) -> NDArray[Any]:
        """The whole picture."""
        check_size(self.shape, self.max_samples)
        try:
            return join(self.blocks(), self.shape, self.dtype)
        except MemoryError:
            raise LimitError(f"{dimensions(self.shape)} does not fit in memory") from None

    def frame(self) -> Frame:
        """The whole picture with its metadata."""
        return Frame(self.read(), self.metadata, self.bits)
