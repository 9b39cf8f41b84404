"""Second passes over a link: the packets to send, what a reception lacks, just that, and receptions joined."""

import contextlib
import heapq
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import MORE_PIECES, OPTIONAL, Kind

from .. import codec
from . import reader
from .assembly import Assembly
from .frame import Frame
from .framing import SEQUENCE_PERIOD, Buffer, Bytes, Found, as_buffer, is_jpeg
from .limits import Limits, checked_limits
from .pictures import Picture
from .runs import Run
from .salvage import MOST_VANISHED, assemblies_of

#: In a frame whose sequence numbers wrap, a second pass skips no more packets than this, so that it can be placed.
_LONGEST_SKIP = SEQUENCE_PERIOD // 4
_PARTS = ("frame", "packets", "end_of_layer2", "end")
#: Frames that share a number and a mark are compared with so many others, which bounds the work.
_MOST_CANDIDATES = 64


def _stream(data: Any) -> Buffer:
    buffer = as_buffer(data)
    if is_jpeg(buffer):
        raise Error("this is a JPEG file, which is not made of packets")
    return buffer


def packets(data: Bytes, *, limits: Limits | None = None) -> Iterator[bytes]:
    """Yield the bytes of each packet, as a sender needs them. Packets may be absent, but none may be damaged."""
    return (bytes(found.raw) for found in reader.checked_packets(_stream(data), checked_limits(limits)))


def _identities(assemblies: list[Assembly]) -> list[int]:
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
    assemblies = assemblies_of(_stream(data), checked_limits(limits))
    only = {"layers": 1} if layers == 1 else {}
    if not assemblies:
        return [{"pictures": [[0, None]], **only}]
    entries = [entry for assembly in assemblies if (entry := assembly.lacking(layers))]
    pairs = pairwise(sorted(set(_identities(assemblies))))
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
    frames = list(reader.read_frames(_stream(data), limits, decoding=False))
    numbers = Counter(frame.number % 256 for frame in frames)
    for frame in frames:
        if asking := [*requests[None], *requests[frame.number % 256]]:
            sent = list(reader.checked_packets(bytes(frame.data[frame.start : frame.end]), limits))
            slots = _slots(sent)
            chosen = set().union(*(request.choose(frame, sent, slots) for request in asking))
            if chosen and frame.header.version == 1 and numbers[frame.number % 256] > 1:
                chosen.add(len(sent) - 1)  # Only its END says which of those frames the packets are from.
            pieces += [sent[index].raw for index in sorted(_with_stepping_stones(chosen, slots))]
    return b"".join(pieces)


def _picture_for(part: Picture, known: list[Picture]) -> Picture | None:
    """Twins' packets that got mixed in go along, since an END may yet tell them apart."""
    fitting = [picture for picture in known if not any(map(picture.clashes, part.arrivals))]
    fitting.sort(key=lambda picture: -len(picture.crcs & part.crcs))
    others = (
        picture
        for picture in known
        if (not picture.ends or not part.ends or picture.ends & part.ends)
        and not any(picture.clashes(packet) for packet in part.arrivals if packet.kind == Kind.FRAME)
    )
    return fitting[0] if fitting else next(others, None)


def _run_for(part: Run, known: list[Run], only_one: bool) -> Run | None:
    """Frames of version 1 may share their number and header, so a packet in common or the check must tie them."""

    def tied(run: Run) -> bool:
        shared = any(
            packet.kind not in (Kind.FRAME, Kind.METADATA) and run.holds(packet)
            for packet in part.distinct.values()
        )
        return (
            only_one or shared or Run(run.number, [*run.distinct.values(), *part.distinct.values()]).verified
        )

    return next((run for run in known if run.accepts_all(part) and tied(run)), None)


def _gather(receptions: list[list[Assembly]]) -> list[list[Assembly]]:
    """The receptions, with each part replaced by the assembly that all parts of its frame went into."""
    pictures: dict[tuple[int, int], list[Picture]] = defaultdict(list)
    runs: dict[int, list[Run]] = defaultdict(list)
    counts = [Counter(part.number for part in parts if part.opened) for parts in receptions]
    shared_numbers = {number for count in counts for number, frames in count.items() if frames > 1}
    homes: dict[Assembly, Assembly] = {}
    # The parts that say most about their frame go first, so that the others have something to be compared with.
    every = [(index, part) for index, parts in enumerate(receptions) for part in parts]
    taken: set[tuple[int, Assembly]] = set()
    for index, part in sorted(every, key=lambda item: (not item[1].whole, -item[1].held)):
        home: Assembly | None = None
        if isinstance(part, Picture):
            known = pictures[part.number, part.mark]
            # A reception that holds a whole frame twice keeps it twice.
            free = [p for p in known[-_MOST_CANDIDATES:] if not (part.whole and (index, p) in taken)]
            if home := _picture_for(part, free):
                home.absorb(part)
            else:
                known.append(part)
        elif isinstance(part, Run):
            rivals = [
                r for r in runs[part.number][-_MOST_CANDIDATES:] if not (part.whole and (index, r) in taken)
            ]
            if home := _run_for(part, rivals, part.number not in shared_numbers):
                home.absorb(part)
            else:
                runs[part.number].append(part)
        homes[part] = home or part
        taken.add((index, homes[part]))
    return [list(dict.fromkeys(homes[part] for part in parts)) for parts in receptions]


def _in_order(receptions: list[list[Assembly]]) -> list[Assembly]:
    """By identity. If frames share one, as in files joined end to end, then in the receptions' own order."""
    identities: dict[Assembly, int] = {}
    for frames in receptions:
        identities |= zip(frames, _identities(frames), strict=True)
    every = sorted(identities, key=lambda frame: (identities[frame], frame.packets()[0].crc))
    described = [identities[frame] for frame in every if frame.has_data and (frame.opened or frame.closed)]
    if len(set(described)) == len(described):
        return every
    rank = {frame: index for index, frame in enumerate(every)}
    followers, before = defaultdict(list), Counter[int]()
    for earlier, later in (pair for frames in receptions for pair in pairwise(frames)):
        followers[rank[earlier]].append(rank[later])
        before[rank[later]] += 1
    # Those that nothing is still before come first. Receptions that contradict each other leave none such.
    heap, done = sorted((before[index], index) for index in range(len(every))), dict[int, None]()
    while heap:
        if (index := heapq.heappop(heap)[1]) not in done:
            done[index] = None
            for follower in followers[index]:
                before[follower] -= 1
                heapq.heappush(heap, (before[follower], follower))
    return [every[index] for index in done]


def _as_sent(assembly: Assembly) -> list[Found]:
    if isinstance(assembly, Picture):
        assembly.settle()
        return assembly.packets()
    # Version 1 has no sequence numbers, so the codec is asked for the order.
    found = assembly.packets()
    data = {packet.key: packet for packet in found if Kind.END < packet.kind < OPTIONAL}
    keys = sorted(data, key=lambda key: (key[1], key[0], key[2]))
    with contextlib.suppress(Error):
        header = assembly.frame().header
        ordered = codec.zoned(header.codec).order(header, [packet.packet for packet in data.values()])
        keys = [(packet.kind, packet.band, packet.position) for packet in ordered]
    first = [packet for packet in found if packet.kind == Kind.FRAME or packet.kind >= OPTIONAL]
    return [*first, *(data[key] for key in keys), *(packet for packet in found if packet.kind == Kind.END)]


def merge(streams: Iterable[Bytes], *, limits: Limits | None = None) -> bytes:
    """One stream from partial receptions, given in any order: each intact packet once, in the order of sending.

    If every packet came at least once, the result is the original's bytes. Else `missing` says what it lacks.
    Stray packets that make no frame are left out once the frames are whole.
    """
    if isinstance(streams, Bytes | str) or not isinstance(streams, Iterable):
        raise Error(f"streams must be a list of streams, not {type(streams).__name__}")
    limits = checked_limits(limits)
    frames = _in_order(_gather([assemblies_of(_stream(data), limits) for data in streams]))
    if not frames:
        raise DamageError("there is no intact skycodec packet in these streams")
    return b"".join(packet.raw for frame in _without_strays(frames) for packet in _as_sent(frame))


def _without_strays(frames: list[Assembly]) -> list[Assembly]:
    """Packets that make no frame are kept unless they are a few beside frames that are whole without them."""
    sound = {frame for frame in frames if frame.whole or (frame.has_data and (frame.opened or frame.closed))}
    if not sound or not all(frame.whole for frame in sound):
        return frames
    numbers, fewest = {frame.number for frame in sound}, min(frame.held for frame in sound)

    def fits(frame: Assembly) -> bool:
        between = all((frame.number + step) % 256 in numbers for step in (-1, 1))
        return frame.number not in numbers and (between or 2 * frame.held > fewest)

    return [frame for frame in frames if frame in sound or fits(frame)]
