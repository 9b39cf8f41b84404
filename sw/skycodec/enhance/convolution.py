"""Channels of single-precision numbers, and the one kernel that all of the network's layers run on.

A channel is flat, with a border of one place around its rows, so that each tap of a filter is one shift.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..runtime.jit import kernel
from ..runtime.simd import load, store

#: Places and output channels that are summed at a time. The sums take 8 of AVX2's 16 registers.
_LANES, _CHANNELS = 16, 4


@intrinsic
def _add_product(_: Any, total: Any, values: Any, weight: Any) -> Any:
    """`total + values * weight`, where the lanes of the vectors hold the bits of single-precision numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = ir.VectorType(ir.FloatType(), total.lanes)
        first = builder.insert_element(ir.Constant(floats, None), args[2], ir.IntType(32)(0))
        weights = builder.shuffle_vector(first, first, ir.Constant(args[0].type, None))
        product = builder.fmul(builder.bitcast(args[1], floats), weights, flags=["contract"])
        added = builder.fadd(builder.bitcast(args[0], floats), product, flags=["contract"])
        return builder.bitcast(added, args[0].type)

    return total(total, values, types.float32), emit


@kernel
def _convolve(source: Any, taps: Any, weights: Any, start: int, stop: int, out: Any) -> None:
    """out[c, n] = the sum over t of weights[t, c] * source.flat[n + taps[t]], for whole runs of _LANES."""
    values, sums, size = source.view(np.int32), out.view(np.int32), out.shape[1]
    for n in range(start, stop, _LANES):
        for channel in range(0, weights.shape[1], _CHANNELS):
            first = second = third = fourth = load(sums, 0, _LANES) & 0
            for tap in range(len(taps)):
                run, own = load(values, n + taps[tap], _LANES), weights[tap, channel:]
                first = _add_product(first, run, own[0])
                second = _add_product(second, run, own[1])
                third = _add_product(third, run, own[2])
                fourth = _add_product(fourth, run, own[3])
            store(sums, channel * size + n, first)
            store(sums, (channel + 1) * size + n, second)
            store(sums, (channel + 2) * size + n, third)
            store(sums, (channel + 3) * size + n, fourth)


class Layer(NamedTuple):
    """A convolution, as the channel, row and column of each tap, and (taps, outputs) weights."""

    places: NDArray[np.intp]
    weights: NDArray[np.float32]

    @classmethod
    def of(cls, filters: NDArray[Any]) -> "Layer":
        """From (outputs, inputs, side, side) filters. Taps that no output uses are left out."""
        used = filters.any(axis=0)
        weights = np.pad(filters[:, used].T, ((0, 0), (0, -len(filters) % _CHANNELS)))
        centre = filters.shape[2] // 2
        return cls(np.argwhere(used) - (0, centre, centre), np.ascontiguousarray(weights, np.float32))


class Grid:
    """The layout of channels that have this many rows and columns inside their border."""

    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.stride = rows, columns + 2
        self.size = (rows + 2) * self.stride + _LANES

    def zeros(self, channels: int) -> NDArray[np.float32]:
        return np.zeros((channels, self.size), np.float32)

    def bordered(self, channels: NDArray[Any]) -> NDArray[Any]:
        """A view of them as (channels, rows + 2, columns + 2)."""
        return channels[:, :-_LANES].reshape(len(channels), self.rows + 2, self.stride)

    def inside(self, channels: NDArray[Any]) -> NDArray[Any]:
        return self.bordered(channels)[:, 1:-1, 1:-1]

    def convolve(self, layer: Layer, source: NDArray[Any], out: NDArray[Any]) -> None:
        """Fill the inside of `out`. Its border is left with numbers of no meaning."""
        taps = layer.places @ (self.size, self.stride, 1)
        _convolve(source, taps, layer.weights, self.stride + 1, (self.rows + 1) * self.stride - 1, out)
