"""The host's part of the `dct` codec behind a core: unpacked streams to packed ones."""

from collections.abc import Iterator
from functools import partial

from skycodec_model.errors import DamageError, Error

from .. import dct
from ..arguments import thread_count
from ..runtime.threads import thread_map
from ..stream import container, reader
from ..stream.limits import Limits, checked_limits
from ..stream.reader import Bytes


def pack_frames(data: Bytes, *, threads: int | None = None, limits: Limits | None = None) -> Iterator[bytes]:
    """Each frame of a stream, packed."""
    stream, threads = reader.as_buffer(data), thread_count(threads)
    if reader.is_jpeg(stream):
        raise Error("this is a JPEG file; only dct streams are packed")
    for index, frame in enumerate(reader.read_frames(stream, checked_limits(limits))):
        if frame.header.codec != "dct":
            raise Error(f"frame {index} is {frame.header.codec}; only dct streams are packed")
        try:
            packets = thread_map(partial(dct.pack, frame.header), frame.packets(), threads)
        except DamageError as error:
            raise DamageError(f"frame {index}, at byte {frame.start}: {error}") from error
        everything = [*frame.optional(), *packets]
        yield container.write_frame(
            frame.header, everything, frame=frame.number, fault=frame.fault, stamp=frame.stamp
        )


def pack(data: Bytes, *, threads: int | None = None, limits: Limits | None = None) -> bytes:
    """Turn what a `dct` core emitted into the bytes that `encode` gives. Packed zones stay as they are."""
    return b"".join(pack_frames(data, threads=threads, limits=limits))
