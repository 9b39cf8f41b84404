"""Options, geometry and qualities of the `dct` codec. No array library is imported here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

from ..errors import DamageError, Error
from ..header import Header, Kind, Packet, View
from .matrices import MIN_CODE, STEP_PER_RAW, Matrix, Quality, expand, max_code, to_codes, to_raw

SUBSAMPLINGS = ("444", "420")
#: The quantiser adds a rounding offset, in units of 2**-ROUNDING_BITS steps, and then truncates.
ROUNDING_BITS = 8
ROUNDINGS = {"truncate": 0, "deadzone": 90, "nearest": 128}
#: The finest step, in sample units.
MIN_STEP = 0.25
#: The most blocks in a packet. Their tuples then stay within the 2 GB that LZ4 takes.
MAX_BLOCKS = 2**22
KINDS = (Kind.DCT_UNPACKED, Kind.DCT_PACKED)


@dataclass(frozen=True, eq=False)
class Layout:
    """How a frame is cut into zones, packets and stripes. A stripe is one row of blocks of one plane."""

    header: Header
    subsampled: bool
    rounding: int

    @property
    def tuned(self) -> bool:
        return self.header.profile == "tuned"

    @property
    def groups(self) -> int:
        """Packets in a zone: one for all of a colour picture, else one per band."""
        return 1 if self.header.colour else self.header.bands

    def bands(self, group: int) -> slice:
        """The bands that a zone's packet number `group` holds."""
        return slice(0, 3) if self.header.colour else slice(group, group + 1)

    def lines(self, zone: int) -> int:
        return min(self.header.zone_lines, self.header.height - zone * self.header.zone_lines)

    def plane_size(self, plane: int, size: int) -> int:
        """Samples of a plane along `size` pixels. Plane 0 is luma, or a band on its own."""
        return -(-size // 2) if plane and self.subsampled else size

    def columns(self, plane: int) -> int:
        """Blocks in a stripe of a plane."""
        return -(-self.plane_size(plane, self.header.width) // 8)

    def stripes(self, lines: int) -> list[tuple[int, int]]:
        """The plane and block row of each stripe of a packet of `lines` lines, in stream order."""
        order, rows = [], -(-lines // 8)
        for row in range(rows):
            order.append((0, row))
            if self.header.colour and (not self.subsampled or row % 2 or row == rows - 1):
                order += [(1, row >> self.subsampled), (2, row >> self.subsampled)]
        return order

    def blocks(self, lines: int) -> int:
        """Blocks in a packet of `lines` lines."""
        luma, chroma = (-(-self.plane_size(plane, lines) // 8) * self.columns(plane) for plane in (0, 1))
        return luma + 2 * chroma * self.header.colour

    def cover(self, view: View) -> tuple[int, int, int, int]:
        """Left, top, right and bottom of the full-size pixels that a view is made from."""
        left, top, right, bottom = (edge << view.reduce for edge in view.window)
        return left, top, min(right, self.header.width), min(bottom, self.header.height)

    def needs(self, view: View) -> tuple[range, list[int]]:
        """The zones and the groups whose packets a view needs."""
        _, top, _, bottom = self.cover(view)
        zones = range(top // self.header.zone_lines, -(-bottom // self.header.zone_lines))
        return zones, [0] if self.header.colour else sorted(set(view.components))


def long_bytes(bits: int) -> int:
    """Bytes that hold any value of the scan: 6 bits of gain, 2 of fraction, 1 for a DC difference, less 2
    for the smallest divisor."""
    return -(-(bits + 7) // 8)


def word_bits(bits: int) -> int:
    """The width of the decoder's arithmetic."""
    return 32 if bits <= 16 else 64


def _check_size(frame: Layout, refusal: type[Error]) -> None:
    if (blocks := frame.blocks(frame.lines(0))) > MAX_BLOCKS:
        raise refusal(
            f"a zone of {frame.header.width}x{frame.lines(0)} pixels has {blocks} blocks, "
            f"and dct holds {MAX_BLOCKS}"
        )


def configure(
    header: Header,
    *,
    colour: bool | None = None,
    subsampling: str | None = None,
    rounding: str | float | None = None,
    **unknown: Any,
) -> Header:
    """Fill in `colour` and `parameters`.

    `colour` is on for three bands unless false. `subsampling` is "420" (the default of profile `paper`) or
    "444". `rounding` is "truncate" (the default of `paper`), "deadzone", "nearest" or an offset up to 0.5.
    """
    if unknown:
        raise Error(f"dct has no option {', '.join(unknown)}; it has colour, subsampling and rounding")
    paper = header.profile == "paper"
    colour = header.bands == 3 if colour is None else bool(colour)
    if subsampling is None:
        subsampling = "420" if paper and colour else "444"
    if str(subsampling) not in SUBSAMPLINGS:
        raise Error(f"subsampling must be one of {', '.join(SUBSAMPLINGS)}, not {subsampling!r}")
    subsampled = SUBSAMPLINGS.index(str(subsampling))
    if subsampled and not colour:
        raise Error("subsampling 420 needs three bands and the colour transform")
    if rounding is None:
        rounding = "truncate" if paper else "deadzone"
    if isinstance(rounding, str) and rounding in ROUNDINGS:
        offset = ROUNDINGS[rounding]
    elif isinstance(rounding, Real) and 0 <= float(rounding) <= 0.5:
        offset = round(float(rounding) * 2**ROUNDING_BITS)
    else:
        raise Error(f"rounding must be {', '.join(ROUNDINGS)} or a number from 0 to 0.5, not {rounding!r}")
    header = replace(header, colour=colour, shift=0, parameters=bytes([subsampled, offset, 0, 0]))
    _check_size(Layout(header, bool(subsampled), offset), Error)
    return header


@lru_cache(maxsize=64)
def layout(header: Header) -> Layout:
    """Read a header's parameters."""
    if len(header.parameters) != 4 or header.shift:
        raise DamageError(
            f"dct cannot have {len(header.parameters)} bytes of parameters, shift {header.shift}"
        )
    subsampled, rounding, *reserved = header.parameters
    if subsampled > header.colour or rounding > ROUNDINGS["nearest"] or any(reserved):
        raise DamageError(f"the dct parameters {header.parameters.hex()} are invalid")
    frame = Layout(header, bool(subsampled), rounding)
    _check_size(frame, DamageError)
    return frame


def max_step(header: Header) -> float:
    """A step from which on every coefficient is zero."""
    return 2.0 ** (header.bits + 6)


def _codes(raw: Sequence[float], bits: int) -> Matrix:
    for entry in raw:
        if not (isinstance(entry, (float, Real)) and 0 < float(entry) < math.inf):
            raise Error(f"matrix entries must be positive numbers, not {entry!r}")
    return expand(to_codes(list(map(float, raw)), bits), bits)


def _quality(header: Header, luma: Sequence[float], chroma: Sequence[float]) -> Quality:
    return Quality(_codes(luma, header.bits), _codes(chroma, header.bits) if header.colour else ())


def quality(header: Header, step: float) -> Quality:
    """Flat matrices for a step in sample units, as if colour transform and DCT were orthonormal."""
    if not (isinstance(step, Real) and MIN_STEP <= float(step) < math.inf):
        raise Error(f"step must be a number from {MIN_STEP} up for dct, not {step!r}")
    # An error in a colour plane reaches three samples, or twelve if the plane is subsampled.
    luma = step / math.sqrt(3) if header.colour else step
    chroma = luma / 2 if layout(header).subsampled else luma
    return _quality(header, *([max(plane, MIN_STEP) / STEP_PER_RAW] for plane in (luma, chroma)))


def quality_from_equation(
    header: Header, luma: tuple[float, float], chroma: tuple[float, float] | None = None
) -> Quality:
    """The paper's equation 4, Q = a sqrt(x) + a sqrt(y) + b, from (a, b) for luma and for chroma."""
    return _quality(header, *([a * math.sqrt(x) + b for x in range(8)] for a, b in (luma, chroma or luma)))


def quality_from_matrices(header: Header, luma: Any, chroma: Any = None) -> Quality:
    """Any raw 8x8 matrices in the paper's units, where an entry Q is a step of 8Q."""
    flat = []
    for matrix in (luma, luma if chroma is None else chroma):
        if len(matrix) != 8 or any(not hasattr(row, "__len__") or len(row) != 8 for row in matrix):
            raise Error("a quantisation matrix must have 8 rows of 8 entries")
        flat.append([entry for row in matrix for entry in row])
    return _quality(header, *flat)


def raw_matrix(matrix: Matrix) -> list[list[float]]:
    """The raw 8x8 matrix that 64 codes stand for."""
    entries = [top / bottom for top, bottom in map(to_raw, matrix, range(64))]
    return [entries[start : start + 8] for start in range(0, 64, 8)]


def check_quality(header: Header, given: Quality) -> None:
    """Refuse matrices that were not made for this kind of frame."""
    if len(given.matrices) != 1 + header.colour or not all(
        len(matrix) == 64 and min(matrix) >= MIN_CODE and max(matrix) <= max_code(header.bits)
        for matrix in given.matrices
    ):
        raise Error(
            f"this frame needs {1 + header.colour} matrices of 64 codes "
            f"from {MIN_CODE} to {max_code(header.bits)}"
        )


def select(header: Header, view: View, packets: Sequence[Packet]) -> list[bool]:
    """Which of the packets a view needs."""
    zones, groups = layout(header).needs(view)
    return [p.kind in KINDS and p.position in zones and p.band in groups for p in packets]


def describe(header: Header) -> dict[str, Any]:
    """The codec's parameters, for `info`."""
    frame = layout(header)
    return {"subsampling": SUBSAMPLINGS[frame.subsampled], "rounding": frame.rounding / 2**ROUNDING_BITS}
