"""The baselines that send the high and the low byte through standard 8-bit encoders."""

from collections.abc import Iterable, Sequence
from typing import Any

from skycodec_model.header import MAX_BITS, Header, Packet, View

from . import Decoded, PacketCodec, Traits


class Split:
    def __init__(self, name: str) -> None:
        self.name = name
        self.traits = Traits(form="planes", targets=("bpp",), max_bits=MAX_BITS[name])

    @property
    def keywords(self) -> tuple[str, ...]:
        from ..split import OPTIONS

        return OPTIONS

    def two_layers(self, header: Header) -> bool:
        return False

    def select(self, header: Header, view: View, packets: Sequence[Any]) -> list[bool]:
        return [True] * len(packets)

    def describe(self, header: Header, packets: Sequence[Packet]) -> dict[str, Any]:
        from ..split import describe

        return describe(header, packets)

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
        from ..split import decode

        return decode(header, list(packets), view, salvage=salvage, threads=threads)


CODECS: list[PacketCodec] = [Split("split-jpeg"), Split("split-x264")]
