"""The block codec. It has one layer, which is lossy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from skycodec_model.dct import parameters
from skycodec_model.header import MAX_BITS, Header, Packet, View

from . import Decoded, Quality, RowDecoder, Traits, ZonedCodec, ZoneEncoder

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..stream.bulk import Coded

#: An error of about one count.
DEFAULT_STEP = 4.0


class Dct:
    name = "dct"
    keywords = ("colour", "rounding", "subsampling", "zone_lines")
    traits = Traits(
        form="zones",
        targets=("bpp", "step", "psnr", "link_speed"),
        max_bits=MAX_BITS[name],
        default_step=DEFAULT_STEP,
        rate_tables=True,
    )

    select = staticmethod(parameters.select)

    def configure(self, header: Header, *, lossless: bool, layered: bool, **keywords: Any) -> Header:
        zone_lines = keywords.pop("zone_lines", header.zone_lines)
        return parameters.configure(replace(header, zone_lines=zone_lines), **keywords)

    def quality(self, header: Header, step: float | None) -> Quality:
        return parameters.quality(header, step or DEFAULT_STEP)

    def two_layers(self, header: Header) -> bool:
        return False

    def describe(self, header: Header, packets: Sequence[Packet]) -> dict[str, Any]:
        return parameters.describe(header)

    def order(self, header: Header, packets: Sequence[Packet]) -> list[Packet]:
        return sorted(packets, key=lambda packet: (packet.position, packet.band))

    def needs_height(self, header: Header, packet: Packet) -> bool | None:
        return None

    def rows_reached(self, header: Header, packets: Sequence[Packet]) -> tuple[int, int]:
        zones = max((packet.position + 1 for packet in packets), default=0)
        return zones * header.zone_lines, (zones - 1) * header.zone_lines

    def cut(self, header: Header, packets: list[Packet], view: View) -> list[Packet]:
        return packets

    def pack(self, header: Header, packet: Packet) -> Packet:
        from ..dct import pack

        return pack(header, packet)

    def encode(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], threads: int, **coding: Any
    ) -> Coded:
        from ..dct import encode_batches

        return encode_batches(image, header, qualities, threads)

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
        from ..dct import decode

        return decode(header, packets, view, salvage=salvage, threads=threads)

    def zone_encoder(self, header: Header, **coding: Any) -> ZoneEncoder:
        from .. import dct

        return dct.ZoneEncoder(header)

    def row_decoder(self, header: Header, layers: int | None = None) -> RowDecoder:
        from .. import dct

        return dct.RowDecoder(header)

    def encode_by_model(
        self, image: NDArray[Any], header: Header, qualities: Sequence[Quality], **coding: Any
    ) -> list[Packet]:
        from skycodec_model.dct.codec import encode

        return encode(image, header, qualities)

    def decode_by_model(
        self, header: Header, packets: Sequence[Packet], view: View, layers: int | None = None
    ) -> NDArray[Any]:
        from skycodec_model.dct.codec import decode

        return decode(header, packets, view)


CODECS: list[ZonedCodec] = [Dct()]
