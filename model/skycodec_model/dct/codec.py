"""Whole frames through the model's stages."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..header import Header, Kind, Packet
from . import blocks, colour, quantiser, scan, transform, zone
from .matrices import Matrix, Quality
from .parameters import Layout, check_quality, layout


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


def encode_unpacked(image: NDArray[Any], header: Header, qualities: Sequence[Quality]) -> list[Packet]:
    """The data packets that a core emits, given one quality per zone."""
    frame = layout(header)
    return [
        Packet(Kind.DCT_UNPACKED, group, index, zone.write_unpacked(values, quality, frame), open_ended=True)
        for group, index, values, quality in _analyse_frame(image, frame, qualities)
    ]
