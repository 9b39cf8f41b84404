"""The codec's options, as a frame header stores them, and the questions that need no pixels to answer."""

import math
import os
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag
from functools import cached_property, lru_cache
from numbers import Integral, Real
from typing import Any

from ..errors import DamageError, Error
from ..header import CRC_BYTES, HEAD_BYTES, MIN_PACKET_BYTES, Header, Kind, Packet, View, is_layer2
from . import band_groups, chains, steps, tables
from .band_groups import BandTransform
from .chain_tables import CHAIN_TABLES
from .geometry import Geometry, Grid
from .standard_tables import STANDARD_TABLES

MODES = ("lossy", "lossless", "layered", "bounded")
MAX_LEVELS = 8
DEFAULT_LEVELS = 5
DEFAULT_BLOCK = {"tuned": (128, 4), "paper": (32, 4)}
BLOCK_WIDTHS = (16, 32, 64, 128, 256, 512, 1024)
BLOCK_HEIGHTS = (4, 8, 16, 32, 64)
MAX_BLOCK_AREA = 4096
#: A step change costs two bytes a track, so zones can be as short as the container allows.
DEFAULT_ZONE_LINES = 16
#: In lines. The least is that of three levels; fewer would cost much and gain little.
MIN_LATENCY, DEFAULT_LATENCY = 128, 399
MAX_SEGMENT_STRIPES = 16
#: The most bits by which the magnitude of a coded value exceeds a sample: for the fraction, the transform across
#: bands, the wavelet and the prediction of LL.
GROWTH_BITS = 10

#: In a frame of tracks, an encoder ends a packet after the block that brings it to this many bits.
PACKET_BITS = 8 * 2048
#: The fields of a payload's last word, from bit 0.
TRAILER_FIELDS = {"blocks": 15, "padding": 5, "code": steps.CODE_BITS}
#: Profile `paper`: the planes that are entropy coded, the size of a plane number, and the Rice code of runs.
CODED_PLANES = 3
PLANE_BITS = 6
RUN_BITS = 2

#: x, y, width and height, and the factor by which the step is finer there.
Roi = tuple[int, int, int, int, float]


class Tool(IntFlag):
    """The high bits of the parameters' fourth byte. The others go with CHAINED, and that with version 2."""

    PROGRESSIVE = 0x08
    BANDS_APART = 0x10
    OWN_TABLES = 0x20
    BAND_SECTION = 0x40
    CHAINED = 0x80


_ALL_TOOLS = sum(Tool)
_MAX_ERROR = struct.Struct("<I")


@dataclass(frozen=True, kw_only=True)
class Layout(Geometry):
    """Everything that a header says about how its frame is coded."""

    mode: str
    bits: int
    colour: bool
    tables: tables.Tables
    own_tables: bool = False
    #: In mode "bounded": how far a sample may be off.
    max_error: int = 0
    #: The stored form of a transform across bands.
    band_section: bytes = b""
    #: What the container adds to a payload.
    framing_bytes: int = HEAD_BYTES + CRC_BYTES
    #: If packets have a longest size: the bits of a full one's body.
    slice_bits: int = 0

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

    @property
    def quantised(self) -> bool:
        """Whether blocks have step codes other than 0."""
        return self.mode in ("lossy", "layered")

    @property
    def block_bits(self) -> int:
        """The most that one block of a chain can take: escapes that shed whole states, and a tail."""
        pair = 2 * (self.bits + GROWTH_BITS + 1) + 1 + tables.WIDTH_BITS + tables.STATE_BITS
        columns = min(self.block_width, self.grids[-1].width)
        return 3 * columns * (self.block_height // 2) * pair + 64

    @cached_property
    def band_transform(self) -> BandTransform:
        return band_groups.unpack(self.band_section, self.bands)

    def offsets(self, band: int, grid: Grid) -> list[int]:
        """What each subband of a track adds to a block's step code."""
        colour_band = band if self.colour else None
        return steps.subband_offsets(self.profile, grid.level, grid.subbands, colour_band, self.fraction)

    def coded_bands(self, view: View) -> list[int]:
        """The bands that a view is made from. After the colour transform, each component needs all three."""
        return [0, 1, 2] if self.colour else self.band_transform.needed(view.components)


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


def chain_parameters(
    mode: str, levels: int, block: Sequence[int], segment_stripes: int, tools: int = 0, sections: bytes = b""
) -> bytes:
    """As `pack_parameters`, for a frame of chains. `sections` are the bound on the error, tables and band section."""
    number, _, width, height = pack_parameters(mode, levels, block)
    return (
        bytes([number, levels | ((segment_stripes - 1) << 4), width, height | Tool.CHAINED | tools])
        + sections
    )


def with_band_section(header: Header, section: bytes) -> Header:
    """The header of a frame of chains, with this transform across bands in place of any other."""
    data = header.parameters[: len(header.parameters) - len(layout(header).band_section)]
    tools = (data[3] | Tool.BAND_SECTION) ^ (0 if section else Tool.BAND_SECTION)
    return replace(header, parameters=data[:3] + bytes([tools]) + data[4:] + section)


def _whole_number(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        raise Error(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def plan_latency(
    levels: int | None, block_height: int, zone_lines: int, latency: int | None = None
) -> tuple[int, int]:
    """The most levels, unless they are given, and the most LL stripes in a segment that keep to a latency."""
    limit = DEFAULT_LATENCY if latency is None else _whole_number("latency", latency, MIN_LATENCY, 2**32 - 1)
    choices = (levels,) if levels else (DEFAULT_LEVELS,) if latency is None else range(DEFAULT_LEVELS, 0, -1)
    for count in choices:
        least = _least_latency(count, block_height, zone_lines)
        if least <= limit or latency is None:
            return count, min(max((limit - least) // (block_height << count), 0) + 1, MAX_SEGMENT_STRIPES)
    raise Error(f"latency must be at least {least} with these levels, block and zone_lines, not {latency}")


@lru_cache(maxsize=64)
def _least_latency(levels: int, block_height: int, zone_lines: int) -> int:
    sizes: dict[str, Any] = {
        "width": 1,
        "height": 1,
        "bands": 1,
        "block_width": 1,
        "block_height": block_height,
    }
    return chains.latency(Geometry(profile="tuned", zone_lines=zone_lines, levels=levels, **sizes))


def configure(
    header: Header,
    *,
    lossless: bool = False,
    layered: bool = False,
    levels: int | None = None,
    block: Sequence[int] | None = None,
    colour: bool | BandTransform | None = None,
    zone_lines: int | None = None,
    packet_bytes: int | None = None,
    latency: int | None = None,
    progressive: bool | None = None,
    max_error: int | None = None,
    interleave: bool | None = None,
    chained: bool | None = None,
    **options: Any,
) -> Header:
    """The header with this codec's options in it. `tables` is a file from `make tables`, or its rows.

    Profile `tuned` is `chained` in version 2. Bands `interleave` in the same packets unless `colour` is False.
    `colour` may also be a transform across bands.
    """
    own = options.pop("tables", None)
    transform = colour if isinstance(colour, BandTransform) else None
    if options:
        raise Error(f"codec slcc has no option {', '.join(sorted(options))}")
    if own is not None:
        if header.profile != "tuned":
            raise Error("only profile tuned has entropy tables")
        own = tables.load(own) if isinstance(own, str | os.PathLike) else tables.check(own)
    block = DEFAULT_BLOCK[header.profile] if block is None else block
    check_shape(DEFAULT_LEVELS if levels is None else levels, block)
    mode = "layered" if layered else "lossless" if lossless else "lossy"
    if max_error is not None:
        max_error = _whole_number("max_error", max_error, 0, 2**31 - 1)
        if mode != "lossless":
            raise Error("max_error sets the quality, so it cannot go with bpp, step, psnr or lossless=False")
    if packet_bytes is not None:
        packet_bytes = _whole_number("packet_bytes", packet_bytes, MIN_PACKET_BYTES, 2**32 - 1)
    fields: dict[str, Any] = {
        "colour": header.bands == 3 if colour is None else bool(colour) and transform is None,
        "zone_lines": DEFAULT_ZONE_LINES if zone_lines is None else zone_lines,
        "packet_bytes": packet_bytes or header.packet_bytes,
    }
    can_chain = header.version > 1 and header.profile == "tuned"
    if not can_chain or chained is False:
        asked = {
            "packet_bytes": fields["packet_bytes"] is not None,
            "latency": latency is not None,
            "progressive": progressive,
            "max_error": max_error,
            "interleave": interleave,
            "chained": chained,
            "a fitted transform as colour": transform is not None,
        }
        for name in filter(asked.get, asked):
            raise Error(f"{name} needs profile tuned and version 2 of the stream")
        return replace(
            header, parameters=pack_parameters(mode, levels or DEFAULT_LEVELS, block, own), **fields
        )
    if progressive and latency is not None:
        raise Error("progressive sends nothing before the frame's end, so it cannot go with latency")
    apart = not (interleave if interleave is not None else colour is None or colour) and header.bands > 1
    tools = Tool.PROGRESSIVE * bool(progressive) + Tool.BANDS_APART * apart + Tool.OWN_TABLES * bool(own)
    sections = (_MAX_ERROR.pack(max_error) if max_error else b"") + (tables.pack(own) if own else b"")
    levels, segment_stripes = plan_latency(levels, block[1], fields["zone_lines"], latency)
    data = chain_parameters("bounded" if max_error else mode, levels, block, segment_stripes, tools, sections)
    header = replace(header, parameters=data, **fields)
    if transform is not None:
        band_groups.unpack(section := transform.pack(), header.bands)
        header = with_band_section(header, section)
    shape = layout(header)
    if shape.slice_bits and shape.block_bits > chains.MAX_PART * shape.slice_bits:
        raise Error(
            f"a block of {block[0]}x{block[1]} is too large for packet_bytes of {header.packet_bytes}"
        )
    return header


def _chain_fields(header: Header) -> dict[str, Any]:
    """What the parameters of a frame of chains have beyond those of a frame of tracks."""
    data, rest = header.parameters, header.parameters[4:]
    if header.version == 1 or header.profile != "tuned":
        raise Error("only profile tuned of version 2 has chains")
    bounded, own = MODES[data[0]] == "bounded", bool(data[3] & Tool.OWN_TABLES)
    tables_at = _MAX_ERROR.size * bounded
    section_at = tables_at + tables.PACKED_BYTES * own
    if len(rest) < section_at or (len(rest) > section_at) != bool(data[3] & Tool.BAND_SECTION):
        raise Error(f"its slcc parameters cannot take {len(data)} bytes")
    if (max_error := int.from_bytes(rest[:tables_at], "little")) >= 2**31:
        raise Error(f"max_error cannot be {max_error}")
    if band_groups.unpack(rest[section_at:], header.bands).groups and header.colour:
        raise Error("it has both the colour transform and a transform across bands")
    body_bytes = min(header.max_payload_bytes - chains.TRAILER_BYTES, chains.MAX_SLICE_BYTES)
    return {
        "chained": True,
        "is_cut": header.view is not None,
        "progressive": bool(data[3] & Tool.PROGRESSIVE),
        "group_bands": 1 if data[3] & Tool.BANDS_APART else chains.GROUP_BANDS,
        "levels": data[1] & 0x0F,
        "segment_stripes": (data[1] >> 4) + 1,
        "block_height": 1 << (data[3] & ~_ALL_TOOLS),
        "max_error": max_error,
        "own_tables": own,
        "tables": tables.unpack(rest[tables_at:section_at]) if own else CHAIN_TABLES,
        "band_section": rest[section_at:],
        "slice_bits": 8 * body_bytes if header.packet_bytes else 0,
    }


def _track_fields(header: Header) -> dict[str, Any]:
    data = header.parameters
    if len(data) not in (4, 4 + tables.PACKED_BYTES) or MODES[data[0]] == "bounded":
        raise Error(f"it has invalid slcc parameters ({data[:4].hex()}, {len(data)} bytes)")
    return {
        "levels": data[1],
        "block_height": 1 << data[3],
        "own_tables": bool(data[4:]),
        "tables": tables.unpack(data[4:]) if data[4:] else STANDARD_TABLES,
    }


@lru_cache(maxsize=16)
def layout(header: Header) -> Layout:
    """Read a header's parameters."""
    data = header.parameters
    try:
        if len(data) < 4 or data[0] >= len(MODES):
            raise Error(f"it has invalid slcc parameters ({data[:4].hex()}, {len(data)} bytes)")
        fields = _chain_fields(header) if data[3] & Tool.CHAINED else _track_fields(header)
        check_shape(fields["levels"], (1 << data[2], fields["block_height"]))
    except Error as error:
        raise DamageError(f"the frame header is invalid: {error}") from error
    return Layout(
        profile=header.profile,
        width=header.width,
        height=header.height,
        bands=header.bands,
        zone_lines=header.zone_lines,
        block_width=1 << data[2],
        mode=MODES[data[0]],
        bits=header.bits,
        colour=header.colour,
        framing_bytes=header.framing_bytes,
        **fields,
    )


def is_exact(header: Header) -> bool:
    """Whether all the frame's layers together give back the very samples."""
    return layout(header).mode in ("lossless", "layered")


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
    if shape.chained:
        return chains.select(shape, view, bands, packets, shape.layers, bool(shape.slice_bits))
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
    """The packets of a frame of tracks, in the order in which an encoder finishes them."""
    shape = layout(header)
    if shape.chained:
        raise Error("the packets of a frame of chains are put in order by their sequence numbers")

    def finished(packet: Packet) -> tuple[int, ...]:
        layer, grid = track(shape, packet)
        last = packet.position + trailer(packet.payload)["blocks"] - 1
        return *shape.rank(packet.band, grid, last // grid.columns), last, layer

    return sorted(packets, key=finished)


def describe(header: Header) -> dict[str, Any]:
    """The parameters, for people."""
    shape = layout(header)
    found = {"mode": shape.mode, "levels": shape.levels, "block": [shape.block_width, shape.block_height]}
    if shape.tuned:
        found["tables"] = "own" if shape.own_tables else "standard"
    if shape.max_error:
        found["max_error"] = shape.max_error
    if groups := shape.band_transform.groups:
        found["band_transform"] = {
            "kind": "rotations" if any(group.rotated for group in groups) else "prediction",
            "largest_group": max(group.size for group in groups),
            "bytes": len(shape.band_section),
        }
    if shape.chained:
        found |= {"progressive": True} if shape.progressive else {"latency": chains.latency(shape)}
    return found
