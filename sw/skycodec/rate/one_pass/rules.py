"""How a zone's quality is set: by the paper's rule, or by the integer controller for a rate or a link."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header
from skycodec_model.rate import settings
from skycodec_model.rate.controller import OCTAVE, RATE_BITS

from ...codec import Quality
from .. import ladder
from ..table import Table
from .link import Link, held_bytes
from .steering import Steering

#: Zone n is coded with the counts up to zone n - DELAY_ZONES, which a host has by then from either core.
DELAY_ZONES = 2
#: Section 3.3.3 of the paper: the factors on the rate that is looked up, and its limits.
PAPER_DOWN, PAPER_UP = 0.8, 1.24
PAPER_LEAST, PAPER_MOST = 0.5, 4.0
#: A host without the meter takes the neighbours of every line to differ by the samples' range over this.
_BLIND_CONTRAST = 512


@dataclass
class Frame:
    """A frame under way. Its `target` and `spent` bytes include the `reserved` ones."""

    header: Header
    reserved: int
    target: float
    spent: int = 0
    issued: int = 0


@dataclass
class Zone:
    """A zone whose quality is set. `level` is the logarithm of its step."""

    frame: Frame
    number: int
    activity: int | None = None
    level: float = 0.0
    #: Its bits by scale, where the coder tells them apart.
    bits: NDArray[np.int64] | None = None

    @property
    def lines_so_far(self) -> int:
        header = self.frame.header
        return min((self.number + 1) * header.zone_lines, header.height)

    @property
    def duration(self) -> float:
        """In frames."""
        header = self.frame.header
        return (self.lines_so_far - self.number * header.zone_lines) / header.height

    def through(self, link: Link, count: float) -> Link:
        """The link after this zone. The frame's other packets are taken to enter with its first zone."""
        header = self.frame.header
        held = held_bytes(header) if self.number + 1 < header.zones else 0
        return link.drained(self.duration).filled(count + (0 if self.number else self.frame.reserved), held)


class Rule(ABC):
    @abstractmethod
    def learn(self, zone: Zone, count: int) -> None: ...

    @abstractmethod
    def decide(self, zone: Zone, pending: Sequence[Zone]) -> Quality:
        """`pending` are the earlier zones whose counts are not known yet."""

    def revise(self, zone: Zone) -> None:  # noqa: B027
        """The newest zone's level has changed since it was decided."""


class PaperRule(Rule):
    """Look up a lower rate in the table while the frame so far is above its target, and else a higher one."""

    def __init__(self, table: Table | None, bpp: float) -> None:
        self._table, self._bpp, self.factor = table, bpp, 1.0

    def learn(self, zone: Zone, count: int) -> None:
        frame = zone.frame
        scaled = (frame.spent - frame.reserved) * frame.header.height / zone.lines_so_far
        factor = self.factor * (PAPER_DOWN if scaled + frame.reserved > frame.target else PAPER_UP)
        self.factor = min(max(factor, PAPER_LEAST), PAPER_MOST)

    def decide(self, zone: Zone, pending: Sequence[Zone]) -> Quality:
        header = zone.frame.header
        table = self._table or Table.shipped(header.bits)
        return ladder.matrices(header, table.lookup(header, self._bpp * self.factor))


@lru_cache(maxsize=4096)
def coded_lines(header: Header, zone: int) -> NDArray[np.int64]:
    return np.array(settings.coded_lines(header, zone), np.int64)


class RateRule(Rule):
    """The step at which the rest of the frame is forecast to take the bytes that are left."""

    def __init__(self, table: Table | None, buffer: int | None = None) -> None:
        self._table, self._buffer = table, buffer
        self.steering, self._decided = Steering(), 0

    def rate_and_buffer(self, frame: Frame) -> tuple[int, int | None]:
        """As a core's registers RATE and BUFFER would have them."""
        return settings.rate_register(
            8 * frame.target / (frame.header.width * frame.header.height)
        ), self._buffer

    def start(self, frame: Frame) -> None:
        rate, buffer = self.rate_and_buffer(frame)
        self.steering.start(settings.setting(frame.header, rate, frame.reserved, buffer))
        self._ladder = ladder.ladder(frame.header, self._table, rate / 2**RATE_BITS)

    def quality(self, level: int, header: Header) -> Quality:
        """A level is a step of the samples after their shift."""
        return self._ladder.quality(self._ladder.nearest((level / OCTAVE) + header.shift))

    def learn(self, zone: Zone, count: int) -> None:
        bits = zone.bits if zone.bits is not None else (8 * count * self.steering.shares()).astype(np.int64)
        self.steering.learn(bits)

    def decide(self, zone: Zone, pending: Sequence[Zone]) -> Quality:
        header, activity = zone.frame.header, zone.activity
        if not zone.number:
            self.start(zone.frame)
        if activity is None:
            activity = (
                (header.width // 2) * header.bands * 2 ** (header.bits - header.shift)
            ) // _BLIND_CONTRAST
        level = self.steering.decide(min(activity, 2**58), coded_lines(header, zone.number))
        self._decided += 1
        if self._table and zone.activity is None and self._decided <= DELAY_ZONES:
            # With neither an activity nor a count, the user's table is the best guess.
            pair = self._table.lookup(header, 8 * zone.frame.target / (header.width * header.height))
            self.steering.revise(level := round(OCTAVE * math.log2(ladder.mean_step(header, pair))))
        zone.level = (level / OCTAVE) + header.shift
        return self.quality(level, header)

    def revise(self, zone: Zone) -> None:
        self.steering.revise(round(OCTAVE * (zone.level - zone.frame.header.shift)))


class LinkRule(RateRule):
    """The same, at the link's rate, and with the part of its buffer that no open packet may need."""

    def __init__(self, table: Table | None, link: Link) -> None:
        super().__init__(table, link.size)

    def rate_and_buffer(self, frame: Frame) -> tuple[int, int | None]:
        header = frame.header
        assert self._buffer
        rate = int(min(8 * frame.target / (header.width * header.height), 2**12) * 2**RATE_BITS)
        return max(rate, 1), self._buffer - min(held_bytes(header), int(frame.target))
