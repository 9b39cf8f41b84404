"""What a picture looks like inside the model: its subbands, their quantised values and their bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.encoding.plan import Plan, plan

Map = NDArray[np.float32]


@dataclass(frozen=True)
class Share:
    """What one resolution takes, over all bands."""

    name: str
    coefficients: int
    zeros: int
    bits: float


@dataclass(frozen=True)
class Stages:
    """The first coded band, with its subbands laid side by side, the coarsest at the top left."""

    coefficients: Map
    indices: Map
    #: Bits per coefficient, of the smallest `unit` that the codec codes apart.
    bits: Map
    unit: str
    shares: list[Share]


def _pyramid(resolutions: list[Map]) -> Map:
    """LL, then each level's HL to the right of what is coarser, LH below it, and HH across."""
    whole = resolutions[0][0]
    for hl, lh, hh in resolutions[1:]:
        (rows, columns), (top, left) = hh.shape, np.maximum(whole.shape, hh.shape)
        coarser, whole = whole, np.zeros((top + rows, left + columns), np.float32)
        whole[: coarser.shape[0], : coarser.shape[1]] = coarser
        whole[:rows, left:], whole[top:, :columns], whole[top:, left:] = hl, lh, hh
    return whole


def _slcc(frame: Plan) -> Stages:
    from skycodec_model.slcc import codec, parameters, scan

    shape = parameters.layout(frame.header)
    coefficients, indices, bits = (
        [np.zeros((grid.subbands, grid.height, grid.width), np.float32) for grid in shape.grids]
        for _ in range(3)
    )
    totals = np.zeros((len(shape.grids), 3))
    for block, cost in codec.block_bits(frame.image, frame.header, frame.qualities or []):
        grid = block.stripe.grid
        left, top, right, bottom = grid.window(block.stripe.number * grid.columns + block.column)
        place, size = np.s_[:, top:bottom, left:right], (grid.subbands, bottom - top, right - left)
        values = scan.inverse(block.layers[0], size, shape.tuned)
        totals[grid.resolution] += values.size, np.count_nonzero(values == 0), cost
        if block.stripe.band == 0:
            coefficients[grid.resolution][place] = scan.inverse(block.coefficients, size, shape.tuned)
            indices[grid.resolution][place] = values
            bits[grid.resolution][place] = cost / values.size
    shares = [
        Share(f"level {grid.level}, {'details' if grid.resolution else 'LL'}", int(count), int(zeros), cost)
        for grid, (count, zeros, cost) in zip(shape.grids, totals, strict=True)
    ]
    in_counts = _pyramid(coefficients) * np.float32(2.0 ** (frame.header.shift - shape.fraction))
    return Stages(in_counts, _pyramid(indices), _pyramid(bits), "block", shares)


def _by_frequency(blocks: list[NDArray[Any]], columns: int) -> Map:
    """Each of the 64 frequencies of 8x8 blocks as a small picture of its own."""
    grid = np.concatenate(blocks).reshape(-1, columns, 8, 8)
    return grid.transpose(2, 0, 3, 1).reshape(8 * len(grid), -1).astype(np.float32)


def _dct(frame: Plan) -> Stages:
    from skycodec_model.dct import blocks, codec, colour, parameters, scan, transform

    header, qualities = frame.header, frame.qualities or []
    shape = parameters.layout(header)
    packets = [packet for packet in codec.encode(frame.image, header, qualities) if packet.band == 0]
    coefficients, levels, bits = [], [], []
    for zone, (quality, packet) in enumerate(zip(qualities, packets, strict=True)):
        rows = frame.image[zone * header.zone_lines : (zone + 1) * header.zone_lines, :, shape.bands(0)]
        owners = blocks.owners(shape, len(rows))
        coefficients.append(
            transform.forward(blocks.forward(colour.forward(rows, shape), shape))[owners == 0]
        )
        levels.append(scan.inverse(codec.analyse(rows, quality, shape), owners, header.profile)[owners == 0])
        bits.append(np.full(rows.shape[:2], 8 * len(packet.payload) / (64 * len(owners)), np.float32))
    columns = shape.columns(0)
    return Stages(
        _by_frequency(coefficients, columns), _by_frequency(levels, columns), np.concatenate(bits), "zone", []
    )


def inspect(image: NDArray[Any], step: float, options: dict[str, Any]) -> Stages:
    """Run the model's stages at this quantiser step, given the other keywords of `encode`."""
    frame = plan(image, step=step, engine="model", **options)
    return {"slcc": _slcc, "dct": _dct}[frame.header.codec](frame)
