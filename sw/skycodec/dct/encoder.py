"""Frames to packed zones: all at once on threads, zone by zone, or from what a core emitted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec.runtime.threads import thread_map
from skycodec.stream.bulk import Batch, Coded
from skycodec.stream.container import packet_bytes
from skycodec_model.dct.matrices import Quality
from skycodec_model.dct.parameters import Layout, layout
from skycodec_model.errors import Error
from skycodec_model.header import Header, Kind, Packet

from . import zone
from .blocks import Workspace, runs


def encode_zone(
    rows: NDArray[Any], index: int, quality: Quality, frame: Layout, space: Workspace
) -> list[Packet]:
    """The packets of zone `index`, which depend on no other zone."""
    header = frame.header
    shape = frame.lines(index), header.width, header.bands
    if rows.shape != shape or rows.dtype != header.dtype:
        raise Error(f"zone {index} must be {header.dtype} of shape {shape}, not {rows.dtype} of {rows.shape}")
    return [
        Packet(
            Kind.DCT_PACKED, group, index, zone.encode(rows[..., frame.bands(group)], quality, frame, space)
        )
        for group in range(frame.groups)
    ]


def encode_batches(image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int) -> Coded:
    """The data packets of an (H, W, C) image, given one quality per zone."""
    if len(qualities) != header.zones:
        raise Error(f"the frame has {header.zones} zones, but {len(qualities)} qualities were given")
    frame, space = layout(header), Workspace()

    def code(zones: range) -> Batch:
        packets = []
        for index in zones:
            rows = image[index * header.zone_lines : (index + 1) * header.zone_lines]
            packets += encode_zone(rows, index, qualities[index], frame, space)
        return Batch.of(packets)

    batches = thread_map(code, runs(header.zones, header, threads), threads)
    return Coded(batches, np.arange(header.zones * frame.groups))


def encode(
    image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int = 1
) -> list[Packet]:
    """As `encode_batches`, packet by packet."""
    return encode_batches(image, header, qualities, threads).packets()


class ZoneEncoder:
    """Codes a frame zone by zone."""

    def __init__(self, header: Header) -> None:
        self._frame, self._space, self._index = layout(header), Workspace(), 0

    def push(self, rows: NDArray[Any], quality: Quality) -> tuple[list[Packet], int]:
        """The next zone's packets, and their size with framing: a core's host knows it once it has packed."""
        if self._index == self._frame.header.zones:
            raise Error(f"all {self._index} zones of the frame have been coded")
        packets = encode_zone(rows, self._index, quality, self._frame, self._space)
        self._index += 1
        return packets, sum(packet_bytes(packet, self._frame.header) for packet in packets)

    def set_height(self, height: int) -> None:
        self._frame = layout(replace(self._frame.header, height=height))


def pack(header: Header, packet: Packet) -> Packet:
    """The packet that `encode` gives for a core's unpacked zone. Other packets are returned as they are."""
    if packet.kind != Kind.DCT_UNPACKED:
        return packet
    frame, space = layout(header), Workspace()
    payload = zone.write(*zone.read(packet, frame, space), frame, space)
    return Packet(Kind.DCT_PACKED, packet.band, packet.position, payload)
