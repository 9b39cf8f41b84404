"""Other people's codecs behind one interface, each set up for its best PSNR (docs/compare.md)."""

from .base import Peer
from .hevc import Hevc
from .jpegxt import JpegXt
from .libraries import Ccsds121, Htj2k, Jpeg12, Jpeg2000, JpegLs, JpegXl

__all__ = ["PEERS", "Peer"]

PEERS: dict[str, type[Peer]] = {
    peer.name: peer for peer in (Jpeg2000, Htj2k, JpegLs, Jpeg12, JpegXl, Ccsds121, Hevc, JpegXt)
}
