"""The standard tables of profile `tuned`, in the form in which the ANS coder looks them up."""

from itertools import accumulate
from typing import Any

from amaranth import Elaboratable, Module
from amaranth.lib import data

from skycodec_model.slcc.standard_tables import STANDARD_TABLES
from skycodec_model.slcc.tables import ESCAPE, STATE_BITS, STATES, spread
from skycodec_model.slcc.tables import Tables as Frequencies

from ..memories import Rom

#: States are kept less STATES. One below `threshold` sheds `shed` bits, and the others one more. What is
#: left, plus `offset`, is the place of the next state in the symbol's table.
ENTRY = data.StructLayout(
    {"threshold": STATE_BITS, "offset": STATE_BITS, "shed": range(STATE_BITS), "escape": 1}
)


def symbol_entries(tables: Frequencies = STANDARD_TABLES) -> list[int]:
    """An ENTRY for each table and symbol. A symbol of frequency zero has the escape's."""
    entries = []
    for frequencies in tables:
        starts = [0, *accumulate(frequencies)]
        for wanted, exists in enumerate(frequencies):
            symbol = wanted if exists else ESCAPE
            frequency = frequencies[symbol]
            shed = STATE_BITS - frequency.bit_length()
            fields = {
                "threshold": (frequency << (shed + 1)) - STATES,
                "offset": (starts[symbol] - frequency) % STATES,
                "shed": shed,
                "escape": symbol == ESCAPE,
            }
            entries.append(ENTRY.const(fields).as_bits())
    return entries


def next_states(tables: Frequencies = STANDARD_TABLES) -> list[int]:
    """Each table's states, sorted by symbol and then by what is left of the state before."""
    return [
        state
        for frequencies in tables
        for state in sorted(range(STATES), key=spread(frequencies).__getitem__)
    ]


class Tables(Elaboratable):
    """The ANS coder's two ROMs, in six block RAMs: each symbol's entry, and each table's next states."""

    def __init__(self, tables: Frequencies = STANDARD_TABLES) -> None:
        self.symbols = Rom(ENTRY.size, symbol_entries(tables), block=True)
        self.next_states = Rom(STATE_BITS, next_states(tables), block=True)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.symbols, m.submodules.next_states = self.symbols, self.next_states
        return m
