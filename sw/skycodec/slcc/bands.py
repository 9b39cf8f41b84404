"""The transform across bands, in place, as one list of lifting steps for predictions and rotations alike."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc.band_groups import GAIN_BITS, BandTransform, Group, sine

from ..runtime.jit import kernel

#: Pixels that go through all the steps at a time, so that a group stays in the first-level cache.
_RUN = 256
_HALF = 1 << (GAIN_BITS - 1)


class _Step(NamedTuple):
    """`sign` times the rounded sum of the (source, gain) terms is added to the target."""

    target: int
    sign: int
    terms: list[tuple[int, int]]


def _steps(group: Group) -> Iterator[_Step]:
    if group.rotated:
        for target, source, gain in group.terms:
            shear = _Step(target, -1, [(source, gain)])
            yield from (shear, _Step(source, 1, [(target, sine(gain))]), shear)
    else:
        # The last band first, while those before it are still whole.
        for target, terms in groupby(reversed(group.terms), attrgetter("target")):
            yield _Step(target, -1, [(term.source, term.gain) for term in terms])


def program(transform: BandTransform, bands: Sequence[int], *, inverse: bool) -> NDArray[np.int32]:
    """Rows of (target, source, gain, sign) for planes that hold `bands`. Sign 0 says that the sum goes on."""
    places = {band: place for place, band in enumerate(bands)}
    steps = [(first, step) for first, group in transform.placed() for step in _steps(group)]
    rows = []
    for first, (target, sign, terms) in reversed(steps) if inverse else steps:
        if first + target in places:
            rows += [[places[first + target], places[first + source], gain, 0] for source, gain in terms]
            rows[-1][3] = -sign if inverse else sign
    return np.array(rows, np.int32).reshape(-1, 4)


@kernel
def lift(planes: Any, rows: int, left: int, right: int, steps: Any) -> None:
    """Run a `program` on some columns of the first rows of (bands, rows, stride) planes."""
    sums = np.full(_RUN, _HALF, np.int64)
    for y in range(rows):
        for start in range(left, right, _RUN):
            count = min(_RUN, right - start)
            for step in range(len(steps)):
                target, source = planes[steps[step, 0], y, start:], planes[steps[step, 1], y, start:]
                gain, sign = steps[step, 2], steps[step, 3]
                if sign == 0:
                    for x in range(count):
                        sums[x] += gain * source[x]
                elif step and steps[step - 1, 3] == 0:
                    for x in range(count):
                        target[x] += sign * ((sums[x] + gain * source[x]) >> GAIN_BITS)
                        sums[x] = _HALF
                else:
                    for x in range(count):
                        target[x] += sign * ((gain * source[x] + _HALF) >> GAIN_BITS)
