"""A frame as a camera sends it, and as the golden model says a core must answer."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_hw.config import CoreConfig
from skycodec_model import stream
from skycodec_model.header import NO_STAMP, EndFlag, Header, Kind, Packet, Stamp, is_layer2

from .drivers.wire import TLAST, TUSER, Beats, Sent


@dataclass
class Frame:
    """An (H, W, C) picture, its header and each zone's quality."""

    image: NDArray[Any]
    header: Header
    qualities: Sequence[Any]


@dataclass
class Coded:
    """The data packets that a core must emit for a frame, and the count it must report for each zone."""

    packets: Sequence[Packet]
    counts: Sequence[int]
    two_layers: bool = False
    #: In version 2, END then has the signature of the pixels.
    lossless: bool = False


@dataclass
class Rerun(Frame):
    """A frame whose answer is known from an earlier run, so that the slow golden model is not asked."""

    coded: Coded


def reference(config: CoreConfig) -> Any:
    """The module that speaks for a codec's golden model.

    It has `encode(image, header, qualities) -> Coded`, `random_config(rng) -> CoreConfig` and
    `random_coding(rng, config, header) -> (header, qualities)`.
    """
    return importlib.import_module(getattr(config, "REFERENCE", f"{__package__}.{config.CODEC}"))


def packet_bytes(header: Header, packet: Packet) -> int:
    """Its size on `m_axis`."""
    return len(stream.write_packet(packet, 0, stream.Place(0) if header.version > 1 else None))


def expected_packets(
    header: Header, coded: Coded, number: int = 0, *, fault: bool = False, stamp: Stamp = NO_STAMP
) -> list[Sent]:
    """Every packet of the frame with this number, as it appears on `m_axis`."""
    data = stream.write_frame(
        header, coded.packets, frame=number, two_layers=coded.two_layers, fault=fault, stamp=stamp
    )
    packets, start = [], 0
    while start < len(data):
        packet, end = stream.read_packet(data, start)
        ends_layer2 = packet.kind == Kind.END and packet.band & EndFlag.LAYER2
        packets.append(Sent(data[start:end], int(is_layer2(packet.kind) or ends_layer2)))
        start = end
    return packets


def video(config: CoreConfig, image: NDArray[Any], filler: int = 0) -> Beats:
    """The beats of a well-formed frame. `filler` goes into the lanes beyond the end of a line."""
    height, width, _ = image.shape
    per_line = -(-width // config.lanes)
    size = next(size for size in (1, 2, 4) if 8 * size >= config.bits)
    samples = np.full((height, per_line * config.lanes, config.bands), filler % 2**config.bits, f"<u{size}")
    samples[:, :width] = image[..., config.bus_bands]
    data = samples.view(np.uint8)
    if config.bits != 8 * size:
        bits = np.unpackbits(data.reshape(-1, size), axis=1, count=config.bits, bitorder="little")
        data = np.packbits(bits.reshape(height * per_line, -1), axis=1, bitorder="little")
    marks = np.zeros((height, per_line), np.uint8)
    marks[:, -1] = TLAST
    marks[0, 0] |= TUSER
    return Beats(data.tobytes(), marks.tobytes())
