"""What the rest of the host code asks of a codec, and how it finds one.

Each codec has a module here whose object says what the codec can do and leads to its fast code and its model,
which load on first use. A codec sees validated, C-contiguous, native-order (H, W, C) arrays and CRC-checked
packets; the container is not its business.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, Protocol, cast

from skycodec_model.errors import Error
from skycodec_model.header import CODECS, Header, Packet, View

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..stream.bulk import Coded

#: Every codec. Those of a `.sky` stream come first.
NAMES = (*CODECS, "twolayer")
#: The codecs that work zone by zone, and so have a model, a core, streaming and partial decoding.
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

    def set_height(self, height: int) -> None:
        """Give a frame of open height its height, just before its last zone."""


class RowDecoder(Protocol):
    """Decodes a whole frame from packets in stream order, with memory that depends on the width only."""

    def push(self, packet: Packet) -> NDArray[Any]:
        """Take a data packet and return the (n, W, C) rows that it completes; n may be 0."""

    def finish(self) -> NDArray[Any]:
        """Return the remaining rows, or raise DamageError if packets are missing."""


class OpenRowDecoder(RowDecoder, Protocol):
    """That of a frame whose packets say whether they need its height."""

    def set_height(self, height: int) -> None:
        """Lower the height to the one that END gave, before any packet that needs it."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a codec can do."""

    #: How a frame is held: as packets of `zones` or of whole `planes` in a stream, or as one `jpeg` file.
    form: Literal["zones", "planes", "jpeg"]
    #: The keywords of `encode` that can set its quality.
    targets: tuple[str, ...]
    max_bits: int
    #: For a codec that cannot be lossless: the step that it uses when it is given no target.
    default_step: float | None = None
    #: A target together with `lossless` makes two layers.
    layered: bool = False
    regions_of_interest: bool = False
    rate_tables: bool = False
    #: It can carry a transform across bands that was fitted to the picture.
    fitted_bands: bool = False
    #: The profiles that leave out low bits that are always zero.
    shifting_profiles: tuple[str, ...] = ()
    #: A reduced pixel is centred on a `point` of the original, or is the mean of a `box`.
    sampling: Literal["point", "box"] = "box"

    @property
    def zoned(self) -> bool:
        return self.form == "zones"

    @property
    def suffix(self) -> str:
        return ".jpg" if self.form == "jpeg" else ".sky"


class Codec(Protocol):
    """What every codec has."""

    name: str
    traits: Traits

    @property
    def keywords(self) -> tuple[str, ...]:
        """The keywords of `encode` that are this codec's own."""


class PacketCodec(Codec, Protocol):
    """A codec whose frames are packets in a stream."""

    def two_layers(self, header: Header) -> bool:
        """Whether the frame was coded in two layers, though a stream may hold only the first."""

    def select(self, header: Header, view: View, packets: Sequence[Any]) -> list[bool]:
        """Which of these packets, or heads of packets, `view` needs."""

    def describe(self, header: Header, packets: Sequence[Packet]) -> dict[str, Any]:
        """The codec's parameters, for `info`."""

    def decode(
        self,
        header: Header,
        packets: Iterable[Packet],
        view: View,
        *,
        salvage: bool = False,
        threads: int = 1,
        layers: int | None = None,
    ) -> Decoded:
        """Decode `view`, from layer 1 alone if `layers` is 1. A missing, repeated or malformed packet raises
        DamageError, or with `salvage` is concealed and reported."""


class ZonedCodec(PacketCodec, Protocol):
    """A codec with a quality for each zone, a golden model and a core. `coding` is `roi`, where it has that."""

    def configure(self, header: Header, *, lossless: bool, layered: bool, **keywords: Any) -> Header:
        """The header with the mode and the codec's own keywords in it."""

    def quality(self, header: Header, step: float | None) -> Quality: ...

    def encode(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int, **coding: Any
    ) -> Coded:
        """The frame's data packets, given one quality per zone."""

    def zone_encoder(self, header: Header, **coding: Any) -> ZoneEncoder: ...

    def row_decoder(self, header: Header, layers: int | None = None) -> RowDecoder: ...

    def order(self, header: Header, packets: Sequence[Packet]) -> list[Packet]:
        """Data packets in the order in which an encoder writes them."""

    def needs_height(self, header: Header, packet: Packet) -> bool | None:
        """Whether a data packet can be read only with the frame's true height. None if the packet does not say."""

    def rows_reached(self, header: Header, packets: Sequence[Packet]) -> tuple[int, int]:
        """For a frame of open height whose END is lost: the height to decode it at, and how many of those rows
        do not depend on the true one."""

    def cut(self, header: Header, packets: list[Packet], view: View) -> list[Packet]:
        """The packets that `select` chose for a view, without anything in them that it does not need."""

    def pack(self, header: Header, packet: Packet) -> Packet:
        """What `encode` writes for a packet that the core emitted."""

    def encode_by_model(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], **coding: Any
    ) -> list[Packet]: ...

    def decode_by_model(
        self, header: Header, packets: Sequence[Packet], view: View, layers: int | None = None
    ) -> NDArray[Any]: ...


def _package(name: str) -> str:
    return name.partition("-")[0]


@cache
def find(name: str) -> Codec:
    """The codec with one of the NAMES."""
    codecs: Iterable[Codec] = importlib.import_module(f".{_package(name)}", __name__).CODECS
    return next(codec for codec in codecs if codec.name == name)


def of(header: Header) -> PacketCodec:
    """The codec of a frame."""
    return cast(PacketCodec, find(header.codec))


def zoned(name: str) -> ZonedCodec:
    if not find(name).traits.zoned:
        raise Error(f"only {' and '.join(ZONED)} are coded zone by zone, not {name}")
    return cast(ZonedCodec, find(name))


def those_with(trait: Callable[[Traits], object]) -> str:
    """For a message: the names of the codecs that have a trait."""
    return " or ".join(name for name in NAMES if trait(find(name).traits))


def two_layers(header: Header) -> bool:
    return of(header).two_layers(header)


def host(codec: str) -> ModuleType:
    """The package with a codec's fast code."""
    return importlib.import_module(f"skycodec.{_package(codec)}")


def model(codec: str) -> ModuleType:
    """The module with a codec's golden model."""
    return importlib.import_module(f"skycodec_model.{_package(codec)}.codec")


def layout(codec: str) -> ModuleType:
    """The module with a codec's parameters and geometry, which loads without Numba."""
    return importlib.import_module(f"skycodec_model.{_package(codec)}.parameters")
