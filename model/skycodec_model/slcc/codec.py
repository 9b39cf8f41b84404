"""The stages joined: a picture to packets, and packets to a picture."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import DamageError
from ..header import Header, Packet, View, is_layer2
from . import bounded, chains, colour, quantiser, scan, steps, wavelet
from .chain_packets import ChainPacketiser, read_chain
from .geometry import Grid, Stripe
from .packets import Packetiser, block_shape, read_blocks
from .parameters import Layout, Roi, check_view, layout, refinements, track

Array = NDArray[np.int64]
#: By layer, band, grid and number in its track: a block in scan order, and its step code.
Found = dict[tuple[int, int, Grid, int], tuple[Array, int]]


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
    if not shape.quantised:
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
    if shape.chained:
        indices = quantiser.forward_shaped(block, codes, shape.bits, shape.block_height)
    elif shape.tuned:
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
    if shape.max_error:
        image = bounded.forward(image, header)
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


def skipped(block: Block) -> Block:
    """The block with nothing in layer 1, where it then takes one bit of a chain. LL blocks are never skipped."""
    if block.stripe.grid.resolution == 0:
        return block
    return block._replace(layers=[np.zeros_like(block.coefficients), block.coefficients][: len(block.layers)])


class FrameCoder:
    """The block coders and packetisers of a frame."""

    def __init__(self, shape: Layout) -> None:
        self._shape = shape
        self._coders: dict[tuple[int, ...], Packetiser | ChainPacketiser] = {}

    def _coder(self, stripe: Stripe, layer: int) -> Packetiser | ChainPacketiser:
        shape = self._shape
        if shape.chained:
            band = chains.group_of(shape, stripe.band).start
            return self._coders.setdefault((layer, band), ChainPacketiser(shape, band, layer))
        key = layer, stripe.band, stripe.grid.resolution
        return self._coders.setdefault(key, Packetiser(shape, stripe.band, stripe.grid, layer))

    def add(self, block: Block) -> tuple[list[Packet], int]:
        """Code the next block. Returns the packets that end, and the bits that layer 1 grew by, framing included."""
        packets, before = [], self._coder(block.stripe, 1).bits
        for layer, (values, code) in enumerate(zip(block.layers, (block.code, 0), strict=False), 1):
            coder = self._coder(block.stripe, layer)
            if isinstance(coder, ChainPacketiser):
                place = block.stripe, block.column
                packets += coder.append(coder.encode(values, code, *place), *place)
            else:
                packets += coder.append(coder.encode(values, code))
        return packets, self._coder(block.stripe, 1).bits - before


def block_bits(image: NDArray[Any], header: Header, qualities: Sequence[int]) -> Iterator[tuple[Block, int]]:
    """Each block in coding order, with its bits in layer 1 and those of any packet's framing that it completes."""
    coder = FrameCoder(layout(header))
    return ((block, coder.add(block)[1]) for block in analyse(image, header, qualities))


def encode_counted(
    image: NDArray[Any], header: Header, qualities: Sequence[int], roi: Sequence[Roi] = ()
) -> tuple[list[Packet], list[int]]:
    """The data packets, and the bytes of layer 1 coded during each zone, as a core counts them."""
    coder, packets, zone_bits = FrameCoder(layout(header)), [], [0] * header.zones
    for block in analyse(image, header, qualities, roi):
        finished, bits = coder.add(block)
        packets += finished
        zone_bits[block.stripe.zone] += bits
    totals = np.cumsum([0, *zone_bits]) // 8
    return packets, [int(after - before) for before, after in pairwise(totals)]


def encode(
    image: NDArray[Any], header: Header, qualities: Sequence[int], roi: Sequence[Roi] | None = None
) -> list[Packet]:
    """The data packets of an (H, W, C) picture, given a step code for each zone."""
    return encode_counted(image, header, qualities, roi or ())[0]


def _read_tracks(shape: Layout, packets: Sequence[Packet]) -> Found:
    found: Found = {}
    for packet in packets:
        layer, grid = track(shape, packet)
        for number, block in read_blocks(shape, packet).items():
            if found.setdefault((layer, packet.band, grid, number), block) is not block:
                raise DamageError(f"block {number} of resolution {grid.resolution} comes twice")
    return found


def _read_chains(shape: Layout, packets: Sequence[Packet]) -> Found:
    members = defaultdict(list)
    for packet in packets:
        if not chains.belongs(shape, packet, shape.layers):
            raise DamageError(
                f"a packet of kind {packet.kind:#04x} and band {packet.band} is not part of this frame"
            )
        members[1 + is_layer2(packet.kind), packet.band].append(packet)
    return {
        (layer, stripe.band, stripe.grid, stripe.number * stripe.grid.columns + column): block
        for (layer, band), chain in members.items()
        for (stripe, column), block in read_chain(shape, band, layer, chain).items()
    }


def decode(header: Header, packets: Sequence[Packet], view: View, layers: int | None = None) -> NDArray[Any]:
    """The (H, W, C) pixels of a view, from layer 1 alone if `layers` is 1."""
    shape = layout(header)
    check_view(shape, view)
    layers = min(layers or 2, shape.layers)
    found = _read_chains(shape, packets) if shape.chained else _read_tracks(shape, packets)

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
    image = colour.inverse(np.stack(planes), header, bands)
    if shape.max_error:
        image = bounded.inverse(image, header)
    return np.ascontiguousarray(image[..., [bands.index(component) for component in view.components]])
