"""The codec's options, as a frame header stores them, and the questions that need no pixels to answer."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

from ..errors import DamageError, Error
from ..header import Header, Kind, Packet, View, is_layer2
from . import steps, tables
from .geometry import Geometry, Grid
from .standard_tables import STANDARD_TABLES

MODES = ("lossy", "lossless", "layered")
MAX_LEVELS = 8
DEFAULT_LEVELS = 5
DEFAULT_BLOCK = {"tuned": (128, 4), "paper": (32, 4)}
BLOCK_WIDTHS = (16, 32, 64, 128, 256, 512, 1024)
BLOCK_HEIGHTS = (4, 8, 16, 32, 64)
MAX_BLOCK_AREA = 4096
#: A step change costs two bytes a track, so zones can be as short as the container allows.
DEFAULT_ZONE_LINES = 16

#: An encoder ends a packet after the block that brings it to this many bits. Framing then costs about 1.2%.
PACKET_BITS = 8 * 2048
#: The fields of a payload's last word, from bit 0.
TRAILER_FIELDS = {"blocks": 15, "padding": 5, "code": steps.CODE_BITS}
#: Profile `paper`: the planes that are entropy coded, the size of a plane number, and the Rice code of runs.
CODED_PLANES = 3
PLANE_BITS = 6
RUN_BITS = 2

#: x, y, width and height, and the factor by which the step is finer there.
Roi = tuple[int, int, int, int, float]


@dataclass(frozen=True, kw_only=True)
class Layout(Geometry):
    """Everything that a header says about how its frame is coded."""

    mode: str
    bits: int
    colour: bool
    tables: tables.Tables

    @property
    def tuned(self) -> bool:
        return self.profile == "tuned"

    @property
    def fraction(self) -> int:
        """Fraction bits of the coefficients."""
        return steps.FRACTION_BITS if self.tuned and self.mode == "lossy" else 0

    @property
    def layers(self) -> int:
        return 2 if self.mode == "layered" else 1

    def offsets(self, band: int, grid: Grid) -> list[int]:
        """What each subband of a track adds to a block's step code."""
        colour_band = band if self.colour else None
        return steps.subband_offsets(self.profile, grid.level, grid.subbands, colour_band, self.fraction)

    def coded_bands(self, view: View) -> list[int]:
        """The bands whose tracks a view needs: after a colour transform, each component needs all three."""
        return [0, 1, 2] if self.colour else sorted(set(view.components))


def check_shape(levels: int, block: Sequence[int]) -> None:
    """Refuse a number of levels or a codeblock shape that the format does not have."""
    if not isinstance(levels, Integral) or not 1 <= levels <= MAX_LEVELS:
        raise Error(f"levels must be from 1 to {MAX_LEVELS}, not {levels!r}")
    shapes = [(w, h) for w in BLOCK_WIDTHS for h in BLOCK_HEIGHTS if w * h <= MAX_BLOCK_AREA]
    if not isinstance(block, list | tuple) or tuple(block) not in shapes:
        raise Error(
            f"block must be (width, height) in powers of two, {BLOCK_WIDTHS[0]} to {BLOCK_WIDTHS[-1]} wide, "
            f"{BLOCK_HEIGHTS[0]} to {BLOCK_HEIGHTS[-1]} high and at most {MAX_BLOCK_AREA} samples, not {block!r}"
        )


def pack_parameters(mode: str, levels: int, block: Sequence[int], own: tables.Tables | None = None) -> bytes:
    """The codec's part of the frame header."""
    fields = bytes([MODES.index(mode), levels, *(int(side).bit_length() - 1 for side in block)])
    return fields + (tables.pack(own) if own else b"")


def configure(
    header: Header,
    *,
    lossless: bool = False,
    layered: bool = False,
    levels: int | None = None,
    block: Sequence[int] | None = None,
    colour: bool | None = None,
    zone_lines: int | None = None,
    **options: Any,
) -> Header:
    """The header with this codec's options in it. `tables` is a file from `make tables`, or its rows."""
    own = options.pop("tables", None)
    if options:
        raise Error(f"codec slcc has no option {', '.join(sorted(options))}")
    if own is not None:
        if header.profile != "tuned":
            raise Error("only profile tuned has entropy tables")
        own = tables.load(own) if isinstance(own, str | os.PathLike) else tables.check(own)
    levels = DEFAULT_LEVELS if levels is None else levels
    block = DEFAULT_BLOCK[header.profile] if block is None else block
    check_shape(levels, block)
    mode = "layered" if layered else "lossless" if lossless else "lossy"
    return replace(
        header,
        colour=header.bands == 3 if colour is None else bool(colour),
        zone_lines=DEFAULT_ZONE_LINES if zone_lines is None else zone_lines,
        parameters=pack_parameters(mode, levels, block, own),
    )


@lru_cache(maxsize=16)
def layout(header: Header) -> Layout:
    """Read a header's parameters."""
    data = header.parameters
    if len(data) not in (4, 4 + tables.PACKED_BYTES) or data[0] >= len(MODES):
        raise DamageError(
            f"the frame header has invalid slcc parameters ({data[:4].hex()}, {len(data)} bytes)"
        )
    try:
        check_shape(data[1], (1 << data[2], 1 << data[3]))
        frequencies = tables.unpack(data[4:]) if data[4:] else STANDARD_TABLES
    except Error as error:
        raise DamageError(f"the frame header is invalid: {error}") from error
    return Layout(
        profile=header.profile,
        width=header.width,
        height=header.height,
        bands=header.bands,
        zone_lines=header.zone_lines,
        levels=data[1],
        block_width=1 << data[2],
        block_height=1 << data[3],
        mode=MODES[data[0]],
        bits=header.bits,
        colour=header.colour,
        tables=frequencies,
    )


def two_layers(header: Header) -> bool:
    return layout(header).layers == 2


def quality(header: Header, step: float | None) -> int:
    """The code of a step in sample units; `paper` takes the nearest power of two. None is the finest."""
    if step is None:
        return 0
    if not isinstance(step, Real) or not 0 < step < math.inf:
        raise Error(f"step must be a number above 0, not {step!r}")
    grain = 1 if header.profile == "tuned" else steps.OCTAVE
    code = grain * round(steps.OCTAVE * (math.log2(step) - header.shift) / grain) + steps.UNIT_CODE
    return min(max(code, 0), steps.MAX_CODE // grain * grain)


def step_of(header: Header, code: int) -> float:
    """The step, in sample units, that a code stands for."""
    return float(2 ** ((code - steps.UNIT_CODE) / steps.OCTAVE + header.shift))


def refinements(shape: Layout, grid: Grid, roi: Sequence[Roi]) -> list[tuple[range, range, int]]:
    """For each region of interest: the stripes and columns of blocks it needs, and how far their code falls."""
    found = []
    for x, y, width, height, factor in roi:
        if min(x, y) < 0 or min(width, height) < 1 or x + width > shape.width or y + height > shape.height:
            raise Error(
                f"roi {(x, y, width, height)} does not lie inside the {shape.width}x{shape.height} frame"
            )
        if not 1 <= factor < math.inf:
            raise Error(f"the factor of a roi must be 1 or more, not {factor}")
        window = shape.windows(View(0, (x, y, width, height), (0,)))[grid.resolution]
        found.append((*grid.covering(window), round(steps.OCTAVE * math.log2(factor))))
    return found


def track(shape: Layout, packet: Packet) -> tuple[int, Grid]:
    """The layer (1 or 2) and grid of a data packet."""
    layer, resolution = 1 + is_layer2(packet.kind), packet.kind & 0x0F
    known = packet.kind & 0xF0 in (Kind.SLCC_LAYER1, Kind.SLCC_LAYER2)
    if not known or layer > shape.layers or resolution > shape.levels or packet.band >= shape.bands:
        raise DamageError(
            f"a packet of kind {packet.kind:#04x} and band {packet.band} is not part of this frame"
        )
    return layer, shape.grids[resolution]


def check_view(shape: Layout, view: View) -> None:
    if view.reduce > shape.levels:
        raise Error(f"reduce must be from 0 to {shape.levels}, the frame's wavelet levels, not {view.reduce}")


def select(header: Header, view: View, packets: Sequence[Packet]) -> list[bool]:
    """Which packets a view needs. Each is taken to reach up to the next of its track, so no payload is read.

    Packets that fit nowhere are selected, so that the decoder sees and reports them.
    """
    shape = layout(header)
    check_view(shape, view)
    windows, bands = shape.windows(view), shape.coded_bands(view)
    if view == View(0, (0, 0, shape.width, shape.height), tuple(range(shape.bands))):
        return [True] * len(packets)
    tracks = defaultdict(list)
    for index, packet in enumerate(packets):
        tracks[packet.kind, packet.band].append((packet.position, index))
    chosen = [False] * len(packets)
    for members in tracks.values():
        packet = packets[members[0][1]]
        try:
            _, grid = track(shape, packet)
        except DamageError:
            chosen[members[0][1]] = True
            continue
        if packet.band not in bands or grid.resolution >= len(windows):
            continue
        stripes, columns = grid.covering(windows[grid.resolution])
        count, end = grid.columns, grid.blocks
        low, high = stripes.start * count, stripes.stop * count
        for first, index in sorted(members, reverse=True):
            if first >= end:  # A repeat, or past the track's end.
                chosen[index] = True
                continue
            if first < high and end > low:
                stripe, column = divmod(max(first, low), count)
                wanted = (stripe + (column >= columns.stop)) * count + columns.start
                chosen[index] = wanted < end and wanted < high
            end = first
    return chosen


def trailer(payload: bytes | memoryview) -> dict[str, int]:
    """The fields of a payload's last word."""
    word, fields = int.from_bytes(payload[-4:], "little"), {}
    for name, size in TRAILER_FIELDS.items():
        word, fields[name] = divmod(word, 1 << size)
    return fields


def order(header: Header, packets: Sequence[Packet]) -> list[Packet]:
    """Packets in the order in which an encoder finishes them."""
    shape = layout(header)

    def finished(packet: Packet) -> tuple[int, ...]:
        layer, grid = track(shape, packet)
        last = packet.position + trailer(packet.payload)["blocks"] - 1
        return *shape.rank(packet.band, grid, last // grid.columns), last, layer

    return sorted(packets, key=finished)


def describe(header: Header) -> dict[str, Any]:
    """The parameters, for people."""
    shape = layout(header)
    own = {"tables": "own" if header.parameters[4:] else "standard"} if shape.tuned else {}
    return {
        "mode": shape.mode,
        "levels": shape.levels,
        "block": [shape.block_width, shape.block_height],
        **own,
    }
