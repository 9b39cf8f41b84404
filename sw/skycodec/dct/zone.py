"""One packet through the stages, which are kernels that work on the block buffer.

Stages are chained in one call where they can be: each return to Python may find the GIL taken, and the thread
then sleeps. A chain compiles only the branches that its flags choose.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel
from skycodec_model.dct.matrices import Quality
from skycodec_model.dct.parameters import Layout
from skycodec_model.errors import DamageError
from skycodec_model.header import Packet

from . import ans, colour, payload, quantiser, rle, scan
from .blocks import Workspace, stripes

Arguments = tuple[Any, ...]


def write(blocks: NDArray[Any], quality: Quality, frame: Layout, space: Workspace) -> bytes:
    """The packed payload of a buffer of levels."""
    if frame.tuned:
        return payload.of_bits(ans.forward(blocks, space), quality, frame)
    return payload.of_tuples(*rle.forward(blocks, space), quality, frame)


def _damage(packet: Packet, cause: object) -> DamageError:
    return DamageError(f"zone {packet.position} of band {packet.band}: {cause}")


def _unfilled(packet: Packet, contents: payload.Payload) -> DamageError:
    return _damage(packet, f"the {'bits' if contents.coded else 'tuples'} do not fill the zone exactly")


def _open(packet: Packet, frame: Layout, space: Workspace) -> tuple[payload.Payload, NDArray[Any], Arguments]:
    """What a packet of either kind holds, a buffer for its levels, and the arguments of their reader."""
    try:
        contents = payload.parse(packet, frame)
        data: Any = contents.body
        if contents.inflated_size is not None:
            data = rle.inflate(space, data, contents.inflated_size)
    except DamageError as error:
        raise _damage(packet, error) from None
    blocks = space.blocks(frame, frame.lines(packet.position))
    if contents.coded:
        return contents, blocks, ans.read_arguments(data, 8 * contents.long_bytes, blocks, space)
    order = scan.ORDERS[frame.header.profile]
    return contents, blocks, rle.read_arguments(data, contents.long_bytes, order, blocks, space)


def read(packet: Packet, frame: Layout, space: Workspace) -> tuple[NDArray[Any], Quality]:
    """The buffer of levels that a packet holds, and their matrices."""
    contents, blocks, source = _open(packet, frame, space)
    if not (ans.read if contents.coded else rle.read)(*source):
        raise _unfilled(packet, contents)
    return blocks, contents.quality


@cache
def _to_levels(coloured: bool) -> Any:
    @kernel(_nrt=False)
    def to_levels(source: Arguments, blocks: Any, places: Any, tables: Any, tuned: bool) -> None:
        if coloured:
            colour.forward_colour(*source)
        else:
            colour.forward_gray(*source)
        quantiser.forward(blocks, places, tables)
        if tuned:
            scan.predict(blocks, places, np.bool_(False))

    return to_levels


@cache
def to_samples(coded: bool, coloured: bool) -> Any:
    @kernel(_nrt=False)
    def chain(source: Arguments, levels: quantiser.Levels, target: colour.Target, samples: Any) -> bool:
        """Fills `samples`, which are those of `target` or some of its lines."""
        if not (ans.read(*source) if coded else rle.read(*source)):
            return False
        if levels.tuned:
            scan.predict(levels.blocks, levels.stripes, np.bool_(True))
        quantiser.inverse(*levels)
        blocks, places, left, width, centre, flip, _, tuned, subsampled = target
        if coloured:
            colour.inverse_colour(blocks, places, left, width, centre, flip, samples, tuned, subsampled)
        else:
            colour.inverse_gray(blocks, places, left, width, centre, flip, samples)
        return True

    return chain


def encode(samples: NDArray[Any], quality: Quality, frame: Layout, space: Workspace) -> bytes:
    """The packed payload of (lines, W, 1) or colour (lines, W, 3) samples."""
    blocks, places = space.blocks(frame, len(samples)), stripes(frame, len(samples))
    source, tables = (
        colour.forward_arguments(samples, frame, places, blocks),
        quantiser.forward_tables(quality, frame),
    )
    _to_levels(frame.header.colour)(source, blocks, places, tables, frame.tuned)
    return write(blocks, quality, frame, space)


def to_pixels(
    blocks: NDArray[Any], lines: int, quality: Quality, frame: Layout, left: int, samples: NDArray[Any]
) -> tuple[quantiser.Levels, colour.Target]:
    """The arguments that take the levels of a zone of so many lines to `samples`, from column `left` on."""
    places, tables = stripes(frame, lines), quantiser.inverse_tables(quality, frame)
    right = left + samples.shape[1]
    levels = quantiser.Levels(blocks, places, tables, frame.tuned, frame.subsampled, left, right)
    return levels, colour.inverse_arguments(blocks, frame, places, left, samples)


def decode(packet: Packet, frame: Layout, left: int, samples: NDArray[Any], space: Workspace) -> None:
    """Fill contiguous `samples` with the zone's pixel columns from `left` on, which is a multiple of 8."""
    contents, blocks, source = _open(packet, frame, space)
    levels, target = to_pixels(blocks, len(samples), contents.quality, frame, left, samples)
    if not to_samples(contents.coded, frame.header.colour)(source, levels, target, target.samples):
        raise _unfilled(packet, contents)
