"""Our codecs and the peers, as the comparison sees them."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

import skycodec
from skycodec import codec, split
from skycodec.encoding.plan import plan
from skycodec.peers import PEERS, Peer
from skycodec.split.planes import QUALITIES

Image = NDArray[Any]
#: Curves need no exact rates, and each step of a search is a whole encode.
_TOLERANCE = 0.03


@dataclass
class Coded:
    """A stream and its picture, with calls for timing, which code it again without searching for a rate."""

    data: bytes
    image: Image
    encode: Callable[[], object]
    decode: Callable[[], object]
    note: str = ""
    on_this_thread: bool = True


#: Codes one image at a rate in bits per pixel, or lossless for None.
Coder = Callable[[float | None], Coded]


def _peer(peer: Peer, bpp: float | None) -> Coded:
    if bpp is None:
        setting, data = None, peer.lossless()
    else:
        setting, data = peer.setting_for(bpp, tolerance=_TOLERANCE), peer.at_rate(bpp, tolerance=_TOLERANCE)
    image = peer.decode(data, lossless=bpp is None)
    calls = partial(peer.encode, setting), partial(peer.decode_raw, data)
    return Coded(data, image, *calls, "" if bpp is None else peer.note, peer.on_this_thread)


class _Remembering:
    """A VPU that lets the searches for all rates share their encodes."""

    def __init__(self, vpu: split.Vpu) -> None:
        self._vpu = vpu
        self._streams: dict[tuple[bytes, int | None], bytes] = {}

    def lossy(self, plane: Image, quality: int | None) -> bytes:
        key = hashlib.sha256(plane.data).digest(), quality
        if key not in self._streams:
            self._streams[key] = (
                self._vpu.lossless(plane) if quality is None else self._vpu.lossy(plane, quality)
            )
        return self._streams[key]

    def lossless(self, plane: Image) -> bytes:
        return self.lossy(plane, None)


def _decoded(data: bytes, again: Callable[[], object]) -> Coded:
    decode = partial(skycodec.decode, data, threads=1)
    return Coded(data, decode(), again, decode)


def _plain(image: Image, options: dict[str, Any], bpp: float | None) -> Coded:
    encode = partial(skycodec.encode, image, **options, bpp=bpp, lossless=bpp is None)
    return _decoded(encode(), encode)


def _zoned(image: Image, options: dict[str, Any], bpp: float | None) -> Coded:
    if bpp is None:
        return _plain(image, options, None)
    found, host = plan(image, **options, bpp=bpp), codec.host(options["codec"])

    def encode() -> bytes:
        return found.write(host.encode(found.image, found.header, found.qualities, 1))

    return _decoded(found.write(found.packets) if found.packets else encode(), encode)


def _split(image: Image, options: dict[str, Any], vpu: split.Vpu, bpp: float | None) -> Coded:
    data = skycodec.encode(image, **options, bpp=bpp, vpu=vpu)
    found = [plane["quality"] for plane in skycodec.info(data)["parameters"]["planes"][:2]]
    # A pair cannot ask for PNG, but at the best quality both streams are made, as the paper has it.
    pair = [QUALITIES[options["codec"]][0] if quality is None else quality for quality in found]
    return _decoded(
        data, partial(skycodec.encode, image, **options, pair=None if found == [None, None] else pair)
    )


@dataclass(frozen=True)
class Contender:
    name: str
    label: str
    #: Of its curve.
    colour: str
    #: For one of ours, the keywords of `encode`.
    options: dict[str, str] | None = None

    def bind(self, image: Image, bits: int | None) -> Coder:
        """Raises `Error`, now or when called, with the reason why it cannot code this image."""
        if self.options is None:
            return partial(_peer, PEERS[self.name](image))
        name, options = self.options["codec"], {**self.options, "bits": bits, "threads": 1}
        if name in QUALITIES:
            vpu = split.SoftwareJpeg() if name == "split-jpeg" else split.SoftwareX264()
            return partial(_split, image, options, _Remembering(vpu))
        return partial(_zoned if name in codec.ZONED else _plain, image, options)

    def bounded(self, image: Image, bits: int | None, max_error: int) -> Coded:
        """The image with no sample off by more than `max_error`. Only those in `BOUNDED` can."""
        if self.options is None:
            peer = PEERS[self.name](image)
            data = peer.within(max_error)
            return Coded(
                data, peer.decode(data), partial(peer.within, max_error), partial(peer.decode_raw, data)
            )
        options: dict[str, Any] = {**self.options, "bits": bits, "threads": 1, "max_error": max_error}
        encode = partial(skycodec.encode, image, **options)
        return _decoded(encode(), encode)


#: The contenders that can promise a largest error. Sizes are compared with the last one's.
BOUNDED = ("slcc-tuned", "jpegls")
_PEER_COLOURS = ("#111111", "#7f7f7f", "#a6761d", "#c9b400", "#e7298a", "#556b2f", "#d62728", "#00a5b5")
CONTENDERS = {
    contender.name: contender
    for contender in (
        Contender("slcc-tuned", "slcc tuned", "#0b57d0", {"codec": "slcc", "profile": "tuned"}),
        Contender("slcc-paper", "slcc paper", "#7fb2f5", {"codec": "slcc", "profile": "paper"}),
        Contender("dct-tuned", "dct tuned", "#e8590c", {"codec": "dct", "profile": "tuned"}),
        Contender("dct-paper", "dct paper", "#fbb269", {"codec": "dct", "profile": "paper"}),
        Contender("split-x264", "split-x264", "#187a3c", {"codec": "split-x264"}),
        Contender("split-jpeg", "split-jpeg", "#7ccb8a", {"codec": "split-jpeg"}),
        Contender("twolayer", "twolayer", "#8444c4", {"codec": "twolayer"}),
        *(
            Contender(p.name, p.label, colour)
            for p, colour in zip(PEERS.values(), _PEER_COLOURS, strict=True)
        ),
    )
}
