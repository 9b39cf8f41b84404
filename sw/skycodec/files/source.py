"""A path, bytes or a pipe behind one interface, and samples that lie in it row after row."""

import importlib
import io
import math
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from .formats import HEAD_BYTES
from .page import BLOCK_BYTES, Page, Shape, block_lines, check_size, dimensions

Readable = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]
_COMPRESSORS = {rb"\x1f\x8b\x08": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}


def name_of(origin: object, otherwise: str) -> str:
    """What messages call a file."""
    name = os.fspath(origin) if isinstance(origin, str | os.PathLike) else getattr(origin, "name", None)
    return name if isinstance(name, str) else otherwise


class Source:
    """An open input. `size` is None for a pipe. What is opened here is closed with `stack`."""

    def __init__(self, origin: Readable, stack: ExitStack, max_samples: int) -> None:
        self.name = name_of(origin, "the input")
        self.stack = stack
        self.max_samples = max_samples
        #: Where sidecar files are looked for; None for bytes and open files.
        self.path = Path(origin) if isinstance(origin, str | os.PathLike) else None
        #: The caller takes the samples alone, so metadata need be neither looked for nor missed.
        self.samples_only = False
        #: The user's word on the axis of an array's frames that holds the bands: 0, 1, 2 or "none".
        self.band_axis: int | str | None = None
        self._dropped: set[str] = set()
        self.file: IO[bytes]
        if isinstance(origin, str | os.PathLike):
            self.file = stack.enter_context(open(origin, "rb"))  # noqa: SIM115
        elif isinstance(origin, bytes | bytearray | memoryview):
            self.file = io.BytesIO(origin)
        elif hasattr(origin, "read") and not isinstance(origin, io.TextIOBase):
            self.file = origin
        else:
            raise Error(f"expected a path, bytes or a binary file, not {type(origin).__name__}")
        self.size: int | None = None
        self._ahead = b""
        if self.file.seekable() and self.file.tell() == 0:
            self.size = self.file.seek(0, os.SEEK_END)
            self.file.seek(0)

    def drop(self, what: str) -> None:
        """Warn, once for the file, that a part of its metadata is not kept."""
        if not self.samples_only and what not in self._dropped:
            self._dropped.add(what)
            warnings.warn(f"{self.name}: left out {what}", stacklevel=2)

    def read(self, count: int = 1) -> bytes:
        """The next `count` bytes; fewer only at the end."""
        parts = [self._ahead[:count]] if self._ahead else []
        missing = count - sum(map(len, parts))
        self._ahead = self._ahead[count:]
        while missing and (part := self.file.read(min(missing, 16 * BLOCK_BYTES))):
            parts.append(part)
            missing -= len(part)
        return b"".join(parts)

    def peek(self, count: int = HEAD_BYTES) -> bytes:
        """The next bytes, which stay unread."""
        data = self.read(count)
        if self.size is None:
            self._ahead = data + self._ahead
        else:
            self.file.seek(-len(data), os.SEEK_CUR)
        return data

    def rest(self) -> bytes:
        """Everything that is still unread."""
        return b"".join(iter(lambda: self.read(BLOCK_BYTES), b""))

    @property
    def remaining(self) -> int | None:
        """The number of unread bytes, if known."""
        return None if self.size is None else self.size - self.file.tell()

    def unzip(self) -> None:
        """If the file is compressed as a whole, as a .fits.gz is, go on to read its content."""
        head = self.peek()
        for signature, module in _COMPRESSORS.items():
            if re.match(signature, head, re.DOTALL):
                packed = io.BytesIO(self.rest()) if self.size is None else self.file
                self.file = self.stack.enter_context(importlib.import_module(module).open(packed, "rb"))
                self.size = None
                return

    def spool(self) -> int:
        """Make `file` seekable, copying a pipe to a temporary file, and return its size."""
        if self.size is None:
            copy = self.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.write(self._ahead)
            shutil.copyfileobj(self.file, copy, BLOCK_BYTES)
            self.file, self.size, self._ahead = copy, copy.tell(), b""
        self.file.seek(0)
        return self.size

    def samples(
        self, shape: Shape, dtype: np.dtype[Any], check: Callable[[NDArray[Any]], None] | None = None
    ) -> Iterator[Page]:
        """Yield the one page whose samples come next, then move past it, whether it was read or not."""
        check_size((min(shape[0], 1), *shape[1:]), self.max_samples)
        row_bytes, lines = math.prod(shape[1:]) * dtype.itemsize, block_lines(shape, dtype)
        total, consumed = shape[0] * row_bytes, 0
        start = None if self.size is None else self.file.tell()

        def cut_short(found: int) -> Error:
            return Error(f"it is cut short: {dimensions(shape)} needs {total} bytes, and {found} are there")

        def block_at(top: int) -> NDArray[Any]:
            nonlocal consumed
            if start is not None:
                self.file.seek(start + top * row_bytes)
            elif consumed != top * row_bytes:
                raise Error("a pipe can be read only once")
            count = min(lines, shape[0] - top) * row_bytes
            data = self.read(count)
            consumed = top * row_bytes + len(data)
            if len(data) < count:
                raise cut_short(consumed)
            return np.frombuffer(data, dtype).reshape(-1, *shape[1:])

        def blocks() -> Iterator[NDArray[Any]]:
            for top in range(0, shape[0], lines):
                block = block_at(top)
                if check:
                    check(block)
                yield block

        if self.remaining is not None and self.remaining < total:
            raise cut_short(self.remaining)
        yield Page(shape, dtype, blocks, streamed=True, rewindable=start is not None)
        if start is not None:
            self.file.seek(start + total)
        else:
            for top in range(consumed // row_bytes, shape[0], lines):
                block_at(top)
