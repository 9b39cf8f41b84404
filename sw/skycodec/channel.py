"""A simulated link, for trying what damage does to a stream. The same seed gives the same damage."""

import random
from collections.abc import Iterable, Iterator

import numpy as np

from skycodec_model.errors import Error

from .arguments import integer
from .stream import reader
from .stream.limits import DEFAULT_LIMITS

#: A reordered piece is overtaken by at most this many others.
MAX_DELAY = 8


def _chance(name: str, rate: float) -> float:
    if not 0 <= rate <= 1:
        raise Error(f"{name} must be from 0 to 1, not {rate!r}")
    return rate


def _events(rng: np.random.RandomState, trials: int, rate: float) -> list[int]:
    """Which of so many trials succeed, at a cost that follows the number of successes."""
    if _chance("a rate", rate) == 0:
        return []
    events, place = [], -1
    while (place := place + int(rng.geometric(rate))) < trials:
        events.append(place)
    return events


def flip_bits(data: bytes, rate: float, seed: int = 0) -> bytes:
    """Flip each bit with probability `rate`."""
    return _flipped(data, rate, np.random.RandomState(seed))


def _flipped(data: bytes, rate: float, rng: np.random.RandomState) -> bytes:
    damaged = bytearray(data)
    for bit in _events(rng, 8 * len(data), rate):
        damaged[bit // 8] ^= 1 << (bit % 8)
    return bytes(damaged)


def add_bursts(data: bytes, rate: float, seed: int = 0, *, length: int = 32) -> bytes:
    """Start a burst of `length` random bytes at each byte with probability `rate`."""
    rng, damaged, length = np.random.RandomState(seed), bytearray(data), integer("length", length, 1)
    for start in _events(rng, len(data), rate):
        damaged[start : start + length] = rng.bytes(min(length, len(data) - start))
    return bytes(damaged)


def split_packets(data: bytes) -> list[bytes]:
    """The packets of an undamaged stream, with their framing."""
    starts = [start for _, _, start in reader.read_packets(data, DEFAULT_LIMITS)]
    return [data[start:end] for start, end in zip(starts, [*starts[1:], len(data)], strict=False)]


def lose_packets(data: bytes, rate: float, seed: int = 0) -> bytes:
    """Drop each packet, FRAME and END too, with probability `rate`."""
    packets = split_packets(data)
    lost = set(_events(np.random.RandomState(seed), len(packets), rate))
    return b"".join(packet for index, packet in enumerate(packets) if index not in lost)


def radio_frames(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    """The same bytes, cut anew into pieces of `size`, without regard to packets. The last may be shorter."""
    size, rest = integer("the size of a radio frame", size, 1), b""
    for piece in pieces:
        rest += piece
        whole = len(rest) - len(rest) % size
        yield from (rest[start : start + size] for start in range(0, whole, size))
        rest = rest[whole:]
    if rest:
        yield rest


class Link:
    """Loses, repeats and delays packets or radio frames, and flips their bits, each with the given chance."""

    def __init__(
        self, loss: float = 0, repeat: float = 0, reorder: float = 0, bit_errors: float = 0, *, seed: int = 0
    ) -> None:
        self._loss, self._repeat = _chance("loss", loss), _chance("repeat", repeat)
        self._reorder, self._bit_errors = (
            _chance("reorder", reorder),
            _chance("the bit error rate", bit_errors),
        )
        self._rng = random.Random(integer("seed", seed, 0))
        self._bit_rng = np.random.RandomState(self._rng.getrandbits(32))
        #: How many pieces it has lost.
        self.lost = 0

    def carry(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """What comes out at the other end. Memory does not grow with the number of pieces."""
        held: list[tuple[int, bytes]] = []
        for place, piece in enumerate(pieces):
            copies = 1 + (self._rng.random() < self._repeat)
            if self._rng.random() < self._loss:
                copies, self.lost = 0, self.lost + 1
            for _ in range(copies):
                delay = self._rng.randint(1, MAX_DELAY) if self._rng.random() < self._reorder else 0
                held.insert(0, (place + delay, _flipped(piece, self._bit_errors, self._bit_rng)))
            yield from (data for due, data in held if due == place)
            held = [(due, data) for due, data in held if due > place]
        yield from (data for _, data in sorted(held))
