"""Rate control with the whole frame at hand: `rate_control="exact"`, and a target PSNR.

The search goes from coarse to fine: estimates from a sample, the whole frame at one step, some zones at a
slightly different step, and last a single zone. Each stage recodes less than the one before.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import Header, Packet
from skycodec_model.slcc import parameters as slcc

from ..codec import Quality
from .goals import Goal, PsnrGoal, SizeGoal
from .ladder import ladder
from .pieces import Rungs, pieces, scattered
from .solver import Solver
from .table import TableLike

#: The steps of a frame's zones differ by at most this many octaves, which costs under 0.01 dB.
SPREAD = 1 / 8
#: Lossless coding takes about the bytes of a step of 1, or of 2 in colour. Beyond this it is not tried.
_LOSSLESS_STEP = 2.5


def _follow(
    goal: Goal, path: Callable[[int], Rungs], first: int, last: int, guess: float, slope: float
) -> Solver:
    solver = Solver(lambda position: goal.error(path(position)), first, last, guess, slope)
    while solver.open and not goal.reached:
        solver.step()
    return solver


def _search(goal: Goal, base: int, slope: float) -> None:
    frame, scale, zones = goal.frame, goal.frame.ladder, goal.frame.header.zones
    need = goal.error((base,) * zones) / slope
    if goal.reached:
        return
    # A stride of three times the need leaves two zones in three as they are.
    stride = min(max(round(3 * abs(need)), 2), round(SPREAD * scale.per_octave))
    groups = scattered(-(-zones // frame.neighbours)) * frame.neighbours
    order = [zone for first in groups for zone in range(first, min(first + frame.neighbours, zones))]
    turns = sorted(range(zones), key=order.__getitem__)

    def mixed(position: int) -> Rungs:
        """From one position to the next, one zone becomes a stride coarser."""
        whole, moved = divmod(position, zones)
        fine, coarse = (scale.clamp(base + stride * (whole + more)) for more in (0, 1))
        return tuple(coarse if turn < moved else fine for turn in turns)

    first, last = (scale.finest - base) // stride * zones, -((base - scale.coarsest) // stride) * zones
    solver = _follow(goal, mixed, first, last, 0, slope * stride / zones)
    if goal.reached or not solver.bracketed:
        return
    fine, zone = mixed(solver.above), order[solver.above % zones]
    high, low = solver.errors[solver.above], solver.errors[solver.below]
    gap = mixed(solver.below)[zone] - fine[zone]
    if gap > 1:
        _follow(
            goal,
            lambda more: (*fine[:zone], fine[zone] + more, *fine[zone + 1 :]),
            1,
            gap - 1,
            gap * high / (high - low),
            (high - low) / gap,
        )


def _lossless_twin(header: Header) -> Header | None:
    """The same header in lossless mode, if that mode can be smaller than the header's own finest step."""
    if header.codec != "slcc" or not slcc.layout(header).fraction:
        return None
    return replace(header, parameters=bytes([slcc.MODES.index("lossless")]) + header.parameters[1:])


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
    **options: Any,
) -> tuple[Header, list[Quality], list[Packet]]:
    """Code an (H, W, C) frame to a size or a PSNR: its header, each zone's quality and the data packets.

    `max_bytes` is for all of layer 1, of which `reserved` bytes are not data packets. Unless `keep_header` is
    set, lossy `slcc` turns lossless where that fits the size, or is the smaller way to reach the PSNR.
    """
    if (max_bytes is None) == (psnr is None):
        raise Error("give either a size or a psnr")
    bpp = max_bytes and 8 * max_bytes / (header.width * header.height)
    frame = pieces(image, header, ladder(header, table, bpp), threads, **options)
    goal = SizeGoal(frame, max_bytes or 0, reserved) if psnr is None else PsnrGoal(frame, psnr)
    rung, slope = goal.first_guess()
    # A size that fits needs no lossy frame to be compared with.
    if psnr is not None:
        _search(goal, rung, slope)
        rung = min(goal.best or [frame.ladder.finest])
    twin = None if keep_header else _lossless_twin(header)
    if twin and 2 ** (rung / frame.ladder.per_octave - header.shift) <= _LOSSLESS_STEP:
        if packets := goal.prefers(pieces(image, twin, ladder(twin), threads)):
            return twin, [0] * header.zones, packets
    if psnr is None:
        _search(goal, rung, slope)
    if goal.best is None:
        raise goal.refusal()
    return header, frame.qualities(goal.best), frame.packets(goal.best)


def exact(image: NDArray[Any], header: Header, **arguments: Any) -> tuple[list[Quality], list[Packet]]:
    """The qualities and packets of `choose`, for a header that must stay as it is."""
    return choose(image, header, keep_header=True, **arguments)[1:]
