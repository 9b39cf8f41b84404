"""PGM and PPM, binary and plain. Samples are not scaled to `maxval`; a file may hold several pictures."""

import codecs
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .page import Frame, Metadata, Page, Shape, check_size, dimensions
from .sink import BaseSink, require_unsigned
from .source import Source

_FIELDS = ("the width", "the height", "maxval")


def pages(source: Source) -> Iterator[Page]:
    while magic := source.peek(2):
        if magic not in (b"P5", b"P6"):
            yield from _plain(source)
            return
        yield from _binary(source)
        while source.peek(1).isspace():
            source.read(1)


def _number(word: bytes, role: str) -> int:
    if not word:
        raise Error(f"it is cut short before {role}")
    if not word.isdigit() or len(word) > 18:
        raise Error(f"{role} must be a whole number, not {word[:20].decode(errors='replace')!r}")
    return int(word)


def _layout(magic: bytes, words: list[bytes]) -> tuple[Shape, np.dtype[Any], int]:
    width, height, maxval = map(_number, [*words, b"", b"", b""], _FIELDS)
    if not 1 <= maxval <= 65535:
        raise Error(f"maxval must be from 1 to 65535, not {maxval}")
    shape = (height, width) if magic in (b"P2", b"P5") else (height, width, 3)
    return shape, np.dtype("u1" if maxval < 256 else ">u2"), maxval


def _metadata(maxval: int) -> Metadata:
    return {} if maxval in (255, 65535) else {"maxval": maxval}


def _check(maxval: int, samples: NDArray[Any]) -> None:
    if samples.max() > maxval:
        raise Error(f"the sample {samples.max()} is above maxval, which is {maxval}")


def _word(source: Source) -> tuple[bytes, bytes]:
    """The next word of a header, and the one byte of white space that ends it."""
    word = b""
    while len(word) < 20:
        byte = source.read(1)
        if byte == b"#":
            while byte not in b"\r\n":
                byte = source.read(1)
        if not byte or (word and byte.isspace()):
            break
        word += byte.strip()
    return word, byte


def _binary(source: Source) -> Iterator[Page]:
    magic = source.read(2)
    words, ends = zip(*(_word(source) for _ in _FIELDS), strict=True)
    shape, dtype, maxval = _layout(magic, list(words))
    # Windows programs end the header with two bytes, where the format allows one.
    if ends[-1] + source.peek(1) == b"\r\n" and source.remaining != math.prod(shape) * dtype.itemsize:
        source.read(1)
    metadata = _metadata(maxval)
    for page in source.samples(shape, dtype, partial(_check, maxval) if metadata else None):
        yield replace(page, metadata=metadata, bits=maxval.bit_length())


def _plain(source: Source) -> Iterator[Page]:
    text = source.rest()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16").encode()
    # Editors add a byte-order mark, no-break spaces and DOS's end-of-file mark.
    text = text.removeprefix(codecs.BOM_UTF8).replace("\N{NO-BREAK SPACE}".encode(), b" ").rstrip(b"\x1a")
    words = re.sub(rb"#[^\r\n]*", b" ", text).split()
    at = 0
    while at < len(words):
        if words[at] not in (b"P2", b"P3"):
            raise Error(f"{words[at][:20]!r} follows the last sample: check the size in the header")
        shape, dtype, maxval = _layout(words[at], words[at + 1 : at + 4])
        check_size(shape, source.max_samples)
        count = math.prod(shape)
        samples = np.array([_number(word, "a sample") for word in words[at + 4 : at + 4 + count]])
        if len(samples) < count:
            raise Error(f"it is cut short: {dimensions(shape)} needs {count} samples, not {len(samples)}")
        _check(maxval, samples)
        yield Page.of(Frame(samples.astype(dtype).reshape(shape), _metadata(maxval), maxval.bit_length()))
        at += 4 + count


class Sink(BaseSink):
    keeps = ("maxval",)

    def add(self, page: Page) -> None:
        require_unsigned(page, "PGM/PPM", (1, 3))
        maxval = page.metadata.get("maxval", np.iinfo(page.dtype).max)
        stored = np.dtype("u1" if maxval < 256 else ">u2")
        ceiling = (1 << max(maxval.bit_length(), 8)) - 1
        self.file.write(b"P%d\n%d %d\n%d\n" % (5 if page.bands == 1 else 6, *page.shape[1::-1], maxval))
        for block in page.blocks():
            # Lossy coding may overshoot a maxval such as 1000, but never the bits that it needs.
            if block.max() > ceiling:
                _check(maxval, block)
            self.file.write(np.minimum(block, np.uint16(maxval)).astype(stored).tobytes())
