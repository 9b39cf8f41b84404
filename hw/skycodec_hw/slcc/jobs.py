"""How the wavelet's work is cut up, and the ports between its stages.

An *engine* transforms several levels in turn. A *job* is one step of one level: an odd row and the even row
below it go in, and one row of the four subbands comes out. Each column of a job takes two clocks for each band,
so an engine handles two samples per clock.
"""

from amaranth import Value
from amaranth.lib import data

from skycodec_model.slcc.geometry import is_long

from ..pipeline import lookup
from . import widths
from .options import Options

#: Idle clocks after a job, so that even a single column is written back before it is read again.
PAUSE = 5

#: What a job's rows are. The frame's end adds steps whose even row is made up.
ROW = data.StructLayout(
    {
        "long": 1,
        "top": 1,
        "made_up": 1,
        # The detail that this step makes: the first, the zero of an odd height, or a repeat past the edge.
        "first_detail": 1,
        "no_detail": 1,
        "repeat_detail": 1,
        # The step gives a row of the subbands, and that is the frame's last.
        "output": 1,
        "last_line": 1,
    }
)


def engines(config: Options) -> list[range]:
    """The levels of each engine.

    Level 1 keeps an engine busy for half the time with one lane, and all other levels together for a sixth.
    Two lanes double that, so level 1 then needs its own.
    """
    levels = range(1, config.levels + 1)
    return [levels] if config.lanes == 1 or config.levels == 1 else [levels[:1], levels[1:]]


def has_long(config: Options, levels: range) -> bool:
    """Whether an engine needs the 13/7 filter."""
    return is_long(config.profile, levels[0])


def banks(config: Options) -> int:
    """Stripes that each level keeps. One is enough if the coder can read it before the next row comes."""
    return 1 if config.lanes == 1 and config.block[1] == 4 else 2


def details_depth(config: Options, level: int) -> int:
    """The values in a row of one of a level's subbands, over all bands."""
    return config.grid(level).width * config.bands


def first_index(config: Options, levels: range, level: int) -> int:
    """Where a level's row starts in its engine's memories. They hold the rows end to end, coarsest first."""
    return sum(details_depth(config, coarser) for coarser in levels if coarser > level)


def indices(config: Options, levels: range) -> int:
    """The length of all those rows."""
    return sum(details_depth(config, level) for level in levels)


def first_index_of(config: Options, levels: range, level: Value, coarser: int = 0) -> Value:
    """`first_index` of a job's `level`, or of the one that is `coarser` levels further down."""
    return lookup(level, lambda number: first_index(config, levels, max(number + 1 + coarser, levels[0])))


def place_layout(config: Options) -> data.StructLayout:
    """All that goes with a column through an engine."""
    job = {
        **ROW.members,
        # Less one.
        "level": range(config.levels),
        # The output's row in its stripe, and which of the level's stripes that is.
        "row": range(config.block[1]),
        "bank": range(banks(config)),
    }
    return data.StructLayout(
        {
            "job": data.StructLayout(job),
            # In the last column `edge` is set for every band, and `end_of_line` only for the last. `lone`
            # says that the level's input has an odd width, so that this column has no right sample.
            "lone": 1,
            "edge": 1,
            "end_of_line": 1,
            # With this column, two columns of a stripe are complete, or its last one.
            "completes": 1,
        }
    )


def details_layout(config: Options, level: int) -> data.StructLayout:
    """A clock of the output of the engine that ends with `level`: LL and LH, or in the `second` HL and HH."""
    return data.StructLayout(
        {
            "valid": 1,
            "second": 1,
            "place": place_layout(config),
            "index": range(indices(config, range(1, config.levels + 1))),
            "low": widths.subband(config, level, "HL"),
            "high": widths.subband(config, level, "HH"),
        }
    )
