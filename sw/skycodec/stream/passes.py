"""Second passes over a link: the packets to send, what a reception lacks, and just that."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from skycodec_model.errors import Error
from skycodec_model.header import MORE_PIECES, Kind

from . import reader
from .assembly import Assembly
from .frame import Frame
from .framing import SEQUENCE_PERIOD, Buffer, Bytes, Found, as_buffer, is_jpeg
from .limits import Limits, checked_limits
from .salvage import MOST_VANISHED, assemblies_of

#: In a frame whose sequence numbers wrap, a second pass skips no more packets than this, so that it can be placed.
_LONGEST_SKIP = SEQUENCE_PERIOD // 4
_PARTS = ("frame", "packets", "end_of_layer2", "end")


def as_stream(data: Any) -> Buffer:
    """Bytes that are made of packets, as a JPEG file is not."""
    buffer = as_buffer(data)
    if is_jpeg(buffer):
        raise Error("this is a JPEG file, which is not made of packets")
    return buffer


def packets(data: Bytes, *, limits: Limits | None = None) -> Iterator[bytes]:
    """Yield the bytes of each packet, as a sender needs them. Packets may be absent, but none may be damaged."""
    return (bytes(found.raw) for found in reader.checked_packets(as_stream(data), checked_limits(limits)))


def identities_of(assemblies: list[Assembly]) -> list[int]:
    """Each one's picture_id. Where that is lost, it is the nearest to a neighbour's with the right low byte."""
    known = [assembly.picture_id() for assembly in assemblies]
    near = next((picture_id for picture_id in known if picture_id is not None), 0)
    identities = []
    for assembly, picture_id in zip(assemblies, known, strict=True):
        guess = near + (assembly.number - near + 128) % 256 - 128
        near = near if picture_id is None else picture_id
        identities.append(picture_id if picture_id is not None else guess if guess >= 0 else assembly.number)
    return identities


def missing(data: Bytes, *, layers: int | None = None, limits: Limits | None = None) -> list[dict[str, Any]]:
    """What a reception lacks, as a list that JSON can hold; it is empty if nothing is known to be lacking.

    There is an entry for each incomplete frame, and for each run of frames that vanished between two others.
    `layers=1` does not ask for a second layer. `extract(original, wanted=...)` cuts the packets that it names.
    """
    if layers not in (None, 1, 2):
        raise Error(f"layers must be 1 or 2, not {layers!r}")
    assemblies = assemblies_of(as_stream(data), checked_limits(limits))
    only = {"layers": 1} if layers == 1 else {}
    if not assemblies:
        return [{"pictures": [[0, None]], **only}]
    entries = [entry for assembly in assemblies if (entry := assembly.lacking(layers))]
    pairs = pairwise(sorted(set(identities_of(assemblies))))
    gaps = [[before + 1, after] for before, after in pairs if 1 < after - before <= MOST_VANISHED]
    return [*entries, {"pictures": gaps, **only}] if gaps else entries


class _Ranges:
    """A list of [first, stop] from an entry, where a stop of None has no end."""

    def __init__(self, ranges: Iterable[Sequence[Any]]) -> None:
        bounds = sorted((int(first), float("inf") if stop is None else int(stop)) for first, stop in ranges)
        self._firsts, self._stops = [first for first, _ in bounds], [stop for _, stop in bounds]

    def __contains__(self, number: int) -> bool:
        at = bisect_right(self._firsts, number)
        return at > 0 and number < self._stops[at - 1]


class _Request:
    """One entry of what `missing` returned."""

    def __init__(self, entry: dict[str, Any]) -> None:
        if unknown := entry.keys() - {
            "picture_id",
            "number",
            "mark",
            "check",
            "held",
            "pictures",
            "layers",
            *_PARTS,
        }:
            raise ValueError(f"it has a key {sorted(unknown)[0]!r}")
        self.pictures = _Ranges(entry["pictures"]) if "pictures" in entry else None
        self.number = None if self.pictures else int(entry["number"])
        self._entry, self._parts = entry, {part: _Ranges(entry.get(part, ())) for part in _PARTS}
        self._held = frozenset(map(int, entry["held"])) if "held" in entry else None

    def _is_for(self, frame: Frame, sent: list[Found]) -> bool:
        if self.pictures:
            return frame.number in self.pictures
        own = {"picture_id": frame.number, "check": frame.check}
        if any(self._entry.get(name) not in (None, value) for name, value in own.items()):
            return False
        if self._held is None:
            return self._entry.get("mark") == sent[0].mark
        return sent[0].mark is None and 2 * len(self._held & {packet.crc for packet in sent}) > len(
            self._held
        )

    def choose(self, frame: Frame, sent: list[Found], slots: list[int]) -> set[int]:
        """The indices of the packets that it asks for."""

        def asked(packet: Found, slot: int) -> bool:
            if self._held is not None:
                return packet.crc not in self._held
            if packet.kind > Kind.END:
                return slot in self._parts["packets"]
            part = "frame" if packet.kind == Kind.FRAME else "end_of_layer2" if packet.of_layer2 else "end"
            return packet.position % MORE_PIECES in self._parts[part]

        return {
            index
            for index, (packet, slot) in enumerate(
                zip(sent, slots, strict=True) if self._is_for(frame, sent) else ()
            )
            if (self.pictures or asked(packet, slot))
            and not (packet.of_layer2 and self._entry.get("layers") == 1)
        }


def _slots(sent: list[Found]) -> list[int]:
    """The sequence numbers of a frame's packets, counted on past their period."""
    slots = [0]
    for packet in sent[1:]:
        slots.append(
            slots[-1]
            + (packet.sequence - slots[-1] + SEQUENCE_PERIOD // 2) % SEQUENCE_PERIOD
            - SEQUENCE_PERIOD // 2
        )
    return slots


def _with_stepping_stones(chosen: set[int], slots: list[int]) -> set[int]:
    stones, last = set(), 0
    for index in range(max(chosen, default=0) if slots[-1] > SEQUENCE_PERIOD else 0):
        if index in chosen or slots[index] - last >= _LONGEST_SKIP:
            stones.add(index)
            last = slots[index]
    return chosen | stones


def wanted_packets(data: Buffer, wanted: Any, limits: Limits) -> bytes:
    """The packets of an undamaged stream that `missing` named."""
    requests: dict[int | None, list[_Request]] = defaultdict(list)
    try:
        if not isinstance(wanted, list | tuple):
            raise TypeError(f"it is a {type(wanted).__name__}")
        for request in map(_Request, wanted):
            requests[request.number].append(request)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        reason = f"an entry lacks the key {error}" if isinstance(error, KeyError) else error
        raise Error(f"wanted must be the list that missing gave, but {reason}") from None
    pieces = []
    frames = list(reader.read_frames(as_stream(data), limits, decoding=False))
    numbers = Counter(frame.number % 256 for frame in frames)
    for frame in frames:
        if asking := [*requests[None], *requests[frame.number % 256]]:
            sent = reader.sent_packets(frame)
            slots = _slots(sent)
            chosen = set().union(*(request.choose(frame, sent, slots) for request in asking))
            if chosen and frame.header.version == 1 and numbers[frame.number % 256] > 1:
                chosen.add(len(sent) - 1)  # Only its END says which of those frames the packets are from.
            pieces += [sent[index].raw for index in sorted(_with_stepping_stones(chosen, slots))]
    return b"".join(pieces)
