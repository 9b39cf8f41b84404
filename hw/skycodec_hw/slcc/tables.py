"""The standard tables of profile `tuned`, in the form in which the ANS coder looks them up."""

from itertools import accumulate
from typing import Any

from amaranth import Elaboratable, Module
from amaranth.lib import data, memory

from skycodec_model.slcc.standard_tables import STANDARD_TABLES
from skycodec_model.slcc.tables import ESCAPE, STATE_BITS, STATES, spread

#: States are kept less STATES. One below `threshold` sheds `shed` bits, and the others one more. What is
#: left, plus `offset`, is the place of the next state in the symbol's table.
ENTRY = data.StructLayout(
    {"threshold": STATE_BITS, "offset": STATE_BITS, "shed": range(STATE_BITS), "escape": 1}
)


def symbol_entries() -> list[int]:
    """An ENTRY for each table and symbol. A symbol of frequency zero has the escape's."""
    entries = []
    for frequencies in STANDARD_TABLES:
        starts = [0, *accumulate(frequencies)]
        for wanted, exists in enumerate(frequencies):
            symbol = wanted if exists else ESCAPE
            frequency = frequencies[symbol]
            shed = STATE_BITS - frequency.bit_length()
            fields = {
                "threshold": (frequency << shed + 1) - STATES,
                "offset": (starts[symbol] - frequency) % STATES,
                "shed": shed,
                "escape": symbol == ESCAPE,
            }
            entries.append(ENTRY.const(fields).as_bits())
    return entries


def next_states() -> list[int]:
    """Each table's states, sorted by symbol and then by what is left of the state before."""
    return [
        state
        for frequencies in STANDARD_TABLES
        for state in sorted(range(STATES), key=spread(frequencies).__getitem__)
    ]


class Tables(Elaboratable):
    """Two ROMs in six block RAMs. A block RAM has two ports, so the coders of both layers share them."""

    def __init__(self) -> None:
        entries, states = symbol_entries(), next_states()
        self.symbols = memory.Memory(shape=ENTRY.size, depth=len(entries), init=entries)
        self.next_states = memory.Memory(shape=STATE_BITS, depth=len(states), init=states)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.symbols, m.submodules.next_states = self.symbols, self.next_states
        return m
