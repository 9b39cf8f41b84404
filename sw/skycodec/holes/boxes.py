"""HOLES packets as far as cutting a stream needs them, without NumPy: their numbers and the boxes they cover."""

import itertools
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from skycodec_model.errors import DamageError
from skycodec_model.header import Header, Kind, Packet, View

#: A `twolayer` JPEG has no packets, so its metadata holds their payloads under this key, in Base64.
TWOLAYER_KEY = "skycodec.holes"
_LONGEST_NUMBER_BYTES = 10
_MOST_REDUCED = 15


def numbers(values: Iterable[int]) -> bytes:
    """Unsigned LEB128: seven bits a byte from the lowest, with the top bit set on all bytes but the last."""
    out = bytearray()
    for value in values:
        while value > 0x7F:
            out.append((value & 0x7F) | 0x80)
            value >>= 7
        out.append(value)
    return bytes(out)


def value_list(values: list[int]) -> bytes:
    """Ascending values: their count, the first with its sign in the lowest bit, and the gaps less one."""
    first = [2 * value if value >= 0 else 2 * ~value + 1 for value in values[:1]]
    return numbers([len(values), *first, *(b - a - 1 for a, b in itertools.pairwise(values))])


class Cursor:
    """Reads a payload that nobody has vouched for."""

    def __init__(self, payload: bytes | memoryview) -> None:
        self._payload, self._at = payload, 0

    def take(self, count: int) -> bytes:
        if self._at + count > len(self._payload):
            raise DamageError("a HOLES packet is cut short")
        self._at += count
        return bytes(self._payload[self._at - count : self._at])

    def number(self) -> int:
        value = 0
        for place in range(_LONGEST_NUMBER_BYTES):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << (7 * place)
            if byte < 0x80:
                return value
        raise DamageError("a HOLES packet has a number that is too long")

    def value_list(self, header: Header) -> list[int]:
        values: list[int] = []
        for _ in range(self.number()):
            number = self.number()
            values.append(
                values[-1] + number + 1 if values else ~(number >> 1) if number & 1 else number >> 1
            )
        span = 1 << (8 * header.itemsize)
        low = -span // 2 if header.signed else 0
        if values and not low <= values[0] <= values[-1] < low + span:
            raise DamageError(f"a HOLES packet has a value that does not fit {header.dtype}")
        return values


class Box(NamedTuple):
    """A block of a frame's samples: where it starts on each axis, and its size."""

    top: int
    left: int
    first_band: int
    height: int
    width: int
    bands: int

    @classmethod
    def read(cls, cursor: Cursor, header: Header) -> "Box":
        box = cls(*(cursor.number() for _ in cls._fields))
        limits = zip(box.start, box.shape, (header.height, header.width, header.bands), strict=True)
        if any(not size or start + size > limit for start, size, limit in limits):
            raise DamageError("a HOLES packet lies outside its frame")
        return box

    @property
    def start(self) -> tuple[int, int, int]:
        return self.top, self.left, self.first_band

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, self.bands

    def seen(self, view: View) -> tuple[range, range]:
        """The rows and columns of the reduced picture that lie in the view and are sampled from this box."""
        left, top, right, bottom = view.window

        def sampled(start: int, size: int, low: int, high: int) -> range:
            return range(max(-(-start >> view.reduce), low), min(-(-(start + size) >> view.reduce), high))

        return sampled(self.top, self.height, top, bottom), sampled(self.left, self.width, left, right)


def _needed(packet: Packet, header: Header) -> bool:
    """Whether the header's view needs a packet, as it is or further reduced, when it may start a little earlier."""
    box, view = Box.read(Cursor(packet.payload), header), header.full_view
    return any(all(box.seen(replace(view, reduce=n))) for n in range(view.reduce, _MOST_REDUCED + 1))


def numbered(payloads: Sequence[bytes | memoryview], first: int = 0, *, ends: bool = True) -> list[Packet]:
    """HOLES packets, which count up from `first`. The last of a frame has band 1."""
    last = first + len(payloads) - 1
    return [
        Packet(Kind.HOLES, int(ends and n == last), n, payload) for n, payload in enumerate(payloads, first)
    ]


def for_view(optional: Sequence[Packet], header: Header) -> list[Packet]:
    """A frame's optional packets, less the HOLES packets that a cut with this header can do without."""
    if not (header.holes and header.view):
        return list(optional)
    kept = [packet.payload for packet in optional if packet.kind == Kind.HOLES and _needed(packet, header)]
    return [*(packet for packet in optional if packet.kind != Kind.HOLES), *numbered(kept)]


def warn_if_mixed(header: Header, metadata: dict[str, Any]) -> None:
    """Warn that a cut to a coarse resolution mixes what is no measurement with its neighbours."""
    tags = metadata.get("tiff")
    if header.version == 1 and (
        ("nodata" in metadata and "scale" not in metadata) or (isinstance(tags, dict) and "colormap" in tags)
    ):
        warnings.warn(
            "in a stream of version 1, reducing without decoding mixes nodata and classes with their neighbours",
            stacklevel=5,
        )
