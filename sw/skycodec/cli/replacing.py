"""No command replaces a file of another kind than it writes, unless it is given --force.

`skycodec encode *.tif` on two files would otherwise turn the second picture into a stream. The kinds are told by
content, so a command need not declare what it writes.
"""

import codecs
import mmap
import zlib
from contextlib import AbstractContextManager
from pathlib import Path

from skycodec_model.errors import Error
from skycodec_model.header import CRC_BYTES, HEAD_BYTES, HEAD_BYTES_V2, SYNC, SYNC_V2

from .. import output
from ..files import formats

STREAM, TWOLAYER, TEXT, UNKNOWN = "stream", "twolayer", "text", "unknown"
KIND_BY_SUFFIX = {".sky": STREAM, ".jpg": TWOLAYER, ".jpeg": TWOLAYER, **formats.SUFFIXES}
_HEAD_BYTES = 1024
#: Where a packet of either version gives the length of its payload.
_PAYLOAD_WORDS = slice(4, 7)
#: The head of the application segments that make a JPEG one of `twolayer`, less their length.
_TWOLAYER_MARKER, _TWOLAYER_IDENTIFIER = b"\xff\xe9", b"skycodec\0"
_DESCRIPTIONS = {
    STREAM: "a stream",
    TWOLAYER: "a twolayer JPEG",
    TEXT: "a text file",
    UNKNOWN: "a file of another kind",
}


def _is_text(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)  # The head may end inside a character.
    except UnicodeDecodeError:
        return False
    return b"\0" not in head


def _is_stream(data: mmap.mmap) -> bool:
    """Whether a packet comes first. The sync word alone could be the first sample of a headerless file."""
    for sync, head_bytes in ((SYNC, HEAD_BYTES), (SYNC_V2, HEAD_BYTES_V2)):
        if data[: len(sync)] == sync:
            end = head_bytes + 4 * int.from_bytes(data[_PAYLOAD_WORDS], "little")
            return data[end : end + CRC_BYTES] == zlib.crc32(data[:end]).to_bytes(CRC_BYTES, "little")
    return False


def _is_twolayer(data: mmap.mmap) -> bool:
    at = data.find(_TWOLAYER_IDENTIFIER)
    return at >= 4 and data[at - 4 : at - 2] == _TWOLAYER_MARKER


def kind_of(path: Path) -> str:
    """One of the kinds above, or the name of an image format."""
    if not path.stat().st_size:
        return TEXT
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if _is_stream(data):
            return STREAM
        kind = formats.identify(data[:_HEAD_BYTES])
        if kind == "jpeg" and _is_twolayer(data):
            return TWOLAYER
        return kind or (TEXT if _is_text(data[:_HEAD_BYTES]) else UNKNOWN)


def _is_named_for(target: Path, kind: str) -> bool:
    suffix = target.suffix.lower()
    if formats.SUFFIXES.get(suffix) in formats.HEADERLESS:
        return kind in (TEXT, UNKNOWN)
    return kind == KIND_BY_SUFFIX.get(suffix)


def check(target: Path, kind: str) -> None:
    """Refuse to put a file of this kind in the place of one of another.

    An empty file may be replaced. So may an unrecognisable one that is named for the kind: a damaged output.
    """
    if not target.is_file() or not target.stat().st_size:
        return
    present = kind_of(target)
    if present == kind or (present in (TEXT, UNKNOWN) and _is_named_for(target, kind)):
        return
    description = _DESCRIPTIONS.get(present, f"a picture ({formats.NAMES.get(present, present)})")
    raise Error(
        f"cannot write {target}: it is {description}, which this would destroy. Name another output, or give "
        "--force to replace it"
    )


def guard(force: bool) -> AbstractContextManager[None]:
    """Apply `check` to every output of this thread, unless `force` is set."""
    return output.checking(None if force else lambda target, new: check(target, kind_of(new)))
