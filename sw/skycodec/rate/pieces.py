"""A frame as pieces that are coded apart, so that a search recodes only those whose step it changed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from skycodec_model.dct import parameters as dct
from skycodec_model.header import Header, Packet, is_layer2
from skycodec_model.slcc import parameters as slcc

from .. import codec
from ..container import packet_bytes
from ..jit import thread_map
from .ladder import Ladder

#: One rung for each zone.
Rungs = tuple[int, ...]
#: Fewer samples than this are coded before a thread has started.
_THREAD_WORTHY = 2**17


class Piece(NamedTuple):
    """The zones whose qualities it reads, and its size."""

    zones: range
    samples: int


def layer1_bytes(packets: Sequence[Packet]) -> int:
    return sum(packet_bytes(packet) for packet in packets if not is_layer2(packet.kind))


class Pieces(ABC):
    """Codes pieces on demand and keeps them.

    `work` is what that has cost, in fixed-step encodes. It is counted, as the bytes depend on it.
    """

    #: The cost of getting ready, and of then coding every piece.
    SETUP, PASS = 0.0, 1.0

    def __init__(
        self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int, **options: Any
    ) -> None:
        self.image, self.header, self.ladder = image, header, ladder
        self.threads, self._options = threads, options
        self.work = self.SETUP
        self._coded: dict[tuple[int, Rungs], tuple[list[Packet], int]] = {}

    @property
    @abstractmethod
    def pieces(self) -> Sequence[Piece]: ...

    @property
    def neighbours(self) -> int:
        """Changing this many neighbouring zones costs little more than changing one."""
        return 1

    @abstractmethod
    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> list[Packet]: ...

    @abstractmethod
    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]: ...

    def qualities(self, rungs: Rungs) -> list[codec.Quality]:
        known = {rung: self.ladder.quality(rung) for rung in set(rungs)}
        return [known[rung] for rung in rungs]

    def _parts(self, rungs: Rungs, indices: Sequence[int] | None = None) -> list[tuple[list[Packet], int]]:
        pieces = self.pieces
        wanted = range(len(pieces)) if indices is None else indices
        keys = [(index, rungs[pieces[index].zones.start : pieces[index].zones.stop]) for index in wanted]
        if missing := [key for key in keys if key not in self._coded]:
            qualities, samples = self.qualities(rungs), sum(pieces[index].samples for index, _ in missing)
            threads = self.threads if samples > _THREAD_WORTHY else 1
            coded = thread_map(lambda key: self._code(key[0], qualities), missing, threads)
            for key, packets in zip(missing, coded, strict=True):
                self._coded[key] = packets, layer1_bytes(packets)
            self.work += self.PASS * samples / self.image.size
        return [self._coded[key] for key in keys]

    def sizes(self, rungs: Rungs, indices: Sequence[int]) -> list[int]:
        """The bytes of some of the pieces."""
        return [size for _, size in self._parts(rungs, indices)]

    def size(self, rungs: Rungs) -> int:
        """The bytes of layer 1's data packets."""
        return sum(size for _, size in self._parts(rungs))

    def packets(self, rungs: Rungs) -> list[Packet]:
        return self._assemble([packets for packets, _ in self._parts(rungs)])


class DctPieces(Pieces):
    """Each zone is a piece."""

    @cached_property
    def pieces(self) -> list[Piece]:
        return [Piece(range(zone, zone + 1), self._rows(zone).size) for zone in range(self.header.zones)]

    def _rows(self, zone: int) -> NDArray[Any]:
        return self.image[zone * self.header.zone_lines : (zone + 1) * self.header.zone_lines]

    @cached_property
    def _encode_zone(self) -> Callable[[NDArray[Any], int, codec.Quality], list[Packet]]:
        from ..dct.blocks import Workspace
        from ..dct.encoder import encode_zone

        return partial(encode_zone, frame=dct.layout(self.header), space=Workspace())

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> list[Packet]:
        return self._encode_zone(self._rows(index), index, qualities[index])

    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]:
        return [packet for packets in parts for packet in packets]


class SlccPieces(Pieces):
    """The wavelet transform is done once, and each of its segments is a piece."""

    SETUP, PASS = 0.6, 0.65

    @cached_property
    def _transform(self) -> Any:
        return codec.host("slcc").Transform(self.image, self.header, self.threads, **self._options)

    @property
    def pieces(self) -> Sequence[Piece]:
        segments: Sequence[Piece] = self._transform.segments
        return segments

    @property
    def neighbours(self) -> int:
        finest = slcc.layout(self.header).grids[-1]
        return max(finest.segment * finest.period // self.header.zone_lines, 1)

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> list[Packet]:
        return list(self._transform.code(self.pieces[index], qualities))

    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]:
        return list(self._transform.assemble(parts))


def pieces(image: NDArray[Any], header: Header, ladder: Ladder, threads: int, **options: Any) -> Pieces:
    return (DctPieces if header.codec == "dct" else SlccPieces)(image, header, ladder, threads, **options)
