"""The payload of a HOLES packet: which samples of a box are exact, and their values (docs/holes.md#packets)."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError
from skycodec_model.header import Header

from . import index_coder
from .boxes import Box, Cursor, numbers, value_list

#: In a box that has an index plane. It bounds what a few bytes can make a decoder allocate.
MAX_PIXELS = 1 << 22
_MOST_PARTS = 4


class Group(NamedTuple):
    """Consecutive bands that have the same exact samples."""

    bands: range
    #: Index i stands for values[i], and the index after the last for a sample that the codec gives.
    values: list[int]
    #: Decodes the plane of indices; None if they are all 0.
    plane: Callable[[], NDArray[Any]] | None


def _indexed(samples: NDArray[Any], exact: NDArray[np.bool_]) -> tuple[list[int], int, NDArray[Any] | None]:
    """A band's values, its number of indices, and their plane unless there is only one."""
    kept = samples[exact]
    if not kept.size:
        return [], 1, None
    values = kept[:1] if kept.min() == kept.max() else np.unique(kept)
    indices = len(values) + (kept.size < samples.size)
    if indices == 1:
        return values.tolist(), 1, None
    if len(values) == 1:
        return values.tolist(), indices, ~exact
    return values.tolist(), indices, np.where(exact, np.searchsorted(values, samples), len(values))


def _groups(samples: NDArray[Any], exact: NDArray[np.bool_]) -> bytes | None:
    """None if a band has more indices or pixels than a plane can hold."""
    out, coded, coded_indices = bytearray(), np.empty(0), 0
    #: Each band's description, and the code that follows it.
    bands: list[tuple[bytes, bytes]] = []
    for band in range(samples.shape[2]):
        values, indices, plane = _indexed(samples[..., band], exact[..., band])
        code = b""
        if plane is not None and not (indices == coded_indices and np.array_equal(plane, coded)):
            if indices > index_coder.MAX_INDICES or plane.size > MAX_PIXELS:
                return None
            code, coded, coded_indices = index_coder.encode(plane, indices), plane, indices
        bands.append((value_list(values) + numbers([indices]), code))
    first = 0
    for stop in range(1, len(bands) + 1):
        description, code = bands[first]
        if stop == len(bands) or bands[stop] != (description, b""):
            out += numbers([stop - first]) + description + numbers([len(code)]) + code
            first = stop
    return bytes(out)


def without_holes(box: Box, nodata: list[int]) -> bytes:
    """The payload of a box in which every sample is a measurement."""
    return numbers(box) + value_list(nodata) + numbers([box.bands]) + value_list([]) + numbers([1, 0])


def write(
    samples: NDArray[Any], exact: NDArray[np.bool_], start: tuple[int, ...], nodata: list[int], max_bytes: int
) -> Iterator[bytes]:
    """Payloads for (n, W, C) samples that begin at `start` in their frame, in as many boxes as it takes."""
    groups = _groups(samples, exact)
    payload = numbers([*start, *samples.shape]) + value_list(nodata) + (groups or b"")
    if groups and len(payload) <= max_bytes:
        yield payload
        return
    height, width, _ = samples.shape
    axis = 2 if height == width == 1 else int(width > height)
    size = samples.shape[axis]
    # Parts that are long and thin code badly, so a large payload is cut in several rounds.
    parts = min(max(len(payload) // max_bytes + 1, 2), _MOST_PARTS, size)
    for low, high in itertools.pairwise(size * part // parts for part in range(parts + 1)):
        part = (slice(None),) * axis + (slice(low, high),)
        origin = tuple(place + low * (index == axis) for index, place in enumerate(start))
        yield from write(samples[part], exact[part], origin, nodata, max_bytes)


def read(payload: bytes | memoryview, header: Header) -> tuple[Box, list[int], list[Group]]:
    """The box, the values that no measurement may take, and the groups of bands."""
    cursor = Cursor(payload)
    box, nodata = Box.read(cursor, header), cursor.value_list(header)
    groups: list[Group] = []
    band, end = box.first_band, box.first_band + box.bands
    plane, plane_indices = None, 0
    while band < end:
        count, values, indices = cursor.number(), cursor.value_list(header), cursor.number()
        if code := cursor.take(cursor.number()):
            plane = cache(partial(index_coder.decode, code, box.height, box.width, indices))
            plane_indices = indices
        fits = indices == plane_indices <= index_coder.MAX_INDICES and box.height * box.width <= MAX_PIXELS
        if not 0 < count <= end - band or not max(len(values), 1) <= indices <= len(values) + 1:
            raise DamageError("a HOLES packet has a malformed group of bands")
        if indices > 1 and not fits:
            raise DamageError("a HOLES packet has an index plane that is absent or too large")
        groups.append(Group(range(band, band + count), values, plane if indices > 1 else None))
        band += count
    return box, nodata, groups
