"""From an image file of any size to a stream file."""

import contextlib
import copy
import itertools
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header

from .. import files
from ..output import PathLike
from ..stream import sources
from ..stream.metadata import mosaic_size
from . import decorrelation, samples
from .frames import encode_frame
from .holes import rules_for, separate_page
from .options import Options
from .plan import (
    blank_stamp,
    default_bits,
    make_header,
    new_controller,
    reserved_bytes,
    side_packets,
    target_bytes,
    uses_shift,
)
from .rows import RowEncoder

#: Frames of more samples than this go through row by row, on one thread.
LARGE_FRAME_SAMPLES = 2**25
#: For an exact rate on such a frame: the size of the excerpt that is searched, and of each strip of it.
_EXCERPT_SAMPLES = 2**23
_STRIP_LINES = 64


def _survey(page: files.Page, options: Options) -> Header:
    """The header that `encode` would make. A pipe cannot be looked through first, so it gets no shift."""

    def bits_needed() -> int:
        return max(map(samples.bits_needed, page.rows(_STRIP_LINES))) if page.rewindable else 64

    shifts = set()
    if uses_shift(options) and page.rewindable:
        for block in page.rows(_STRIP_LINES):
            shifts.add(samples.zero_low_bits(block))
            if 0 in shifts:
                break
    shift = min((zeros for zeros in shifts if zeros is not None), default=0)
    bits = default_bits(options, page.dtype, bits_needed)
    header = make_header(options, page.shape, page.dtype, bits, shift)
    if not page.rewindable:
        return header
    return decorrelation.decorrelated(header, options, _zones(page, header, _STRIP_LINES), header.height)


def _zones(page: files.Page, header: Header, lines: int) -> Iterator[NDArray[Any]]:
    for index, block in enumerate(page.rows(lines)):
        samples.check_range(block, header, index * lines)
        yield samples.for_codec(block, header)


def _write_rows(page: files.Page, encoder: RowEncoder, out: IO[bytes]) -> int:
    """Returns the bytes written."""
    blocks = _zones(page, encoder.header, encoder.header.zone_lines)
    return sum(out.write(packet) for block in blocks for packet in encoder.push(block))


def _excerpt(page: files.Page, header: Header) -> NDArray[Any]:
    """Strips from all over the frame, one below the other."""
    lines = max(_STRIP_LINES, header.zone_lines)
    stride = max(1, header.height * header.width * header.bands // _EXCERPT_SAMPLES)
    stride = min(stride, -(-header.height // lines))
    return np.concatenate(list(itertools.islice(_zones(page, header, lines), stride // 2, None, stride)))


def _write_exact(page: files.Page, header: Header, options: Options, number: int, out: BinaryIO) -> int:
    """Meet `bpp` without holding the frame. Each trial goes to a temporary file."""
    from .. import rate

    assert options.bpp
    reserved = reserved_bytes(header, *side_packets(options), blank_stamp(options, number))
    with contextlib.ExitStack() as trials:

        def code(qualities: Sequence[Any]) -> tuple[IO[bytes], int]:
            trial = trials.enter_context(tempfile.TemporaryFile())
            encoder = RowEncoder(header, options, number, None, qualities)
            _write_rows(page, encoder, trial)
            return trial, encoder.layer1_bytes - reserved

        best = rate.in_passes(
            _excerpt(page, header),
            header,
            code,
            max_bytes=target_bytes(header, options.bpp),
            reserved=reserved,
            table=options.table,
            threads=options.threads,
        )
        written: int = best.tell()
        best.seek(0)
        shutil.copyfileobj(best, out)
    return written


def _write_page(page: files.Page, options: Options, number: int, controller: Any, out: BinaryIO) -> int:
    if page.streamed and np.prod(page.shape, dtype=float) > LARGE_FRAME_SAMPLES:
        obstacle = options.why_not_row_by_row()
        if obstacle is None and not page.rewindable:
            rules = rules_for(options, page.bands, page.dtype)
            encoder = RowEncoder(_survey(page, options), options, number, controller, (), rules, fit=True)
            return _write_rows(page, encoder, out)
        if obstacle in (None, Options.EXACT_RATE) and page.rewindable:
            page, options = separate_page(page, options)
            if obstacle:
                return _write_exact(page, _survey(page, options), options, number, out)
            return _write_rows(page, RowEncoder(_survey(page, options), options, number, controller), out)
    return out.write(encode_frame(page.read(), options, number, controller))


def encode_file(
    source: PathLike, target: PathLike, options: Options, reading: dict[str, Any], inputs: list[PathLike]
) -> dict[str, Any]:
    """Encode every page of `source`. `reading` is for `files.pages`; `inputs` are the other files read."""
    frames = pixels = size = 0
    controller = None
    # A mosaic's planes would not go with the full-size rendition of `twolayer`.
    planes = options.codec != "twolayer"
    reading, options = {"nodata": options.nodata, **reading}, copy.copy(options)
    options.nodata = None  # Each page's metadata will have it.
    if options.version > 1:
        reading["most_floats"] = LARGE_FRAME_SAMPLES
    with sources.open_output(target, [source, *inputs]) as out:
        for page in files.pages(
            sys.stdin.buffer if source == sources.PIPE else source, planes=planes, **reading
        ):
            settings = options.for_frame(page.metadata, page.bits)
            controller = controller or new_controller(settings)
            size += _write_page(page, settings, frames, controller, out)
            out.flush()
            height, width = mosaic_size(page.metadata) or page.shape[:2]
            frames, pixels = frames + 1, pixels + height * width
    return {
        "codec": options.codec,
        "frames": frames,
        "pixels": pixels,
        "bytes": size,
        "bpp": 8 * size / pixels,
    }
