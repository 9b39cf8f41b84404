"""Rate control with the whole frame at hand: `rate_control="exact"`, and a target PSNR.

The frame is coded at an estimated step and then corrected, and only what a trial changes is coded again. For a
PSNR, and for a size that the estimate fails to reach, the search goes on blindly: it moves more and more zones
by a small stride, and last a single zone by less.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import Header, Packet
from skycodec_model.slcc import parameters as slcc

from ... import codec
from ...stream import container
from ..excerpt import scattered
from ..ladder import ladder
from ..solver import Solver
from ..table import TableLike
from .corrections import SPREAD
from .goals import Goal, PsnrGoal, SizeGoal
from .pieces import Pieces, Rungs, pieces
from .streamed import Pass, StreamedPieces

#: The check of its pixels that a lossless frame has from version 2 on.
_SIGNATURE_BYTES = 4
#: Lossless coding takes about the bytes of a step of 1. It is not tried beyond this many octaves from there.
_LOSSLESS_LEVEL = 0.6


class Choice(NamedTuple):
    """A coded frame: its header, each zone's quality, and the data packets."""

    header: Header
    qualities: list[codec.Quality]
    packets: Iterable[Packet]


def _follow(goal: Goal, path: Callable[[int], Rungs], solver: Solver) -> None:
    while solver.open and not goal.reached:
        solver.step(lambda position: goal.error(path(position)))


def _search(goal: Goal) -> None:
    frame, scale, zones = goal.frame, goal.frame.ladder, goal.frame.header.zones
    if (base := goal.begin()) is None:
        return
    slope = goal.fall() / scale.per_octave
    need = goal.error(base) / slope
    if goal.reached:
        return
    # A stride of three times the need leaves two zones in three as they are.
    stride = min(max(round(3 * abs(need)), 2), round(SPREAD * scale.per_octave))
    groups = (scattered(-(-zones // frame.neighbours)) * frame.neighbours).tolist()
    order = [zone for first in groups for zone in range(first, min(first + frame.neighbours, zones))]
    turns = sorted(range(zones), key=order.__getitem__)

    def mixed(position: int) -> Rungs:
        """From one position to the next, one zone becomes a stride coarser."""
        whole, moved = divmod(position, zones)
        moves = (stride * (whole + (turn < moved)) for turn in turns)
        return tuple(scale.clamp(rung + move) for rung, move in zip(base, moves, strict=True))

    first = (scale.finest - max(base)) // stride * zones
    last = -((min(base) - scale.coarsest) // stride) * zones
    solver = Solver(first, last, 0, slope * stride / zones)
    _follow(goal, mixed, solver)
    if goal.reached or not solver.bracketed:
        return
    fine, zone = mixed(solver.above), order[solver.above % zones]
    high, low = solver.errors[solver.above], solver.errors[solver.below]
    if gap := mixed(solver.below)[zone] - fine[zone]:
        solver = Solver(1, gap - 1, gap * high / (high - low), (high - low) / gap)
        _follow(goal, lambda more: (*fine[:zone], fine[zone] + more, *fine[zone + 1 :]), solver)


def _lossless(frame: Pieces, room: float, refit: Callable[[Header], Header] | None) -> Choice | None:
    """The frame in lossless mode, if it takes at most `room` bytes."""
    header = frame.header
    twin = replace(header, parameters=bytes([slcc.MODES.index("lossless")]) + header.parameters[1:])
    if refit:
        twin = refit(twin)
        room -= container.overhead(twin) - container.overhead(header)
    qualities = [slcc.quality(twin, None)] * twin.zones
    coded = codec.zoned(header.codec).encode(frame.image, twin, qualities, frame.threads)
    frame.work += 1
    size = sum(len(batch.data) + header.framing_bytes * len(batch.table) for batch in coded.batches)
    size += _SIGNATURE_BYTES * (header.version > 1)
    return Choice(twin, qualities, coded) if size <= room else None


def choose(
    image: NDArray[Any],
    header: Header,
    *,
    max_bytes: int | None = None,
    reserved: int = 0,
    psnr: float | None = None,
    table: TableLike | None = None,
    threads: int = 1,
    keep_header: bool = False,
    refit: Callable[[Header], Header] | None = None,
    **options: Any,
) -> Choice:
    """Code an (H, W, C) frame to a size or to a PSNR.

    `max_bytes` is for all of layer 1, of which `reserved` bytes are not data packets. Unless `keep_header` is
    set, lossy `slcc` turns lossless where that fits the size, or is the smaller way to reach the PSNR.
    `refit` then gives the lossless header its own transform across bands.
    """
    bpp = None if max_bytes is None else 8 * max_bytes / (header.width * header.height)
    frame = pieces(image, header, ladder(header, table, bpp), threads, bpp or 1.0, **options)
    # Only lossy `slcc` in profile `tuned` needs the other mode: its fraction bits make exactness dearer.
    switch = not keep_header and codec.of(header).traits.layered and slcc.layout(header).fraction > 0
    goal: Goal
    if max_bytes is not None and psnr is None:
        goal = SizeGoal(frame, max_bytes, reserved)
        if switch and goal.may_be_lossless() and (lossless := _lossless(frame, max_bytes - reserved, refit)):
            return lossless
        _search(goal)
    elif psnr is not None and max_bytes is None:
        goal = PsnrGoal(frame, psnr)
        _search(goal)
        level = min(goal.best or [frame.ladder.finest]) / frame.ladder.per_octave - header.shift
        if (
            switch
            and level <= _LOSSLESS_LEVEL
            and (lossless := _lossless(frame, goal.best_size or math.inf, refit))
        ):
            return lossless
    else:
        raise Error("give either max_bytes or psnr")
    if goal.best is None:
        raise goal.refusal()
    return Choice(header, frame.qualities(goal.best), frame.packets(goal.best))


def exact(
    image: NDArray[Any], header: Header, **arguments: Any
) -> tuple[list[codec.Quality], Iterable[Packet]]:
    """The qualities and packets of `choose`, for a header that must stay as it is."""
    return choose(image, header, keep_header=True, **arguments)[1:]


def in_passes(
    excerpt: NDArray[Any],
    header: Header,
    code: Pass,
    *,
    max_bytes: int,
    reserved: int = 0,
    table: TableLike | None = None,
    threads: int = 1,
) -> Any:
    """The same search for a frame that is too large to hold, given rows from all over it. Returns what `code` gave
    for the best qualities."""
    bpp = 8 * max_bytes / (header.width * header.height)
    sample = pieces(excerpt, replace(header, height=len(excerpt)), ladder(header, table, bpp), threads, bpp)
    goal = SizeGoal(StreamedPieces(sample, header, code), max_bytes, reserved)
    _search(goal)
    if goal.best is None:
        raise goal.refusal()
    (result,) = goal.frame.packets(goal.best)
    return result
