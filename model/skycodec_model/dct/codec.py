"""Whole frames through the model's stages."""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from ..header import Header, Kind, Packet
from . import blocks, colour, quantiser, scan, transform, zone
from .matrices import Quality
from .parameters import Layout, check_quality, layout


def analyse(samples: NDArray[Any], quality: Quality, frame: Layout) -> NDArray[Any]:
    """The scanned values of one packet, from its (lines, W, 1) or colour (lines, W, 3) samples."""
    coefficients = transform.forward(blocks.forward(colour.forward(samples, frame), frame))
    return scan.forward(quantiser.forward(coefficients, quality, frame), frame)


def synthesise(values: NDArray[Any], quality: Quality, frame: Layout, lines: int) -> NDArray[Any]:
    """The inverse of `analyse`."""
    coefficients = quantiser.inverse(scan.inverse(values, frame), quality, frame)
    planes = blocks.inverse(transform.inverse(coefficients, frame.header.profile), frame, lines)
    return colour.inverse(planes, frame)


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
