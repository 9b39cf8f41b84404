"""Sorting the packets that survived into frames, and the frames of a whole damaged stream."""

from collections import Counter
from collections.abc import Callable, Iterator

from skycodec_model.errors import DamageError, Error

from .assembly import Assembly, Counts
from .frame import Frame
from .framing import Buffer, Found
from .limits import Limits
from .picture_sorter import PictureSorter
from .pictures import Picture
from .resync import find_packets
from .runs import Run, RunSorter

#: A longer step from one picture's identity to the next is taken for another sequence, and not for a loss.
MOST_VANISHED = 1 << 16
#: Frames can overtake each other by so many places.
REORDER = 16


class Sorter:
    """Puts packets of either version into their assemblies. `born` is told of each new one."""

    def __init__(self, born: Callable[[Assembly], None]) -> None:
        self._pictures, self._runs = PictureSorter(born), RunSorter(born)
        self.counts = Counts()
        self._last: Assembly | None = None
        self._end = 0

    def add(self, packet: Found) -> Assembly:
        """Returns the assembly that the packet counts for."""
        skipped, last = max(packet.start - self._end, 0), self._last
        # Unusable bytes are more likely the rest of a frame than the start of the next.
        interrupted = last if skipped and last and not last.void and not last.closed else None
        if interrupted:
            interrupted.counts.skipped_bytes += skipped
        assembly = self._runs.add(packet) if packet.mark is None else self._pictures.add(packet, packet.mark)
        assembly.counts.skipped_bytes += 0 if interrupted else skipped
        self.counts.packets += 1
        self.counts.repaired += packet.repaired
        self.counts.skipped_bytes += skipped
        self._last, self._end = assembly, max(packet.end, self._end)
        return assembly

    def skip_to(self, end: int) -> int:
        """Count the bytes from the last packet to the stream's end as unusable, and return how many they are."""
        skipped, self._end = end - self._end, end
        self.counts.skipped_bytes += skipped
        return skipped

    def settle(self, assembly: Assembly) -> None:
        """No more of its packets are waited for. It may then turn out to be part of another."""
        if isinstance(assembly, Run):
            self._runs.settle(assembly)
        elif isinstance(assembly, Picture):
            assembly.settle()

    def forget(self, assembly: Assembly) -> None:
        if isinstance(assembly, Run):
            self._runs.forget(assembly)
        elif isinstance(assembly, Picture):
            self._pictures.forget(assembly)


def _in_sending_order(assemblies: list[Assembly]) -> list[Assembly]:
    """As they arrived, except that those whose packets lie among each other's go by their identities."""
    clusters: list[list[Assembly]] = []
    end = 0
    for assembly in sorted(assemblies, key=lambda assembly: assembly.start):
        if not clusters or assembly.start >= end:
            clusters.append([])
        clusters[-1].append(assembly)
        end = max(end, assembly.end)

    def identity(assembly: Assembly) -> int:
        picture_id = assembly.picture_id()
        return assembly.number if picture_id is None else picture_id

    return [
        assembly
        for cluster in clusters
        for assembly in (sorted(cluster, key=identity) if cluster[1:] else cluster)
    ]


def assemblies_of(data: Buffer, limits: Limits) -> list[Assembly]:
    """All the intact packets of a stream, frame by frame, whether or not a frame still has a header."""
    born: list[Assembly] = []
    sorter = Sorter(born.append)
    for packet in find_packets(data, limits):
        sorter.add(packet)
    for assembly in born:
        sorter.settle(assembly)
    assemblies = _in_sending_order([assembly for assembly in born if not assembly.void])
    if assemblies:
        max(assemblies, key=lambda assembly: assembly.end).counts.skipped_bytes += sorter.skip_to(len(data))
    return assemblies


def vanished_note(vanished: range) -> str:
    which = (
        f"picture {vanished.start}" if len(vanished) == 1 else f"pictures {vanished.start} to {vanished[-1]}"
    )
    return f"{which} vanished before it"


def _is_stray(assembly: Assembly, best: Assembly) -> bool:
    """Whether it is the remains of a frame that lay among a much better one, or took the place of its start."""
    among = assembly.start < best.end and best.start < assembly.end
    in_place = assembly.number == best.number and not assembly.closed and not best.opened
    return not assembly.whole and (among or in_place) and (best.whole or 2 * assembly.held < best.held)


def _may_be_frame(assembly: Assembly, sound: Counter[int]) -> bool:
    """`sound` counts the frames with a header and data, by number.

    Beside those, one FRAME or END alone is a frame only with its own ruins, or as the neighbour of a sequence.
    """
    if (
        assembly.has_data
        or (assembly.opened and assembly.closed)
        or not sound
        or assembly.counts.skipped_bytes
    ):
        return True
    neighbours = sound[(assembly.number - 1) % 256] + sound[(assembly.number + 1) % 256]
    return len(sound) > 1 and neighbours > 0 and assembly.number not in sound


def _frames(assemblies: list[Assembly], size: int) -> list[Frame]:
    """Those that make a frame. The packets of the others are reported with a neighbour."""
    cause: Error = DamageError(f"there is no intact skycodec packet in these {size} bytes")
    sound = Counter(each.number for each in assemblies if each.has_data and (each.opened or each.closed))
    frames: dict[Assembly, Frame] = {}
    last, unusable = None, 0
    for assembly in assemblies:
        try:
            if _may_be_frame(assembly, sound):
                frames[assembly] = last = assembly.frame()
                continue
        except Error as error:
            cause = error
        if last:
            last.notes.append(f"{assembly.held} packets near byte {assembly.start} that make no frame")
        else:
            unusable += assembly.held
    if not frames:
        raise cause
    if unusable:
        next(iter(frames.values())).notes.append(f"{unusable} packets before it that make no frame")
    best = max(frames, key=lambda assembly: (assembly.whole, assembly.held))
    for assembly, frame in frames.items():
        frame.stray = _is_stray(assembly, best)
    return list(frames.values())


def vanished_before(frames: list[Frame]) -> list[range]:
    """For each frame, the identities that were skipped between it and the frames before."""
    known = {frame.number for frame in frames}
    gaps, last = [], None
    for frame in frames:
        # Without its FRAME, a frame of version 1 has only the low byte of its number.
        sure = not frame.stray and (frame.header.version > 1 or "no FRAME packet" not in frame.notes)
        gap = range(last + 1, frame.number) if sure and last is not None else range(0)
        gaps.append(gap if len(gap) <= MOST_VANISHED and not {*gap[:1], *gap[-1:]} & known else range(0))
        overtaken = last is not None and 0 < last - frame.number <= REORDER
        last = last if frame.stray or overtaken else frame.number if sure else None
    return gaps


def salvage_frames(data: Buffer, limits: Limits, *, decoding: bool = True) -> Iterator[Frame]:
    """Every frame that still has a header, with its intact packets, each once."""
    frames = _frames(assemblies_of(data, limits), len(data))
    for frame, vanished in zip(frames, vanished_before(frames), strict=True):
        if decoding:
            limits.check_frame(frame.header)
        if vanished:
            frame.notes.append(vanished_note(vanished))
        yield frame
