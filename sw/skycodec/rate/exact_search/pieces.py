"""A frame as pieces that are coded apart, so that a search recodes only those whose step it changed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct import parameters as dct
from skycodec_model.header import Header, Packet, is_layer2
from skycodec_model.slcc import parameters as slcc
from skycodec_model.slcc import steps

from ... import codec
from ...dct.blocks import Workspace
from ...dct.encoder import encode_zone
from ...runtime.threads import thread_map
from ...slcc.chains import encoder as chains
from ...slcc.encoder import Segment, Transform
from ...slcc.packetiser import Written
from ...stream.bulk import Batch, Coded
from ...stream.container import packet_bytes
from ..ladder import Ladder
from . import histograms
from .estimate import Census

#: A search takes a frame that has this share of its target, once its work is spent.
LEAST_SHARE = 0.97
#: One rung for each zone.
Rungs = tuple[int, ...]
#: A piece's number, and the rungs of its zones.
Key = tuple[int, Rungs]
#: Fewer samples than this are coded before a thread has started.
_THREAD_WORTHY = 2**17
#: Whatever its size, a frame costs as much as coding the first of these many samples, and a search the second.
_FRAME_SAMPLES, _SEARCH_SAMPLES = 30_000, 70_000


class Piece(NamedTuple):
    """The zones whose qualities it reads, and its size."""

    zones: range
    samples: int


def layer1_bytes(packets: Sequence[Packet], header: Header | None = None) -> int:
    return sum(packet_bytes(packet, header) for packet in packets if not is_layer2(packet.kind))


class Pieces(ABC):
    """Codes pieces on demand and keeps them.

    `work` is what that has cost, in fixed-step encodes. It is counted, as the bytes depend on it.
    """

    #: In samples coded: what getting ready costs for each sample, and what a new matrix costs.
    SETUP, MATRIX = 0.25, 0
    #: The share of a fixed-step encode that is left to coding the pieces.
    PASS = 1.0
    #: The share of its target that a search tries for.
    GOOD_SHARE = 0.997
    #: In fixed-step encodes. Only a frame that does not fit yet may pass it, so it lies well below the 3 allowed.
    WORK = 2.15
    #: Each has `zones` and `samples`, as a `Piece` does.
    pieces: Sequence[Any]
    #: How many times larger the pieces are than what their histograms have counted.
    scale = 1.0

    def __init__(
        self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int, effort: float = 1.0
    ) -> None:
        """Each sample counts `effort` times."""
        self.image, self.header, self.ladder, self.threads = image, header, ladder, threads
        self.samples = header.width * header.height * header.bands
        whole = effort * self.samples + _FRAME_SAMPLES
        self.work = (self.SETUP * self.samples + _SEARCH_SAMPLES) / whole
        self.quality_cost = self.MATRIX * (1 + header.colour) / whole
        self._sample_cost = self.PASS * effort / whole
        self._qualities: dict[int, codec.Quality] = {}
        self._trials: dict[Rungs, tuple[list[Any], list[int]]] = {}
        self._coded: dict[Key, tuple[Any, int]] = {}

    @property
    def coder(self) -> tuple[str, str]:
        """The key of its prices."""
        return self.header.codec, self.header.profile

    @property
    def neighbours(self) -> int:
        """Changing this many neighbouring zones costs little more than changing one."""
        return 1

    @abstractmethod
    def census(self, whole: bool = False) -> Census: ...

    @abstractmethod
    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> tuple[Any, int]:
        """A piece's packets, in the codec's own form, and the bytes of those in layer 1."""

    @abstractmethod
    def _assemble(self, parts: list[Any]) -> Iterable[Packet]: ...

    def _samples(self) -> NDArray[np.int64]:
        return np.array([piece.samples for piece in self.pieces])

    def cost_of(self, samples: int) -> float:
        """What coding so many samples adds to `work`."""
        return samples * self._sample_cost

    @property
    def least_cost(self) -> float:
        """What the smallest correction adds to `work`."""
        return self.quality_cost + self.cost_of(self.samples)

    def qualities(self, rungs: Rungs) -> list[codec.Quality]:
        for rung in set(rungs).difference(self._qualities):
            self._qualities[rung] = self.ladder.quality(rung)
            self.work += self.quality_cost
        return [self._qualities[rung] for rung in rungs]

    def _trial(self, rungs: Rungs) -> tuple[list[Any], list[int]]:
        """Each piece's packets and size."""
        if rungs not in self._trials:
            keys = list(enumerate([rungs[piece.zones.start : piece.zones.stop] for piece in self.pieces]))
            missing = [key for key in keys if key not in self._coded]
            samples = sum([self.pieces[index].samples for index, _ in missing])
            self.work += self.cost_of(samples)
            qualities, threads = self.qualities(rungs), self.threads if samples > _THREAD_WORTHY else 1
            coded = thread_map(lambda key: self._code(key[0], qualities), missing, threads)
            self._coded.update(zip(missing, coded, strict=True))
            parts = [self._coded[key] for key in keys]
            self._trials[rungs] = [packets for packets, _ in parts], [size for _, size in parts]
        return self._trials[rungs]

    def sizes(self, rungs: Rungs) -> list[int]:
        """The bytes of each piece's packets of layer 1."""
        return self._trial(rungs)[1]

    def size(self, rungs: Rungs) -> int:
        return sum(self.sizes(rungs))

    def packets(self, rungs: Rungs) -> Iterable[Packet]:
        return self._assemble(self._trial(rungs)[0])


class DctPieces(Pieces):
    """Each zone is a piece. Its cost grows with the rate, while that of the search does not."""

    MATRIX = 25_000

    def __init__(self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int, bpp: float) -> None:
        effort = 0.8 + 0.4 * min(bpp / header.bands, 4)  # 1 at half a bit per sample.
        super().__init__(image, header, ladder, threads, effort)
        self._rows = [image[top : top + header.zone_lines] for top in range(0, len(image), header.zone_lines)]
        self.pieces = [Piece(range(zone, zone + 1), rows.size) for zone, rows in enumerate(self._rows)]
        self._layout, self._space = dct.layout(header), Workspace()

    @property
    def least_cost(self) -> float:
        return self.quality_cost + self.cost_of(self.pieces[0].samples)

    def census(self, whole: bool = False) -> Census:
        counts = histograms.of_blocks(self.image, self.header, self.ladder.pair, whole)
        return Census(counts, self._samples(), np.array([float(histograms.LOWEST)] * len(counts)))

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> tuple[list[Packet], int]:
        packets = encode_zone(self._rows[index], index, qualities[index], self._layout, self._space)
        return packets, layer1_bytes(packets, self.header)

    def _assemble(self, parts: list[list[Packet]]) -> list[Packet]:
        return [packet for packets in parts for packet in packets]


class SlccPieces(Pieces):
    """The wavelet transform is done once, and each run of its segments is a piece."""

    SETUP, PASS = 0.6, 0.65
    pieces: Sequence[Segment]

    def __init__(
        self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int, **options: Any
    ) -> None:
        super().__init__(image, header, ladder, threads)
        self._transform = Transform(image, header, threads, **options)
        self.pieces = self._transform.segments

    @property
    def neighbours(self) -> int:
        return len(self.pieces[0].zones)

    def census(self, whole: bool = False) -> Census:
        shape, origin = slcc.layout(self.header), self.ladder.quality(0)
        units = [
            [-(origin + offset) / steps.OCTAVE for offset in shape.offsets(segment.band, segment.grid)]
            for segment in self._transform.segments
        ]
        counts = histograms.of_segments(self._transform, units, whole)
        return Census(counts, self._samples(), np.array([levels[0] for levels in units]))

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> tuple[list[Written], int]:
        layers = self._transform.code(self.pieces[index], qualities)
        return layers, len(layers[0].data) + self.header.framing_bytes * len(layers[0].cuts)

    def _assemble(self, parts: list[list[Written]]) -> Coded:
        return self._transform.assemble(parts)


class ChainPieces(Pieces):
    """The same for a frame of chains, whose segments hold all its bands and resolutions."""

    SETUP, PASS, WORK = 0.45, 0.62, 2.7
    pieces: Sequence[chains.Piece]

    def __init__(
        self, image: NDArray[Any], header: Header, ladder: Ladder, threads: int, **options: Any
    ) -> None:
        super().__init__(image, header, ladder, threads)
        self._transform = chains.Transform(image, header, threads, **options)
        self.pieces = self._transform.pieces

    @property
    def coder(self) -> tuple[str, str]:
        return "slcc", "chains"

    @property
    def neighbours(self) -> int:
        return len(self.pieces[0].zones)

    def census(self, whole: bool = False) -> Census:
        shape, origin = slcc.layout(self.header), self.ladder.quality(0)
        counts = histograms.empty(len(self.pieces))
        for band in range(shape.bands):
            for grid in shape.grids:
                track = self._transform.track(band, grid.resolution)
                if not grid.resolution:  # LL is predicted from its neighbours.
                    track = np.diff(track, axis=2, prepend=track[:, :, :1])
                units = [-(origin + offset) / steps.OCTAVE for offset in shape.offsets(band, grid)]
                for index, piece in enumerate(self.pieces):
                    histograms.add_stripes(
                        counts, index, track, grid, piece.stripes[grid.resolution], units, whole
                    )
        return Census(counts, self._samples(), np.full(len(counts), self.ladder.finest / steps.OCTAVE))

    def _code(self, index: int, qualities: Sequence[codec.Quality]) -> tuple[list[Batch], int]:
        batches, bits = self._transform.code(self.pieces[index], qualities)
        return batches, int(bits.sum()) // 8

    def _assemble(self, parts: list[list[Batch]]) -> Coded:
        return chains.assemble(parts)


def pieces(
    image: NDArray[Any], header: Header, ladder: Ladder, threads: int, bpp: float = 1.0, **options: Any
) -> Pieces:
    """The pieces of a frame that will be coded at about `bpp`."""
    if header.codec == "dct":
        return DctPieces(image, header, ladder, threads, bpp, **options)
    return (ChainPieces if slcc.layout(header).chained else SlccPieces)(
        image, header, ladder, threads, **options
    )
