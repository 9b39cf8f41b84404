"""A transform across bands, as a frame's parameters store it (docs/bands.md). This imports no array library.

The bands are cut into groups of neighbours. Within a group, bands are either predicted from earlier ones, which
suits lossless coding, or rotated in pairs, which leaves the quantiser's error as large as it was.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..errors import Error

MAX_GROUP = 32
#: Fraction bits of a gain.
GAIN_BITS = 12
#: The magnitudes of the gains that predict one band sum to this at most.
MAX_GAIN_SUM = 7 << GAIN_BITS
#: The largest gain of a rotation, which then turns by 53 degrees.
MAX_TANGENT = 1 << (GAIN_BITS - 1)
MAX_TERMS_PER_BAND = 16
#: Under these limits a plane is at most this many bits wider than the samples.
GROWTH_BITS = 3

_GROUP = struct.Struct("<BBH")
_TERM = struct.Struct("<BBh")


class Term(NamedTuple):
    """Two bands, counted from their group's first, and a gain.

    In a prediction, `source` times the gain is taken from `target`. In a rotation of the two, the gain is the
    tangent of half the angle.
    """

    target: int
    source: int
    gain: int


class Group(NamedTuple):
    size: int
    rotated: bool
    terms: tuple[Term, ...]


class BandTransform(NamedTuple):
    """Groups that cover a frame's bands in order. With no groups, the bands are coded as they are."""

    groups: tuple[Group, ...] = ()

    def placed(self) -> Iterator[tuple[int, Group]]:
        """Each group after the number of its first band."""
        first = 0
        for group in self.groups:
            yield first, group
            first += group.size

    def needed(self, components: Iterable[int]) -> list[int]:
        """The coded bands from which these bands of the picture are made, in order."""
        bands = set(components)
        for first, group in self.placed():
            if group.rotated:
                mixed = {first + band for term in group.terms for band in (term.target, term.source)}
                bands |= mixed if bands & mixed else set()
                continue
            for term in reversed(group.terms):
                if first + term.target in bands:
                    bands.add(first + term.source)
        return sorted(bands)

    def pack(self) -> bytes:
        """A word for each group, and after it a word for each of its terms."""
        return b"".join(
            _GROUP.pack(size, rotated, len(terms)) + b"".join(_TERM.pack(*term) for term in terms)
            for size, rotated, terms in self.groups
        )


def sine(tangent: int) -> int:
    """The gain of a rotation's middle step: 2t / (1 + t^2), rounded."""
    one = 1 << (2 * GAIN_BITS)
    denominator = one + tangent * tangent
    return (4 * tangent * one + denominator) // (2 * denominator)


def _check(group: Group) -> None:
    if not 1 <= group.size <= MAX_GROUP or len(group.terms) > MAX_TERMS_PER_BAND * group.size:
        raise Error(f"a group cannot have {group.size} bands and {len(group.terms)} terms")
    sums: Counter[int] = Counter()
    latest = 0
    for target, source, gain in group.terms:
        if group.rotated:
            valid = source < target < group.size and abs(gain) <= MAX_TANGENT
        else:
            sums[target] += abs(gain)
            valid = source < target < group.size and target >= latest and sums[target] <= MAX_GAIN_SUM
            latest = target
        if not valid:
            raise Error(f"a group of {group.size} bands cannot have the term {(target, source, gain)}")


def unpack(data: bytes, bands: int) -> BandTransform:
    """The transform of a frame with this many bands."""
    groups, at = [], 0
    while at < len(data):
        size, kind, count = _GROUP.unpack_from(data, at)
        start, at = at + _GROUP.size, at + _GROUP.size + count * _TERM.size
        if kind > 1 or at > len(data):
            raise Error(f"a group of bands cannot be of kind {kind} and have {count} terms")
        groups.append(Group(size, bool(kind), tuple(map(Term._make, _TERM.iter_unpack(data[start:at])))))
        _check(groups[-1])
    if groups and (covered := sum(group.size for group in groups)) != bands:
        raise Error(f"the band transform is for {covered} bands, and the picture has {bands}")
    return BandTransform(tuple(groups))
