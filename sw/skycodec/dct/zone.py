"""One packet through the stages. Each is a kernel that releases the GIL and works on the block buffer."""

from typing import Any

from numpy.typing import NDArray

from skycodec_model.dct import zone
from skycodec_model.dct.matrices import Quality
from skycodec_model.dct.parameters import Layout
from skycodec_model.errors import DamageError
from skycodec_model.header import Packet

from . import ans, colour, quantiser, rle, scan
from .blocks import Workspace, stripes


def write(blocks: NDArray[Any], quality: Quality, frame: Layout, space: Workspace) -> bytes:
    """The packed payload of a buffer of levels."""
    if frame.tuned:
        return zone.write_coded(ans.forward(blocks, space), quality, frame)
    return zone.write_packed(*rle.forward(blocks, space), quality, frame)


def read(packet: Packet, frame: Layout, space: Workspace) -> tuple[NDArray[Any], Quality]:
    """The buffer of levels that a packet of either kind holds, and their matrices."""
    try:
        contents = zone.read(packet, frame)
        blocks = space.blocks(frame, frame.lines(packet.position))
        if contents.coded:
            ans.inverse(contents.data, 8 * contents.long_bytes, blocks, space)
        else:
            rle.inverse(contents.data, contents.long_bytes, scan.ORDERS[frame.header.profile], blocks)
    except DamageError as error:
        raise DamageError(f"zone {packet.position} of band {packet.band}: {error}") from None
    return blocks, contents.quality


def encode(samples: NDArray[Any], quality: Quality, frame: Layout, space: Workspace) -> bytes:
    """The packed payload of (lines, W, 1) or colour (lines, W, 3) samples."""
    blocks, places = space.blocks(frame, len(samples)), stripes(frame, len(samples))
    colour.forward(samples, frame, places, blocks)
    quantiser.forward(blocks, places, quantiser.forward_tables(quality, frame))
    if frame.tuned:
        scan.predict(blocks, places, False)
    return write(blocks, quality, frame, space)


def decode(packet: Packet, frame: Layout, left: int, samples: NDArray[Any], space: Workspace) -> None:
    """Fill contiguous `samples` with the zone's pixel columns from `left` on, which is a multiple of 8."""
    blocks, quality = read(packet, frame, space)
    places, tables = stripes(frame, len(samples)), quantiser.inverse_tables(quality, frame)
    if frame.tuned:
        scan.predict(blocks, places, True)
    quantiser.inverse(blocks, places, tables, frame.tuned, frame.subsampled, left, left + samples.shape[1])
    colour.inverse(blocks, frame, places, left, samples)
