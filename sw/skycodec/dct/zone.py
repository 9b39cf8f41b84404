"""One packet through the stages, which are kernels that work on the block buffer.

Stages are chained in one call where they can be: each return to Python may find the GIL taken, and the thread
then sleeps. A chain compiles only the branches that its flags choose.
"""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.jit import kernel
from skycodec_model.dct import zone
from skycodec_model.dct.matrices import Quality
from skycodec_model.dct.parameters import Layout
from skycodec_model.errors import DamageError
from skycodec_model.header import Packet

from . import ans, colour, quantiser, rle, scan
from .blocks import Workspace, stripes

Arguments = tuple[Any, ...]


def write(blocks: NDArray[Any], quality: Quality, frame: Layout, space: Workspace) -> bytes:
    """The packed payload of a buffer of levels."""
    if frame.tuned:
        return zone.write_coded(ans.forward(blocks, space), quality, frame)
    return zone.write_packed(*rle.forward(blocks, space), quality, frame)


def _damage(packet: Packet, cause: object) -> DamageError:
    return DamageError(f"zone {packet.position} of band {packet.band}: {cause}")


def _unfilled(packet: Packet, contents: zone.Contents) -> DamageError:
    return _damage(packet, f"the {'bits' if contents.coded else 'tuples'} do not fill the zone exactly")


def _open(packet: Packet, frame: Layout, space: Workspace) -> tuple[zone.Contents, NDArray[Any], Arguments]:
    """What a packet of either kind holds, a buffer for its levels, and the arguments of their reader."""
    try:
        contents = zone.read(packet, frame, partial(rle.inflate, space))
    except DamageError as error:
        raise _damage(packet, error) from None
    data, blocks = contents.data, space.blocks(frame, frame.lines(packet.position))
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
    def chain(source: Arguments, levels: Arguments, target: Arguments) -> bool:
        if not (ans.read(*source) if coded else rle.read(*source)):
            return False
        blocks, places, _, tuned = levels[:4]
        if tuned:
            scan.predict(blocks, places, np.bool_(True))
        quantiser.inverse(*levels)
        if coloured:
            colour.inverse_colour(*target)
        else:
            colour.inverse_gray(*target)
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


def decode(packet: Packet, frame: Layout, left: int, samples: NDArray[Any], space: Workspace) -> None:
    """Fill contiguous `samples` with the zone's pixel columns from `left` on, which is a multiple of 8."""
    contents, blocks, source = _open(packet, frame, space)
    places, tables = stripes(frame, len(samples)), quantiser.inverse_tables(contents.quality, frame)
    levels = blocks, places, tables, frame.tuned, frame.subsampled, left, left + samples.shape[1]
    target = colour.inverse_arguments(blocks, frame, places, left, samples)
    if not to_samples(contents.coded, frame.header.colour)(source, levels, target):
        raise _unfilled(packet, contents)
