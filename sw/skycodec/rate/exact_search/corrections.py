"""From a coded frame that missed its size to the next trial, by an estimate that the trial has set right."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import compress
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.slcc import parameters as slcc
from skycodec_model.slcc.steps import OCTAVE, TURNS

from ...runtime.jit import kernel
from .estimate import Array, Estimate
from .pieces import DctPieces, Pieces, Rungs, SlccPieces

#: The search makes some zones at most this many octaves coarser than others, which costs under 0.02 dB.
SPREAD = 1 / 8
#: Zones of `dct` go this many octaves past the step that would suit all: usually, and at most. They go further
#: by _HASTE for each fixed-step encode that another zone would take beyond the work that is left.
_USUAL_MOVE, _LARGEST_MOVE, _HASTE = 1 / 16, 1 / 4, 0.35
#: No zone goes further than this from the step that would suit all.
_REACH = 3 / 8
#: The end of a frame is coded again alone only if its size need not change by more than this share.
_TAIL_CHANGE = 0.06
_SPAN = round(SPREAD * OCTAVE) + 1
#: In profile `tuned`, each track pays this for a change of step.
_CHANGE_BYTES = 1.5
_TURNS = np.array(TURNS)


class Corrector(ABC):
    """Call `learn` with a trial, then `prepare` and `propose`."""

    def __init__(self, frame: Pieces, guide: Estimate) -> None:
        self._frame, self._guide = frame, guide
        #: By piece, its real size over its estimate.
        self.factors = np.full(len(frame.pieces), frame.scale)
        #: The last trial, and those before it.
        self._rungs: Rungs = ()
        self._earlier: list[Rungs] = []

    def learn(self, rungs: Rungs) -> None:
        if rungs != self._rungs:
            self._earlier += [self._rungs] if self._rungs else []
            self._rungs, self.factors = rungs, self._frame.sizes(rungs) / self.expected(rungs)

    @abstractmethod
    def expected(self, rungs: Rungs) -> Array:
        """The estimate of each piece."""

    @abstractmethod
    def prepare(self, aim: float, work: float) -> tuple[int, float]:
        """Choose what to code again, if possible within `work`, and return its bytes and its cost."""

    @abstractmethod
    def propose(self, aim: float) -> Rungs:
        """Rungs whose packets should take `aim` bytes."""


class DctCorrector(Corrector):
    """Gives a few zones one new step, as the matrices for a step cost as much as a small zone."""

    _zones: list[int]

    def expected(self, rungs: Rungs) -> Array:
        return self._guide.each_at(np.array(rungs) / self._frame.ladder.per_octave)

    def prepare(self, aim: float, work: float) -> tuple[int, float]:
        frame, rungs, sizes = self._frame, self._rungs, self._frame.sizes(self._rungs)
        total, per_octave = sum(sizes), frame.ladder.per_octave
        common, sign = per_octave * self._guide.level(aim, self.factors), 1 if total > aim else -1
        # In bytes times rungs. A zone whose step leans the wrong way has further to go, and is taken first.
        needed = sign * sum(size * (common - rung) for size, rung in zip(sizes, rungs, strict=True))
        recoded, leaning, cost, self._zones = 0, 0.0, frame.quality_cost, []
        for zone in sorted(range(len(rungs)), key=lambda zone: (sign * rungs[zone], -sizes[zone])):
            more = frame.cost_of(frame.pieces[zone].samples)
            move = min(_USUAL_MOVE + _HASTE * max(cost + more - work, 0), _LARGEST_MOVE)
            if recoded and leaning + recoded * move * per_octave >= needed:
                break
            self._zones.append(zone)
            recoded, cost = recoded + sizes[zone], cost + more
            leaning += sign * sizes[zone] * (common - rungs[zone])
        return recoded, cost

    def propose(self, aim: float) -> Rungs:
        sizes, weights, rungs = self._frame.sizes(self._rungs), np.zeros(len(self._rungs)), list(self._rungs)
        left = aim - sum(sizes)
        for zone in self._zones:
            weights[zone], left = self.factors[zone], left + sizes[zone]
        level, common = self._guide.level(left, weights), self._guide.level(aim, self.factors)
        rung = self._frame.ladder.nearest(min(max(level, common - _REACH), common + _REACH))
        for zone in self._zones:
            rungs[zone] = rung
        return tuple(rungs)


@kernel
def _share_out(
    segments: Any, lines: int, height: int, grain: int, curves: Any, rungs: Any, by_zone: Any, by_piece: Any
) -> None:
    """Add up the bytes of every block: by zone at its rung and those above, and by piece at the rungs.

    `curves` has each piece's bytes at every 2 ** grain rungs, from rung 0. A block has its area's share.
    """
    for piece in range(len(segments)):
        first, stop, width, rows, block_width, block_height, due, period = segments[piece]
        area = width * (min(stop * block_height, rows) - first * block_height)
        for stripe in range(first, stop):
            zone = min(due + stripe * period, height - 1) // lines
            tall = min(block_height, rows - stripe * block_height) / area
            for column in range(-(-width // block_width)):
                share = tall * min(block_width, width - column * block_width)
                rung = rungs[zone] + (_TURNS[(column + 5 * stripe) % OCTAVE] & ((1 << grain) - 1))
                by_piece[piece] += share * curves[piece, rung >> grain]
                for more in range(by_zone.shape[1]):
                    by_zone[zone, more] += share * curves[piece, (rung + more) >> grain]


@kernel
def _fill(sizes: Any, aim: float, patchy: bool, places: Any) -> None:
    """Choose a column for each zone: the first that fits for all, then earlier ones while there is room.

    Unless `patchy`, the first zone without room ends it.
    """
    start = 0
    while start < sizes.shape[1] - 1 and sizes[:, start].sum() > aim:
        start += 1
    places[:], room = start, aim - sizes[:, start].sum()
    for place in range(start, max(start - _SPAN + 1, 0), -1):
        for zone in range(len(sizes)):
            more = sizes[zone, place - 1] - sizes[zone, place]
            if places[zone] == place and more <= room:
                places[zone], room = place - 1, room - more
            elif not patchy:
                return
        if room < aim / 2000:
            break


class SlccCorrector(Corrector):
    """Codes the frame again. In profile `paper` a block keeps its step for an octave and then jumps, which in
    a small frame can be several percent, so the size is worked out block by block."""

    @cached_property
    def _segments(self) -> NDArray[np.int64]:
        pieces: Any = self._frame.pieces
        return np.array([
            (s.stripes.start, s.stripes.stop, g.width, g.height, g.block_width, g.block_height, g.first_due, g.period)
            for s in pieces for g in [s.grid]
        ])  # fmt: skip

    def _around(self, rungs: Rungs, span: int, factors: Array | None) -> tuple[Array, Array]:
        """Bytes by zone at its rung and the next, `span` in all, and by piece at the rungs."""
        header = self._frame.header
        grain = 0 if slcc.layout(header).tuned else OCTAVE.bit_length() - 1
        low, high = min(rungs) >> grain, ((max(rungs) + span) >> grain) + 2
        curves = self._guide.curves(np.arange(low, high) * (2**grain / OCTAVE))
        if factors is not None:
            curves *= factors[:, None]
        by_zone, by_piece = np.zeros((header.zones, span)), np.zeros(len(curves))
        offsets = np.array(rungs) - (low << grain)
        _share_out(
            self._segments, header.zone_lines, header.height, grain, curves, offsets, by_zone, by_piece
        )
        return by_zone, by_piece

    def expected(self, rungs: Rungs) -> Array:
        return self._around(rungs, 0, None)[1]

    def prepare(self, aim: float, work: float) -> tuple[int, float]:
        return self._frame.size(self._rungs), self._frame.cost_of(self._frame.samples)

    def _between(self, aim: float) -> Rungs | None:
        """Part of the last trial and part of a close one on the other side of the aim, if there is one.

        At steps of a few units, many coefficients are equal and the size has cliffs that the estimate smooths.
        """
        last = self._rungs
        for other in reversed(self._earlier):
            here, there = self._frame.size(last) - aim, self._frame.size(other) - aim
            if here * there < 0 and max(abs(a - b) for a, b in zip(last, other, strict=True)) < _SPAN // 2:
                count = round(len(last) * here / (here - there))
                return other[:count] + last[count:] if 0 < count < len(last) else None
        return None

    def propose(self, aim: float) -> Rungs:
        scale, zones, tuned = self._frame.ladder, len(self._rungs), self._frame.header.profile == "tuned"
        if tuned and len(set(self._rungs)) == 1:
            aim -= _CHANGE_BYTES * len(self.factors)
        if tuned and (mixed := self._between(aim)):
            return mixed
        first = scale.nearest(self._guide.level(aim, self.factors)) - 2 * _SPAN
        sizes, places = self._around((first,) * zones, 3 * _SPAN, self.factors)[0], np.empty(zones, np.int64)
        _fill(sizes, float(aim), not tuned, places)
        clamped = {place: scale.clamp(first + place) for place in set(places.tolist())}
        return tuple(clamped[place] for place in places.tolist())


class TailCorrector(Corrector):
    """Moves the step of the whole frame, or of its last pieces if the miss is small. A step between two rungs
    is the finer one in the upper zones and the coarser in the lower."""

    #: The first zone that moves, and the share of each piece's zones that do.
    _first: int
    _shares: Array

    def _levels(self, rungs: Rungs) -> Array:
        means = [fmean(rungs[piece.zones.start : piece.zones.stop]) for piece in self._frame.pieces]
        return np.array(means) / self._frame.ladder.per_octave

    def expected(self, rungs: Rungs) -> Array:
        return self._guide.each_at(self._levels(rungs))

    def prepare(self, aim: float, work: float) -> tuple[int, float]:
        frame, sizes = self._frame, np.array(self._frame.sizes(self._rungs))
        ends = {piece.zones.stop for piece in frame.pieces} - {len(self._rungs)}
        for first in sorted({0, *ends}, reverse=True):
            # A piece's first zone may be the last of the piece before, and then stays.
            shares = [max(p.zones.stop - max(p.zones.start, first), 0) / len(p.zones) for p in frame.pieces]
            if _TAIL_CHANGE * (sizes @ shares) >= abs(sizes.sum() - aim):
                break
        self._first, self._shares = first, np.array(shares)
        moving = self._shares > 0
        samples = sum(piece.samples for piece in compress(frame.pieces, moving))
        return int(sizes[moving].sum()), frame.cost_of(samples)

    def propose(self, aim: float) -> Rungs:
        scale, rungs, weights = self._frame.ladder, self._rungs, self.factors * self._shares
        before = float(weights @ self.expected(rungs))
        wanted = before + aim - self._frame.size(rungs)
        move = self._guide.level(wanted, weights) - self._guide.level(before, weights)
        tail = rungs[self._first :]
        finer, coarser = divmod(round(sum(tail) + (move * scale.per_octave * len(tail))), len(tail))
        moved = (scale.clamp(finer),) * (len(tail) - coarser) + (scale.clamp(finer + 1),) * coarser
        return rungs[: self._first] + moved


def corrector(frame: Pieces, guide: Estimate) -> Corrector:
    kinds: dict[type[Pieces], type[Corrector]] = {DctPieces: DctCorrector, SlccPieces: SlccCorrector}
    return kinds.get(type(frame), TailCorrector)(frame, guide)
