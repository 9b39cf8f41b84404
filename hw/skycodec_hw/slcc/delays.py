"""Long delays of wide values, in small RAMs: six LUTs do the work of 64 flip-flops."""

from collections.abc import Callable
from typing import Any

from amaranth import Module, Signal, Value

from ..memories import ram
from ..pipeline import delay

#: The words of a RAM made of LUTs.
RING_DEPTH = 16
#: Shorter delays are cheaper as registers.
SHORTEST_RING = 8


def long_delay(m: Module, name: str, samples: Any, clocks: int, valid: Callable[[int], Value]) -> Any:
    """`samples` so many clocks later. `valid(n)` says whether those that came n clocks ago mattered."""
    passed = 0
    while clocks - passed >= SHORTEST_RING:
        length = min(clocks - passed, RING_DEPTH)
        ring = f"{name}_ring{passed // RING_DEPTH or ''}"
        write, read = ram(m, ring, samples.shape(), RING_DEPTH, samples=True)
        behind = Signal(range(RING_DEPTH), name=f"{ring}_read")
        ahead = Signal(range(RING_DEPTH), name=f"{ring}_write", init=length - 1)
        m.d.sync += [behind.eq(behind + 1), ahead.eq(ahead + 1)]
        passed += length
        m.d.comb += [write.en.eq(1), write.addr.eq(ahead), write.data.eq(samples)]
        m.d.comb += [read.addr.eq(behind), read.used.eq(valid(passed - 1))]
        samples = read.data
    return delay(m, samples, clocks - passed, name=name)
