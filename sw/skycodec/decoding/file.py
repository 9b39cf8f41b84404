"""From a stream file of any size to an image file."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import codec, files
from ..output import PathLike
from ..stream import reader, sources
from ..stream.metadata import mosaic_size
from ..stream.views import Selection
from .frames import DecodedFrame, Decoder, as_returned
from .live import salvage_pipe
from .rows import Rows, StreamDecoder

#: Frames of more samples than this come out row by row, on one thread.
LARGE_FRAME_SAMPLES = 2**25
#: Small, because one read of a flat picture can hold a great many rows.
_READ_BYTES = 1 << 16


def _rows(file: BinaryIO, head: bytes, decoder: Decoder) -> Iterator[Rows]:
    stream = StreamDecoder(layers=decoder.selection.layers, known_height=True, limits=decoder.limits)
    read = getattr(file, "read1", file.read)  # A live pipe hands over what it has.
    for chunk in itertools.chain([head], iter(lambda: read(_READ_BYTES), b"")):
        yield from stream.feed(chunk)
    stream.close()


def _rest_of_frame(first: Rows, following: Iterator[Rows]) -> Iterator[NDArray[Any]]:
    rows = first
    yield rows.image
    while rows.top + len(rows.image) < rows.shape[0]:
        rows = next(following)
        yield rows.image


def _only_scaled(metadata: dict[str, Any]) -> bool:
    """Whether each row can be restored on its own: masks and mosaics are of the whole frame."""
    others = {key: value for key, value in metadata.items() if key != "scale"}
    return "scale" in metadata and "holes" not in metadata["scale"] and not files.needs_restore(others)


def _write_streamed(rows: Iterator[Rows], out: files.Writer) -> Iterable[list[Any]]:
    for first in rows:
        blocks = _rest_of_frame(first, rows)
        if _only_scaled(first.metadata):
            empty = files.restore(first.image[:0], first.metadata)
            floats = (frame.image for frame in map(partial(files.restore, metadata=first.metadata), blocks))
            out.write_rows(first.shape, empty.image.dtype, floats, empty.metadata)
        elif files.needs_restore(first.metadata):
            frame = files.restore(np.concatenate(list(blocks)), first.metadata)
            out.write(frame.image, frame.metadata)
        else:
            out.write_rows(first.shape, first.image.dtype, blocks, first.metadata)
        yield []


def _write_whole(frames: Iterable[DecodedFrame], out: files.Writer) -> Iterable[list[Any]]:
    for frame in frames:
        out.write(frame.image, frame.metadata)
        yield frame.damaged


def _enhanced_rows(frame: reader.Frame, index: int, decoder: Decoder) -> Iterator[Rows]:
    from ..enhance.tiles import edges

    header = frame.header
    for top, bottom in itertools.pairwise(edges(header.height)):
        strip = decoder.strip(frame, index, range(top, bottom))
        image = as_returned(strip.image, header)
        yield Rows(index, top, image, (header.height, *image.shape[1:]), strip.metadata)


def _write_enhanced(data: reader.Buffer, decoder: Decoder, out: files.Writer) -> Iterable[list[Any]]:
    """The filter looks below each row, so large frames are decoded in strips instead of as their packets come."""
    for index, frame in enumerate(decoder.locate(data)):
        header = frame.header
        large = header.width * header.height * header.bands > LARGE_FRAME_SAMPLES
        if (
            large
            and codec.of(header).traits.zoned
            and not header.view
            and not mosaic_size(frame.metadata(decoder.limits))
        ):
            yield from _write_streamed(_enhanced_rows(frame, index, decoder), out)
        else:
            yield from _write_whole([decoder.frame(frame, index)], out)


def _write(file: BinaryIO, decoder: Decoder, index: int | None, out: files.Writer) -> Iterable[list[Any]]:
    """Write frame after frame, yielding the damaged areas of each."""
    everything = decoder.selection in (Selection(), Selection(layers=1)) and index is None
    can_stream = everything and not decoder.salvage and decoder.engine == "fast"
    if can_stream and decoder.enhance:
        data = sources.contents(file) if sources.is_regular(file) else file.read()
        if reader.is_jpeg(data):
            return _write_whole(decoder.frames(data), out)
        return _write_enhanced(data, decoder, out)
    if not sources.is_regular(file):
        head = file.read(len(reader.JPEG_START))
        if can_stream and not reader.is_jpeg(head):
            return _write_streamed(_rows(file, head, decoder), out)
        if decoder.salvage and index is None and not reader.is_jpeg(head):
            return _write_whole(salvage_pipe(file, head, decoder), out)
        return _write_whole(decoder.frames(head + file.read(), index), out)
    data = sources.contents(file)
    if can_stream and len(data) and not reader.is_jpeg(data):
        header = reader.first_header(data, decoder.limits)
        if header.width * header.height * header.bands > LARGE_FRAME_SAMPLES:
            return _write_streamed(_rows(file, b"", decoder), out)
    return _write_whole(decoder.frames(data, index), out)


def decode_file(
    source: PathLike, target: PathLike, decoder: Decoder, index: int | None, writing: dict[str, Any]
) -> dict[str, Any]:
    """Decode every frame of `source`, or the one with this index. `writing` is for `files.writer`."""
    damaged = []
    destination = sources.standard_output() if target == sources.PIPE else target
    with sources.open_input(source) as file:
        with files.writer(destination, inputs=sources.input_paths([source]), **writing) as out:
            for number, areas in enumerate(_write(file, decoder, index, out), index or 0):
                damaged += [{"frame": number, "area": list(area)} for area in areas]
                if target == sources.PIPE:
                    sys.stdout.buffer.flush()
    return {"frames": out.frames, "damaged": damaged}
