"""How 8x8 blocks travel between the stages of the `dct` core.

From the line buffer to the output FIFO nothing ever stalls. A block is 64 / lanes beats, with any gaps
between them, and the line buffer starts one only when the FIFO can take whatever it may turn into.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream

SIDE = 8
AREA = SIDE * SIDE

#: What every beat of a block says about that block.
TAG = data.StructLayout({"plane": 2, "starts_zone": 1, "ends_zone": 1, "ends_frame": 1})


def block_stream(shape: Any, lanes: int) -> stream.Signature:
    """The link between two stages: `lanes` values of a block per beat."""
    layout = data.StructLayout({"values": data.ArrayLayout(shape, lanes), "tag": TAG})
    return stream.Signature(layout, always_ready=True)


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
