"""Sorting packets of version 2 into pictures, also when a picture is followed by a copy or a twin."""

from collections.abc import Callable
from dataclasses import replace

from skycodec_model.header import MORE_PIECES, Kind

from .assembly import PACKET_OVERHEAD_BYTES, Assembly
from .framing import Found
from .pictures import Picture


class _Sequel:
    """What came of one identity after its picture seemed over: late packets, a second copy, or a twin."""

    def __init__(self, before: Picture) -> None:
        self.picture = Picture(before.number, before.mark)
        self.picture.twin_ends = before.ends
        self.before, self.held, self.counts, self.was_whole = (
            before,
            before.held,
            replace(before.counts),
            before.whole,
        )
        #: Its packets that cannot be from the picture before.
        self.novel = 0

    def add(self, packet: Found) -> bool:
        """Returns whether these packets have now shown themselves to be a frame of their own."""
        picture, before = self.picture, self.before
        if packet.crc not in picture.crcs:
            self.novel += packet.crc not in before.crcs if self.was_whole else before.clashes(packet)
        picture.add(packet)
        picture.repeat = not self.novel
        if not self.novel:
            return self.was_whole and picture.in_order and picture.whole
        if not picture.has_data or not (picture.opened or picture.closed):
            return False
        return (picture.in_order and not picture.mixed) or (self.was_whole and self.novel > 2)

    def take_over(self) -> Picture:
        """Give the picture before only what came before these packets, which may have filled its gaps."""
        if not self.was_whole:
            self.before.rewind(self.held)
        self.picture.counts.skipped_bytes = self.before.counts.skipped_bytes - self.counts.skipped_bytes
        self.before.counts = self.counts
        return self.picture


class PictureSorter:
    """Puts each packet into its picture. `born` is told of each new one."""

    def __init__(self, born: Callable[[Assembly], None]) -> None:
        self._born = born
        #: By frame number and mark.
        self._latest: dict[tuple[int, int], Picture] = {}
        self._sequels: dict[tuple[int, int], _Sequel] = {}

    def forget(self, picture: Picture) -> None:
        if self._latest.get(identity := (picture.number, picture.mark)) is picture:
            del self._latest[identity]
            self._sequels.pop(identity, None)

    def _begin(self, picture: Picture) -> Picture:
        self._latest[picture.number, picture.mark] = picture
        self._sequels.pop((picture.number, picture.mark), None)
        self._born(picture)
        return picture

    def add(self, packet: Found, mark: int) -> Picture:
        """Returns the picture that the packet counts for."""
        identity = packet.number, mark
        picture, sequel = self._latest.get(identity), self._sequels.get(identity)
        opens = packet.kind == Kind.FRAME and not packet.position % MORE_PIECES
        if picture is None or (opens and picture.clashes(packet)):
            picture, sequel = self._begin(Picture(*identity)), None
        over = picture.whole and not (packet.of_layer2 and picture.awaits_layer2)
        restarts = opens and (over or (picture.closed and picture.in_order))
        if (restarts and not (sequel and sequel.novel and sequel.was_whole)) or (over and not sequel):
            sequel = self._sequels[identity] = _Sequel(picture)
        if sequel and sequel.add(packet):
            return self._begin(sequel.take_over())
        if not over:
            picture.add(packet)
        elif packet.crc in picture.crcs:
            picture.counts.repeated += 1
        else:
            picture.counts.foreign += 1
            picture.memory += len(packet.raw) + PACKET_OVERHEAD_BYTES
        return picture
