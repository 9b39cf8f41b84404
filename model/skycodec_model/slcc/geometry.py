"""Where subbands and blocks lie, the order in which a line-based encoder finishes them, and what a view needs.

A *track* is one resolution of one band. Resolution 0 is the last LL subband; resolution r from 1 is the HL, LH
and HH subbands of level `levels + 1 - r`, which share one grid. The grid is cut into *stripes* of `block_height`
rows and each stripe into *blocks*, numbered in raster order. A block is one codeblock from each subband.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..header import View

#: Profile `tuned` has the 13/7 filter in this many levels. Deeper ones would gain only 0.02 dB from it.
LONG_LEVELS = 3
#: An encoder ends every packet after this many stripes or picture lines, whichever comes first. That bounds
#: the latency of the coarse resolutions, and lets threads code segments side by side.
SEGMENT_STRIPES = 32
SEGMENT_LINES = 512

#: Left, top, right and bottom (exclusive).
Window = tuple[int, int, int, int]


def is_long(profile: str, level: int) -> bool:
    """Whether a level (1 is the finest) uses the 13/7 filter instead of the 5/3."""
    return profile == "tuned" and level <= LONG_LEVELS


def reach(profile: str, level: int) -> int:
    """How many subband rows a level's filter looks ahead: row i needs input rows up to 2 * (i + reach)."""
    return 3 if is_long(profile, level) else 1


@dataclass(frozen=True)
class Grid:
    """The subbands of one resolution."""

    resolution: int
    level: int
    width: int
    height: int
    block_width: int
    block_height: int
    #: The picture line that completes stripe 0, in a frame of unlimited height.
    first_due: int

    @cached_property
    def subbands(self) -> int:
        return 3 if self.resolution else 1

    @cached_property
    def columns(self) -> int:
        """Blocks in a stripe."""
        return -(-self.width // self.block_width)

    @cached_property
    def stripes(self) -> int:
        return -(-self.height // self.block_height)

    @cached_property
    def blocks(self) -> int:
        return self.columns * self.stripes

    @cached_property
    def period(self) -> int:
        """Picture lines per stripe."""
        return self.block_height << self.level

    @property
    def segment(self) -> int:
        """Stripes per segment."""
        return max(1, min(SEGMENT_STRIPES, SEGMENT_LINES // self.period))

    def due(self, stripe: int) -> int:
        """The picture line that completes a stripe. Near the bottom it lies past the frame."""
        return self.first_due + stripe * self.period

    def window(self, block: int) -> Window:
        """The coefficients of a block."""
        stripe, column = divmod(block, self.columns)
        left, top = column * self.block_width, stripe * self.block_height
        return left, top, min(left + self.block_width, self.width), min(top + self.block_height, self.height)

    def covering(self, window: Window) -> tuple[range, range]:
        """The stripes and block columns that hold a window of coefficients."""
        left, top, right, bottom = window
        return (
            range(top // self.block_height, -(-bottom // self.block_height)),
            range(left // self.block_width, -(-right // self.block_width)),
        )


class Stripe(NamedTuple):
    """One stripe of one track, and the zone whose quality it is coded with."""

    band: int
    grid: Grid
    number: int
    zone: int


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """The grids of a frame."""

    profile: str
    width: int
    height: int
    bands: int
    zone_lines: int
    levels: int
    block_width: int
    block_height: int
    #: Blocks of all resolutions share packets (see chains.py). The fields below belong to such frames.
    chained: bool = False
    #: Resolutions are coded one after the other, from the coarsest.
    progressive: bool = False
    #: Bands that share packets, and LL stripes after which an encoder ends every packet.
    group_bands: int = 1
    segment_stripes: int = 1
    #: `extract` has cut the frame to a view.
    is_cut: bool = False

    def size(self, level: int) -> tuple[int, int]:
        """Width and height of every subband of a level; level 0 is the picture."""
        return -(-self.width >> level), -(-self.height >> level)

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """The grid of each resolution."""
        grids = []
        for resolution in range(self.levels + 1):
            level = min(self.levels, self.levels + 1 - resolution)
            line = self.block_height - 1
            for finer in range(level, 0, -1):
                line = 2 * (line + reach(self.profile, finer))
            grids.append(
                Grid(resolution, level, *self.size(level), self.block_width, self.block_height, line)
            )
        return tuple(grids)

    def zone(self, grid: Grid, stripe: int) -> int:
        """The zone during which a stripe is coded. The last zone takes all that the frame's end flushes."""
        return min(grid.due(stripe), self.height - 1) // self.zone_lines

    @staticmethod
    def rank(band: int, grid: Grid, stripe: int) -> tuple[int, int, int]:
        """A key that sorts stripes into coding order: by due line, then finest first, then by band."""
        return grid.due(stripe), -grid.resolution, band

    def schedule(self) -> Iterator[Stripe]:
        """Every stripe, in coding order."""
        stripes = [
            (b, grid, n) for grid in self.grids for n in range(grid.stripes) for b in range(self.bands)
        ]
        if not self.progressive:
            stripes.sort(key=lambda stripe: self.rank(*stripe))
        for band, grid, number in stripes:
            yield Stripe(band, grid, number, self.zone(grid, number))

    def support(self, window: Window, level: int) -> Window:
        """The coefficients of a level on which a window of the next finer picture depends."""
        left, top, right, bottom = window
        margin, (width, height) = reach(self.profile, level), self.size(level)
        # Frames of tracks may take one row more than they need, and their regions of interest are coded so.
        rows = bottom // 2 if self.chained else (bottom + 1) // 2
        return (
            max(left // 2 - margin, 0),
            max(top // 2 - margin, 0),
            min((right + 1) // 2 + margin, width),
            min(rows + margin, height),
        )

    def windows(self, view: View) -> list[Window]:
        """For each resolution that a view needs, from 0, the coefficients that it needs."""
        windows = [view.window]
        for level in range(view.reduce + 1, self.levels + 1):
            windows.append(self.support(windows[-1], level))
        return [windows[-1], *windows[:0:-1]]

    def first_changed(self, index: int, level: int) -> int:
        """The first row or column of the next finer picture that depends on one of a level's."""
        return 2 * (index - reach(self.profile, level)) + 1

    def footprint(self, grid: Grid, window: Window) -> Window:
        """The pixels that a window of coefficients can change."""
        left, top, right, bottom = window
        for level in range(grid.level, 0, -1):
            margin, (width, height) = 2 * reach(self.profile, level), self.size(level - 1)
            left, top = max(self.first_changed(left, level), 0), max(self.first_changed(top, level), 0)
            right, bottom = min(2 * right + margin, width), min(2 * bottom + margin, height)
        return left, top, right, bottom
