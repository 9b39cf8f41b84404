"""How 8x8 blocks travel between the stages of the `dct` core.

From the line buffer to the output FIFO nothing ever stalls. A block is 64 / lanes beats, with any gaps
between them, and the line buffer starts one only when the FIFO can take whatever it may turn into.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Mux, Signal, Value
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


def select(index: Value, options: Sequence[Any]) -> Value:
    """`options[index]` as a tree of multiplexers, which is smaller than the decoder that `Array` gives."""
    for bit in index:
        pairs = [options[n : n + 2] for n in range(0, len(options), 2)]
        options = [Mux(bit, pair[1], pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
    return options[0]


def count_beats(m: Module, valid: Value, beats: int) -> Signal:
    """The number of the current beat, modulo `beats`, which is a power of two."""
    beat = Signal(range(beats))
    with m.If(valid):
        m.d.sync += beat.eq(beat + 1)
    return beat


def delay(m: Module, value: Any, cycles: int = 1, *, reset: bool = False) -> Any:
    """`value` as it was `cycles` ago. Only valid bits need `reset`; data behind a low one is never used."""
    # For waveforms and timing reports: named after a signal, or else after the caller's variable.
    source = getattr(Value.cast(value), "name", "").split("$")[0]
    for cycle in range(1, cycles + 1):
        name = f"{source}_d{cycle}" if source else None
        delayed = Signal(value.shape(), reset_less=not reset, name=name, src_loc_at=1)
        m.d.sync += delayed.eq(value)
        value = delayed
    return value
