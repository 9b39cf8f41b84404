"""The stages joined: a picture to packets, and packets to a picture."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from ..header import Header, Packet, View
from . import colour, quantiser, scan, steps, wavelet
from .geometry import Grid, Stripe
from .packets import Packetiser, block_shape, read_blocks
from .parameters import Layout, Roi, check_view, layout, refinements, track

Array = NDArray[np.int64]


class Block(NamedTuple):
    """One block on its way through the encoder. The arrays are in scan order."""

    stripe: Stripe
    column: int
    code: int
    coefficients: Array
    #: The indices, and in a two-layer frame the residuals.
    layers: list[Array]


def subband_codes(shape: Layout, band: int, grid: Grid, code: int) -> list[int]:
    return [steps.subband_code(code, offset) for offset in shape.offsets(band, grid)]


def block_code(shape: Layout, stripe: Stripe, column: int, quality: int, roi: Sequence[Roi]) -> int:
    """A block's step code, given its zone's."""
    if shape.mode == "lossless":
        return 0
    regions = refinements(shape, stripe.grid, roi)
    finer = [drop for stripes, columns, drop in regions if stripe.number in stripes and column in columns]
    code = max(quality - max(finer, default=0), 0)
    return code if shape.tuned else steps.dither(code, stripe.number, column)


def dequantise(shape: Layout, indices: Array, codes: Sequence[int], *, refined: bool) -> Array:
    if shape.tuned:
        return quantiser.inverse_tuned(indices, codes)
    return quantiser.inverse_paper(indices, codes, refined=refined)


def quantise(shape: Layout, block: Array, codes: Sequence[int]) -> list[Array]:
    """A scanned block's layers."""
    if shape.tuned:
        indices = quantiser.forward_tuned(block, codes, shape.bits, shape.block_height)
    else:
        indices = quantiser.forward_paper(block, codes)
    if shape.layers == 1:
        return [indices]
    return [indices, block - dequantise(shape, indices, codes, refined=True)]


def analyse(
    image: NDArray[Any], header: Header, qualities: Sequence[int], roi: Sequence[Roi] = ()
) -> Iterator[Block]:
    """Everything before the block coder, in coding order."""
    shape = layout(header)
    bands = [wavelet.forward(plane, shape.profile, shape.levels) for plane in colour.forward(image, header)]
    for stripe in shape.schedule():
        band, grid = stripe.band, stripe.grid
        for column in range(grid.columns):
            left, top, right, bottom = grid.window(stripe.number * grid.columns + column)
            block = scan.forward(bands[band][grid.resolution][:, top:bottom, left:right], shape.tuned)
            code = block_code(shape, stripe, column, qualities[stripe.zone], roi)
            yield Block(
                stripe, column, code, block, quantise(shape, block, subband_codes(shape, band, grid, code))
            )


def encode_counted(
    image: NDArray[Any], header: Header, qualities: Sequence[int], roi: Sequence[Roi] = ()
) -> tuple[list[Packet], list[int]]:
    """The data packets, and the bytes of layer 1 coded during each zone, as a core counts them."""
    shape = layout(header)
    tracks = {
        (band, grid): [Packetiser(shape, band, grid, layer + 1) for layer in range(shape.layers)]
        for band in range(shape.bands)
        for grid in shape.grids
    }
    packets, zone_bits = [], [0] * header.zones
    for block in analyse(image, header, qualities, roi):
        layers = tracks[block.stripe.band, block.stripe.grid]
        before = layers[0].bits
        for packetiser, values, code in zip(layers, block.layers, (block.code, 0), strict=False):
            packets += packetiser.append(packetiser.encode(values, code))
        zone_bits[block.stripe.zone] += layers[0].bits - before
    totals = np.cumsum([0, *zone_bits]) // 8
    return packets, [int(after - before) for before, after in pairwise(totals)]


def encode(
    image: NDArray[Any], header: Header, qualities: Sequence[int], roi: Sequence[Roi] | None = None
) -> list[Packet]:
    """The data packets of an (H, W, C) picture, given a step code for each zone."""
    return encode_counted(image, header, qualities, roi or ())[0]


def decode(header: Header, packets: Sequence[Packet], view: View, layers: int | None = None) -> NDArray[Any]:
    """The (H, W, C) pixels of a view, from layer 1 alone if `layers` is 1."""
    shape = layout(header)
    check_view(shape, view)
    layers = min(layers or 2, shape.layers)
    found: dict[tuple[int, int, Grid, int], tuple[Array, int]] = {}
    for packet in packets:
        layer, grid = track(shape, packet)
        for number, block in read_blocks(shape, packet).items():
            if found.setdefault((layer, packet.band, grid, number), block) is not block:
                raise DamageError(f"block {number} of resolution {grid.resolution} comes twice")

    def coefficients(band: int, grid: Grid, number: int) -> Array:
        try:
            (indices, code), *rest = (found[layer + 1, band, grid, number] for layer in range(layers))
        except KeyError:
            raise DamageError(
                f"block {number} of resolution {grid.resolution}, band {band}, is missing"
            ) from None
        block = dequantise(shape, indices, subband_codes(shape, band, grid, code), refined=bool(rest))
        return scan.inverse(block + rest[0][0] if rest else block, block_shape(grid, number), shape.tuned)

    planes, bands = [], shape.coded_bands(view)
    for band in bands:
        resolutions = []
        for grid, window in zip(shape.grids, shape.windows(view), strict=False):
            resolutions.append(np.zeros((grid.subbands, grid.height, grid.width), np.int64))
            stripes, columns = grid.covering(window)
            for number in (stripe * grid.columns + column for stripe in stripes for column in columns):
                left, top, right, bottom = grid.window(number)
                resolutions[-1][:, top:bottom, left:right] = coefficients(band, grid, number)
        left, top, right, bottom = view.window
        planes.append(
            wavelet.inverse(resolutions, shape.profile, shape.levels, shape.size(0))[top:bottom, left:right]
        )
    image = colour.inverse(np.stack(planes), header)
    return np.ascontiguousarray(image[..., [bands.index(component) for component in view.components]])
