"""What the controller is told of a frame, and the guard that keeps a core's buffer from overflowing."""

from typing import NamedTuple

from ..header import Header
from ..slcc import parameters as slcc
from ..slcc.steps import UNIT_CODE
from .controller import LEVEL_GRAIN, OCTAVE, RATE_BITS, Setting, default_buffer
from .tuning import TUNINGS

#: Every subband has its finest step from this level down, less an octave for each fraction bit.
FINEST_LEVEL = -72
#: The level of the last step code that the controller can choose.
COARSEST_LEVEL = 4096 - LEVEL_GRAIN - UNIT_CODE
#: The top of a new scene has a step of at most the samples' range less this many octaves, or 2 ** the second.
FIRST_OCTAVES_BELOW, FIRST_LEAST_OCTAVES = 7, 5
#: Bits that the guard keeps free for the blocks that it has emptied, and their packets.
GUARD_SPARE = 4096
#: A host that is given no buffer plans for this one, which no frame fills.
_ANY_BUFFER = 2**40


def rate_register(bpp: float) -> int:
    """A rate as RATE holds it."""
    return max(round(min(bpp, 2**12) * 2**RATE_BITS), 1)


def on_chip(header: Header) -> bool:
    """Whether a core controls such frames itself. It then knows each zone's bits by scale before the next zone, and
    has the guard. Other frames are controlled by a host, which gets one count for a zone, and a zone later."""
    return header.codec == "slcc" and slcc.layout(header).chained and not slcc.layout(header).progressive


class Guard(NamedTuple):
    """In bits. The core counts what it has coded, takes `drain` off at each stripe of the finest level, and
    leaves a block empty while more than `limit` remain."""

    drain: int
    limit: int


def guard(header: Header, rate: int, buffer: int) -> Guard:
    """For `slcc` and a buffer of so many bytes. The frame's end codes two stripes before their time."""
    drain = (rate * header.width * slcc.layout(header).grids[-1].period) >> RATE_BITS
    return Guard(drain, max((8 * buffer) - (2 * drain) - GUARD_SPARE, drain))


def setting(header: Header, rate: int, reserved: int, buffer: int | None = None) -> Setting:
    """For frames with `reserved` bytes outside their zones, and a `buffer` of so many bytes."""
    buffer = buffer or (default_buffer(rate, header.width, header.height) if on_chip(header) else _ANY_BUFFER)
    scales, finest, room = 1, FINEST_LEVEL, 8 * buffer
    if header.codec == "slcc":
        shape = slcc.layout(header)
        scales, finest = shape.levels, FINEST_LEVEL - (OCTAVE * shape.fraction)
        room = guard(header, rate, buffer).limit
    first = max(header.bits - header.shift - FIRST_OCTAVES_BELOW, FIRST_LEAST_OCTAVES)
    return Setting(
        width=header.width,
        height=header.height,
        bands=header.bands,
        zone_lines=header.zone_lines,
        scales=scales,
        rate=rate,
        buffer=room,
        reserved=8 * reserved,
        finest=finest,
        coarsest=COARSEST_LEVEL,
        coarsest_first=OCTAVE * first,
        tuning=TUNINGS[header.codec],
    )


def coded_lines(header: Header, zone: int) -> list[int]:
    """For each scale, the lines of the picture that a zone codes. The wavelet lags, the more so the coarser the
    scale, and the last zone takes all that is left."""

    def done(line: int) -> list[int]:
        if header.codec != "slcc":
            return [min(line, header.height)]
        grids = slcc.layout(header).grids[:0:-1]
        if line >= header.height:
            return [header.height] * len(grids)
        return [grid.period * max(-((grid.first_due - line) // grid.period), 0) for grid in grids]

    top = zone * header.zone_lines
    return [after - before for before, after in zip(done(top), done(top + header.zone_lines), strict=True)]
