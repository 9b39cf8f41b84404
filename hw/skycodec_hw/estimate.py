"""A core's block RAMs, worked out from its memories without synthesis, and the parts that have as many."""

from .config import CoreConfig
from .core import core_netlist
from .memories import blocks
from .verilog.netlist import Memory

#: Block RAMs of 18 kbit in each part, from the vendors' family overviews.
PARTS = {
    "ECP5-": {"12k": 32, "25k": 56, "45k": 108, "85k": 208},
    "Artix-7 ": {"15T": 50, "35T": 100, "50T": 150, "75T": 210, "100T": 270, "200T": 730},
}
#: Yosys takes a block RAM in place of this many 16x4 LUT RAMs, or bits of a ROM.
LUT_RAMS_PER_BLOCK = 32
ROM_BITS_PER_BLOCK = 2048


def _blocks(memory: Memory) -> int:
    count = blocks(memory.width, memory.depth)
    if memory.contents is None:
        in_luts = -(-memory.width // 4) * -(-memory.depth // 16) < LUT_RAMS_PER_BLOCK * count
    else:
        in_luts = memory.width * memory.depth <= ROM_BITS_PER_BLOCK * count
    return 0 if in_luts and "block" not in memory.attributes.values() else count * len(memory.reads)


def block_rams(config: CoreConfig) -> int:
    return sum(_blocks(memory) for scope in core_netlist(config).walk() for memory in scope.memories)


def smallest_parts(block_rams: int) -> list[str]:
    """The smallest part of each family that has so many block RAMs. Its LUTs are not considered."""
    fitting = (
        [f"{family}{size}" for size, count in sizes.items() if count >= block_rams]
        for family, sizes in PARTS.items()
    )
    return [parts[0] for parts in fitting if parts]
