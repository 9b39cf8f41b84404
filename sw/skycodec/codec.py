"""What the API, rate control and streaming ask of a codec, and how they find one.

A codec is the module `skycodec.<name>`, with the functions of `Codec`. It sees validated, C-contiguous,
native-order (H, W, C) arrays and CRC-checked packets; the container is not its business.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from skycodec_model.header import Header, Packet, View

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .stream.bulk import Coded

#: The codecs that work zone by zone, and so have a model, a layout, streaming and partial decoding.
ZONED = ("dct", "slcc")

#: What a core's quality registers hold for one zone: matrices for `dct`, a step code for `slcc`.
Quality = Any
#: x, y, width and height on the full-size grid.
Area = tuple[int, int, int, int]


@dataclass
class Decoded:
    """Pixels as (H, W, C), and the areas that had to be concealed."""

    image: NDArray[Any]
    damaged: list[Area] = field(default_factory=list)


class ZoneEncoder(Protocol):
    """Codes a frame zone by zone, with memory that depends on the width only."""

    def push(self, rows: NDArray[Any], quality: Quality) -> tuple[list[Packet], int]:
        """Code the next zone. Returns the packets it completed, and the zone's bytes as a host would learn
        them from a core (layer 1 only). The frame's last zone flushes everything."""


class RowDecoder(Protocol):
    """Decodes a whole frame from packets in stream order, with memory that depends on the width only."""

    def push(self, packet: Packet) -> NDArray[Any]:
        """Take a data packet and return the (n, W, C) rows that it completes; n may be 0."""

    def finish(self) -> NDArray[Any]:
        """Return the remaining rows, or raise DamageError if packets are missing."""


class Codec(Protocol):
    """The functions of `skycodec.dct` and `skycodec.slcc`."""

    ZoneEncoder: Callable[[Header], ZoneEncoder]
    RowDecoder: Callable[[Header], RowDecoder]

    def encode(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int
    ) -> list[Packet]:
        """The frame's data packets, given one quality per zone."""

    def encode_batches(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int
    ) -> Coded:
        """The same packets in bulk."""

    def decode(
        self, header: Header, packets: Iterable[Packet], view: View, *, salvage: bool, threads: int
    ) -> Decoded:
        """Decode `view`. A missing, repeated or malformed packet raises DamageError, or with `salvage` is
        concealed and reported."""


def _package(codec: str) -> str:
    return codec.partition("-")[0]


def host(codec: str) -> Any:
    """The fast implementation of a codec."""
    return importlib.import_module(f"skycodec.{_package(codec)}")


def model(codec: str) -> Any:
    """The golden model of a codec."""
    return importlib.import_module(f"skycodec_model.{_package(codec)}.codec")


def layout(codec: str) -> Any:
    """A codec's parameters and geometry, which load without Numba.

    The module has `configure(header, **options) -> Header`, `quality(header, step) -> Quality`,
    `select(header, view, packets) -> list[bool]` and `describe(header) -> dict`.
    """
    return importlib.import_module(f"skycodec_model.{_package(codec)}.parameters")


def two_layers(header: Header) -> bool:
    """Whether the frame was coded in two layers, though a stream may hold only the first."""
    return header.codec == "slcc" and bool(layout("slcc").two_layers(header))
