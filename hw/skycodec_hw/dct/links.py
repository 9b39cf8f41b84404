"""How 8x8 blocks travel between the stages of the `dct` core.

From the line buffer to the output FIFO nothing ever stalls. A block is 64 / lanes beats, with any gaps
between them, and the line buffer starts one only when the FIFO can take whatever it may turn into.
"""

from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import data, memory, stream

SIDE = 8
AREA = SIDE * SIDE

#: What every beat of a block says about that block.
TAG = data.StructLayout({"plane": 2, "starts_zone": 1, "ends_zone": 1, "ends_frame": 1})


def block_stream(shape: Any, lanes: int) -> stream.Signature:
    """The link between two stages: `lanes` values of a block per beat."""
    layout = data.StructLayout({"values": data.ArrayLayout(shape, lanes), "tag": TAG})
    return stream.Signature(layout, always_ready=True)


def plain_ram(shape: Any, depth: int) -> memory.Memory:
    """A RAM from which no word is used that was read while it was written.

    Saying so saves the bypass logic that Yosys would otherwise build around it.
    """
    return memory.Memory(shape=shape, depth=depth, init=[], attrs={"no_rw_check": 1})


def count_beats(m: Module, valid: Value, beats: int) -> Signal:
    """The number of the current beat, modulo `beats`, which is a power of two."""
    beat = Signal(range(beats))
    with m.If(valid):
        m.d.sync += beat.eq(beat + 1)
    return beat


def delay(m: Module, value: Any, cycles: int = 1, *, reset: bool = False) -> Any:
    """`value` as it was `cycles` ago. Only valid bits need `reset`; data behind a low one is never used."""
    for _ in range(cycles):
        delayed = Signal(value.shape(), reset_less=not reset)
        m.d.sync += delayed.eq(value)
        value = delayed
    return value
