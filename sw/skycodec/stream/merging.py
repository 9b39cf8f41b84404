"""Joining partial receptions of one stream."""

import contextlib
import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import OPTIONAL, Kind

from .. import codec
from .assembly import Assembly
from .framing import Bytes, Found
from .limits import Limits, checked_limits
from .passes import as_stream, identities_of
from .pictures import Picture
from .runs import Run
from .salvage import assemblies_of

#: Frames that share a number and a mark are compared with so many others, which bounds the work.
_MOST_CANDIDATES = 64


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
        identities |= zip(frames, identities_of(frames), strict=True)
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
    frames = _in_order(_gather([assemblies_of(as_stream(data), limits) for data in streams]))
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
