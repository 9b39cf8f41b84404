"""An `slcc` core's configuration: its options, and the datapath that they build."""

from dataclasses import dataclass

from ..datapath import Datapath
from .codec import Codec
from .options import LAYERED, LOSSLESS, LOSSY, Options, Rate

__all__ = ["LAYERED", "LOSSLESS", "LOSSY", "Config", "Rate"]


@dataclass(frozen=True, kw_only=True)
class Config(Options):
    """An `slcc` core. The defaults give the bytes of `encode` with its defaults."""

    def datapath(self) -> Datapath:
        return Codec(self)
