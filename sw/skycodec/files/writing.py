"""Writing frames in any supported format. A file appears whole or not at all."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from skycodec_model.errors import Error

from ..output import PathLike, atomic_path
from . import envi, formats, losses, raw, sidecars
from .page import BLOCK_BYTES, Metadata, Page, Shape, block_lines
from .schema import checked
from .sink import BaseSink
from .source import name_of


def _counted(blocks: Iterable[NDArray[Any]], shape: Shape, dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """The same rows in blocks of a moderate size, provided that they make up the promised picture."""
    done, lines = 0, block_lines(shape, dtype)
    for block in blocks:
        if block.shape[1:] != shape[1:] and block.shape[1:] == (*shape[1:], 1):
            block = block[..., 0]
        done += len(block)
        if block.shape[1:] != shape[1:] or done > shape[0] or not np.can_cast(block.dtype, dtype):
            raise Error(f"{block.shape} {block.dtype} rows do not fit a frame of {shape} {dtype}")
        for top in range(0, len(block), lines):
            yield block[top : top + lines]
    if done < shape[0]:
        raise Error(f"only {done} of the frame's {shape[0]} rows came")


class Writer:
    """Adds frames to a file that `writer` opened."""

    def __init__(self, sink: BaseSink, name: str) -> None:
        self._sink, self._name = sink, name
        self._lost: set[str] = set()
        self.frames = 0

    def write(self, image: ArrayLike, metadata: Metadata | None = None) -> None:
        """Add an (H, W) or (H, W, C) frame."""
        image = np.asarray(image)
        self.write_rows(image.shape, image.dtype, [image], metadata)

    def write_rows(
        self, shape: Shape, dtype: DTypeLike, blocks: Iterable[NDArray[Any]], metadata: Metadata | None = None
    ) -> None:
        """Add a frame whose rows come in blocks, from the top."""
        shape, kind = tuple(map(int, shape)), np.dtype(dtype)
        if len(shape) not in (2, 3) or min(shape) < 1:
            raise Error(f"an image has the shape (H, W) or (H, W, C), not {shape}")
        page = Page(shape, kind, lambda: _counted(blocks, shape, kind), checked(metadata))
        self._sink.add(page)
        self.frames += 1
        for what in sorted(losses.lost(page, self._sink.keeps) - self._lost):
            self._lost.add(what)
            warnings.warn(f"{self._name} has no place for {what}", stacklevel=2)


def _format(name: str, format: str | None) -> str:
    if format is None:
        format = formats.SUFFIXES.get(Path(name).suffix.lower())
        if format is None:
            raise Error(f"cannot tell a format for {name}: name one, or use {', '.join(formats.SUFFIXES)}")
    if format not in formats.WRITE_FORMATS:
        raise Error(f"format must be one of {', '.join(formats.WRITE_FORMATS)}, not {format!r}")
    return format


@contextmanager
def writer(
    target: PathLike | IO[bytes],
    *,
    format: str | None = None,
    inputs: Iterable[PathLike] = (),
    byte_order: str = "little",
) -> Iterator[Writer]:
    """Open a path or binary file for frames, in the format that its suffix names unless one is given.

    None of `inputs` is overwritten. `byte_order` is for headerless raw.
    """
    name = name_of(target, "the output")
    sink_type, order = formats.module(_format(name, format)).Sink, raw.order_code(byte_order)
    inputs = list(inputs)
    if isinstance(target, str | os.PathLike) and _format(name, format) == "envi":
        target = name = str(envi.data_path(Path(name)))
    with ExitStack() as stack:
        file, seekable = target, False
        if isinstance(target, str | os.PathLike):
            path = stack.enter_context(atomic_path(target, inputs))
            seekable = not path.exists()  # Only a device or a named pipe is there already.
            file = stack.enter_context(path.open("w+b" if seekable else "wb"))
        assert not isinstance(file, str | os.PathLike)
        spooled = sink_type.seeks and not seekable
        sink = sink_type(stack.enter_context(tempfile.TemporaryFile()) if spooled else file)
        stack.callback(sink.close)
        sink.path = Path(name) if seekable else None
        if isinstance(sink, raw.Sink):
            sink.order = order
        frames = Writer(sink, name)
        yield frames
        if not frames.frames:
            raise Error(f"there is no frame to write to {name}")
        sink.finish()
        if spooled:
            sink.file.seek(0)
            shutil.copyfileobj(sink.file, file, BLOCK_BYTES)
        file.flush()
        for pattern, content in sink.sidecars.items():
            beside = Path(name).with_name(pattern.format(name=Path(name).name, stem=Path(name).stem))
            if seekable:
                stack.enter_context(atomic_path(beside, inputs)).write_bytes(content)
            else:
                warnings.warn(f"left out {beside.name}, which cannot go beside a pipe", stacklevel=3)
        for old in sidecars.overriding(Path(name)) if seekable and "geotiff" in sink.keeps else ():
            if old.suffix != ".xml" or "{name}.aux.xml" not in sink.sidecars:
                warnings.warn(
                    f"{old} was there already, and GDAL will believe it before {name}", stacklevel=3
                )


def imwrite(
    target: PathLike | IO[bytes],
    image: ArrayLike,
    metadata: Metadata | None = None,
    *,
    format: str | None = None,
    inputs: Iterable[PathLike] = (),
    byte_order: str = "little",
) -> None:
    """Write one (H, W) or (H, W, C) picture. The options are those of `writer`."""
    with writer(target, format=format, inputs=inputs, byte_order=byte_order) as frames:
        frames.write(image, metadata)
