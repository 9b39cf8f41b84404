"""The network: three stages that correct the subbands of level 2, and then two that correct those of level 1.

A stage runs the plane through learned filters. Responses that are small beside the step are taken for artefacts,
filtered back into a plane and subtracted. What counts as small, and how far each coefficient may move, is set
from place to place by a layer that sees the responses' energy and which coefficients the quantiser kept.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.jit import kernel
from . import subbands
from .convolution import Grid, Layer
from .subbands import Array

WEIGHTS = Path(__file__).with_name("weights.npz")
#: The numbers of the stages for level 2, and for level 1.
COARSE_STAGES, FINE_STAGES = range(3), range(3, 5)
#: Filters in a stage, their side, and the channels of its context layer.
FILTERS, SIDE, CONTEXT = 16, 5, 16
#: What the context sets: each filter's sharpness and amount, each subband's gate and the share that it keeps of
#: the correction so far, and how far each detail moves with the details around it.
SETTINGS = (FILTERS, FILTERS, 4, 4, 3)
#: Fixed factors that bring all that is learned near 1.
ENERGY_SCALE, FALL_SCALE, ARTEFACT_SCALE, MOVE_SCALE = 8, 9, 0.03, 0.1
#: Keeps artefacts bounded, however strong an edge is.
LEAST_FALL = 0.25
#: A plane starts at a multiple of this, where the three finest levels all have a coefficient.
ALIGNMENT = 8
#: Single precision blurs the steps of a plane that strays further than this from its mean, so it is left alone.
_MOST_STEPS = 1 << 17


class Stage(NamedTuple):
    #: (FILTERS, SIDE, SIDE). The filters of the analysis sum to zero.
    analysis: Array
    synthesis: Array
    #: (CONTEXT, 3, 3, inputs).
    context: Array
    context_bias: Array
    #: (settings, CONTEXT).
    settings: Array
    settings_bias: Array
    #: (3, 3, 3, 3): from the details around a place, clipped to one step, to the moves of its own.
    neighbours: Array


@cache
def load(path: Path = WEIGHTS) -> list[Stage]:
    with np.load(path) as arrays:
        return [
            Stage(*(arrays[f"{number}.{name}"] for name in Stage._fields))
            for number in range(FINE_STAGES.stop)
        ]


class _Layers(NamedTuple):
    """A stage as convolutions at half the plane's size, where the four places of a 2x2 cell are channels."""

    analysis: Layer
    context: Layer
    settings: Layer
    synthesis: Layer
    neighbours: Layer


#: The channels that a context layer sees. The last holds ones, whose weights are the biases.
_ACTIVITY, _MARKS = slice(0, FILTERS), slice(FILTERS, FILTERS + subbands.MARKS)
_CONTEXT = slice(_MARKS.stop, _MARKS.stop + CONTEXT)
_ONES = _CONTEXT.stop


def _between_cells(filters: Array) -> Array:
    """5x5 filters as (4 * FILTERS, 4, 3, 3): from the places of nine cells to those of the middle one."""
    shifted = np.concatenate([np.pad(filters, ((0, 0), (y, 1 - y), (x, 1 - x))) for y, x in np.ndindex(2, 2)])
    return shifted.reshape(-1, 3, 2, 3, 2).transpose(0, 2, 4, 1, 3).reshape(-1, 4, 3, 3)


@cache
def _layers(number: int) -> _Layers:
    stage = load()[number]
    context, settings = np.zeros((CONTEXT, _ONES + 1, 3, 3)), np.zeros((sum(SETTINGS), _ONES + 1, 1, 1))
    context[:, : stage.context.shape[3]] = stage.context.transpose(0, 3, 1, 2)
    context[:, _ONES, 1, 1] = stage.context_bias
    settings[:, _CONTEXT, 0, 0], settings[:, _ONES, 0, 0] = stage.settings, stage.settings_bias
    synthesis = _between_cells(stage.synthesis).swapaxes(0, 1)[..., ::-1, ::-1]
    return _Layers(
        *map(Layer.of, (_between_cells(stage.analysis), context, settings, synthesis, stage.neighbours))
    )


@kernel
def _measure(responses: Any, per_step: Any, activity: Any) -> None:
    """Bring responses into steps. The activity of a filter is 1 plus its scaled energy in a cell."""
    for own in range(FILTERS):
        total = activity[own]
        total[:] = 1
        for place in range(4):
            values = responses[place * FILTERS + own]
            for n in range(len(values)):
                values[n] *= per_step[n]
                total[n] += np.float32(ENERGY_SCALE) * values[n] * values[n]


@kernel
def _artefacts(responses: Any, settings: Any) -> None:
    """Each response r becomes amount * r / (1 + fall * r^2): itself if small, and almost nothing if large."""
    for own in range(FILTERS):
        sharpness, amount = settings[own], settings[FILTERS + own]
        for place in range(4):
            values = responses[place * FILTERS + own]
            for n in range(len(values)):
                fall = np.float32(LEAST_FALL) + np.float32(FALL_SCALE) * sharpness[n] * sharpness[n]
                values[n] *= amount[n] / (np.float32(1) + fall * values[n] * values[n])


class _Level:
    """The decoded subbands of one level, and room for the channels of its stages."""

    def __init__(self, decoded: Array, step: Array, marks: Array, context: Array | None) -> None:
        self._decoded, self._step = decoded, step
        self._grid = grid = Grid(*step.shape)
        self._cells, self._responses = grid.zeros(4), grid.zeros(4 * FILTERS)
        self._settings = grid.zeros(_layers(0).settings.weights.shape[1])
        self._seen, self._per_step = grid.zeros(_ONES + 1), grid.zeros(1)
        # Both are zero in the border, so a product with either clears that.
        grid.inside(self._seen)[_ONES], grid.inside(self._per_step)[0] = 1, 1 / step
        grid.inside(self._seen)[_MARKS] = marks
        if context is not None:
            for y, x in np.ndindex(2, 2):
                self.context[:, y::2, x::2] = context
        self._details = grid.zeros(3)
        grid.inside(self._details)[:] = np.clip(decoded[1:] / step, -1, 1)

    @property
    def context(self) -> Array:
        """That of the last stage, which the next one sees."""
        return self._grid.inside(self._seen)[_CONTEXT]

    def refine(self, layers: _Layers, correction: Array) -> Array:
        """One stage. Corrections of the subbands are in steps."""
        grid, cells, responses, seen, settings = (
            self._grid,
            self._cells,
            self._responses,
            self._seen,
            self._settings,
        )
        plane = np.pad(subbands.synthesise(self._decoded + correction * self._step), SIDE // 2, mode="edge")
        for place, (y, x) in enumerate(np.ndindex(2, 2)):
            grid.bordered(cells)[place] = plane[y::2, x::2]
        grid.convolve(layers.analysis, cells, responses)
        _measure(responses, self._per_step[0], seen)
        np.log(seen[_ACTIVITY], out=seen[_ACTIVITY])
        seen[_ACTIVITY] *= 0.5
        grid.convolve(layers.context, seen, settings)
        np.maximum(settings[:CONTEXT], 0, out=seen[_CONTEXT])
        seen[_CONTEXT] *= seen[_ONES]
        grid.convolve(layers.settings, seen, settings)
        _artefacts(responses, settings)
        grid.convolve(layers.synthesis, responses, cells)
        plane = plane[2:-2, 2:-2]
        for place, (y, x) in enumerate(np.ndindex(2, 2)):
            plane[y::2, x::2] = grid.inside(cells)[place]
        _, _, gate, keep, move, _ = np.split(grid.inside(settings), np.cumsum(SETTINGS))
        correction = keep * correction - ARTEFACT_SCALE * gate * subbands.analyse(plane)
        grid.convolve(layers.neighbours, self._details, cells)
        correction[1:] += MOVE_SCALE * move * grid.inside(cells)[:3]
        return correction


def correct(plane: NDArray[Any], steps: Sequence[Array], *, two_passes: bool) -> Array:
    """What to add to a decoded plane, given the step at each coefficient of its three finest levels."""
    centred = (plane - int(plane.mean())).astype(np.float32)
    if np.abs(centred).max() > _MOST_STEPS * steps[0].min():
        return np.zeros_like(centred)
    levels = [subbands.analyse(centred)]
    for _ in steps[1:]:
        levels.append(subbands.analyse(levels[-1][0]))
    change: Array = np.zeros(steps[1].shape, np.float32)
    context = None
    for number, stages in ((1, COARSE_STAGES), (0, FINE_STAGES)):
        decoded, step, coarser = levels[number], steps[number], levels[number + 1][1:] / steps[number + 1]
        marks = subbands.quantiser_marks(decoded[1:] / step, coarser, two_passes=two_passes)
        level, correction = _Level(decoded, step, marks, context), np.zeros_like(decoded)
        correction[0] = change / step
        for stage in stages:
            correction = level.refine(_layers(stage), correction)
        change, context = subbands.synthesise(correction * step), level.context
    return change
