"""Streams in files and pipes. The name `-` is standard input or output."""

import mmap
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from skycodec_model.errors import Error

from ..output import PathLike, atomic_path
from .reader import Buffer

PIPE = "-"


@contextmanager
def open_input(path: PathLike) -> Iterator[BinaryIO]:
    if path == PIPE:
        yield sys.stdin.buffer
    else:
        with open(path, "rb") as file:
            yield file


def standard_output() -> BinaryIO:
    if sys.stdout.isatty():
        raise Error("standard output is a terminal: redirect it, or name a file")
    return sys.stdout.buffer


def input_paths(paths: Iterable[PathLike]) -> list[PathLike]:
    """Names by which to recognise the inputs, so that `command - a < a` does not overwrite its own."""
    return ["/dev/stdin" if path == PIPE else path for path in paths]


@contextmanager
def open_output(path: PathLike, inputs: Iterable[PathLike]) -> Iterator[BinaryIO]:
    """A file that appears only if the block succeeds, or standard output."""
    if path == PIPE:
        yield standard_output()
        sys.stdout.buffer.flush()
    else:
        with atomic_path(path, input_paths(inputs)) as temporary, temporary.open("wb") as file:
            yield file


def is_regular(file: BinaryIO) -> bool:
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0
    except OSError:
        return False


def contents(file: BinaryIO) -> Buffer:
    """All of a file. A regular one is mapped, so that only the pages that are looked at are read."""
    if is_regular(file) and os.fstat(file.fileno()).st_size:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return file.read()


def read_stream(path: PathLike) -> Buffer:
    with open_input(path) as file:
        return contents(file)
