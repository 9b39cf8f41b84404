"""A simulated link, for trying what damage does to a stream. The same seed gives the same damage."""

import numpy as np

from skycodec_model.errors import Error

from .arguments import integer
from .stream import reader
from .stream.limits import DEFAULT_LIMITS


def _events(rng: np.random.RandomState, trials: int, rate: float) -> list[int]:
    """Which of so many trials succeed, at a cost that follows the number of successes."""
    if not 0 <= rate <= 1:
        raise Error(f"a rate must be from 0 to 1, not {rate!r}")
    if rate == 0:
        return []
    events, place = [], -1
    while (place := place + int(rng.geometric(rate))) < trials:
        events.append(place)
    return events


def flip_bits(data: bytes, rate: float, seed: int = 0) -> bytes:
    """Flip each bit with probability `rate`."""
    damaged = bytearray(data)
    for bit in _events(np.random.RandomState(seed), 8 * len(data), rate):
        damaged[bit // 8] ^= 1 << bit % 8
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
