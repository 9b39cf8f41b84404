"""The wavelet codec."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from skycodec_model.header import MAX_BITS, Header, Packet, View
from skycodec_model.slcc import chains, parameters

from . import Decoded, Quality, RowDecoder, Traits, ZonedCodec, ZoneEncoder

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..stream.bulk import Coded


class Slcc:
    name = "slcc"
    keywords = (
        "block",
        "chained",
        "colour",
        "interleave",
        "latency",
        "levels",
        "max_error",
        "packet_bytes",
        "progressive",
        "tables",
        "zone_lines",
    )
    traits = Traits(
        form="zones",
        targets=("bpp", "step", "psnr", "link_speed"),
        max_bits=MAX_BITS[name],
        layered=True,
        regions_of_interest=True,
        fitted_bands=True,
        shifting_profiles=("tuned",),
        sampling="point",
    )

    configure = staticmethod(parameters.configure)
    quality = staticmethod(parameters.quality)
    two_layers = staticmethod(parameters.two_layers)
    select = staticmethod(parameters.select)
    order = staticmethod(parameters.order)

    def describe(self, header: Header, packets: Sequence[Packet]) -> dict[str, Any]:
        return parameters.describe(header)

    def needs_height(self, header: Header, packet: Packet) -> bool | None:
        return bool(chains.Trailer.of(packet.payload).final) if parameters.layout(header).chained else None

    def rows_reached(self, header: Header, packets: Sequence[Packet]) -> tuple[int, int]:
        shape = parameters.layout(header)
        if shape.chained:
            return (lines := chains.lines_reached(shape, packets)), lines
        finest, coarsest = shape.grids[-1], shape.grids[0]
        own = [packet for packet in packets if (packet.kind & 0x0F) == finest.resolution]
        blocks = max((p.position + parameters.trailer(p.payload)["blocks"] for p in own), default=0)
        lines = -(-blocks // finest.columns) * finest.period
        return lines, lines - coarsest.period - coarsest.first_due

    def cut(self, header: Header, packets: list[Packet], view: View) -> list[Packet]:
        if not parameters.layout(header).chained:
            return packets
        from ..slcc.chains.recode import recode

        return recode(header, packets, view)

    def pack(self, header: Header, packet: Packet) -> Packet:
        return packet

    def encode(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int, **coding: Any
    ) -> Coded:
        from ..slcc import encode_batches

        return encode_batches(image, header, qualities, threads, **coding)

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
        from ..slcc import decode

        return decode(header, packets, view, salvage=salvage, threads=threads, layers=layers)

    def zone_encoder(self, header: Header, **coding: Any) -> ZoneEncoder:
        from .. import slcc

        return slcc.ZoneEncoder(header, **coding)

    def row_decoder(self, header: Header, layers: int | None = None) -> RowDecoder:
        from .. import slcc

        return slcc.RowDecoder(header, layers)

    def encode_by_model(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], **coding: Any
    ) -> list[Packet]:
        from skycodec_model.slcc.codec import encode

        return encode(image, header, qualities, **coding)

    def decode_by_model(
        self, header: Header, packets: Sequence[Packet], view: View, layers: int | None = None
    ) -> NDArray[Any]:
        from skycodec_model.slcc.codec import decode

        return decode(header, packets, view, layers)


CODECS: list[ZonedCodec] = [Slcc()]
