"""FLIR's .fff and .seq files: one FFF file, as a radiometric JPEG holds, or several end to end."""

import re
import struct
from collections.abc import Iterator

from skycodec_model.errors import Error

from . import flir, formats
from .page import Page
from .source import Source

_HEAD_BYTES, _ENTRY_BYTES, _RAW_DATA = 64, 32, 0x01
#: Recorders leave some bytes between frames. More than this would be a frame whose start is damaged.
_LONGEST_GAP = 4096


def _extent(source: Source, start: int, size: int) -> tuple[int, bool]:
    """The length of the FFF file at `start`, and whether it has sensor counts."""
    source.file.seek(start)
    head = source.read(_HEAD_BYTES).ljust(_HEAD_BYTES, b"\0")
    order = "<" if head[20] else ">"  # The version is a small number.
    directory, entries = struct.unpack_from(f"{order}II", head, 24)
    length, records = max(directory + entries * _ENTRY_BYTES, _HEAD_BYTES), []
    if start + length <= size:
        source.file.seek(start + directory)
        records = list(struct.iter_unpack(f"{order}H10xII12x", source.read(entries * _ENTRY_BYTES)))
    length = max([length, *(offset + count for kind, offset, count in records if kind)])
    if start + length > size:
        raise Error(
            f"it is cut short: the frame at byte {start} runs to byte {start + length}, and it has {size}"
        )
    return length, any(kind == _RAW_DATA for kind, _, _ in records)


def pages(source: Source) -> Iterator[Page]:
    size, start = source.spool(), 0
    while True:
        length, has_counts = _extent(source, start, size)
        source.file.seek(start)
        fff, following = source.read(length), source.read(_LONGEST_GAP)
        if has_counts:
            yield Page.of(flir.frame(fff, source.max_samples, source.drop))
        start += length
        found = re.search(formats.FLIR_SIGNATURE, following, re.DOTALL)
        gap = following[: found.start()] if found else following
        if (len(gap.strip(b"\0")) > length // 2) or (not found and start + len(gap) < size):
            raise Error(f"it is corrupt: no frame begins at byte {start}")
        if not found:
            if gap.startswith(b"FFF\0"):
                raise Error(f"it is cut short in the frame at byte {start}")
            return
        start += len(gap)
