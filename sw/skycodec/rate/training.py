"""The paper's genetic optimiser (section 3.3.2): one population of matrix pairs for each target rate."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error

from ..extras import require
from .fitness import Measures, TrainingSet, fitness
from .journal import Journal
from .solver import Solver
from .table import Entry, Equation, Pair, Table

#: The genes are the logarithms of luma a, luma b, chroma a and chroma b, in octaves from the flat matrix that
#: meets the target. An `a` at its lower bound is as good as zero.
_LOWER = np.array([-8.0, -3.0, -8.0, -2.0])
_UPPER = np.array([0.0, 1.0, 2.0, 4.0])
_FLAT = np.array([-8.0, 0.0, -8.0, 0.0])
#: Individuals in one task, each of which carries the training set to its worker.
_TASK = 4
_RUNGS = 16
#: The paper's equation 3 takes a matrix entry to this many sample units, as a power of two.
_RAW_OCTAVES = 3


@dataclass(frozen=True)
class Winner:
    """The fittest pair for a target."""

    target: float
    pair: Pair
    measures: Measures


def _pair(genes: NDArray[np.float64], origin: float) -> Pair:
    """Rounded as a table spells them, so that the table gives what was measured."""
    luma_a, luma_b, chroma_a, chroma_b = (float(f"{2 ** (gene + origin):.5g}") for gene in genes)
    return Pair(Equation(luma_a, luma_b), Equation(chroma_a, chroma_b))


def _origin(images: TrainingSet, target: float) -> float:
    """The logarithm of the finest flat matrix that stays within a target."""

    def error(rung: int) -> float:
        return math.log2(images.rate(_pair(_FLAT, rung / _RUNGS)) / target)

    first, last = -5 * _RUNGS, (images.bits + _RAW_OCTAVES) * _RUNGS
    solver = Solver(first, last, (images.bits - 10) * _RUNGS, 1 / _RUNGS)
    while solver.open:
        solver.step(error)
    if solver.below > last:
        least = target * 2 ** solver.errors[last]
        raise Error(f"a rate of {target:g} bpp is too low: these images take at least {least:.3g}")
    return solver.below / _RUNGS


def _measure(images: TrainingSet, pairs: list[Pair]) -> list[Measures]:
    return [images.measure(pair) for pair in pairs]


class _Population:
    """One run of pymoo's genetic algorithm, advanced a generation at a time."""

    def __init__(self, target: float, origin: float, size: int, seed: Sequence[int], colour: bool) -> None:
        self.target, self._origin = target, origin
        self.winner: Winner | None = None
        random, count = np.random.default_rng(seed), 4 if colour else 2
        lower, upper = _LOWER[:count], _UPPER[:count]
        first = random.uniform(lower, upper, (size, count))
        first[0] = _FLAT[:count]  # So that at least one individual is within the target.
        self._problem = require("pymoo.core.problem", "train").Problem(count, 1, 1, xl=lower, xu=upper)
        self._algorithm = require("pymoo.algorithms.soo.nonconvex.ga", "train").GA(size, sampling=first)
        endless = require("pymoo.core.termination", "train").NoTermination()
        self._algorithm.setup(self._problem, seed=int(random.integers(2**31)), termination=endless)
        self._offspring: Any = None

    def ask(self) -> list[Pair]:
        self._offspring = self._algorithm.ask()
        genomes = [] if self._offspring is None else self._offspring.get("X")
        return [_pair(np.resize(genes, 4), self._origin) for genes in genomes]

    def tell(self, pairs: list[Pair], results: list[Measures]) -> None:
        """All that exceed the target have fitness 0; the constraint ranks those by how far they exceed it."""
        if not pairs:
            return
        scores = [fitness(measures, self.target) for measures in results]
        for pair, measures, score in zip(pairs, results, scores, strict=True):
            if score > (fitness(self.winner.measures, self.target) if self.winner else 0):
                self.winner = Winner(self.target, pair, measures)
        static = require("pymoo.problems.static", "train").StaticProblem(
            self._problem,
            F=-np.array(scores)[:, None],
            G=np.array([[measures.bpp / self.target - 1] for measures in results]),
        )
        require("pymoo.core.evaluator", "train").Evaluator().eval(static, self._offspring)
        self._algorithm.tell(infills=self._offspring)


def evolve(
    images: TrainingSet,
    rates: Iterable[float],
    pool: Executor,
    *,
    population: int,
    generations: int,
    seed: int,
    journal: Journal,
    progress: Callable[[int], object] = lambda individuals: None,
) -> list[Winner]:
    """The fittest pair for each rate. The result depends neither on the pool nor on what the journal held."""
    require("pymoo", "train")
    targets = sorted(set(rates))
    origins = [pool.submit(_origin, images, target) for target in targets]
    runs = [
        _Population(target, origin.result(), population, (seed, round(1e6 * target)), images.has_colour)
        for target, origin in zip(targets, origins, strict=True)
    ]
    for _ in range(generations):
        asked = [run.ask() for run in runs]
        new = list(dict.fromkeys(pair for pairs in asked for pair in pairs if pair not in journal.known))
        progress(population * len(runs) - len(new))
        batches = [new[start : start + _TASK] for start in range(0, len(new), _TASK)]
        tasks = {pool.submit(_measure, images, batch): batch for batch in batches}
        for task in as_completed(tasks):
            journal.add(tasks[task], task.result())
            progress(len(tasks[task]))
        for run, pairs in zip(runs, asked, strict=True):
            run.tell(pairs, [journal.known[pair] for pair in pairs])
    if failed := [run.target for run in runs if run.winner is None]:
        raise Error(f"no matrices within {failed[0]:g} bpp give these images any fitness: try a higher rate")
    return [run.winner for run in runs if run.winner]


def tabulate(images: TrainingSet, winners: Iterable[Winner]) -> Table:
    """The winners by the rates that they achieved. Targets beyond the finest matrices share one entry."""
    entries = {}
    for winner in winners:
        bpp, gray_bpp = (float(f"{rate:.5g}") for rate in images.table_rates(winner.pair))
        entries[bpp] = Entry(bpp, gray_bpp, winner.pair)
    return Table(images.bits, tuple(sorted(entries.values())))
