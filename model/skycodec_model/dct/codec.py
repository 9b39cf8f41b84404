"""Whole frames through the model's stages."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from ..header import Header, Kind, Packet, View
from . import ans, blocks, colour, quantiser, rle, scan, transform, zone
from .matrices import Matrix, Quality
from .parameters import KINDS, Layout, check_quality, layout, long_bytes


def _by_plane(
    stage: Callable[[NDArray[Any], Matrix, Layout], NDArray[Any]],
    data: NDArray[Any],
    owners: NDArray[np.intp],
    quality: Quality,
    frame: Layout,
) -> NDArray[Any]:
    """A quantiser stage on each block, with the matrix of the block's plane."""
    luma = stage(data[owners == 0], quality.luma, frame)
    result = np.empty(data.shape, luma.dtype)
    result[owners == 0] = luma
    if quality.chroma:
        result[owners > 0] = stage(data[owners > 0], quality.chroma, frame)
    return result


def analyse(samples: NDArray[Any], quality: Quality, frame: Layout) -> NDArray[Any]:
    """The (N, 64) scanned values of one packet, from its (lines, W, 1) or colour (lines, W, 3) samples."""
    owners = blocks.owners(frame, len(samples))
    coefficients = transform.forward(blocks.forward(colour.forward(samples, frame), frame))
    levels = _by_plane(quantiser.forward, coefficients, owners, quality, frame)
    return scan.forward(levels, owners, frame.header.profile)


def synthesise(values: NDArray[Any], quality: Quality, frame: Layout, lines: int) -> NDArray[Any]:
    """The inverse of `analyse`."""
    owners, profile = blocks.owners(frame, lines), frame.header.profile
    coefficients = _by_plane(quantiser.inverse, scan.inverse(values, owners, profile), owners, quality, frame)
    return colour.inverse(blocks.inverse(transform.inverse(coefficients, profile), frame, lines), frame)


def _analyse_frame(
    image: NDArray[Any], frame: Layout, qualities: Sequence[Quality]
) -> Iterator[tuple[int, int, NDArray[Any], Quality]]:
    header = frame.header
    image = image.reshape(header.height, header.width, header.bands)
    for index, quality in zip(range(header.zones), qualities, strict=True):
        check_quality(header, quality)
        rows = image[index * header.zone_lines : (index + 1) * header.zone_lines]
        for group in range(frame.groups):
            yield group, index, analyse(rows[..., frame.bands(group)], quality, frame), quality


def _unpacked(values: NDArray[Any], quality: Quality, frame: Layout) -> bytes:
    return zone.write_unpacked(rle.forward(values, long_bytes(frame.header.bits)), quality, frame)


def _packed(values: NDArray[Any], quality: Quality, frame: Layout) -> bytes:
    if frame.tuned:
        return zone.write_coded(ans.forward(values), quality, frame)
    size = rle.least_long_bytes(int(values.min()), int(values.max()))
    return zone.write_packed(rle.forward(values, size), size, quality, frame)


def _read(packet: Packet, frame: Layout) -> tuple[NDArray[Any], Quality]:
    contents = zone.read(packet, frame)
    count = frame.blocks(frame.lines(packet.position))
    if contents.coded:
        return ans.inverse(bytes(contents.data), count, 8 * contents.long_bytes), contents.quality
    return rle.inverse(bytes(contents.data), contents.long_bytes, 64 * count).reshape(
        -1, 64
    ), contents.quality


def encode_unpacked(image: NDArray[Any], header: Header, qualities: Sequence[Quality]) -> list[Packet]:
    """The data packets that a core emits, given one quality per zone."""
    frame = layout(header)
    return [
        Packet(Kind.DCT_UNPACKED, group, index, _unpacked(values, quality, frame), open_ended=True)
        for group, index, values, quality in _analyse_frame(image, frame, qualities)
    ]


def encode(image: NDArray[Any], header: Header, qualities: Sequence[Quality]) -> list[Packet]:
    """The packed data packets, given one quality per zone."""
    frame = layout(header)
    return [
        Packet(Kind.DCT_PACKED, group, index, _packed(values, quality, frame))
        for group, index, values, quality in _analyse_frame(image, frame, qualities)
    ]


def pack(header: Header, packet: Packet) -> Packet:
    """The packed form of a core's packet. Other packets are returned as they are."""
    if packet.kind != Kind.DCT_UNPACKED:
        return packet
    frame = layout(header)
    return Packet(Kind.DCT_PACKED, packet.band, packet.position, _packed(*_read(packet, frame), frame))


def halve(pixels: NDArray[Any]) -> NDArray[Any]:
    """One step of `reduce`: the rounded mean of each 2x2 pixels. An odd last line or column is repeated."""
    even = np.pad(pixels, ((0, len(pixels) % 2), (0, pixels.shape[1] % 2), (0, 0)), mode="edge")
    sums = even.astype(np.int64).reshape(len(even) // 2, 2, -1, 2, even.shape[2]).sum(axis=(1, 3))
    return ((sums + 2) >> 2).astype(pixels.dtype)


def decode(header: Header, packets: Sequence[Packet], view: View | None = None) -> NDArray[Any]:
    """The (H, W, C) pixels of a view, from packets of either kind."""
    frame, view = layout(header), view or header.full_view
    zones, needed = frame.needs(view)
    strips = []
    for index in zones:
        strip = np.zeros((frame.lines(index), header.width, header.bands), header.dtype)
        for group in needed:
            own = [p for p in packets if p.kind in KINDS and (p.position, p.band) == (index, group)]
            if len(own) != 1:
                raise DamageError(f"zone {index} of band {group} has {len(own)} packets instead of one")
            strip[..., frame.bands(group)] = synthesise(*_read(own[0], frame), frame, len(strip))
        strips.append(strip)
    left, top, right, bottom = frame.cover(view)
    first = zones[0] * header.zone_lines
    pixels = np.concatenate(strips)[top - first : bottom - first, left:right, list(view.components)]
    for _ in range(view.reduce):
        pixels = halve(pixels)
    return np.ascontiguousarray(pixels)
